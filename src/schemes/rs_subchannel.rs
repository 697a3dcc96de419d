//! Paper A: five units of adjacent subcarriers, placed by a series, the same in every symbol.

use super::series;
use super::series::Series;
use crate::air::{AirScheme, Scheme, SeriesUse};
use crate::error::{Error, Result};
use crate::grid::{Canvas, Cell, FREE, MAX_SUBCARRIERS, Request, SchemeOption};

pub(super) const GROUPS: usize = 5;

/// `rs-subchannel`: `subchannel:p` is five units of adjacent subcarriers, placed by a series.
#[derive(Debug, Clone, Copy)]
pub struct RsSubchannel;

impl Scheme for RsSubchannel {
    fn name(&self) -> &'static str {
        "rs-subchannel"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &["subchannel"]
    }

    fn options(&self) -> &'static [SchemeOption] {
        const { &[SchemeOption::new("unit"), series::OPTION] }
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        match unit(cell)? {
            3 => claim_units::<3>(cell, 0, requests, canvas),
            5 => claim_units::<5>(cell, 0, requests, canvas),
            unit => Err(Error::config(format!("a unit is 3 or 5 subcarriers, not {unit}"))
                .at_key("cell.unit")),
        }
    }
}

impl AirScheme for RsSubchannel {
    fn code(&self) -> Option<usize> {
        Some(0)
    }

    fn unit_shape(&self, cell: &Cell) -> Result<(usize, usize)> {
        Ok((unit(cell)?, cell.data_symbols()))
    }

    fn series_use(&self, cell: &Cell) -> Result<Option<SeriesUse>> {
        Ok(Some(series::hopping_use(unit(cell)?, GROUPS, 1, 0)))
    }
}

fn unit(cell: &Cell) -> Result<usize> {
    Ok(cell.options.number("unit")?.unwrap_or(3))
}

/// Gives index `b` subchannel `b + hop · t` in data symbol `t`.
pub(super) fn claim_units<const UNIT: usize>(
    cell: &Cell,
    hop: usize,
    requests: &[Request],
    canvas: &mut Canvas,
) -> Result<()> {
    let series = Series::new(cell, GROUPS * UNIT)?;
    let holders = series.holders(requests, canvas)?;
    let marks = &mut [FREE; MAX_SUBCARRIERS][..cell.data_subcarriers()];
    for symbol in 0..cell.data_symbols() {
        if symbol == 0 || hop != 0 {
            series.draw::<UNIT>(&holders, hop * symbol, marks);
        }
        canvas.claim_marks(requests, symbol, marks)?;
    }
    Ok(())
}
