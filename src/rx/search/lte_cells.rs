//! How the receiver learns of LTE cells, which share our preamble.

use super::centre::Row;
use crate::grid::{CyclicPrefix, MAX_SYMBOLS};

/// The centre of the two slots of a frame's first subframe.
pub type Slots = [Row; 2 * MAX_SYMBOLS];

/// Our own preamble lies where FDD has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Duplex {
    Fdd,
    Tdd,
}

impl Duplex {
    pub fn name(self) -> &'static str {
        ["fdd", "tdd"][self as usize]
    }

    /// The symbol numbers of the SSS and the PSS, counted from the frame's start (TS 36.211
    /// 6.11.1.2 and 6.11.2.2).
    pub fn sync_symbols(self, cp: CyclicPrefix) -> [usize; 2] {
        let slot = cp.symbols();
        match self {
            Self::Fdd => [slot - 2, slot - 1],
            Self::Tdd => [2 * slot - 1, 2 * slot + 2],
        }
    }
}

/// What an LTE cell's preamble and master information block tell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LteCell {
    pub duplex: Duplex,
    pub resource_blocks: usize,
    pub bandwidth_mhz: f64,
    pub antenna_ports: usize,
    pub frame: usize,
    pub bits: u32,
    /// Whether the width is that of the reference signals, as the master block is all zeros.
    pub is_test_model: bool,
    /// The power of those signals around the master block, on the search's own scale.
    pub reference_power: f32,
}
