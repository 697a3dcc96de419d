//! File transfer.

mod destination;
mod outlet;
mod reassembly;
mod record;
mod report;
mod sender;
mod sparse_file;
#[cfg(test)]
mod tests;
mod transfer;

pub use destination::{Destination, OutputFolder};
pub use outlet::Outlet;
pub use reassembly::{Delivery, Reassembler};
pub use sender::FileSource;
pub use transfer::FileOutcome;
