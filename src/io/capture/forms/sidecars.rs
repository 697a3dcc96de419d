//! Files that describe the samples in another file beside them. Either may be named.

use std::path::{Path, PathBuf};

use super::gnu_radio;
use super::opening::{open_file, read_sigmf_metadata, shown_name};
use crate::error::{Error, Result};
use crate::io::capture::Description;
use crate::io::capture::context::Context;
use crate::io::capture::naming::{extension, without_packing};
use crate::io::capture::packing::Packing;
use crate::io::capture::sigmf::{DATA_EXTENSION, META_EXTENSION, Metadata};
use crate::io::capture::stream::Stream;
use crate::io::files::is_standard_stream;
use crate::io::files::text::read_text;

const MAX_PORTAPACK_BYTES: u64 = 1 << 20;

pub enum Sidecar {
    Sigmf(Box<Metadata>),
    PortaPack(Description),
    /// The headers.
    GnuRadio(Stream),
}

/// The samples' file, and what describes it with that file's path.
type Pair = (PathBuf, Option<(PathBuf, Sidecar)>);

pub fn find(path: &Path, context: &Context) -> Result<Pair> {
    if !is_standard_stream(path) {
        for find in [sigmf, portapack, gnu_radio_headers] {
            if let Some(pair) = find(path, context)? {
                return Ok(pair);
            }
        }
    }
    Ok((path.to_owned(), None))
}

/// The file of this name, as it is or packed.
fn existing(path: PathBuf) -> Option<PathBuf> {
    let packed = Packing::EXTENSIONS.map(|(extension, _)| path.with_added_extension(extension));
    std::iter::once(path).chain(packed).find(|path| path.exists())
}

/// By either file of a pair, by their common stem, or by a data file of another name.
fn sigmf(path: &Path, context: &Context) -> Result<Option<Pair>> {
    let inner = without_packing(path);
    let sibling = || existing(inner.with_extension(META_EXTENSION));
    let names_this_file = |meta_path: &PathBuf| {
        let metadata =
            meta_path.is_file().then(|| read_sigmf_metadata(meta_path, &Context::default()));
        let dataset = metadata.and_then(Result::ok).and_then(|metadata| metadata.dataset);
        dataset.is_some_and(|dataset| {
            [path, &inner].iter().any(|own| own.file_name() == Some(dataset.as_ref()))
        })
    };
    let meta_path = match extension(&inner).as_str() {
        META_EXTENSION => Some(path.to_owned()),
        DATA_EXTENSION => sibling(),
        _ if path.is_file() => sibling().filter(names_this_file),
        _ => existing(path.with_added_extension(META_EXTENSION)),
    };
    let Some(meta_path) = meta_path else { return Ok(None) };
    let metadata = read_sigmf_metadata(&meta_path, context)?;
    let data_path = match &metadata.dataset {
        Some(dataset) => meta_path.with_file_name(dataset),
        None if extension(&inner) == DATA_EXTENSION => path.to_owned(),
        None => without_packing(&meta_path).with_extension(DATA_EXTENSION),
    };
    let data_path = existing(data_path.clone()).unwrap_or(data_path);
    Ok(Some((data_path, Some((meta_path, Sidecar::Sigmf(Box::new(metadata)))))))
}

/// `.C16` or `.C8`, beside a `.TXT` with lines like `sample_rate=500000`.
fn portapack(path: &Path, context: &Context) -> Result<Option<Pair>> {
    let inner = without_packing(path);
    let sibling = |extensions: &[&str]| {
        extensions.iter().find_map(|other| existing(inner.with_extension(other)))
    };
    let paths = match extension(&inner).as_str() {
        "c16" | "c8" => Some(path.to_owned()).zip(sibling(&["TXT", "txt"])),
        "txt" => sibling(&["C16", "c16", "C8", "c8"]).zip(Some(path.to_owned())),
        _ => None,
    };
    let is_small = |text_path: &Path| {
        text_path.metadata().is_ok_and(|file| file.is_file() && file.len() <= MAX_PORTAPACK_BYTES)
    };
    let Some((data_path, text_path)) = paths.filter(|(_, text_path)| is_small(text_path)) else {
        return Ok(None);
    };
    let name = shown_name(&text_path);
    // Other text of that name is somebody's notes.
    let text = read_text(open_file(&text_path, context)?.stream, &name, MAX_PORTAPACK_BYTES)
        .unwrap_or_default();
    let mut description = Description::default();
    for (line, number) in text.lines().zip(1..) {
        let Some((key, value)) = line.split_once('=') else { continue };
        let key = key.trim();
        if ["sample_rate", "center_frequency"].iter().any(|known| key.eq_ignore_ascii_case(known)) {
            let wrong =
                |_| Error::input(format!("{name}, line {number}: `{key}` must be a number of Hz"));
            description.learn(key, value.trim().parse().map_err(wrong)?);
        }
    }
    Ok((description != Description::default())
        .then_some((data_path, Some((text_path, Sidecar::PortaPack(description))))))
}

/// `NAME`, beside `NAME.hdr`.
fn gnu_radio_headers(path: &Path, context: &Context) -> Result<Option<Pair>> {
    let inner = without_packing(path);
    let (data_path, header_path) = match extension(&inner).as_str() {
        "hdr" => {
            let data_path = inner.with_extension("");
            (existing(data_path.clone()).unwrap_or(data_path), Some(path.to_owned()))
        }
        _ => (path.to_owned(), existing(inner.with_added_extension("hdr"))),
    };
    let Some(header_path) = header_path.filter(|header_path| header_path.is_file()) else {
        return Ok(None);
    };
    let mut headers = open_file(&header_path, context)?.stream;
    let is_meta = headers.peek(super::SNIFF_BYTES).is_ok_and(gnu_radio::is_meta);
    Ok(is_meta.then_some((data_path, Some((header_path, Sidecar::GnuRadio(headers))))))
}
