//! Opening, creating and decoding files, the same way for every command.

mod input;
mod output;
pub mod text;

pub use input::{Input, open_input};
pub use output::{OutputGuard, OutputPath};

use std::path::Path;

/// `-` stands for standard input or output.
pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}
