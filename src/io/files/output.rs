//! Places to write. All are checked before any work starts, and opened only when there is
//! something to write, so that a run that fails early destroys nothing.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::is_standard_stream;
use crate::error::{Error, Result};

/// Knows the files of one run, so that none is both read and written, or written twice.
#[derive(Debug, Default)]
pub struct OutputGuard {
    force: bool,
    in_use: Vec<PathBuf>,
}

impl OutputGuard {
    pub fn new(force: bool) -> Self {
        Self { force, in_use: Vec::new() }
    }

    pub fn protect(&mut self, input: &Path) {
        self.in_use.extend(input.canonicalize().ok().filter(|path| path.is_file()));
    }

    /// Undoes [`Self::protect`], for an input that has been read whole.
    pub fn release(&mut self, input: &Path) {
        self.in_use.retain(|path| input.canonicalize().ok().as_ref() != Some(path));
    }

    pub fn claim(&mut self, path: &Path) -> Result<OutputPath> {
        let shown = path.display();
        let identity = if is_standard_stream(path) {
            path.to_owned()
        } else if path.is_dir() {
            return Err(Error::config(format!("{shown} is a folder; name a file to write")));
        } else if path.exists() && !path.is_file() {
            return Ok(OutputPath(path.to_owned()));
        } else {
            let folder = path
                .parent()
                .filter(|parent| !parent.as_os_str().is_empty())
                .unwrap_or(Path::new("."));
            let missing = |_| {
                Error::config(format!(
                    "cannot write {shown}: there is no folder {}; create it first",
                    folder.display()
                ))
            };
            let planned =
                folder.canonicalize().map_err(missing)?.join(path.file_name().unwrap_or_default());
            path.canonicalize().unwrap_or(planned)
        };
        if self.in_use.contains(&identity) {
            return Err(Error::config(format!(
                "this run already uses {shown} for something else; give the output another name"
            )));
        }
        if path.is_file() && !self.force && !is_standard_stream(path) {
            return Err(Error::config(format!(
                "{shown} exists already; give another name, or --force to replace it"
            )));
        }
        self.in_use.push(identity);
        Ok(OutputPath(path.to_owned()))
    }
}

/// A path that an [`OutputGuard`] has allowed.
#[derive(Debug, Clone)]
pub struct OutputPath(PathBuf);

impl OutputPath {
    pub fn name(&self) -> String {
        if is_standard_stream(&self.0) {
            "standard output".to_owned()
        } else {
            self.0.display().to_string()
        }
    }

    /// Whether it is a pipe or a device, which cannot be sought in.
    pub fn is_stream(&self) -> bool {
        is_standard_stream(&self.0) || (self.0.exists() && !self.0.is_file())
    }

    pub fn failed(&self, cause: impl std::fmt::Display) -> Error {
        Error::io(format_args!("write {}", self.name()), cause)
    }

    /// A regular file, open for reading too.
    pub fn create_file(&self) -> Result<File> {
        let mut options = File::options();
        options.read(!self.is_stream()).write(true).create(true).truncate(true);
        options.open(&self.0).map_err(|cause| self.failed(cause))
    }

    pub fn create(&self) -> Result<Box<dyn Write + Send>> {
        Ok(if is_standard_stream(&self.0) {
            Box::new(io::stdout())
        } else {
            Box::new(self.create_file()?)
        })
    }

    /// A file that exists is replaced only once the new one is whole.
    pub fn write_all(&self, content: &[u8]) -> Result<()> {
        if let Some(old) = self.0.canonicalize().ok().filter(|_| !self.is_stream()) {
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
