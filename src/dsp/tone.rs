//! Measures and subtracts a tone of known frequency.

use fearless_simd::{f32x16, prelude::*};

use super::simd::{self, LANES, vectorized};
use super::{Complex32, Complex64, narrow, partial, phasor};

/// The oscillator is a table of this many samples, turned by a phasor of double precision. Unlike
/// a recursion in single precision, that leaves no error above the samples' own rounding.
const TABLE_SAMPLES: usize = 64;

type Table = [Complex32; TABLE_SAMPLES];

/// e^(j2π · step_turns · n). It works on whole multiples of 64 samples, as every FFT size is.
pub struct Tone {
    in_phase: Table,
    /// The same, a quarter turn ahead.
    quadrature: Table,
    /// The turn from one table's length to the next.
    stride: Complex64,
}

impl Tone {
    pub fn new(step_turns: f64) -> Self {
        let mut powers = [Complex64::ONE; TABLE_SAMPLES];
        let mut stride = phasor(step_turns);
        for doubling in 0..TABLE_SAMPLES.ilog2() {
            let (known, rest) = powers.split_at_mut(1 << doubling);
            rest.iter_mut().zip(known).for_each(|(power, known)| *power = *known * stride);
            stride *= stride;
        }
        let in_phase = powers.map(narrow);
        Self { in_phase, quadrature: in_phase.map(|z| Complex32::new(-z.im, z.re)), stride }
    }

    #[inline(always)]
    fn vectors<S: Simd>(&self, s: S, index: usize) -> [f32x16<S>; 2] {
        let in_phase = simd::load(s, &self.in_phase.as_chunks().0[index]);
        [in_phase, simd::load(s, &self.quadrature.as_chunks().0[index])]
    }

    /// The `amplitude` is the tone's value at the first sample.
    pub fn subtract(&self, mut amplitude: Complex64, samples: &mut [Complex32]) {
        debug_assert!(samples.len().is_multiple_of(TABLE_SAMPLES));
        vectorized!(s => for stretch in samples.as_chunks_mut::<TABLE_SAMPLES>().0 {
            let factor = narrow(-amplitude);
            for (index, samples) in stretch.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                let [in_phase, quadrature] = self.vectors(s, index);
                let partly = in_phase.mul_add(factor.re, simd::load(s, samples));
                simd::store(quadrature.mul_add(factor.im, partly), samples);
            }
            amplitude *= self.stride;
        });
    }

    /// The amplitude that fits the samples best, by least squares.
    pub fn amplitude_in(&self, samples: &[Complex32]) -> Complex32 {
        debug_assert!(samples.len().is_multiple_of(TABLE_SAMPLES));
        let mut turn = Complex64::ONE;
        let [re, im] = vectorized!(s => {
            let zero = f32x16::splat(s, 0.0);
            let mut sums = [zero; 2];
            for stretch in samples.as_chunks::<TABLE_SAMPLES>().0 {
                let mut re = zero;
                let mut im = zero;
                for (index, samples) in stretch.as_chunks::<LANES>().0.iter().enumerate() {
                    let [in_phase, quadrature] = self.vectors(s, index);
                    re = in_phase.mul_add(simd::load(s, samples), re);
                    im = quadrature.mul_add(simd::load(s, samples), im);
                }
                let back = narrow(turn);
                sums[0] += re.mul_add(back.re, im * back.im);
                sums[1] += im.mul_add(back.re, re * -back.im);
                turn *= self.stride;
            }
            [partial::sum(sums[0]), partial::sum(sums[1])]
        });
        Complex32::new(re, im) / samples.len() as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::vector::peak_power;

    #[test]
    fn an_exact_tone_is_measured_and_removed_to_120_db() {
        let amplitude = Complex64::new(0.6, -0.8);
        let step_turns = -0.123_456_789;
        simd::for_each_level(|level| {
            let exact = |n| amplitude * Complex64::cis(std::f64::consts::TAU * step_turns * n);
            let mut samples: Vec<_> = (0..1536).map(|n| narrow(exact(f64::from(n)))).collect();
            let tone = Tone::new(step_turns);
            assert!((tone.amplitude_in(&samples) - narrow(amplitude)).norm() < 1e-6, "{level}");
            tone.subtract(amplitude, &mut samples);
            assert!(peak_power(&samples) < 1e-12, "{level}");
        });
    }
}
