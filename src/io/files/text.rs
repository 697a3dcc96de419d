//! Text as editors on any system save it.

use std::io::Read;
use std::path::Path;

use super::open_input;
use crate::error::{Error, Result};
use crate::stop::RunHandle;

/// Reads at most `limit_bytes`, in UTF-8 or UTF-16, with or without a byte-order mark. Line ends
/// become `\n`.
pub fn read_text(reader: impl Read, name: &str, limit_bytes: u64) -> Result<String> {
    let mut bytes = Vec::new();
    reader
        .take(limit_bytes + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::io(format_args!("read {name}"), cause))?;
    if bytes.len() as u64 > limit_bytes {
        let limit_mib = limit_bytes >> 20;
        return Err(Error::input(format!(
            "{name} is over the limit of {limit_mib} MiB for such a file; check that it is the right one"
        )));
    }
    let text = decode(&bytes).map_err(|line| {
        Error::input(format!(
            "{name}, line {line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8"
        ))
    })?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Fails with the number of the first bad line.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => {
            let line_of = |error: std::str::Utf8Error| {
                1 + bytes[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count()
            };
            return str::from_utf8(bytes).map(str::to_owned).map_err(line_of);
        }
    };
    let mut text = String::new();
    for character in char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)) {
        text.push(character.map_err(|_| 1 + text.matches('\n').count())?);
    }
    Ok(text)
}

/// The text of stored results.
pub fn read_results(path: &Path) -> Result<String> {
    const MAX_BYTES: u64 = 16 << 20;
    read_text(open_input(path, &RunHandle::default())?, &path.display().to_string(), MAX_BYTES)
}
