//! Opens a capture's files, and names them in errors.

use std::io;
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Result};
use crate::io::capture::contents::{Contents, Request};
use crate::io::capture::context::Context;
use crate::io::capture::naming;
use crate::io::capture::packing::Packing;
use crate::io::capture::sigmf::{self, Metadata};
use crate::io::capture::stream::Stream;
use crate::io::files::{Input, is_standard_stream, open_input};

/// A tar header, which is the longest that tells a form.
pub const SNIFF_BYTES: usize = 512;

pub fn shown_name(path: &Path) -> String {
    if is_standard_stream(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Tells faults of the bytes from those of the system.
pub fn failure(name: &str, cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::InvalidData => Error::input(format!("{name}: {cause}")),
        io::ErrorKind::UnexpectedEof => {
            Error::input(format!("{name} ends inside a header; the recording was cut short"))
        }
        _ => Error::io(format_args!("read {name}"), cause),
    }
}

pub struct File {
    pub stream: Stream,
    pub packing: Option<Packing>,
    pub is_file: bool,
}

pub fn open_file(path: &Path, context: &Context) -> Result<File> {
    let input = open_input(path, &context.handle)?;
    let is_file = matches!(input, Input::File(..));
    let mut stream = Stream::new(input, context);
    let named = Packing::of_extension(&naming::extension(path));
    let packing =
        detect_packing(&mut stream, named).map_err(|cause| failure(&shown_name(path), cause))?;
    if let Some(packing) = packing {
        stream = stream.unpacked(packing);
    }
    Ok(File { stream, packing, is_file })
}

pub fn without_trailer(stream: &mut Stream, metadata: &Metadata) -> io::Result<Option<u64>> {
    if metadata.trailing_bytes == 0 {
        return Ok(None);
    }
    let length = stream.again()?.skip(u64::MAX)?;
    Ok(Some(length.saturating_sub(metadata.trailing_bytes)))
}

pub fn of_sigmf(
    metadata: Metadata,
    data: Stream,
    data_bytes: Option<u64>,
    request: Request,
) -> io::Result<Contents> {
    let channel = request.pick_channel(metadata.channels, &data.context)?;
    Ok(Contents {
        data_bytes,
        channels: metadata.channels,
        interleaved_channel: Some(channel),
        headers: metadata.headers.clone(),
        marks: metadata.marks.clone(),
        metadata: Some(metadata.clone()),
        ..Contents::new("sigmf", metadata.description, data)
    })
}

pub fn read_sigmf_metadata(path: &Path, context: &Context) -> Result<Metadata> {
    sigmf::read_metadata(open_file(path, context)?.stream, &shown_name(path))
}

/// Samples that begin like a gzip file fail to unpack within this many bytes.
const TRIAL_BYTES: usize = 4096;

/// RFC 8878, clause 3.1.1.
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// Skippable frames are followed this far.
const MAX_SKIPPABLE_BYTES: usize = 1 << 20;

/// Samples may begin like a skippable frame, but no zstd frame follows where it would end.
fn has_frame_after_skippable(stream: &mut Stream) -> io::Result<bool> {
    let mut position = 0;
    while position < MAX_SKIPPABLE_BYTES {
        match stream.peek(position + 8)?.get(position..).unwrap_or_default() {
            &[0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d] => {
                position = (position + 8).saturating_add(u32::from_le_bytes([a, b, c, d]) as usize)
            }
            rest => return Ok(rest.starts_with(&ZSTD_MAGIC)),
        }
    }
    Ok(false)
}

/// Goes by the first bytes. `named` is what the extension says.
fn detect_packing(stream: &mut Stream, named: Option<Packing>) -> io::Result<Option<Packing>> {
    Ok(match stream.peek(6)? {
        head if head.starts_with(&ZSTD_MAGIC) => Some(Packing::Zstd),
        // pzstd begins with a skippable frame.
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => (named == Some(Packing::Zstd)
            || has_frame_after_skippable(stream)?)
        .then_some(Packing::Zstd),
        b"\xfd7zXZ\0" => Some(Packing::Xz),
        [0x1f, 0x8b, 8, 0..0x20, ..] if named.is_some() => Some(Packing::Gzip),
        [0x1f, 0x8b, 8, 0..0x20, ..] => {
            let mut trial = MultiGzDecoder::new(stream.peek(TRIAL_BYTES)?);
            let fault = io::copy(&mut trial, &mut io::sink()).err();
            fault
                .is_none_or(|fault| fault.kind() == io::ErrorKind::UnexpectedEof)
                .then_some(Packing::Gzip)
        }
        _ => None,
    })
}
