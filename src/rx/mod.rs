//! The receiver's stages. They are given samples and their rate, and nothing else.

mod clock;
mod conditioner;
mod control;
mod decoder;
mod direct;
mod equalizer;
mod estimate;
mod findings;
mod history;
mod loops;
mod reassembly;
mod scanner;
pub mod search;
mod subframe;
mod synchronizer;
mod tally;
mod tracker;
mod tuner;

pub use conditioner::{Conditioner, block_samples};
pub use control::ControlDecoder;
pub use decoder::BlockDecoder;
pub use direct::{DirectReceiver, Knowledge, TrueChannel};
pub use equalizer::Equalizer;
pub use estimate::REACH as LOOK_AHEAD_SUBFRAMES;
pub use findings::{Findings, SharedFindings};
pub use reassembly::{Destination, FileOutcome, Reassembler};
pub use scanner::{HeardCell, Scanner};
pub use subframe::{Lock, Measurement, RxSubframe};
pub use synchronizer::Synchronizer;
pub use tally::Tally;
pub use tracker::training_frames;

/// Where and what a receiver looks for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SearchSettings {
    pub rate_hz: f64,
    /// How far above the capture's centre the cell is expected.
    pub offset_hz: f64,
    /// How far from there it may lie.
    pub cfo_range_hz: f64,
    pub cell_id: Option<u16>,
}

impl SearchSettings {
    pub const DEFAULT_CFO_RANGE_HZ: f64 = 120e3;

    pub fn new(rate_hz: f64) -> Self {
        Self { rate_hz, offset_hz: 0.0, cfo_range_hz: Self::DEFAULT_CFO_RANGE_HZ, cell_id: None }
    }
}
