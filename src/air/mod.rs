//! What both ends agree on. `docs/air-interface.md` is the specification.

mod allocation;
pub mod broadcast;
mod design;
mod downlink;
mod fields;
mod known;
pub mod master;
mod mcs;
pub mod payload;
pub mod scrambling;
pub mod signalling;
pub mod sync;
mod system_info;
#[cfg(test)]
mod tests;
mod time;

pub use allocation::{Allocation, Grant, Harq};
pub use design::{Design, Holding, UserDesign};
pub use downlink::Downlink;
pub use known::KnownSymbols;
pub use mcs::Mcs;
pub use system_info::SystemInfo;
pub use time::SubframeTime;

/// Sent in the master block. A change that an older receiver would misread takes the next number.
pub const FORMAT_VERSION: u64 = 1;
pub const MOST_USERS: usize = 255;
