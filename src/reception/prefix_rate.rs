//! Measures a capture's sample rate by the cyclic prefix.

use crate::dsp::fft::Fft;
use crate::dsp::{Complex32, ZERO, parabola_peak, vector};
use crate::grid::{RATES_HZ, SUBCARRIER_SPACING_HZ};
use crate::io::capture::SampleFormat;

/// Twice the longest symbol, in samples.
const CHUNK_SAMPLES: usize = 1 << 15;

const MAX_CHUNKS: usize = 64;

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
            .for_each(|(sum, bin)| sum.re += (bin.norm_sqr() / energy).min(60.0));
    }
    fft.in_place(&mut spectrum);
    spectrum.iter().map(|value| value.norm()).collect()
}
