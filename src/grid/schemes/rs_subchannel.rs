//! Paper A: five units of adjacent subcarriers, placed by a series, the same in every symbol.

use crate::error::{Error, Result};
use crate::grid::series::{self, Series};
use crate::grid::{Canvas, Cell, Request, Scheme, SchemeOption};

pub(super) const GROUPS: usize = 5;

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
        match cell.options.number("unit")?.unwrap_or(3) {
            3 => claim_units::<3>(cell, 0, requests, canvas),
            5 => claim_units::<5>(cell, 0, requests, canvas),
            unit => Err(Error::config(format!("a unit is 3 or 5 subcarriers, not {unit}"))
                .at_key("cell.unit")),
        }
    }
}

/// Gives index `b` subchannel `b + hop · t` in data symbol `t`.
pub(super) fn claim_units<const UNIT: usize>(
    cell: &Cell,
    hop: usize,
    requests: &[Request],
    canvas: &mut Canvas,
) -> Result<()> {
    let series = Series::new(cell, GROUPS * UNIT)?;
    for request in requests {
        for index in request.resource.indices(series.len).map_err(canvas.blame(request))? {
            for symbol in 0..cell.data_symbols() {
                for unit in series.places(index + hop * symbol).take(GROUPS) {
                    canvas.claim(request, symbol, unit * UNIT..(unit + 1) * UNIT)?;
                }
            }
        }
    }
    Ok(())
}
