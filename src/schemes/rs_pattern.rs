//! Paper B, method 1: paper A's subchannels, with a hop from each symbol to the next.

use super::rs_subchannel::{GROUPS, claim_units};
use super::series;
use crate::air::{AirScheme, Scheme, SeriesUse};
use crate::error::Result;
use crate::grid::{Canvas, Cell, Request, SchemeOption};

pub(super) const OPTIONS: &[SchemeOption] = &[SchemeOption::new("hop"), series::OPTION];

/// Seven is coprime to every series length, and moves past the five entries just used.
pub(super) fn hop(cell: &Cell) -> Result<usize> {
    Ok(cell.options.number("hop")?.unwrap_or(7))
}

const UNIT_SUBCARRIERS: usize = 3;

/// `rs-pattern`: `pattern:b` hops among those subchannels from symbol to symbol.
#[derive(Debug, Clone, Copy)]
pub struct RsPattern;

impl Scheme for RsPattern {
    fn name(&self) -> &'static str {
        "rs-pattern"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &["pattern"]
    }

    fn options(&self) -> &'static [SchemeOption] {
        OPTIONS
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        claim_units::<UNIT_SUBCARRIERS>(cell, hop(cell)?, requests, canvas)
    }
}

impl AirScheme for RsPattern {
    fn code(&self) -> Option<usize> {
        Some(1)
    }

    fn unit_shape(&self, _: &Cell) -> Result<(usize, usize)> {
        Ok((UNIT_SUBCARRIERS, 1))
    }

    fn series_use(&self, cell: &Cell) -> Result<Option<SeriesUse>> {
        Ok(Some(series::hopping_use(UNIT_SUBCARRIERS, GROUPS, cell.data_symbols(), hop(cell)?)))
    }
}
