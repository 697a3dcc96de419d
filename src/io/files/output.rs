//! Places to write. Each is opened only when there is something to write, so that a run that
//! fails early destroys nothing.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::is_standard_stream;
use crate::error::{Error, Result};

/// A path that an [`OutputGuard`](super::OutputGuard) has allowed.
#[derive(Debug, Clone)]
pub struct OutputPath {
    path: PathBuf,
    reader_gone: Arc<AtomicBool>,
}

impl OutputPath {
    pub(super) fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), reader_gone: Arc::default() }
    }

    /// Only names a writer that is open already, in its errors.
    pub fn named(name: &str) -> Self {
        Self::new(Path::new(name))
    }

    /// Whether it is a pipe that its reader has closed. What is written after that is dropped.
    pub fn is_closed(&self) -> bool {
        self.reader_gone.load(Relaxed)
    }

    pub fn name(&self) -> String {
        if is_standard_stream(&self.path) {
            "standard output".to_owned()
        } else {
            self.path.display().to_string()
        }
    }

    /// Whether it is a pipe or a device, which cannot be sought in.
    pub fn is_stream(&self) -> bool {
        is_standard_stream(&self.path) || (self.path.exists() && !self.path.is_file())
    }

    pub fn failed(&self, cause: impl std::fmt::Display) -> Error {
        Error::io(format_args!("write {}", self.name()), cause)
    }

    /// A regular file, open for reading too.
    pub fn create_file(&self) -> Result<File> {
        let mut options = File::options();
        options.read(!self.is_stream()).write(true).create(true).truncate(true);
        options.open(&self.path).map_err(|cause| self.failed(cause))
    }

    pub fn create(&self) -> Result<Box<dyn Write + Send>> {
        let writer: Box<dyn Write + Send> = if is_standard_stream(&self.path) {
            match super::unbuffered(io::stdout()) {
                Some(file) => Box::new(file),
                None => Box::new(io::stdout()),
            }
        } else {
            Box::new(self.create_file()?)
        };
        Ok(Box::new(UntilClosed { writer, reader_gone: self.reader_gone.clone() }))
    }

    /// A file that exists is replaced only once the new one is whole.
    pub fn write_all(&self, content: &[u8]) -> Result<()> {
        if let Some(old) = self.path.canonicalize().ok().filter(|_| !self.is_stream()) {
            let replace = || -> io::Result<()> {
                let mut new = tempfile::NamedTempFile::new_in(old.parent().unwrap_or(&old))?;
                new.write_all(content)?;
                new.as_file().set_permissions(old.metadata()?.permissions())?;
                Ok(new.persist(&old).map(drop)?)
            };
            return replace().map_err(|cause| self.failed(cause));
        }
        let mut writer = self.create()?;
        writer.write_all(content).and_then(|()| writer.flush()).map_err(|cause| self.failed(cause))
    }
}

/// A reader that has had enough, as `head` does, is no fault.
struct UntilClosed {
    writer: Box<dyn Write + Send>,
    reader_gone: Arc<AtomicBool>,
}

impl UntilClosed {
    fn excuse<T>(&self, outcome: io::Result<T>, instead: T) -> io::Result<T> {
        match outcome {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
                self.reader_gone.store(true, Relaxed);
                Ok(instead)
            }
            other => other,
        }
    }
}

impl Write for UntilClosed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let outcome = self.writer.write(bytes);
        self.excuse(outcome, bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let outcome = self.writer.flush();
        self.excuse(outcome, ())
    }
}
