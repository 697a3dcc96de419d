//! One OFDM symbol, between its samples and its subcarriers.
//!
//! Subcarriers come lowest first: half (rounded down) below DC, and none on it.

mod butterflies;
mod correction;
mod frames;
mod fused;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
mod narrow;
mod passes;
mod runs;

pub use correction::Correction;
pub use frames::FrameTransform;

use super::fft::{Fft, gather_subcarriers, spread_subcarriers};
use super::{Complex32, ZERO, mixer, phasor};
use fused::Fused;

pub enum SymbolTransform {
    /// With 512-bit vectors, a transform of our own takes the mixing and scaling into its passes.
    Fused(Fused),
    /// And another with AVX2.
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    Narrow(Box<narrow::Narrow>),
    Plain {
        forward: Fft,
        inverse: Fft,
        input: Vec<Complex32>,
        bins: Vec<Complex32>,
    },
}

impl SymbolTransform {
    /// The FFT's size and the subcarriers are those of a cell.
    pub fn new(size: usize, subcarriers: usize) -> Self {
        let own = Fused::new(size, subcarriers).map(Self::Fused);
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let own =
            own.or_else(|| Some(Self::Narrow(Box::new(narrow::Narrow::new(size, subcarriers)?))));
        own.unwrap_or_else(|| Self::plain(size))
    }

    /// The slower form, which takes any count of subcarriers.
    pub fn plain(size: usize) -> Self {
        Self::Plain {
            forward: Fft::forward(size),
            inverse: Fft::inverse(size),
            input: vec![ZERO; size],
            bins: vec![ZERO; size],
        }
    }

    /// Fills `samples`, as many as the size, with the sum of the subcarriers times `gain`.
    pub fn modulate(&mut self, subcarriers: &[Complex32], gain: f32, samples: &mut [Complex32]) {
        match self {
            Self::Fused(fused) => fused.modulate(subcarriers, gain, samples),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Self::Narrow(narrow) => narrow.modulate(subcarriers, gain, samples),
            Self::Plain { inverse, bins, .. } => {
                spread_subcarriers(subcarriers, gain, bins);
                inverse.transform(bins, samples);
            }
        }
    }

    pub fn demodulate(
        &mut self,
        samples: &[Complex32],
        correction: Correction,
        subcarriers: &mut [Complex32],
    ) {
        match self {
            Self::Fused(fused) => fused.demodulate(samples, correction, subcarriers),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Self::Narrow(narrow) => narrow.demodulate(samples, correction, subcarriers),
            Self::Plain { forward, input, bins, .. } => {
                let start = phasor(correction.start_turns) * f64::from(correction.gain);
                mixer::mix(samples, start, correction.step_turns, input);
                forward.transform(input, bins);
                gather_subcarriers(bins, correction.delay_samples, subcarriers);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{random::Random, simd, vector::energy};

    fn assert_close(found: &[Complex32], expected: &[Complex32], case: &str) {
        let error: f32 = found.iter().zip(expected).map(|(a, b)| (a - b).norm_sqr()).sum();
        assert!(error < 1e-10 * energy(expected), "{case}: {}", error / energy(expected));
    }

    #[test]
    fn every_size_and_instruction_set_agrees_with_rustfft() {
        let mut random = Random::new(1);
        simd::for_each_level(|level| {
            let own = [1, 2, 4, 8, 12, 16].map(|multiple| (multiple, 75 * multiple));
            let others = [(1, 72), (2, 180), (3, 300), (6, 600), (10, 1200), (12, 1200), (32, 150)];
            for (multiple, width) in own.into_iter().chain(others) {
                let size = 128 * multiple;
                let case = format!("{level} {multiple} {width}");
                let mut fast = SymbolTransform::new(size, width);
                let mut plain = SymbolTransform::plain(size);
                let sent = random.noise(width);
                let mut expected = random.noise(size);
                let mut found = random.noise(size);
                plain.modulate(&sent, 0.3, &mut expected);
                fast.modulate(&sent, 0.3, &mut found);
                assert_close(&found, &expected, &case);
                for (step_turns, delay_samples) in [(0.0, 0.0), (-0.0625, 43.3), (0.0123, -2.6)] {
                    let samples = random.noise(size);
                    let mut expected = random.noise(width);
                    let mut found = random.noise(width);
                    let correction =
                        Correction { gain: 0.5, start_turns: 1234.7, step_turns, delay_samples };
                    plain.demodulate(&samples, correction, &mut expected);
                    fast.demodulate(&samples, correction, &mut found);
                    assert_close(&found, &expected, &case);
                }
            }
        });
    }
}
