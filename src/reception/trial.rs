//! Finds out how a capture should be read, by trying the likely ways on its first bytes.

use super::prefix_rate::{likely_rate, rate_from_prefix};
use crate::grid::{Bandwidth, FRAME_S, RATES_HZ, SUBFRAME_S, block_samples};
use crate::io::capture::SampleFormat;
use crate::rx::search::{Found, Identity};
use crate::rx::{self, HeardCell, Scanner, SearchSettings, SharedFindings, Sweep};
use crate::samples::SampleBlock;
use crate::stage::Stage;

/// The frames tried for a rate that the prefix has shown.
pub const MAX_FRAMES: f64 = 12.0;
/// No crystal is this far off, so a rate that was measured is corrected by as much.
const MAX_CLOCK_PPM: f64 = 80.0;
/// The clock is measured on this many frames.
const CLOCK_FRAMES: f64 = 6.0;

#[derive(Clone, Copy)]
pub struct Reading {
    pub format: SampleFormat,
    pub rate_hz: f64,
    /// The cell that it shows.
    pub cell: Found,
}

/// The settings that follow this cell, be it ours or LTE's.
pub fn following(cell: &Found, search: SearchSettings) -> SearchSettings {
    let follows_lte = matches!(cell.identity, Identity::Lte(_));
    SearchSettings { follows_lte, cell_id: Some(cell.cell_id), ..search }
}

/// Runs a receiver's stages over the bytes, as far as they go.
pub fn run_over<S: Stage<Input = SampleBlock>>(
    head: &[u8],
    format: SampleFormat,
    mut stages: S,
    mut take: impl FnMut(&mut S::Output),
) {
    let mut block = SampleBlock::default();
    format.decode(head, block.samples());
    let mut emit = |output: &mut S::Output| {
        take(output);
        Ok(())
    };
    // A trial that fails has only shown less.
    _ = stages.process(&mut block, &mut emit).and_then(|()| stages.finish(&mut emit));
}

/// The format and rate under which a cell is heard best. A wrong format can show a cell too,
/// but under its own image or its own distortion. `search_at` says where to look at each rate.
pub fn find_reading(
    head: &[u8],
    format: Option<SampleFormat>,
    rate_hz: Option<f64>,
    max_frames: f64,
    search_at: impl Fn(f64) -> Option<SearchSettings>,
) -> Option<Reading> {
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
    let (cell, (format, found_hz)) =
        rival.filter(|(other, _)| other.snr > cell.snr).unwrap_or((cell, reading));
    if rate_hz.is_some() {
        return Some(Reading { format, rate_hz: found_hz, cell: cell.first });
    }
    let samples = (cell.first.start_s + CLOCK_FRAMES * FRAME_S) * found_hz;
    let head = &head[..head.len().min(samples as usize * format.sample_bytes())];
    let ppm = clock_ppm(head, format, following(&cell.first, search_at(found_hz)?));
    let rate_hz = if ppm.abs() > MAX_CLOCK_PPM {
        likely_rate(found_hz / (1.0 + 1e-6 * ppm), 1e-6 * MAX_CLOCK_PPM * found_hz)
    } else {
        found_hz
    };
    Some(Reading { format, rate_hz, cell: cell.first })
}

/// The strongest cell in the first frame that has any.
fn first_cell(
    head: &[u8],
    format: SampleFormat,
    search: SearchSettings,
    max_frames: f64,
) -> Option<HeardCell> {
    // A preamble and its master block take a subframe, and preparing a search is not cheap.
    if ((head.len() / format.sample_bytes()) as f64) < 0.5 * SUBFRAME_S * search.rate_hz {
        return None;
    }
    let mut scanner = Scanner::new(search, SharedFindings::default());
    let blocks = head.chunks(block_samples(search.rate_hz) * format.sample_bytes());
    let mut block = SampleBlock::default();
    for bytes in blocks.take((max_frames * FRAME_S / SUBFRAME_S) as usize) {
        format.decode(bytes, block.samples());
        scanner.push(&mut block);
        if scanner.listened_s() > 0.0 {
            break;
        }
    }
    // A bare preamble proves no reading.
    scanner.finish().into_iter().find(|cell| cell.first.identity != Identity::Unknown)
}

/// What a receiver measures under one reading. Zero if it follows no cell.
fn clock_ppm(head: &[u8], format: SampleFormat, search: SearchSettings) -> f64 {
    let mut ppm = 0.0;
    run_over(head, format, rx::synchronization(search, &SharedFindings::default()), |subframe| {
        if subframe.measurement.present {
            ppm = subframe.measurement.clock_ppm;
        }
    });
    ppm
}

/// A cell that a receiver would take, where it would search.
pub fn cell_near(head: &[u8], format: SampleFormat, search: SearchSettings) -> Option<Found> {
    let mut scanner = Scanner::new(search, SharedFindings::default());
    let mut block = SampleBlock::default();
    format.decode(head, block.samples());
    scanner.push(&mut block);
    scanner.finish().into_iter().map(|cell| cell.first).find(|found| search.wants(found))
}

/// A cell that a receiver would take, wherever in the band it lies.
pub fn cell_anywhere(head: &[u8], format: SampleFormat, search: SearchSettings) -> Option<Found> {
    let mut sweep = Sweep::new(search, true, SharedFindings::default());
    let mut block = SampleBlock::default();
    format.decode(head, block.samples());
    sweep.push(&mut block, &|| true);
    sweep.finish(&|| true);
    sweep.wanted().copied()
}
