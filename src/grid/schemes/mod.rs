//! The five built-in schemes. `docs/schemes.md` explains each, with our rulings.

pub mod drch_lrch;
pub mod dvrb;
mod rs_pattern;
mod rs_split;
mod rs_subchannel;
#[cfg(test)]
mod tests;

pub use drch_lrch::DrchLrch;
pub use dvrb::Dvrb;
pub use rs_pattern::RsPattern;
pub use rs_split::RsSplit;
pub use rs_subchannel::RsSubchannel;

use super::{Cell, Scheme};
use crate::error::Result;

/// For a scheme that has a series: the subcarriers of a resource in one symbol, and the entry of
/// the series behind each unit of resource 0.
pub fn series_use(scheme: &dyn Scheme, cell: &Cell) -> Result<Option<(usize, Vec<usize>)>> {
    use rs_split::{LOCALIZED_SYMBOLS, PATTERN_SUBCARRIERS};
    use rs_subchannel::GROUPS;
    let (unit, groups, symbols) = match scheme.name() {
        name if name == RsSubchannel.name() => {
            (cell.options.number("unit")?.unwrap_or(3), GROUPS, 1)
        }
        name if name == RsPattern.name() => (3, GROUPS, cell.data_symbols()),
        name if name == RsSplit.name() => {
            (1, PATTERN_SUBCARRIERS, cell.data_symbols() - LOCALIZED_SYMBOLS)
        }
        _ => return Ok(None),
    };
    let hop = rs_pattern::hop(cell)?;
    Ok(Some((
        unit * groups,
        (0..symbols).flat_map(|symbol| hop * symbol..hop * symbol + groups).collect(),
    )))
}
