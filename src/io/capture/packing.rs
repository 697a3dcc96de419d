//! Compression around a capture or inside one.

use std::io::{self, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use flate2::bufread::{MultiGzDecoder, ZlibDecoder};
use lzma_rust2::XzReader;

use super::context::{Context, damaged};
use super::zstd::{MAX_WINDOW_BYTES, ZstdReader};

/// This much memory is allowed for the decoder's own state, beside its window.
const XZ_OVERHEAD_KIB: u32 = 1024;
const BUFFER_BYTES: usize = 1 << 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    Gzip,
    Xz,
    Zstd,
    /// SatDump never ends the frame of a `.ziq`.
    EndlessZstd,
    /// This is found only inside MAT files.
    Zlib,
}

impl Packing {
    pub const EXTENSIONS: [(&str, Self); 5] = [
        ("zst", Self::Zstd),
        ("zstd", Self::Zstd),
        ("gz", Self::Gzip),
        ("gzip", Self::Gzip),
        ("xz", Self::Xz),
    ];

    pub fn of_extension(extension: &str) -> Option<Self> {
        Self::EXTENSIONS.iter().find(|known| known.0 == extension).map(|known| known.1)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Xz => "xz",
            Self::Zstd | Self::EndlessZstd => "zstd",
            Self::Zlib => "zlib",
        }
    }

    pub fn unpack(
        self,
        stream: impl Read + Send + 'static,
        context: Context,
    ) -> impl Read + Send + 'static {
        let signs = Arc::<Signs>::default();
        let packed =
            BufReader::with_capacity(BUFFER_BYTES, Watched { stream, signs: signs.clone() });
        let decoder: Box<dyn Read + Send> = match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(packed)),
            Self::Xz => Box::new(XzReader::new_mem_limit(
                packed,
                true,
                MAX_WINDOW_BYTES / 1024 + XZ_OVERHEAD_KIB,
            )),
            Self::Zstd => Box::new(ZstdReader::new(packed, false)),
            Self::EndlessZstd => Box::new(ZstdReader::new(packed, true)),
            Self::Zlib => Box::new(ZlibDecoder::new(packed)),
        };
        Unpacked { decoder: Some(decoder), packing: self, signs, context }
    }
}

/// What the packed bytes did, which the decoders' errors do not tell.
#[derive(Default)]
struct Signs {
    ended: AtomicBool,
    failed: AtomicBool,
}

struct Watched<R> {
    stream: R,
    signs: Arc<Signs>,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.stream.read(buffer);
        self.signs.ended.store(matches!(outcome, Ok(0)), Relaxed);
        self.signs.failed.store(outcome.is_err(), Relaxed);
        outcome
    }
}

/// Ends with a note where the packed bytes are cut short, and with an error where they are damaged.
struct Unpacked {
    /// The decoder, until it has failed.
    decoder: Option<Box<dyn Read + Send>>,
    packing: Packing,
    signs: Arc<Signs>,
    context: Context,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(decoder) = &mut self.decoder else { return Ok(0) };
        let cause = match decoder.read(buffer) {
            Err(cause) if cause.kind() != io::ErrorKind::Interrupted => cause,
            outcome => return outcome,
        };
        self.decoder = None;
        let name = self.packing.name();
        if self.signs.failed.load(Relaxed) {
            Err(cause)
        } else if cause.kind() == io::ErrorKind::OutOfMemory {
            Err(damaged(format!(
                "its {name} window is over the limit of {} MiB; unpack it first, or pipe it in unpacked",
                MAX_WINDOW_BYTES >> 20
            )))
        } else if self.signs.ended.load(Relaxed) {
            self.context.note(format!(
                "the {name} data ends early, so the file was cut short; what it holds was read"
            ));
            Ok(0)
        } else {
            Err(damaged(format!("its {name} data is damaged ({cause}); copy the file again")))
        }
    }
}
