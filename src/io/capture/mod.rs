//! Samples in files and pipes.

mod contents;
mod context;
mod description;
mod format;
mod forms;
mod marks;
mod naming;
pub mod npy_header;
mod packing;
mod reader;
pub mod sigmf;
mod stream;
mod writer;
mod zstd;

pub use contents::Request;
pub use description::Description;
pub use format::{SampleFormat, looks_like_floats};
pub use marks::{Mark, MarkLog};
pub use reader::CaptureReader;
pub use writer::{CaptureWriter, Recording};
