//! Decides how far each pilot can be trusted, where interference has hit some of them.

use crate::dsp::average::{moving_sum, robust_mean_power};
use crate::dsp::simd::vectorized;
use crate::dsp::vector::sum_and_squares;
use crate::dsp::{Complex32, ZERO};
use crate::grid::{PilotPattern, TILE_SUBCARRIERS};

/// A pilot with this multiple of the cell's highest power is hit, whatever the channel is.
const IMPOSSIBLE_POWER: f32 = 6.0;
/// A pilot is an outlier if its residual exceeds this multiple of the noise, or if the mean over
/// its neighbours exceeds the second. Gaussian noise does either about once in 3000 pilots.
const OWN_LIMIT: f32 = 8.0;
const NEAR_LIMIT: f32 = 3.3;
const NEAR_PILOTS: usize = 2;

/// What was known before a subframe.
#[derive(Clone, Copy)]
pub struct Prior<'a> {
    /// The latest good one. Empty if there is none.
    pub channel_estimate: &'a [Complex32],
    /// The most power that the cell and the noise give a bin.
    pub level: f32,
}

pub struct PilotWeights {
    /// Each pilot's LS estimate as it was received, and its subcarrier.
    gains: Vec<Complex32>,
    subcarriers: Vec<usize>,
    /// The weights run from 0 for a lost pilot to 1.
    pub weights: Vec<f32>,
    residuals: Vec<f32>,
    sums: Vec<f32>,
    damage: Vec<f32>,
}

impl PilotWeights {
    pub fn new(pattern: &PilotPattern) -> Self {
        let count = pattern.bins.len();
        Self {
            gains: vec![ZERO; count],
            subcarriers: pattern
                .bins
                .iter()
                .map(|&bin| usize::from(bin) % pattern.subcarriers)
                .collect(),
            weights: vec![1.0; count],
            residuals: vec![0.0; count],
            sums: vec![0.0; count],
            damage: vec![0.0; count],
        }
    }

    /// Begins with all the pilots but those that are too loud to be the cell's. If that is most of
    /// them, the cell itself may have grown louder.
    pub fn start(&mut self, gains: &[Complex32], level: f32) {
        self.gains.copy_from_slice(gains);
        for (weight, gain) in self.weights.iter_mut().zip(gains) {
            *weight = if gain.norm_sqr() > IMPOSSIBLE_POWER * level { 0.0 } else { 1.0 };
        }
        if self.mean_weight() < 0.5 {
            self.weights.fill(1.0);
        }
    }

    pub fn mean_weight(&self) -> f32 {
        sum_and_squares(&self.weights)[0] / self.weights.len() as f32
    }

    /// Weighs each pilot by the usual noise over its own, where that is clearly higher.
    /// `excess_noise` has what is known to have been added to a pilot.
    pub fn update(
        &mut self,
        channel_estimate: &[Complex32],
        min_noise: f32,
        excess_noise: impl Fn(usize) -> f32,
    ) {
        for ((residual, gain), &subcarrier) in
            self.residuals.iter_mut().zip(&self.gains).zip(&self.subcarriers)
        {
            *residual = (gain - channel_estimate[subcarrier]).norm_sqr();
        }
        let noise = robust_mean_power(&self.residuals).max(min_noise);
        self.damage.clear();
        self.damage.extend((0..self.weights.len()).map(excess_noise));
        // Damage that all pilots share is part of the noise.
        let common = f32::from_bits(self.damage.iter().map(|x| x.to_bits()).min().unwrap_or(0));
        moving_sum(&self.residuals, NEAR_PILOTS, &mut self.sums);
        let measures = self.residuals.iter().zip(&self.sums).zip(&self.damage);
        vectorized!(_ => for (weight, ((own, sum), damage)) in self.weights.iter_mut().zip(measures) {
            let near = sum / (2 * NEAR_PILOTS + 1) as f32;
            let excess = (own / OWN_LIMIT).max(near / NEAR_LIMIT) / noise;
            let seen = if excess > 1.0 { (NEAR_LIMIT * excess).recip() } else { 1.0 };
            *weight = seen.min(noise / (noise + damage - common));
        });
    }

    /// The factor that best turns an earlier channel estimate into this subframe's channel.
    pub fn alignment(&self, earlier: &[Complex32]) -> Complex32 {
        let (correlation, energy) = self.correlate(earlier);
        correlation / energy.max(f32::MIN_POSITIVE)
    }

    /// The weighted sums of gain · conj(channel estimate) and of |channel estimate|².
    pub fn correlate(&self, channel_estimate: &[Complex32]) -> (Complex32, f32) {
        let mut correlation = ZERO;
        let mut energy = 0.0;
        for ((gain, weight), &subcarrier) in
            self.gains.iter().zip(&self.weights).zip(&self.subcarriers)
        {
            correlation += gain * channel_estimate[subcarrier].conj() * weight;
            energy += channel_estimate[subcarrier].norm_sqr() * weight;
        }
        (correlation, energy)
    }

    /// Fills `out` with the pilots, each drawn towards `guess` as far as it is distrusted.
    pub fn mend(&self, guess: impl Fn(usize) -> Complex32, out: &mut [Complex32]) {
        for (((out, gain), weight), &subcarrier) in
            out.iter_mut().zip(&self.gains).zip(&self.weights).zip(&self.subcarriers)
        {
            *out = guess(subcarrier) + (gain - guess(subcarrier)) * weight;
        }
    }

    /// For each tile, the share of its noise that the mended pilots keep.
    pub fn kept_shares(&self) -> [f32; MAX_TILES] {
        let mut sums = [[0.0f32; 2]; MAX_TILES];
        for (weight, subcarrier) in self.weights.iter().zip(&self.subcarriers) {
            let [sum, count] = &mut sums[subcarrier / TILE_SUBCARRIERS];
            *sum += weight;
            *count += 1.0;
        }
        sums.map(|[sum, count]| sum / count.max(1.0))
    }
}

/// The tiles of the widest cell.
pub const MAX_TILES: usize = 16;
