//! Paper B, method 1: paper A's subchannels, with a hop from each symbol to the next.

use super::rs_subchannel::claim_units;
use crate::error::Result;
use crate::grid::{Canvas, Cell, Request, Scheme, SchemeOption, series};

pub(super) const OPTIONS: &[SchemeOption] = &[SchemeOption::new("hop"), series::OPTION];

/// Seven is coprime to every series length, and moves past the five entries just used.
pub(super) fn hop(cell: &Cell) -> Result<usize> {
    Ok(cell.options.number("hop")?.unwrap_or(7))
}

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
        claim_units::<3>(cell, hop(cell)?, requests, canvas)
    }
}
