//! Opening, creating and decoding files, the same way for every command.

mod guard;
mod identity;
mod input;
mod output;
mod output_folder;
mod pipe;
pub mod text;

pub use guard::OutputGuard;
#[cfg(feature = "cli")]
pub use identity::is_standard_output;
pub use input::{Input, open_input, redirected_file};
pub use output::OutputPath;
pub use output_folder::PayloadFolder;
pub use pipe::{PipeReader, PipeWatch};

use std::fs::File;
use std::path::Path;

/// `-` stands for standard input or output.
pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A standard stream as a file, past the standard library's buffer.
#[cfg(unix)]
fn unbuffered(stream: impl std::os::fd::AsFd) -> Option<File> {
    stream.as_fd().try_clone_to_owned().ok().map(File::from)
}

#[cfg(not(unix))]
fn unbuffered<S>(_: S) -> Option<File> {
    None
}
