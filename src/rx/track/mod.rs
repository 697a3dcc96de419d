//! Holds on to a cell: its symbol timing, its carrier and its sample clock.

mod antenna;
mod branches;
mod cell_tracker;
mod clock;
mod clock_search;
mod demodulator;
mod frame_reader;
mod gain_steps;
mod loops;
mod noise;
mod own_frames;
mod pilots;
mod preamble;
mod readers;
mod restart;
pub mod slip;
mod synchronizer;
mod timeline;
mod wander;

pub use cell_tracker::{CellTracker, Waveform, training_frames};
pub use frame_reader::{FrameReader, Verdict};
pub use noise::noise_share;
pub use pilots::KnownPilots;
pub use readers::frame_reader;
pub use synchronizer::Synchronizer;
pub use wander::Wander;
