//! What is LTE's alone. The front end, the search and the decoders are those of `rx` and `coding`.

mod mib;

pub use mib::Pbch;
