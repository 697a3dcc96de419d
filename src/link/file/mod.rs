//! File transfer.

mod reassembly;
mod record;
mod sender;

pub use reassembly::{Destination, FileOutcome, Reassembler};
pub use sender::FileSource;
