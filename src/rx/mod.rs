//! The receiver. It is given samples and their rate, and nothing else.
//!
//! The signal's way is `front_end`, `search`, `track` with `cancel`, `estimate`, `control` and `decode`.
//! `docs/how-it-works.md` explains each step.

mod antenna_tally;
mod cancel;
mod control;
mod decode;
mod disturbance;
mod estimate;
mod findings;
mod front_end;
mod interference;
mod received;
mod report;
pub mod search;
mod settings;
pub mod sounding;
mod stages;
mod subframe;
mod tally;
#[cfg(test)]
mod tests;
pub mod track;
mod user_tally;
#[cfg(test)]
pub mod work_limit;

pub use antenna_tally::AntennaTally;
pub use estimate::{FrequencyFilter, REACH as LOOK_AHEAD_SUBFRAMES, Sounding};
pub use findings::{Findings, SharedFindings};
pub use front_end::{Histories, Slip};
pub use received::{
    Lock, LteLock, LteSlot, MAX_PORTS, Measurement, ReceivedGrid, ReceivedSubframe,
};
pub use search::{HeardCell, Scanner, Sweep};
pub use settings::{Combining, LteDetector, SearchSettings};
pub use stages::{
    Knowledge, ReceiverSetup, ReceiverStages, TrueChannel, equalization, stages, synchronization,
};
pub use subframe::{RxBlock, RxSubframe, soft_bits};
pub use tally::{Discontinuity, Outage, Tally};
pub use track::training_frames;
pub use user_tally::UserTally;
