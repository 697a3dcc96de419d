//! Paper B, method 2: localized patterns in three symbols, then distributed ones in the rest.

use super::rs_pattern::{OPTIONS, hop};
use super::series;
use super::series::Series;
use crate::air::{AirScheme, Scheme, SeriesUse};
use crate::error::Result;
use crate::grid::{Canvas, Cell, FREE, MAX_SUBCARRIERS, Request, SchemeOption};

const PATTERN_SUBCARRIERS: usize = 25;
const LOCALIZED_SYMBOLS: usize = 3;
const LOCALIZED: &str = "pattern-l";

/// `rs-split`: `pattern-l:b` is localized in three symbols, and `pattern-d:b` spread over the rest.
#[derive(Debug, Clone, Copy)]
pub struct RsSplit;

impl Scheme for RsSplit {
    fn name(&self) -> &'static str {
        "rs-split"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &[LOCALIZED, "pattern-d"]
    }

    fn options(&self) -> &'static [SchemeOption] {
        OPTIONS
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        let series = Series::new(cell, PATTERN_SUBCARRIERS)?;
        let hop = hop(cell)?;
        let is_localized = |request: &&Request| request.resource.kind() == LOCALIZED;
        for request in requests.iter().filter(is_localized) {
            let indices =
                request.resource.indices(series.group_width).map_err(canvas.blame(request))?;
            let band = indices.start * PATTERN_SUBCARRIERS..indices.end * PATTERN_SUBCARRIERS;
            (0..LOCALIZED_SYMBOLS)
                .try_for_each(|symbol| canvas.claim(request, symbol, band.clone()))?;
        }
        let holders =
            series.holders(requests.iter().filter(|request| !is_localized(request)), canvas)?;
        let marks = &mut [FREE; MAX_SUBCARRIERS][..cell.data_subcarriers()];
        for (step, symbol) in (LOCALIZED_SYMBOLS..cell.data_symbols()).enumerate() {
            series.draw::<1>(&holders, hop * step, marks);
            canvas.claim_marks(requests, symbol, marks)?;
        }
        Ok(())
    }
}

impl AirScheme for RsSplit {
    fn code(&self) -> Option<usize> {
        Some(2)
    }

    fn series_use(&self, cell: &Cell) -> Result<Option<SeriesUse>> {
        let symbols = cell.data_symbols() - LOCALIZED_SYMBOLS;
        Ok(Some(series::hopping_use(1, PATTERN_SUBCARRIERS, symbols, hop(cell)?)))
    }
}
