//! Cuts tones, carriers, packets and neighbouring channels out of the spectrum.
//!
//! A symbol's FFT has a rectangular window, which spreads anything that is not on a subcarrier over
//! all of them. So such signals are removed first, by weighted overlap-add (WOLA): in frames of
//! four symbols under Hann's window, the bins that stand out are subtracted from the samples.
//! Where none does, the samples stay exactly as they are.

use std::ops::Range;

use crate::dsp::Complex32;
use crate::dsp::average::{moving_sum, robust_mean_power};
use crate::dsp::fft::Fft;
use crate::dsp::periodogram::Periodogram;
use crate::dsp::simd::vectorized;

/// Longer frames would cut narrower notches for tones, and longer ones for packets.
pub const BINS_PER_SUBCARRIER: usize = 4;
/// A bin is cut if the mean over this many bins to either side exceeds this multiple of the
/// signal's level. A Gaussian signal passes each test less than once in 10⁸ bins.
const TESTS: [(usize, f32); 3] = [(0, 22.0), (2, 10.0), (10, 4.5)];
/// In a mean, a bin counts at most so many times the threshold. That keeps a tone's notch narrow.
const CAP: f32 = 2.2;
/// A notch is widened by this many bins, for the skirts that lie just under the threshold.
const SKIRT_BINS: usize = 1;

pub struct Excisor {
    periodogram: Periodogram,
    inverse: Fft,
    /// The bins that the cell is sure to cover, lowest frequency first like all below.
    cell: Range<usize>,
    /// Above zero for each bin of the latest frame that is cut.
    mask: Vec<f32>,
    capped: Vec<f32>,
    sums: Vec<f32>,
    flags: Vec<f32>,
}

impl Excisor {
    /// For symbols of `fft_size`, and a cell that has at least so many subcarriers about the centre.
    pub fn new(fft_size: usize, subcarriers: usize) -> Self {
        let size = BINS_PER_SUBCARRIER * fft_size;
        let reach = BINS_PER_SUBCARRIER * subcarriers / 2;
        let zeros = || vec![0.0; size];
        Self {
            periodogram: Periodogram::new(size),
            inverse: Fft::inverse(size),
            cell: size / 2 - reach..size / 2 + reach,
            mask: zeros(),
            capped: zeros(),
            sums: zeros(),
            flags: zeros(),
        }
    }

    /// In samples. Frames follow each other at half of it.
    pub fn frame_len(&self) -> usize {
        self.mask.len()
    }

    /// The latest frame's spectrum. A subcarrier of unit power gives the symbol's FFT size.
    pub fn power(&self) -> &[f32] {
        &self.periodogram.power
    }

    pub fn mask(&self) -> &[f32] {
        &self.mask
    }

    /// Whether anything in one frame stands out of the `level` that the cell's bins have at most.
    /// What raises the whole band does not: it may be the cell itself, after a step in gain.
    pub fn examine(&mut self, frame: &[Complex32], level: f32) -> bool {
        let power = self.periodogram.measure(frame);
        let level = level.max(robust_mean_power(&power[self.cell.clone()]));
        self.flags.fill(0.0);
        vectorized!(_ => {
            for (reach, factor) in TESTS {
                let cap = CAP * factor * level;
                let limit = factor * level * (2 * reach + 1) as f32;
                for (capped, &power) in self.capped.iter_mut().zip(power) {
                    *capped = if power < cap { power } else { cap };
                }
                moving_sum(&self.capped, reach, &mut self.sums);
                for (flag, &sum) in self.flags.iter_mut().zip(&self.sums) {
                    *flag = if sum > limit { 1.0 } else { *flag };
                }
            }
            moving_sum(&self.flags, SKIRT_BINS, &mut self.mask);
            self.flags.iter().fold(0, |any, flag| any | flag.to_bits()) != 0
        })
    }

    /// Subtracts from `out`, a copy of `samples`, what stands out in each whole frame. So half a
    /// frame at either end is left unfinished. `on_cut` gets each frame that had something, by its
    /// start. Returns whether there was any.
    pub fn excise(
        &mut self,
        samples: &[Complex32],
        level: f32,
        out: &mut [Complex32],
        mut on_cut: impl FnMut(usize, &Self),
    ) -> bool {
        let size = self.frame_len();
        let mut any = false;
        for (index, frame) in samples.windows(size).step_by(size / 2).enumerate() {
            if self.examine(frame, level) {
                let start = index * size / 2;
                on_cut(start, self);
                self.subtract(&mut out[start..start + size]);
                any = true;
            }
        }
        any
    }

    fn subtract(&mut self, out: &mut [Complex32]) {
        let bins = &mut self.periodogram.bins;
        let scale = (bins.len() as f32).recip();
        let (negative, positive) = self.mask.split_at(bins.len() / 2);
        let (low, high) = bins.split_at_mut(positive.len());
        vectorized!(_ => for (bins, mask) in [(low, positive), (high, negative)] {
            for (bin, &cut) in bins.iter_mut().zip(mask) {
                *bin *= if cut > 0.0 { scale } else { 0.0 };
            }
        });
        self.inverse.in_place(bins);
        vectorized!(_ => out.iter_mut().zip(&*bins).for_each(|(sample, cut)| *sample -= cut));
    }
}
