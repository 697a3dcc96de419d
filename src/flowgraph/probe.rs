//! Finds out how a capture should be read, by trying the likely ways on its first bytes.

use crate::capture::SampleFormat;
use crate::config::{RATES_HZ, RxSettings};
use crate::dsp::fft::Fft;
use crate::dsp::{Complex32, ZERO, parabola_peak, vector};
use crate::grid::{Bandwidth, FRAME_S, SUBCARRIER_SPACING_HZ};
use crate::rx::{Conditioner, HeardCell, Scanner, SearchSettings, SharedFindings, block_samples};
use crate::stage::Stage;

/// Twice the longest symbol, in samples.
const CHUNK_SAMPLES: usize = 1 << 15;
const MOST_CHUNKS: usize = 64;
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
/// but under its own image or its own distortion.
pub fn find_reading(
    head: &[u8],
    format: Option<SampleFormat>,
    rate_hz: Option<f64>,
    rx: &RxSettings,
) -> Option<(SampleFormat, f64)> {
    let formats = format.as_ref().map_or(&SampleFormat::LIKELY[..], std::slice::from_ref);
    let best = |readings: &mut dyn Iterator<Item = (SampleFormat, f64)>, frames: f64| {
        let heard = readings.filter_map(|(format, rate_hz)| {
            let search = SearchSettings { cell_id: None, ..rx.search(rate_hz).ok()? };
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

/// Each prefix repeats 1/15 kHz later, so the lag of that echo in samples gives the rate.
pub fn rate_from_prefix(head: &[u8], format: SampleFormat) -> Option<f64> {
    let echo = autocorrelation(head, format);
    let lag_of = |rate_hz: &f64| (rate_hz / SUBCARRIER_SPACING_HZ) as usize;
    let lags = lag_of(RATES_HZ.start())..lag_of(RATES_HZ.end()).min(CHUNK_SAMPLES / 2);
    let lag = lags.clone().max_by(|&a, &b| echo[a].total_cmp(&echo[b]))?;
    let mean_square =
        echo[lags.clone()].iter().map(|value| value * value).sum::<f32>() / lags.len() as f32;
    if echo[lag] * echo[lag] <= 12.0 * mean_square {
        return None;
    }
    let exact_lag = lag as f64 + parabola_peak([echo[lag - 1], echo[lag], echo[lag + 1]]);
    let measured_hz = exact_lag * SUBCARRIER_SPACING_HZ;
    let distance = |rate_hz: &f64| (rate_hz - measured_hz).abs();
    let nearest = likely_rates().min_by(|a, b| distance(a).total_cmp(&distance(b)));
    Some(
        nearest
            .filter(|rate_hz| {
                distance(rate_hz) < (0.45 * SUBCARRIER_SPACING_HZ).max(3e-4 * rate_hz)
            })
            .unwrap_or(measured_hz.round()),
    )
}

/// LTE's rates, round ones, those of a USRP's 100 MHz clock, and an RTL-SDR's.
fn likely_rates() -> impl Iterator<Item = f64> {
    let lte = (1..=128).map(|multiple| 1.92e6 * f64::from(multiple));
    let round = (3..=250).map(|halves| 0.5e6 * f64::from(halves));
    let usrp = (1..=26)
        .chain((28..=64).step_by(2).filter(|&n| n != 52))
        .map(|divider| 100e6 / f64::from(divider));
    lte.chain(round).chain(usrp).chain([
        1.2e6, 1.4e6, 1.536e6, 1.8e6, 2.048e6, 2.4e6, 2.56e6, 2.88e6, 3.2e6, 4.096e6, 8.192e6,
    ])
}

/// Its magnitude, by lag. Tones and DC are cut down first, as they repeat at every lag.
fn autocorrelation(head: &[u8], format: SampleFormat) -> Vec<f32> {
    let mut fft = Fft::forward(CHUNK_SAMPLES);
    let mut samples = Vec::new();
    let mut spectrum = vec![ZERO; CHUNK_SAMPLES];
    let chunks = head.chunks(CHUNK_SAMPLES * format.sample_bytes());
    for bytes in chunks.clone().step_by(chunks.len().div_ceil(MOST_CHUNKS).max(1)) {
        format.decode(bytes, &mut samples);
        samples.iter_mut().filter(|sample| !sample.is_finite()).for_each(|sample| *sample = ZERO);
        let peak = samples
            .iter()
            .map(|sample| sample.re.abs().max(sample.im.abs()))
            .fold(f32::MIN_POSITIVE, f32::max);
        samples.iter_mut().for_each(|sample| *sample /= peak);
        let mean = samples.iter().sum::<Complex32>() / samples.len().max(1) as f32;
        samples.iter_mut().for_each(|sample| *sample -= mean);
        samples.resize(CHUNK_SAMPLES, ZERO);
        let energy = vector::energy(&samples).max(f32::MIN_POSITIVE);
        fft.in_place(&mut samples);
        spectrum
            .iter_mut()
            .zip(&samples)
            .for_each(|(sum, bin)| sum.re += (bin.norm_sqr() / energy).min(60.0));
    }
    fft.in_place(&mut spectrum);
    spectrum.iter().map(|value| value.norm()).collect()
}
