//! Cuts tones, carriers, packets and neighbouring channels out of the spectrum.
//!
//! A symbol's FFT has a rectangular window, which spreads anything that is not on a subcarrier over
//! all of them. So such signals are removed first, by weighted overlap-add (WOLA): in frames of
//! four symbols under Hann's window, the bins that stand out are subtracted from the samples.
//! Where none does, the samples stay exactly as they are.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use crate::dsp::Complex32;
use crate::dsp::average::{moving_sum_at, robust_mean_power};
use crate::dsp::partial::{LANES, load};
use crate::dsp::periodogram::Periodogram;
use crate::dsp::simd::{unrolled, vectorized};

/// Longer frames would cut narrower notches for tones, and longer ones for packets.
pub const BINS_PER_SUBCARRIER: usize = 4;
/// A bin is cut if it exceeds a multiple of the signal's level, or if its mean with this many bins
/// to either side does. A Gaussian signal passes each test less than once in 10⁸ bins.
pub const TONE_FACTOR: f32 = 22.0;
const NARROW_REACH: usize = 2;
const NARROW_FACTOR: f32 = 10.0;
const WIDE_REACH: usize = 10;
const WIDE_FACTOR: f32 = 4.5;
/// A carrier that is cut only in parts does more harm than one that is left to the weights of its
/// bins. So a tracker waits for this multiple of those factors, and then cuts all that exceeds the
/// second near a recent cut.
const TRACKING_PATIENCE: f32 = 2.2;
const HYSTERESIS_FACTOR: f32 = 1.5;
/// A cut counts as one, and is forgotten by this much in each frame.
const FORGETTING: f32 = 1.0 / 32.0;
/// In a mean, a bin counts at most this many times the threshold. That keeps a tone's notch narrow.
const CAP: f32 = 2.2;
/// A notch is widened by this many bins, for the skirts that lie just under the threshold.
const SKIRT_BINS: usize = 1;
/// The tests run only on groups of this many bins near one that could pass. A test reaches less far.
const GROUP_BINS: usize = 32;

pub struct Excisor {
    periodogram: Periodogram,
    /// The bins that the cell is sure to cover, lowest frequency first like all below.
    cell: Range<usize>,
    /// The runs of bins that are cut in the latest frame.
    notches: Vec<Range<usize>>,
    /// The stretches of bins beyond which no flag is set.
    suspects: Vec<Range<usize>>,
    is_certain: bool,
    skipped: f32,
    capped: Vec<f32>,
    sums: Vec<f32>,
    flags: Vec<f32>,
    recent: Vec<f32>,
    near_recent: Vec<f32>,
}

impl Excisor {
    /// For symbols of `fft_size`, and a cell that has at least this many subcarriers about the
    /// centre.
    pub fn new(fft_size: usize, subcarriers: usize) -> Self {
        let size = BINS_PER_SUBCARRIER * fft_size;
        let reach = BINS_PER_SUBCARRIER * subcarriers / 2;
        let zeros = || vec![0.0; size];
        Self {
            periodogram: Periodogram::new(size),
            cell: size / 2 - reach..size / 2 + reach,
            notches: Vec::with_capacity(size / (2 * SKIRT_BINS + 1)),
            suspects: Vec::with_capacity(size / GROUP_BINS),
            is_certain: false,
            skipped: 0.0,
            capped: zeros(),
            sums: zeros(),
            flags: zeros(),
            recent: zeros(),
            near_recent: zeros(),
        }
    }

    /// A frame's length in samples. Frames follow each other at half of it.
    pub fn frame_len(&self) -> usize {
        self.periodogram.size()
    }

    /// The latest frame's spectrum. A subcarrier of unit power gives the symbol's FFT size.
    pub fn power(&self) -> &[f32] {
        &self.periodogram.power
    }

    /// Whether the latest frame would have been cut without the memory of earlier ones.
    pub fn is_certain(&self) -> bool {
        self.is_certain
    }

    /// Lets the time of this many frames pass unexamined.
    pub fn skip(&mut self, frames: f32) {
        self.skipped += frames;
    }

    /// The runs of bins that are cut in the latest frame.
    pub fn notches(&self) -> &[Range<usize>] {
        &self.notches
    }

    /// Whether anything in one frame stands out of the `level` that the cell's bins have at most.
    /// What raises the whole band does not: it may be the cell itself, after a step in gain.
    pub fn examine(&mut self, frame: &[Complex32], level: f32) -> bool {
        let is_tracking = level > 0.0;
        let power = self.periodogram.measure(frame);
        let level = level.max(robust_mean_power(&power[self.cell.clone()]));
        let patience = if is_tracking { TRACKING_PATIENCE } else { 1.0 };
        let wide = patience * WIDE_FACTOR * level;
        for bins in self.suspects.drain(..) {
            self.flags[bins].fill(0.0);
        }
        vectorized!(s => {
            self.find_suspects(s, wide);
            self.flag(WIDE_REACH, wide, false);
            let has_recent = is_tracking && self.remember_flags();
            self.flag(NARROW_REACH, patience * NARROW_FACTOR * level, false);
            self.flag(0, TONE_FACTOR * level, false);
            self.is_certain = self.has_flags();
            if has_recent {
                self.flag(WIDE_REACH, HYSTERESIS_FACTOR * level, true);
            }
            self.list_notches(s);
        });
        !self.notches.is_empty()
    }

