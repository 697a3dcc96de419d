//! Measures a capture's sample rate by the cyclic prefix.

use std::ops::Range;

use crate::dsp::average::quantile;
use crate::dsp::fft::Fft;
use crate::dsp::{Complex32, ZERO, parabola_peak, vector};
use crate::grid::{RATES_HZ, SUBCARRIER_SPACING_HZ};
use crate::io::capture::SampleFormat;

/// Twice the longest symbol, in samples.
const CHUNK_SAMPLES: usize = 1 << 15;

const MAX_CHUNKS: usize = 64;

/// The spectrum's median is taken over this many bins.
const MEDIAN_BINS: usize = 256;
/// An echo counts at this multiple of the mean square of all lags.
const ECHO_RATIO: f32 = 12.0;
/// Pilots repeat after two thirds of a symbol with at least this share of what they do after one,
/// and within this share of twice its lag.
const SECOND_THIRD_SHARE: f32 = 0.2;
const LAG_TOLERANCE: f64 = 0.02;

/// Each prefix repeats 1/15 kHz later, so the lag of that echo in samples gives the rate.
pub fn rate_from_prefix(head: &[u8], format: SampleFormat) -> Option<f64> {
    let spectrum = mean_spectrum(head, format);
    let lag = lag_from_thirds(&spectrum).or_else(|| {
        let echo = autocorrelation(spectrum.iter().copied());
        Some(strongest_echo(&echo, lag_of(*RATES_HZ.start())..lag_of(*RATES_HZ.end()))?.0)
    })?;
    let measured_hz = lag * SUBCARRIER_SPACING_HZ;
    Some(likely_rate(measured_hz, (0.45 * SUBCARRIER_SPACING_HZ).max(3e-4 * measured_hz)))
}

/// A usual rate within the tolerance, or else the one that was measured.
pub fn likely_rate(measured_hz: f64, tolerance_hz: f64) -> f64 {
    let distance = |rate_hz: &f64| (rate_hz - measured_hz).abs();
    let nearest = likely_rates().min_by(|a, b| distance(a).total_cmp(&distance(b)));
    nearest.filter(|rate_hz| distance(rate_hz) < tolerance_hz).unwrap_or(measured_hz.round())
}

fn lag_of(rate_hz: f64) -> usize {
    ((rate_hz / SUBCARRIER_SPACING_HZ) as usize).min(CHUNK_SAMPLES / 2 - 1)
}

/// The lag and the size of the peak among `lags`, if it stands out.
fn strongest_echo(echo: &[f32], lags: Range<usize>) -> Option<(f64, f32)> {
    let all = &echo[lag_of(*RATES_HZ.start())..lag_of(*RATES_HZ.end())];
    let mean_square = all.iter().map(|value| value * value).sum::<f32>() / all.len() as f32;
    let lag = lags.max_by(|&a, &b| echo[a].total_cmp(&echo[b]))?;
    let exact_lag = lag as f64 + parabola_peak([echo[lag - 1], echo[lag], echo[lag + 1]]);
    (echo[lag] * echo[lag] > ECHO_RATIO * mean_square).then_some((exact_lag, echo[lag]))
}

/// A lightly loaded cell is mostly pilots on every third subcarrier. Those repeat after one and
/// two thirds of a symbol, far more strongly than the prefix does. The gap at DC moves the two
/// peaks apart alike, so their lags add up to the symbol's.
fn lag_from_thirds(spectrum: &[f32]) -> Option<f64> {
    // A radio's spurs may form a comb of their own, and the edges of the band echo at short lags.
    let ripple = spectrum.chunks(MEDIAN_BINS).flat_map(|bins| {
        let median = quantile(bins, 0.5);
        bins.iter().map(move |bin| bin.min(2.0 * median) - median)
    });
    let echo = autocorrelation(ripple);
    let lags = lag_of(*RATES_HZ.start()) / 3..lag_of(*RATES_HZ.end());
    let (first, size) = strongest_echo(&echo, lags)?;
    let reach = LAG_TOLERANCE * first + 2.0;
    let near = (2.0 * first - reach) as usize..((2.0 * first + reach) as usize).min(echo.len() - 1);
    let (second, second_size) = strongest_echo(&echo, near)?;
    let lag = first + second;
    let is_possible = RATES_HZ.contains(&(lag * SUBCARRIER_SPACING_HZ));
    (second_size > SECOND_THIRD_SHARE * size && is_possible).then_some(lag)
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

/// Its magnitude, by lag.
fn autocorrelation(spectrum: impl Iterator<Item = f32>) -> Vec<f32> {
    let mut values = Vec::from_iter(spectrum.map(Complex32::from));
    Fft::forward(CHUNK_SAMPLES).in_place(&mut values);
    values.iter().map(|value| value.norm()).collect()
}

/// Tones and DC are cut down, as they repeat at every lag.
fn mean_spectrum(head: &[u8], format: SampleFormat) -> Vec<f32> {
    let mut fft = Fft::forward(CHUNK_SAMPLES);
    let mut samples = Vec::new();
    let mut spectrum = vec![0.0; CHUNK_SAMPLES];
    let chunks = head.chunks(CHUNK_SAMPLES * format.sample_bytes());
    for bytes in chunks.clone().step_by(chunks.len().div_ceil(MAX_CHUNKS).max(1)) {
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
            .for_each(|(sum, bin)| *sum += (bin.norm_sqr() / energy).min(60.0));
    }
    spectrum
}
