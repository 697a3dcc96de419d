//! Finds out how a capture should be read, by trying the likely ways on its first bytes.

use super::prefix_rate::rate_from_prefix;
use crate::grid::{Bandwidth, FRAME_S, SUBFRAME_S};
use crate::io::capture::SampleFormat;
use crate::rx::search::{Found, Identity};
use crate::rx::track::Synchronizer;
use crate::rx::{
    HeardCell, RATES_HZ, RxSubframe, Scanner, SearchSettings, SharedFindings, Sweep, block_samples,
};
use crate::stage::Stage;

/// For a rate that the prefix has shown.
pub const MAX_FRAMES: f64 = 12.0;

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
    max_frames: f64,
    search_at: impl Fn(f64) -> Option<SearchSettings>,
) -> Option<(SampleFormat, f64)> {
    let formats = format.as_ref().map_or(&SampleFormat::LIKELY[..], std::slice::from_ref);
    let mut tried = Vec::new();
    let mut best = |readings: &mut dyn Iterator<Item = (SampleFormat, f64)>, frames: f64| {
        let heard = readings.filter_map(|reading @ (format, rate_hz)| {
            if tried.iter().any(|&(earlier, length)| earlier == reading && length >= frames) {
                return None;
            }
            tried.push((reading, frames));
            let search = SearchSettings { cell_id: None, ..search_at(rate_hz)? };
            Some((first_cell(head, format, search, frames)?, reading))
        });
        heard.max_by(|a, b| a.0.snr.total_cmp(&b.0.snr))
    };
    let mut measured = formats
        .iter()
        .filter_map(|&format| Some((format, rate_hz.or_else(|| rate_from_prefix(head, format))?)));
    // A nearly empty cell hides its prefix among other repetitions, but may be at its own rate.
    let own_rates =
        Bandwidth::ALL.into_iter().filter(|_| rate_hz.is_none()).map(Bandwidth::rate_hz);
    let mut guessed =
        own_rates.flat_map(|rate_hz| formats.iter().map(move |&format| (format, rate_hz)));
    let (cell, reading) = best(&mut measured, max_frames).or_else(|| best(&mut guessed, 2.0))?;
    // Any reading that shows a cell tells the bytes in a second, and so each other format's rate.
    let bytes_per_s = reading.1 * reading.0.sample_bytes() as f64;
    let mut rivals = formats
        .iter()
        .filter(|&&format| format != reading.0 && rate_hz.is_none())
        .map(|&format| (format, bytes_per_s / format.sample_bytes() as f64))
        .filter(|(_, rate_hz)| RATES_HZ.contains(rate_hz));
    let rival = best(&mut rivals, (cell.first.start_s / FRAME_S).ceil() + 1.0);
    Some(rival.filter(|(other, _)| other.snr > cell.snr).map_or(reading, |(_, reading)| reading))
}

/// The strongest cell in the first frame that has any.
fn first_cell(
    head: &[u8],
    format: SampleFormat,
    search: SearchSettings,
    max_frames: f64,
) -> Option<HeardCell> {
    let mut scanner = Scanner::new(search, SharedFindings::default());
    let blocks = head.chunks(block_samples(search.rate_hz) * format.sample_bytes());
    let mut samples = Vec::new();
    for bytes in blocks.take((max_frames * FRAME_S / SUBFRAME_S) as usize) {
        format.decode(bytes, &mut samples);
        scanner.push(&mut samples);
        if scanner.listened_s() > 0.0 {
            break;
        }
    }
    // A bare preamble proves no reading.
    scanner.finish().into_iter().find(|cell| cell.first.identity != Identity::Unknown)
}

/// What a receiver measures under one reading. Zero if it follows no cell.
pub fn pilot_snr(head: &[u8], format: SampleFormat, search: SearchSettings) -> f64 {
    let mut synchronizer = Synchronizer::new(search, SharedFindings::default());
    let mut samples = Vec::new();
    format.decode(head, &mut samples);
    let mut signal = 0.0;
    let mut noise = f64::MIN_POSITIVE;
    let mut add = |subframe: &mut RxSubframe| {
        if subframe.measurement.present {
            signal += f64::from(subframe.measurement.signal);
            noise += f64::from(subframe.measurement.noise);
        }
        Ok(())
    };
    let outcome =
        synchronizer.process(&mut samples, &mut add).and_then(|()| synchronizer.finish(&mut add));
    outcome.map_or(0.0, |()| signal / noise)
}

/// A cell that a receiver would take, where it would search.
pub fn cell_near(head: &[u8], format: SampleFormat, search: SearchSettings) -> Option<Found> {
    let mut scanner = Scanner::new(search, SharedFindings::default());
    let mut samples = Vec::new();
    format.decode(head, &mut samples);
    scanner.push(&mut samples);
    scanner.finish().into_iter().map(|cell| cell.first).find(|found| search.wants(found))
}

/// A cell that a receiver would take, wherever in the band it lies.
pub fn cell_anywhere(head: &[u8], format: SampleFormat, search: SearchSettings) -> Option<Found> {
    let mut sweep = Sweep::new(search, true, SharedFindings::default());
    let mut samples = Vec::new();
    format.decode(head, &mut samples);
    sweep.push(&mut samples, &|| true);
    sweep.finish(&|| true);
    sweep.wanted().copied()
}
