//! Samples in files and pipes: raw, SigMF and WAV.

mod archive;
mod format;
mod naming;
mod prefix_rate;
pub mod probe;
mod reader;
pub mod sigmf;
mod wav;
mod writer;

pub use format::SampleFormat;

pub use reader::{CaptureReader, Description};
pub use writer::{CaptureWriter, Recording};
