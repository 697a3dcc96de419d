//! The five built-in schemes. `docs/schemes.md` explains each, with our rulings.

pub mod drch_lrch;
pub mod dvrb;
mod rs_pattern;
mod rs_split;
mod rs_subchannel;

pub use drch_lrch::DrchLrch;
pub use dvrb::Dvrb;
pub use rs_pattern::RsPattern;
pub use rs_split::RsSplit;
pub use rs_subchannel::RsSubchannel;
