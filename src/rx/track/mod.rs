//! Holds on to a cell: its symbol timing, its carrier and its sample clock.

mod clock;
mod loops;
mod noise;
mod synchronizer;
mod tracker;

pub use synchronizer::Synchronizer;
pub use tracker::training_frames;