    /// Joins the flagged bins and their skirts into runs.
    #[inline(always)]
    fn list_notches<S: Simd>(&mut self, s: S) {
        self.notches.clear();
        for first in self.suspects.iter().flat_map(|bins| bins.clone().step_by(LANES)) {
            let mut flagged = load(s, &self.flags[first..]).simd_gt(0.0).to_bitmask();
            while flagged != 0 {
                let skipped = flagged.trailing_zeros() as usize;
                let end = skipped + (flagged >> skipped).trailing_ones() as usize;
                flagged = flagged >> end << end;
                let start = (first + skipped).saturating_sub(SKIRT_BINS);
                let end = (first + end + SKIRT_BINS).min(self.flags.len());
                push_joined(&mut self.notches, start..end);
            }
        }
    }

    #[inline(always)]
    fn has_flags(&self) -> bool {
        self.suspects.iter().any(|bins| is_any_set(&self.flags[bins.clone()]))
    }

    /// Lists the bins near one that exceeds the `least` threshold, or that was flagged lately.
    #[inline(always)]
    fn find_suspects<S: Simd>(&mut self, s: S, least: f32) {
        let powers = self.periodogram.power.as_chunks::<GROUP_BINS>().0;
        let recents = self.recent.as_chunks::<GROUP_BINS>().0;
        for (group, (power, recent)) in powers.iter().zip(recents).enumerate() {
            let [low, high] = unrolled!(half in 2 => {
                let half = half * GROUP_BINS / 2..(half + 1) * GROUP_BINS / 2;
                f32x16::from_slice(s, &power[half.clone()]).simd_gt(least)
                    | f32x16::from_slice(s, &recent[half]).simd_gt(0.0)
            });
            if (low | high).any_true() {
                let start = group.saturating_sub(1) * GROUP_BINS;
                let end = (group + 2).min(powers.len()) * GROUP_BINS;
                push_joined(&mut self.suspects, start..end);
            }
        }
    }

    /// Flags each bin whose mean with `reach` others on either side exceeds the `threshold`.
    #[inline(always)]
    fn flag(&mut self, reach: usize, threshold: f32, only_near_recent: bool) {
        let cap = CAP * threshold;
        let limit = threshold * (2 * reach + 1) as f32;
        for bins in &self.suspects {
            let terms = bins.start.saturating_sub(reach)..self.capped.len().min(bins.end + reach);
            let powers = &self.periodogram.power[terms.clone()];
            for (capped, &power) in self.capped[terms].iter_mut().zip(powers) {
                *capped = if power < cap { power } else { cap };
            }
            moving_sum_at(bins.clone(), &self.capped, reach, &mut self.sums);
            let tests = self.sums[bins.clone()].iter().zip(&self.near_recent[bins.clone()]);
            for (flag, (&sum, &near)) in self.flags[bins.clone()].iter_mut().zip(tests) {
                // An addition, as a conditional store is slow on AMD's processors.
                *flag += if (sum > limit) & (!only_near_recent | (near > 0.0)) { 1.0 } else { 0.0 };
            }
        }
    }

    /// Returns whether any bin has been flagged lately.
    #[inline(always)]
    fn remember_flags(&mut self) -> bool {
        let forgotten = FORGETTING * (1.0 + std::mem::take(&mut self.skipped));
        let mut any = false;
        for bins in &self.suspects {
            let recent = &mut self.recent[bins.clone()];
            for (recent, &flag) in recent.iter_mut().zip(&self.flags[bins.clone()]) {
                let left = *recent - forgotten;
                *recent = if left > flag { left } else { flag };
            }
            any |= is_any_set(recent);
        }
        for bins in self.suspects.iter().filter(|_| any) {
            moving_sum_at(bins.clone(), &self.recent, 2 * WIDE_REACH, &mut self.near_recent);
        }
        any
    }

    /// Subtracts from `out`, a copy of `samples`, what stands out in each whole frame. So half a
    /// frame at either end is left unfinished. `on_frame` gets each frame by its start, and whether
    /// it had something.
    pub fn excise(
        &mut self,
        samples: &[Complex32],
        level: f32,
        out: &mut [Complex32],
        mut on_frame: impl FnMut(usize, bool, &Self),
    ) {
        let size = self.frame_len();
        for (index, frame) in samples.windows(size).step_by(size / 2).enumerate() {
            let start = index * size / 2;
            let is_cut = self.examine(frame, level);
            on_frame(start, is_cut, self);
            if is_cut {
                self.periodogram.subtract(&self.notches, &mut out[start..start + size]);
            }
        }
    }
}

/// Adds a run after the rising `runs`, as a part of the last if the two touch.
#[inline(always)]
fn push_joined(runs: &mut Vec<Range<usize>>, run: Range<usize>) {
    let joined = runs.pop_if(|last| last.end >= run.start);
    runs.push(joined.map_or(run.start, |last| last.start)..run.end);
}

#[inline(always)]
fn is_any_set(values: &[f32]) -> bool {
    values.iter().fold(0, |any, value| any | value.to_bits()) != 0
}
