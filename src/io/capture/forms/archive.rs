//! Finds a recording in a `.sigmf` tar archive of any layout, without unpacking it.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::opening::{SNIFF_BYTES, failure, of_sigmf};
use super::refusals;
use crate::error::{Error, Result};
use crate::io::capture::Request;
use crate::io::capture::contents::Contents;
use crate::io::capture::naming::{extension, inner_extension};
use crate::io::capture::sigmf::{self, DATA_EXTENSION, META_EXTENSION};
use crate::io::capture::stream::Stream;

const MAX_ENTRIES: usize = 10_000;
/// The tar crate holds each long name in memory, so what it may read is bounded too.
const MAX_INDEX_BYTES: u64 = 16 << 20;

/// Counts reads against a budget. Seeks are free.
struct Metered(io::Take<Stream>);

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.limit() == 0 {
            return Err(io::Error::other("its index is over the limit of 16 MiB"));
        }
        self.0.read(buffer)
    }
}

impl Seek for Metered {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(ahead @ 0..) = position else {
            return Err(io::ErrorKind::Unsupported.into());
        };
        let stream = self.0.get_mut();
        let target = stream.position().saturating_add(ahead as u64);
        stream.skip(ahead as u64).map(|_| target)
    }
}

/// The oldest tar headers have no mark. Their checksum is the sum of all 512 bytes in octal, with
/// spaces in its own place.
fn has_tar_checksum(head: &[u8]) -> bool {
    const FIELD: Range<usize> = 148..156;
    let Some(header) = head.first_chunk::<512>() else { return false };
    let byte = |(place, &byte)| u32::from(if FIELD.contains(&place) { b' ' } else { byte });
    let digits = String::from_utf8_lossy(&header[FIELD]);
    let sum: u32 = header.iter().enumerate().map(byte).sum();
    u32::from_str_radix(digits.trim_matches([' ', '\0']), 8) == Ok(sum)
}

pub fn is_archive(stream: &mut Stream, path: &Path) -> io::Result<bool> {
    let head = stream.peek(SNIFF_BYTES)?;
    Ok(head.get(257..262) == Some(b"ustar")
        || has_tar_checksum(head)
        || (inner_extension(path) == "sigmf" && !head.is_empty()))
}

fn list(file: Stream) -> io::Result<Vec<(PathBuf, Range<u64>)>> {
    let mut archive = tar::Archive::new(Metered(file.take(MAX_INDEX_BYTES)));
    let mut files = Vec::new();
    for (index, entry) in archive.entries_with_seek()?.enumerate() {
        if index == MAX_ENTRIES {
            return Err(io::Error::other(format!(
                "it has more than the limit of {MAX_ENTRIES} entries"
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

/// The first recording.
pub fn open(mut stream: Stream, name: &str, request: Request) -> Result<Contents> {
    let failed = |cause: io::Error| failure(name, cause);
    let unreadable = |cause: io::Error| {
        let cause = cause.to_string().escape_default().take(200).collect::<String>();
        Error::input(format!(
            "{name} cannot be read as a tar archive ({cause}); unpack it, and name its .sigmf-meta file"
        ))
    };
    let files = stream.again().and_then(list).map_err(unreadable)?;
    let mut recordings = files.iter().filter(|(path, _)| extension(path) == META_EXTENSION);
    let (meta_path, place) = recordings.next().ok_or_else(|| {
        let has_xml = files.iter().any(|(path, _)| extension(path) == "xml");
        if has_xml || name.to_ascii_lowercase().contains(".iq.tar") {
            return failed(refusals::IQ_TAR.error());
        }
        Error::input(format!(
            "{name} holds no .sigmf-meta file, so it is not a SigMF archive; unpack it, and name the capture inside"
        ))
    })?;
    if recordings.next().is_some() {
        stream.context.note(format!(
            "{name} holds several recordings, and {} was read; unpack it to read another",
            meta_path.display()
        ));
    }

    let metadata = sigmf::read_metadata(
        stream.again_at(place.start).map_err(failed)?.take(place.end - place.start),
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
    stream.skip(place.start).map_err(failed)?;
    let data_bytes = (place.end - place.start).saturating_sub(metadata.trailing_bytes);
    of_sigmf(metadata, stream, Some(data_bytes), request).map_err(failed)
}
