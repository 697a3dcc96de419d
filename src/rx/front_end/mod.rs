//! From raw samples to clean ones, at the rate and the centre that a later stage asks for.

mod conditioner;
mod history;
mod tuner;

pub use conditioner::{Conditioner, block_samples};
pub use history::History;
pub use tuner::Tuner;
