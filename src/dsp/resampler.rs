//! Resampling by any ratio with a polyphase Kaiser-windowed sinc. It adds no delay: output `m`
//! is the signal at input position `m · step`.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::simd::{self, LANES, vectorized};
use super::{Complex32, ZERO, sinc};

/// Positions are fixed-point, so a result never depends on where a buffer began.
const FRACTION_BITS: u32 = 36;
pub const STOPBAND_DB: f64 = 70.0;
/// The nearest of 512 phases errs by -55 dB at the Nyquist frequency, and less below it.
const PHASE_BITS: u32 = 9;
/// Keeps the filter short when the input rate barely holds the signal.
const NARROWEST_TRANSITION: f64 = 0.02;

/// Computes any output sample from the input around it, and keeps no state.
#[derive(Debug, Clone)]
pub struct Interpolator {
    step: u64,
    taps: usize,
    phase_bits: u32,
    /// One row for each phase. Each tap is doubled, to meet both parts of a sample.
    rows: Vec<Complex32>,
}

impl Interpolator {
    /// Keeps ±`pass_hz` and rejects whatever would alias into it.
    pub fn new(input_rate_hz: f64, output_rate_hz: f64, pass_hz: f64) -> Self {
        let stop_hz = input_rate_hz.min(output_rate_hz) - pass_hz;
        Self::with_stopband(input_rate_hz, output_rate_hz, pass_hz, stop_hz)
    }

    /// Keeps ±`pass_hz` and rejects everything beyond ±`stop_hz`.
    pub fn with_stopband(
        input_rate_hz: f64,
        output_rate_hz: f64,
        pass_hz: f64,
        stop_hz: f64,
    ) -> Self {
        let slower_hz = input_rate_hz.min(output_rate_hz);
        let transition = (stop_hz - pass_hz).max(NARROWEST_TRANSITION * slower_hz) / input_rate_hz;
        let cutoff = (pass_hz + stop_hz) / input_rate_hz;
        // Kaiser's formulas for the length and the shape.
        let length = (STOPBAND_DB - 7.95) / (14.36 * transition);
        let beta = 0.1102 * (STOPBAND_DB - 8.7);
        let taps = (length.ceil() as usize).next_multiple_of(LANES);
        // A decimator's passband is narrow, so fewer phases are as exact.
        let ratio = input_rate_hz / output_rate_hz;
        let phase_bits = PHASE_BITS.saturating_sub(ratio.max(1.0).log2() as u32);
        let half = (taps / 2) as f64;
        let rows = (0..taps << phase_bits).map(|i| {
            let fraction = (i / taps) as f64 / f64::from(1u32 << phase_bits);
            let time = (i % taps) as f64 - (half - 1.0) - fraction;
            let tap = (cutoff * sinc(cutoff * time) * kaiser(time / half, beta)) as f32;
            Complex32::new(tap, tap)
        });
        let step = (ratio * (1u64 << FRACTION_BITS) as f64).round() as u64;
        Self { step, taps, phase_bits, rows: rows.collect() }
    }

    /// The fixed-point position of an output's first tap, biased to round to the nearest phase.
    fn position(&self, output: i64) -> i128 {
        let lead = (self.taps as i128 / 2 - 1) << FRACTION_BITS;
        let half_phase = 1 << (FRACTION_BITS - self.phase_bits - 1);
        i128::from(output) * i128::from(self.step) - lead + half_phase
    }

    /// The input samples that these outputs are computed from.
    pub fn inputs_for(&self, outputs: Range<i64>) -> Range<i64> {
        let first_tap = |output: i64| (self.position(output) >> FRACTION_BITS) as i64;
        first_tap(outputs.start)..first_tap(outputs.end - 1) + self.taps as i64
    }

    /// Computes outputs from `first_output` on. `input` is what [`Self::inputs_for`] names.
    pub fn interpolate(&self, input: &[Complex32], first_output: i64, out: &mut [Complex32]) {
        let start = (self.position(first_output) & ((1 << FRACTION_BITS) - 1)) as u64;
        vectorized!(s => self.filter(s, input, start, out));
    }

    #[inline(always)]
    fn filter<S: Simd>(&self, s: S, input: &[Complex32], start: u64, out: &mut [Complex32]) {
        let mut position = start;
        for out in out {
            let phase =
                position >> (FRACTION_BITS - self.phase_bits) & ((1 << self.phase_bits) - 1);
            let row = self.rows[phase as usize * self.taps..][..self.taps].as_chunks().0;
            let window = input[(position >> FRACTION_BITS) as usize..][..self.taps].as_chunks().0;
            let mut sum = f32x16::splat(s, 0.0);
            for (taps, samples) in row.iter().zip(window) {
                sum = simd::load(s, taps).mul_add(simd::load(s, samples), sum);
            }
            *out = simd::total(sum);
            position += self.step;
        }
    }

