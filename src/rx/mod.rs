//! The receiver. It is given samples and their rate, and nothing else.
//!
//! The signal's way is `front_end`, `search`, `track`, `estimate`, `control` and `decode`.
//! `docs/how-it-works.md` explains each step.

mod control;
mod decode;
mod estimate;
mod findings;
mod front_end;
mod interference;
mod iteration_budget;
mod report;
pub mod search;
mod stages;
mod subframe;
mod tally;
pub mod track;
mod user_tally;
#[cfg(test)]
pub mod work_limit;

pub use estimate::{Equalizer, FrequencyFilter, REACH as LOOK_AHEAD_SUBFRAMES, Sounding};
pub use findings::{Findings, SharedFindings};
pub use front_end::{History, block_samples};
pub use iteration_budget::IterationBudget;
pub use search::{HeardCell, Scanner, Sweep};

pub use stages::{Knowledge, ReceiverSetup, ReceiverStages, TrueChannel, stages};
pub use subframe::{
    Lock, LteLock, LteSlot, MAX_PORTS, Measurement, RxBlock, RxSubframe, soft_bits,
};
pub use tally::{Discontinuity, Gap, Tally};
pub use track::training_frames;
pub use user_tally::UserTally;

use std::ops::RangeInclusive;

use search::{Found, Identity, LteDetector};

/// Where and what a receiver looks for.
#[derive(Debug, Clone, Copy)]
pub struct SearchSettings {
    pub rate_hz: f64,
    /// How far above the capture's centre the cell is expected.
    pub offset_hz: f64,
    /// Where it is looked for: there, unless a search of the whole band has found it elsewhere.
    pub centre_hz: f64,
    /// How far from there it may lie.
    pub cfo_range_hz: f64,
    pub cell_id: Option<u16>,
    /// Without it, an LTE cell is only a preamble.
    pub lte: Option<&'static dyn LteDetector>,
    /// Whether those are the cells to follow, and not ours.
    pub follows_lte: bool,
}

impl SearchSettings {
    pub const DEFAULT_CFO_RANGE_HZ: f64 = 120e3;

    /// Whether a receiver would follow this cell.
    pub fn wants(&self, found: &Found) -> bool {
        let is_of_the_kind = match found.identity {
            Identity::Gridwave { .. } => !self.follows_lte,
            Identity::Lte(_) => self.follows_lte,
            Identity::OtherVersion(_) | Identity::Unknown => false,
        };
        is_of_the_kind && self.cell_id.is_none_or(|id| id == found.cell_id)
    }

    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz: crate::grid::nominal_rate_hz(rate_hz),
            offset_hz: 0.0,
            centre_hz: 0.0,
            cfo_range_hz: Self::DEFAULT_CFO_RANGE_HZ,
            cell_id: None,
            lte: None,
            follows_lte: false,
        }
    }
}

/// From the narrowest cell's width to beyond any radio that we know.
pub const RATES_HZ: RangeInclusive<f64> = 1.17e6..=250e6;
