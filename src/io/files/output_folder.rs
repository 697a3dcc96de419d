//! The folder of `rx --output-dir`.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::OutputGuard;
use crate::error::{Error, Result};
use crate::link::file::OutputFolder;

/// Added to a file's name until it is whole.
const PARTIAL_EXTENSION: &str = "incomplete";

#[derive(Clone)]
pub struct PayloadFolder {
    path: PathBuf,
    /// Knows all the run's other files.
    guard: OutputGuard,
}

impl PayloadFolder {
    /// Makes the folder if there is none.
    pub fn create(path: &Path) -> Result<()> {
        if super::is_standard_stream(path) || (path.exists() && !path.is_dir()) {
            return Err(Error::config(format!(
                "{} is no folder; name one, or use --output",
                path.display()
            )));
        }
        fs::create_dir_all(path)
            .map_err(|cause| Error::io(format_args!("make the folder {}", path.display()), cause))
    }

    pub fn new(path: &Path, guard: &OutputGuard) -> Self {
        Self { path: path.to_owned(), guard: guard.clone() }
    }

    pub fn name(&self) -> String {
        format!("in {}", self.path.display())
    }

    pub fn user_folder(&self, user_id: u16) -> Box<dyn OutputFolder> {
        Box::new(UserFolder { folder: self.clone(), user_id, latest_number: 0 })
    }
}

struct UserFolder {
    folder: PayloadFolder,
    user_id: u16,
    latest_number: u64,
}

impl UserFolder {
    /// The latest file's name when whole, and until then.
    fn latest_paths(&self) -> [PathBuf; 2] {
        let whole =
            self.folder.path.join(format!("user-{}-file-{}.bin", self.user_id, self.latest_number));
        let partial = whole.with_added_extension(PARTIAL_EXTENSION);
        [whole, partial]
    }
}

impl OutputFolder for UserFolder {
    fn create(&mut self) -> io::Result<(File, PathBuf)> {
        self.latest_number += 1;
        while self.latest_paths().iter().any(|path| self.folder.guard.is_taken(path)) {
            self.latest_number += 1;
        }
        let [_, path] = self.latest_paths();
        // With --force. Removing a name leaves a file that is linked to it alone.
        if path.exists() {
            fs::remove_file(&path)?;
        }
        Ok((File::create_new(&path)?, path))
    }

    fn mark_whole(&mut self, path: &Path) -> io::Result<PathBuf> {
        if path.extension().is_none_or(|extension| extension != PARTIAL_EXTENSION) {
            return Ok(path.to_owned());
        }
        let whole = path.with_extension("");
        fs::rename(path, &whole).map(|()| whole)
    }

    fn remove(&mut self, path: &Path) -> io::Result<()> {
        if self.latest_paths().iter().any(|latest| latest == path) {
            self.latest_number -= 1;
        }
        fs::remove_file(path)
    }
}