    /// How many outputs lie before the fixed-point input `position`.
    fn outputs_before(&self, position: i128) -> i64 {
        (position.max(0) as u128).div_ceil(u128::from(self.step)) as i64
    }
}

/// Kaiser's window at `x`, from -1 to 1.
pub fn kaiser(x: f64, beta: f64) -> f64 {
    bessel_i0(beta * (1.0 - x * x).max(0.0).sqrt()) / bessel_i0(beta)
}

fn bessel_i0(x: f64) -> f64 {
    let ratios = (1..25).map(|k| (x / (2.0 * f64::from(k))).powi(2));
    ratios.fold((1.0, 1.0), |(sum, term), ratio| (sum + term * ratio, term * ratio)).0
}

/// An [`Interpolator`] fed from a stream.
#[derive(Debug, Clone)]
pub struct Resampler {
    interpolator: Interpolator,
    pending: Vec<Complex32>,
    /// The stream index of `pending[0]`.
    pending_start: i64,
    produced: i64,
}

impl Resampler {
    pub fn new(interpolator: Interpolator) -> Self {
        let pending_start = interpolator.inputs_for(0..1).start;
        let pending = vec![ZERO; -pending_start as usize];
        Self { interpolator, pending, pending_start, produced: 0 }
    }

    /// Replaces `samples` with every output that they complete.
    pub fn process(&mut self, samples: &mut Vec<Complex32>) {
        self.pending.extend(&*samples);
        let last_first_tap = self.received() - self.interpolator.taps as i64;
        let limit =
            (i128::from(last_first_tap + 1) << FRACTION_BITS) - self.interpolator.position(0);
        self.produce(self.interpolator.outputs_before(limit), samples);
    }

    /// Replaces `samples` with the outputs that remain at the end of the stream.
    pub fn finish(&mut self, samples: &mut Vec<Complex32>) {
        // The step is rounded, so an output a hair before the end really lies on it.
        let end =
            (i128::from(self.received()) << FRACTION_BITS) - i128::from(self.interpolator.step / 8);
        self.pending.resize(self.pending.len() + self.interpolator.taps, ZERO);
        self.produce(self.interpolator.outputs_before(end), samples);
    }

    fn received(&self) -> i64 {
        self.pending_start + self.pending.len() as i64
    }

    fn produce(&mut self, until: i64, out: &mut Vec<Complex32>) {
        let until = until.max(self.produced);
        out.resize((until - self.produced) as usize, ZERO);
        self.interpolator.interpolate(&self.pending, self.produced, out);
        self.produced = until;
        let keep_from = self.interpolator.inputs_for(until..until + 1).start;
        self.pending.drain(..(keep_from - self.pending_start) as usize);
        self.pending_start = keep_from;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{narrow, phasor, random::Random, vector::energy};

    fn tone(hz: f64, rate_hz: f64, count: usize) -> Vec<Complex32> {
        (0..count).map(|n| narrow(phasor(hz * n as f64 / rate_hz))).collect()
    }

    fn resample(interpolator: &Interpolator, input: &[Complex32], cut: usize) -> Vec<Complex32> {
        let mut resampler = Resampler::new(interpolator.clone());
        let mut out = Vec::new();
        let mut buffer = Vec::new();
        for piece in input.chunks(cut) {
            buffer = piece.to_vec();
            resampler.process(&mut buffer);
            out.extend(&buffer);
        }
        resampler.finish(&mut buffer);
        [out, buffer].concat()
    }

    #[test]
    fn a_tone_keeps_its_frequency_phase_and_level() {
        simd::for_each_level(|level| {
            for (from, to) in [(10e6, 7.68e6), (7.68e6, 20e6), (100e6, 7.68e6), (7.68e6, 7.6801e6)]
            {
                let out =
                    resample(&Interpolator::new(from, to, 2.3e6), &tone(2.2e6, from, 8000), 999);
                let exact = tone(2.2e6, to, out.len());
                let errors: Vec<_> = (100..out.len() - 100).map(|n| out[n] - exact[n]).collect();
                let error_power = energy(&errors) / errors.len() as f32;
                assert!(error_power < 2e-6, "{level}, {from} to {to}: {error_power}");
            }
        });
    }

    #[test]
    fn a_tone_that_would_alias_is_rejected() {
        let out = resample(&Interpolator::new(20e6, 7.68e6, 2.3e6), &tone(5.6e6, 20e6, 8000), 8000);
        assert!(energy(&out[100..2100]) / 2000.0 < 1e-6);
    }

    #[test]
    fn the_output_has_the_exact_length_wherever_the_input_is_cut() {
        let input = Random::new(2).noise(3840);
        let interpolator = Interpolator::new(7.68e6, 10e6, 2.3e6);
        let whole = resample(&interpolator, &input, 3840);
        assert_eq!(whole.len(), 5000);
        for cut in [1, 7, 1000] {
            assert_eq!(resample(&interpolator, &input, cut), whole);
        }
    }
}
