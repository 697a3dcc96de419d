//! From raw samples to clean ones, at the rate and the centre that a later step asks for.

mod blanker;
mod block;
mod conditioner;
mod excisor;
mod histories;
mod history;
mod levelling;
mod moments;
mod offsets;
mod slip_repair;
mod stage;
mod tuner;

pub use block::CleanBlock;
pub use excisor::{BINS_PER_SUBCARRIER, Excisor, TONE_FACTOR};
pub use histories::Histories;
pub use history::History;
pub use slip_repair::Slip;
pub use stage::FrontEnd;
pub use tuner::Tuner;
