//! Finds out how a capture should be read, by trying the likely ways on its first bytes.

use super::rate_from_prefix;
use crate::dsp::Complex32;
use crate::grid::{Bandwidth, FRAME_S};
use crate::io::capture::SampleFormat;
use crate::rx::{Conditioner, HeardCell, Scanner, SearchSettings, SharedFindings, block_samples};
use crate::stage::Stage;

const MOST_FRAMES: f64 = 12.0;

/// Whether the bytes are floats of one scale. Other bytes read as floats span dozens of decades.
pub fn looks_like_floats(head: &[u8]) -> bool {
    let exponents =
        head.as_chunks::<4>().0.iter().map(|bytes| u32::from_le_bytes(*bytes) >> 23 & 0xff);
    let mut counts = [0; 256];
    exponents.filter(|&exponent| exponent > 0).for_each(|exponent| counts[exponent as usize] += 1);
    10 * counts.windows(12).map(|near| near.iter().sum()).max().unwrap_or(0)
        >= 9 * counts.iter().sum::<usize>()
}

/// The format and rate under which a cell is heard best. A wrong format can show a cell too,
/// but under its own image or its own distortion. `search_at` says where to look at each rate.
pub fn find_reading(
    head: &[u8],
    format: Option<SampleFormat>,
    rate_hz: Option<f64>,
    search_at: impl Fn(f64) -> Option<SearchSettings>,
) -> Option<(SampleFormat, f64)> {
    let formats = format.as_ref().map_or(&SampleFormat::LIKELY[..], std::slice::from_ref);
    let best = |readings: &mut dyn Iterator<Item = (SampleFormat, f64)>, frames: f64| {
        let heard = readings.filter_map(|(format, rate_hz)| {
            let search = SearchSettings { cell_id: None, ..search_at(rate_hz)? };
            Some((first_cell(head, format, search, frames)?.snr, (format, rate_hz)))
        });
        heard.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, reading)| reading)
    };
    let mut measured = formats
        .iter()
        .filter_map(|&format| Some((format, rate_hz.or_else(|| rate_from_prefix(head, format))?)));
    // A nearly empty cell hides its prefix among other repetitions, but may be at its own rate.
    let own_rates =
        Bandwidth::ALL.into_iter().filter(|_| rate_hz.is_none()).map(Bandwidth::rate_hz);
    let mut guessed =
        own_rates.flat_map(|rate_hz| formats.iter().map(move |&format| (format, rate_hz)));
    best(&mut measured, MOST_FRAMES).or_else(|| best(&mut guessed, 2.0))
}

/// The strongest cell in the first frame that has any.
pub fn first_cell(
    head: &[u8],
    format: SampleFormat,
    search: SearchSettings,
    most_frames: f64,
) -> Option<HeardCell> {
    let mut conditioner = Conditioner::new(search.rate_hz, SharedFindings::default());
    let mut scanner = Scanner::new(search);
    let blocks = head.chunks(block_samples(search.rate_hz) * format.sample_bytes());
    let mut samples = Vec::new();
    for bytes in blocks.take((most_frames * FRAME_S / crate::grid::SUBFRAME_S) as usize) {
        format.decode(bytes, &mut samples);
        let mut push = |samples: &mut Vec<Complex32>| {
            scanner.push(samples);
            Ok(())
        };
        conditioner.process(&mut samples, &mut push).ok()?;
        if scanner.listened_s() > 0.0 {
            break;
        }
    }
    scanner.finish().first().copied()
}
