//! Compression around a capture or inside one.

use std::io::{self, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use flate2::bufread::{MultiGzDecoder, ZlibDecoder};
use lzma_rust2::XzReader;

use super::stream::{Context, Stream, damaged};
use super::zstd::ZstdReader;

/// What `zstd --long` uses, and twice what `xz -9` does.
pub const MAX_WINDOW_BYTES: u32 = 128 << 20;
/// For the decoder's own state, beside its window.
const XZ_OVERHEAD_KIB: u32 = 1024;
const BUFFER_BYTES: usize = 1 << 16;
/// Samples that begin like a gzip file fail to unpack within so many bytes.
const TRIAL_BYTES: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    Gzip,
    Xz,
    Zstd,
    /// Only inside MAT files.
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

    /// By the first bytes. `named` is what the extension says.
    pub fn detect(stream: &mut Stream, named: Option<Self>) -> io::Result<Option<Self>> {
        Ok(match stream.peek(6)? {
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Self::Zstd),
            // pzstd begins with a skippable frame.
            [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => named.filter(|named| *named == Self::Zstd),
            b"\xfd7zXZ\0" => Some(Self::Xz),
            [0x1f, 0x8b, 8, 0..0x20, ..] if named.is_some() => Some(Self::Gzip),
            [0x1f, 0x8b, 8, 0..0x20, ..] => {
                let mut trial = MultiGzDecoder::new(stream.peek(TRIAL_BYTES)?);
                let fault = io::copy(&mut trial, &mut io::sink()).err();
                fault
                    .is_none_or(|fault| fault.kind() == io::ErrorKind::UnexpectedEof)
                    .then_some(Self::Gzip)
            }
            _ => None,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Zlib => "zlib",
        }
    }

    pub fn unpack(self, stream: Stream) -> impl Read + Send + 'static {
        let context = stream.context.clone();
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
            Self::Zstd => Box::new(ZstdReader::new(packed)),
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

struct Watched {
    stream: Stream,
    signs: Arc<Signs>,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.stream.read(buffer);
        self.signs.ended.store(matches!(outcome, Ok(0)), Relaxed);
        self.signs.failed.store(outcome.is_err(), Relaxed);
        outcome
    }
}

/// Ends with a note where the packed bytes are cut short, and with an error where they are damaged.
struct Unpacked {
    /// Until it has failed.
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
