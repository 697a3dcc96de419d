//! The receiver. It is given samples and their rate, and nothing else.
//!
//! The signal's way is `front_end`, `search`, `track`, `estimate`, `control` and `decode`.
//! `docs/how-it-works.md` explains each step.

mod control;
mod decode;
mod disturbance;
mod estimate;
mod findings;
mod front_end;
mod interference;
mod report;
pub mod search;
mod settings;
mod stages;
mod subframe;
mod tally;
pub mod track;
mod user_tally;
#[cfg(test)]
pub mod work_limit;

pub use estimate::{Equalizer, FrequencyFilter, REACH as LOOK_AHEAD_SUBFRAMES, Sounding};
pub use findings::{Findings, SharedFindings};
pub use front_end::History;
pub use search::{HeardCell, Scanner, Sweep};
pub use settings::{LteDetector, SearchSettings};
pub use stages::{Knowledge, ReceiverSetup, ReceiverStages, TrueChannel, stages};
pub use subframe::{
    Lock, LteLock, LteSlot, MAX_PORTS, Measurement, RxBlock, RxSubframe, soft_bits,
};
pub use tally::{Discontinuity, Gap, Tally};
pub use track::training_frames;
pub use user_tally::UserTally;
