//! Raw samples behind a short header: SDRangel's `.sdriq` and SatDump's `.ziq`.

use std::io::{self, Read};

use crc::{CRC_32_ISO_HDLC, Crc};

use crate::io::capture::contents::Contents;
use crate::io::capture::context::damaged;
use crate::io::capture::format::Part;
use crate::io::capture::packing::Packing;
use crate::io::capture::stream::Stream;
use crate::io::capture::{Description, SampleFormat};

const SDRIQ_HEADER_BYTES: usize = 32;
const ZIQ_HEADER_BYTES: usize = 22;
const MAX_ZIQ_NOTE_BYTES: u64 = 16 << 20;

/// Little-endian.
pub fn number(bytes: &[u8], start: usize, len: usize) -> Option<u64> {
    let bytes = bytes.get(start..start + len)?;
    Some(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

fn unless_zero(hz: Option<u64>) -> Option<f64> {
    hz.filter(|&hz| hz > 0).map(|hz| hz as f64)
}

fn has_sdriq_crc(head: &[u8]) -> bool {
    let crc = head.get(..28).map(|fields| Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(fields));
    crc.is_some() && crc.map(u64::from) == number(head, 28, 4)
}

/// It has no magic number, so without the name it takes a good CRC.
pub fn is_sdriq(head: &[u8], is_named: bool) -> bool {
    matches!(number(head, 20, 4), Some(16 | 24)) && (is_named || has_sdriq_crc(head))
}

/// u32 rate, u64 centre, u64 time, u32 bits, u32 filler, CRC-32.
pub fn open_sdriq(mut stream: Stream) -> io::Result<Contents> {
    let mut header = [0; SDRIQ_HEADER_BYTES];
    stream.read_exact(&mut header)?;
    if !has_sdriq_crc(&header) {
        stream.context.note("the SDRangel header has the wrong CRC, so its rate and frequency may be wrong; --rate and --frequency replace them");
    }
    let is_wide = number(&header, 20, 4) == Some(24);
    let description = Description {
        format: Some(SampleFormat::little(if is_wide { Part::I32 } else { Part::I16 })),
        rate_hz: unless_zero(number(&header, 0, 4)),
        frequency_hz: unless_zero(number(&header, 4, 8)),
    };
    // 24 bits lie low in words of 32.
    Ok(Contents {
        gain: if is_wide { 256.0 } else { 1.0 },
        ..Contents::new("sdriq", description, stream)
    })
}

pub fn is_ziq(head: &[u8]) -> bool {
    head.starts_with(b"ZIQ_")
}

/// `ZIQ_`, u8 compressed, u8 bits, u64 rate, u64 length of a note, the note.
pub fn open_ziq(mut stream: Stream) -> io::Result<Contents> {
    let mut header = [0; ZIQ_HEADER_BYTES];
    stream.read_exact(&mut header)?;
    let part = match header[5] {
        8 => Part::I8,
        16 => Part::I16,
        32 => Part::F32,
        bits => {
            return Err(damaged(format!(
                "its ziq header says {bits} bits, and not 8, 16 or 32; the file is damaged"
            )));
        }
    };
    let note_bytes = number(&header, 14, 8).unwrap_or(0);
    if note_bytes > MAX_ZIQ_NOTE_BYTES {
        return Err(damaged(
            "the note in its ziq header is over the limit of 16 MiB; the file is damaged",
        ));
    }
    stream.skip(note_bytes)?;
    let description = Description {
        format: Some(SampleFormat::little(part)),
        rate_hz: unless_zero(number(&header, 6, 8)),
        frequency_hz: None,
    };
    let data = if header[4] == 0 { stream } else { stream.unpacked(Packing::EndlessZstd) };
    Ok(Contents::new("ziq", description, data))
}
