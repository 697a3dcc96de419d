//! How the search learns of LTE cells, which share our preamble.

use super::centre::Row;
use crate::grid::{CyclicPrefix, MOST_SYMBOLS};

/// The centre of the two slots of a frame's first subframe.
pub type Slots = [Row; 2 * MOST_SYMBOLS];

/// What an LTE cell's master information block tells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LteCell {
    pub resource_blocks: usize,
    pub bandwidth_mhz: f64,
    pub antenna_ports: usize,
    pub frame: usize,
    pub mib: u32,
}

/// Reads a master block that is not ours. The search calls it where it finds a preamble but
/// cannot read our own block.
pub trait ForeignMaster: std::fmt::Debug + Sync {
    /// What such a cell is known to send around its master block, and zero elsewhere.
    fn known_symbols(&self, cell_id: u16, cp: CyclicPrefix) -> Slots;

    fn read(&self, received: &Slots, cell_id: u16, cp: CyclicPrefix) -> Option<LteCell>;
}
