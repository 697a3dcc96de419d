//! Tells whether two names, or a name and a standard stream, are one file.

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};

use super::is_standard_stream;

/// Linux follows as many.
const MAX_LINKS: usize = 40;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Identity {
    /// The device and the inode, which hard links share.
    #[cfg(unix)]
    Inode(u64, u64),
    /// The full name, without links, of a file that does not exist yet.
    Place(PathBuf),
}

impl Identity {
    /// `None` if there is no such file, or if it may be shared: a terminal, `/dev/null`, a socket.
    pub fn of_input(path: &Path) -> Option<Self> {
        if is_standard_stream(path) { of_stream(io::stdin()) } else { of_existing(path) }
    }

    pub fn of_standard_output() -> Option<Self> {
        of_stream(io::stdout())
    }

    /// Fails with the folder that is missing.
    pub fn of_output(path: &Path) -> Result<Option<Self>, PathBuf> {
        if is_standard_stream(path) {
            return Ok(Self::of_standard_output());
        }
        if path.exists() {
            return Ok(of_existing(path));
        }
        // Writing to a link that leads nowhere creates its target.
        let mut target = path.to_owned();
        for _ in 0..MAX_LINKS {
            let Ok(next) = target.read_link() else { break };
            target = folder_of(&target).join(next);
        }
        let folder = folder_of(&target);
        let full = folder.canonicalize().ok().filter(|full| full.is_dir()).ok_or(folder)?;
        Ok(Some(Self::Place(full.join(target.file_name().unwrap_or_default()))))
    }
}

/// Whether writing to `path` writes to standard output, as `/dev/stdout` does.
pub fn is_standard_output(path: &Path) -> bool {
    let is_alias = ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].map(Path::new).contains(&path);
    let is_same =
        || of_existing(path).is_some_and(|own| Some(own) == Identity::of_standard_output());
    is_standard_stream(path) || is_alias || is_same()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(unix)]
fn of_metadata(metadata: Metadata) -> Option<Identity> {
    use std::os::unix::fs::{FileTypeExt, MetadataExt};
    let is_shared = metadata.file_type().is_char_device() || metadata.file_type().is_socket();
    (!is_shared).then(|| Identity::Inode(metadata.dev(), metadata.ino()))
}

#[cfg(unix)]
fn of_existing(path: &Path) -> Option<Identity> {
    of_metadata(path.metadata().ok()?)
}

#[cfg(unix)]
fn of_stream(stream: impl std::os::fd::AsFd) -> Option<Identity> {
    of_metadata(super::unbuffered(stream)?.metadata().ok()?)
}

#[cfg(not(unix))]
fn of_existing(path: &Path) -> Option<Identity> {
    path.metadata().ok().filter(Metadata::is_file)?;
    path.canonicalize().ok().map(Identity::Place)
}

#[cfg(not(unix))]
fn of_stream<S>(_: S) -> Option<Identity> {
    None
}
