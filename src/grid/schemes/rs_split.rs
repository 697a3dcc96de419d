//! Paper B, method 2: localized patterns in three symbols, then distributed ones in the rest.

use super::rs_pattern::{OPTIONS, hop};
use crate::error::Result;
use crate::grid::series::Series;
use crate::grid::{Canvas, Cell, Request, Scheme, SchemeOption};

pub(super) const PATTERN_SUBCARRIERS: usize = 25;
pub(super) const LOCALIZED_SYMBOLS: usize = 3;
const LOCALIZED: &str = "pattern-l";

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
        for request in requests {
            let localized = request.resource.kind() == LOCALIZED;
            let count = if localized { series.group_width } else { series.len };
            let indices = request.resource.indices(count).map_err(canvas.blame(request))?;
            if localized {
                let band = indices.start * PATTERN_SUBCARRIERS..indices.end * PATTERN_SUBCARRIERS;
                (0..LOCALIZED_SYMBOLS)
                    .try_for_each(|symbol| canvas.claim(request, symbol, band.clone()))?;
                continue;
            }
            for index in indices {
                for (step, symbol) in (LOCALIZED_SYMBOLS..cell.data_symbols()).enumerate() {
                    for subcarrier in series.places(index + hop * step).take(PATTERN_SUBCARRIERS) {
                        canvas.claim(request, symbol, subcarrier..subcarrier + 1)?;
                    }
                }
            }
        }
        Ok(())
    }
}
