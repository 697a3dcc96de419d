//! Tells a capture's form by its content, and parses it.

mod archive;
mod array;
mod csv;
mod csv_dialect;
mod gnu_radio;
mod lines;
mod mat;
mod mat4;
mod mat_variables;
pub mod messages;
mod npy;
mod opening;
mod pmt;
mod refusals;
mod sdr_headers;
mod sidecars;
mod wav;

pub use opening::{failure, shown_name};

use std::io;
use std::path::{Path, PathBuf};

use super::contents::{Contents, Request};
use super::context::{Context, damaged};
use super::description::Description;
use super::format::looks_like_floats;
use super::naming;
use super::packing::Packing;
use super::stream::Stream;
use crate::error::Result;
use opening::{SNIFF_BYTES, of_sigmf, open_file, without_trailer};
use sidecars::Sidecar;

const FLOAT_TRIAL_BYTES: usize = 1 << 16;

/// Extensions that promise a form, with the words for it.
const PROMISES: [(&str, &str); 6] = [
    ("npy", "a NumPy array"),
    ("mat", "a MAT file"),
    ("ziq", "a SatDump recording"),
    ("sdriq", "an SDRangel recording"),
    ("csv", "text"),
    ("tsv", "text"),
];

pub struct Opened {
    pub contents: Contents,
    /// The samples' file, and then any that describes it.
    pub paths: Vec<PathBuf>,
    pub packing: Option<Packing>,
    /// Whether the samples come from a regular file.
    pub is_file: bool,
}

/// Whether a file with this extension would be taken for more than raw samples.
pub fn is_promise(extension: &str) -> bool {
    PROMISES.iter().any(|promise| promise.0 == extension)
        || Packing::of_extension(extension).is_some()
}

pub fn open(path: &Path, request: Request, context: &Context) -> Result<Opened> {
    let (data_path, sidecar) = sidecars::find(path, context)?;
    let paths = std::iter::once(data_path.clone())
        .chain(sidecar.iter().map(|sidecar| sidecar.0.clone()))
        .collect();
    let file = open_file(&data_path, context).map_err(|error| match &sidecar {
        Some((described_in, _)) => {
            error.within(format_args!("the samples of {}", described_in.display()))
        }
        None => error,
    })?;
    let named = naming::describe(&data_path).or(naming::describe(path));
    let name = shown_name(&data_path);
    let failed = |cause: io::Error| failure(&name, cause);
    let mut stream = file.stream;
    let mut contents = match sidecar {
        Some((_, Sidecar::Sigmf(metadata))) => {
            let data_bytes = without_trailer(&mut stream, &metadata).map_err(failed)?;
            of_sigmf(*metadata, stream, data_bytes, request).map_err(failed)?
        }
        Some((_, Sidecar::PortaPack(description))) => {
            Contents::new("portapack", description, stream)
        }
        Some((header_path, Sidecar::GnuRadio(headers))) => {
            gnu_radio::open_detached(headers, stream, request)
                .map_err(|cause| failure(&shown_name(&header_path), cause))?
        }
        None if archive::is_archive(&mut stream, &data_path).map_err(failed)? => {
            archive::open(stream, &name, request)?
        }
        None => open_single(stream, &data_path, file.packing, named, request).map_err(failed)?,
    };
    contents.description = contents.description.or(named);
    Ok(Opened { contents, paths, packing: file.packing, is_file: file.is_file })
}

/// A file that nothing beside it describes. `named` is what its name says.
fn open_single(
    mut stream: Stream,
    path: &Path,
    packing: Option<Packing>,
    named: Description,
    request: Request,
) -> io::Result<Contents> {
    let head = stream.peek(SNIFF_BYTES)?.to_vec();
    let extension = naming::inner_extension(path);
    if wav::is_wav(&head) {
        return wav::open(stream, named, request);
    } else if npy::is_npy(&head) {
        return npy::open(stream, request);
    } else if mat::is_mat(&head) {
        return mat::open(stream, request);
    } else if mat4::is_mat(&head) {
        return mat4::open(stream, request);
    } else if sdr_headers::is_ziq(&head) {
        return sdr_headers::open_ziq(stream);
    } else if sdr_headers::is_sdriq(&head, extension == "sdriq") {
        return sdr_headers::open_sdriq(stream);
    } else if gnu_radio::is_meta(&head) {
        return gnu_radio::open_inline(stream, request);
    }
    if request.format.is_none() {
        refusals::check(&mut stream, &extension, named.format.is_some())?;
    }
    let is_named_text = ["csv", "tsv", "txt"].contains(&extension.as_str());
    if (is_named_text || request.format.is_none()) && lines::is_text(&head, is_named_text) {
        return csv::open(stream, request);
    }
    let form = PROMISES.iter().find(|promise| promise.0 == extension).map(|promise| promise.1);
    let unmet = Packing::of_extension(&naming::extension(path))
        .filter(|_| packing.is_none())
        .map(Packing::name)
        .or(form);
    if let Some(promised) = unmet.filter(|_| !head.is_empty()) {
        // Release 0.1 wrote raw floats under any name.
        if request.format.is_none() && !looks_like_floats(stream.peek(FLOAT_TRIAL_BYTES)?) {
            let advice = if extension == "mat" { refusals::MAT_ADVICE } else { "check the file" };
            return Err(damaged(format!(
                "its name says {promised}, but its content is not that; {advice}, or give --format to read raw samples"
            )));
        }
        stream.context.note(format!(
            "the name says {promised}, but the content is not that, and was read as raw samples"
        ));
    }
    Ok(Contents::new("raw", Description::default(), stream))
}
