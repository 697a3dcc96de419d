//! From raw samples to clean ones, at the rate and the centre that a later step asks for.

mod blanker;
mod conditioner;
mod excisor;
mod history;
mod moments;
mod offsets;
mod tuner;

pub use conditioner::FrontEnd;
pub use excisor::{BINS_PER_SUBCARRIER, Excisor};
pub use history::History;
pub use tuner::Tuner;
