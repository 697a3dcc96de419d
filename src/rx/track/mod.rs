//! Holds on to a cell: its symbol timing, its carrier and its sample clock.

mod clock;
mod demodulator;
mod follower;
mod loops;
mod noise;
mod peaks;
mod preamble;
mod restart;
pub mod slip;
mod synchronizer;
mod tracker;
mod tracking;

pub use follower::{Follower, Waveform, training_frames};
pub use synchronizer::Synchronizer;
pub use tracking::{Tracking, Verdict};
