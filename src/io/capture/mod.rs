//! Samples in files and pipes.

mod channel_files;
mod channels;
mod contents;
mod context;
mod description;
mod format;
mod forms;
mod naming;
pub mod npy_header;
mod packing;
mod reader;
pub mod sigmf;
mod stream;
mod writer;
mod zstd;

pub use channel_files::ChannelFiles;
pub use channels::ChannelReader;
pub use contents::Request;
pub use description::Description;
pub use format::{SampleFormat, looks_like_floats};
pub use reader::{CaptureReader, HEAD_BYTES};
pub use writer::{CaptureWriter, Recording};
