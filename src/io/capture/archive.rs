//! Finds a recording in a `.sigmf` tar archive of any layout, without unpacking it.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use super::naming::extension;
use super::sigmf::{self, DATA_EXTENSION, META_EXTENSION, Metadata};
use crate::error::{Error, Result};

const MOST_ENTRIES: usize = 10_000;
/// The tar crate holds each long name in memory, so what it may read is bounded too.
const MOST_INDEX_BYTES: u64 = 16 << 20;

/// Counts reads against a budget. Seeks are free.
struct Metered<'a>(io::Take<&'a File>);

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.limit() == 0 {
            return Err(io::Error::other("its index is over the limit of 16 MiB"));
        }
        self.0.read(buffer)
    }
}

impl Seek for Metered<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.0.get_mut().seek(position)
    }
}

fn list(file: &File) -> io::Result<Vec<(PathBuf, Range<u64>)>> {
    let mut archive = tar::Archive::new(Metered(file.take(MOST_INDEX_BYTES)));
    let mut files = Vec::new();
    for (index, entry) in archive.entries_with_seek()?.enumerate() {
        if index == MOST_ENTRIES {
            return Err(io::Error::other(format!(
                "it has more than the limit of {MOST_ENTRIES} entries"
            )));
        }
        let entry = entry?;
        let path = entry.path()?.into_owned();
        let start = entry.raw_file_position();
        // macOS adds a `._` twin for each file.
        let is_twin = path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("._"));
        if entry.header().entry_type().is_file() && !is_twin {
            files.push((path, start..start.saturating_add(entry.size())));
        }
    }
    Ok(files)
}

/// The first recording's metadata, and where its samples lie in the file.
pub fn find_recording(
    mut file: &File,
    name: &str,
    notes: &mut Vec<String>,
) -> Result<(Metadata, Range<u64>)> {
    let unreadable = |cause: io::Error| {
        let cause = cause.to_string().escape_default().take(200).collect::<String>();
        Error::input(format!(
            "{name} cannot be read as a tar archive ({cause}); unpack it, and name its .sigmf-meta file"
        ))
    };
    let files = list(file).map_err(unreadable)?;
    let mut recordings = files.iter().filter(|(path, _)| extension(path) == META_EXTENSION);
    let (meta_path, place) = recordings.next().ok_or_else(|| {
        Error::input(format!("{name} holds no .sigmf-meta file, so it is not a SigMF archive"))
    })?;
    if recordings.next().is_some() {
        notes.push(format!(
            "{name} holds several recordings, and {} was read; unpack it to read another",
            meta_path.display()
        ));
    }
    file.seek(SeekFrom::Start(place.start)).map_err(unreadable)?;
    let metadata = sigmf::read_metadata(
        file.take(place.end - place.start),
        &format!("{} in {name}", meta_path.display()),
    )?;
    let wanted =
        metadata.dataset.as_ref().map_or(meta_path.with_extension(DATA_EXTENSION), |dataset| {
            meta_path.with_file_name(dataset)
        });
    let data = files
        .iter()
        .find(|(path, _)| *path == wanted)
        .or_else(|| files.iter().find(|(path, _)| path.file_name() == wanted.file_name()));
    let (_, place) = data
        .ok_or_else(|| Error::input(format!("{name} lacks the data file {}", wanted.display())))?;
    Ok((metadata, place.clone()))
}
