//! Power spectra under Hann's window, and the removal of chosen bins from the samples.

use std::ops::Range;

use super::fft::Fft;
use super::ofdm::FrameTransform;
use super::{Complex32, ZERO, vector};
use crate::dsp::simd::vectorized;

enum Transform {
    Fused(FrameTransform),
    /// `bins` has the latest frame, in the FFT's order.
    Plain {
        forward: Fft,
        inverse: Fft,
        bins: Vec<Complex32>,
    },
}

pub struct Periodogram {
    window: Vec<f32>,
    transform: Transform,
    /// The latest frame's power, lowest frequency first. White noise gives its power in a sample.
    pub power: Vec<f32>,
    gain: f32,
}

impl Periodogram {
    /// `size` is even. Windows that overlap by half add up to one.
    pub fn new(size: usize) -> Self {
        let window: Vec<f32> = (0..size).map(|n| hann(n as f32 / size as f32)).collect();
        let gain = window.iter().map(|weight| weight * weight).sum::<f32>().recip();
        let plain = || Transform::Plain {
            forward: Fft::forward(size),
            inverse: Fft::inverse(size),
            bins: vec![ZERO; size],
        };
        let transform = FrameTransform::new(size).map_or_else(plain, Transform::Fused);
        Self { window, transform, power: vec![0.0; size], gain }
    }

    pub fn size(&self) -> usize {
        self.window.len()
    }

    /// Measures the spectrum of the first [`Self::size`] samples.
    pub fn measure(&mut self, samples: &[Complex32]) -> &[f32] {
        let Self { window, transform, power, gain } = self;
        match transform {
            Transform::Fused(fused) => fused.measure(samples, window, *gain, power),
            Transform::Plain { forward, bins, .. } => {
                vectorized!(_ => for ((bin, sample), weight) in bins.iter_mut().zip(samples).zip(&*window) {
                    *bin = sample * weight;
                });
                forward.in_place(bins);
                let half = bins.len() / 2;
                vector::powers(&bins[half..], *gain, &mut power[..half]);
                vector::powers(&bins[..half], *gain, &mut power[half..]);
            }
        }
        power
    }

    /// Subtracts from `out` what the latest windowed frame has in these rising runs of bins. That
    /// can be done once for each frame.
    pub fn subtract(&mut self, notches: &[Range<usize>], out: &mut [Complex32]) {
        let (inverse, bins) = match &mut self.transform {
            Transform::Fused(fused) => return fused.subtract(notches, out),
            Transform::Plain { inverse, bins, .. } => (inverse, bins),
        };
        let size = bins.len();
        let half = size / 2;
        let mut start = 0;
        for notch in notches.iter().chain([&(size..size)]) {
            // The FFT's order has the upper half of the spectrum first.
            bins[half..][start.min(half)..notch.start.min(half)].fill(ZERO);
            bins[start.saturating_sub(half)..notch.start.saturating_sub(half)].fill(ZERO);
            start = notch.end;
        }
        inverse.in_place(bins);
        vector::add_scaled(bins, (-1.0 / size as f32).into(), out);
    }
}

/// Hann's window at a share of its length, and zero beyond it.
pub fn hann(share: f32) -> f32 {
    if (0.0..1.0).contains(&share) { (std::f32::consts::PI * share).sin().powi(2) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{narrow, phasor, simd};

    /// Under Hann's window a tone on a bin has half its amplitude there, and a quarter on each side.
    #[test]
    fn tones_lie_in_their_three_bins_and_leave_with_them() {
        simd::for_each_level(|level| {
            for size in [512, 1024, 2048, 4096, 6144, 8192] {
                let bins = [1, 102, size / 2 - 1, size / 2 + 40, size - 2];
                let tone = |bin: usize, n: usize| {
                    narrow(phasor((bin as f64 / size as f64 - 0.5) * n as f64 + 0.1))
                };
                let sum = |bins: &[usize], n: usize| -> Complex32 {
                    bins.iter().map(|&bin| tone(bin, n)).sum()
                };
                let samples: Vec<_> = (0..size).map(|n| sum(&bins, n)).collect();
                let mut periodogram = Periodogram::new(size);
                for (bin, power) in periodogram.measure(&samples).iter().enumerate() {
                    let distance = bins.iter().map(|own| own.abs_diff(bin)).min().unwrap();
                    let share = [2.0 / 3.0, 1.0 / 6.0, 0.0][distance.min(2)];
                    assert!((power / size as f32 - share).abs() < 1e-4, "{level} {size} {bin}");
                }
                let mut out = vec![ZERO; size];
                let cut = [bins[0], bins[2], bins[4]];
                periodogram.subtract(&cut.map(|bin| bin - 1..bin + 2), &mut out);
                for (n, found) in out.iter().enumerate() {
                    let expected = -sum(&cut, n) * hann(n as f32 / size as f32);
                    assert!((found - expected).norm() < 1e-5, "{level} {size} {n}");
                }
            }
        });
    }
}
