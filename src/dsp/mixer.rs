//! Frequency shifting.

use fearless_simd::prelude::*;

use super::simd::{self, LANES, vectorized};
use super::{Complex32, Complex64, ZERO, narrow, phasor};

/// Two vectors of oscillator run side by side, to hide the latency of their recursion.
const STRIDE: usize = 2 * LANES;
/// The single-precision oscillator is reseeded this often, which keeps its error under -100 dB.
const RESEED_SAMPLES: usize = 2048;

/// out\[n\] = input\[n\] · start · e^(j2π · step_turns · n)
pub fn mix(input: &[Complex32], start: Complex64, step_turns: f64, out: &mut [Complex32]) {
    debug_assert_eq!(input.len(), out.len());
    let step = phasor(step_turns);
    let mut powers = [Complex64::ONE; STRIDE + 1];
    powers[1] = step;
    for n in 2..=STRIDE {
        powers[n] = powers[n / 2] * powers[n - n / 2];
    }
    let pieces = input.chunks(RESEED_SAMPLES).zip(out.chunks_mut(RESEED_SAMPLES));
    for (piece, (input, out)) in pieces.enumerate() {
        let elapsed_turns = step_turns * (piece * RESEED_SAMPLES) as f64;
        let seed = if piece == 0 { start } else { start * phasor(elapsed_turns) };
        let first = std::array::from_fn(|n| narrow(seed * powers[n]));
        vectorized!(s => oscillate(s, input, first, narrow(powers[STRIDE]), out));
    }
}

#[inline(always)]
fn oscillate<S: Simd>(
    s: S,
    input: &[Complex32],
    first: [Complex32; STRIDE],
    advance: Complex32,
    out: &mut [Complex32],
) {
    let first = first.as_chunks::<LANES>().0;
    let mut now = simd::load(s, &first[0]);
    let mut next = simd::load(s, &first[1]);
    let advance = simd::splat(s, advance);
    let (input, input_rest) = input.as_chunks::<LANES>();
    let (out, out_rest) = out.as_chunks_mut::<LANES>();
    for (input, out) in input.iter().zip(out) {
        simd::store(simd::multiply(now, simd::load(s, input)), out);
        (now, next) = (next, simd::multiply(now, advance));
    }
    let mut last = [ZERO; LANES];
    simd::store(now, &mut last);
    for ((input, out), oscillator) in input_rest.iter().zip(out_rest).zip(last) {
        *out = input * oscillator;
    }
}

/// A frequency shift whose phase runs on from one buffer to the next.
#[derive(Debug, Clone)]
pub struct Mixer {
    step_turns: f64,
    phase_turns: f64,
    shifted: Vec<Complex32>,
}

impl Mixer {
    pub fn new(shift_hz: f64, rate_hz: f64) -> Self {
        Self { step_turns: shift_hz / rate_hz, phase_turns: 0.0, shifted: Vec::new() }
    }

    pub fn shift(&mut self, samples: &mut Vec<Complex32>) {
        if self.step_turns == 0.0 {
            return;
        }
        self.shifted.resize(samples.len(), ZERO);
        mix(samples, phasor(self.phase_turns), self.step_turns, &mut self.shifted);
        self.phase_turns = (self.phase_turns + self.step_turns * samples.len() as f64).fract();
        std::mem::swap(samples, &mut self.shifted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_constant_becomes_the_exact_tone_across_buffers() {
        simd::for_each_level(|level| {
            let mut mixer = Mixer::new(-12_345.0, 1e6);
            let mut tone = Vec::new();
            for length in [5, 5000, 333] {
                let mut samples = vec![Complex32::ONE; length];
                mixer.shift(&mut samples);
                tone.extend(samples);
            }
            for (n, sample) in tone.iter().enumerate() {
                let exact = Complex64::cis(-std::f64::consts::TAU * 0.012_345 * n as f64);
                assert!((sample - narrow(exact)).norm() < 2e-5, "{level}, sample {n}");
            }
        });
    }
}
