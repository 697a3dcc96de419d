//! The transmitter's stages.

mod bit_source;
mod direct;
mod modulator;
mod payload;
mod rate_converter;
mod subframe;

pub use bit_source::{AckSource, BitSource};
pub use direct::DirectTransmitter;
pub use modulator::{FULL_LOAD_DBFS, Modulator};
pub use payload::{FileSource, Payload};
pub use rate_converter::RateConverter;
pub use subframe::TxSubframe;
