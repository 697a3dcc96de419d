//! Estimates and removes a receiver's DC offset and I/Q imbalance, from the mean of x and of x².
//!
//! A loud block counts no more than a quiet one, so that no burst poisons either estimate.

use fearless_simd::prelude::*;

use super::moments::Moments;
use crate::dsp::average::Average;
use crate::dsp::simd::{self, vectorized};
use crate::dsp::{Complex32, ZERO};

/// A block of the narrowest cell holds this many independent samples, which sets how far its
/// means stray by chance.
const INDEPENDENT_SAMPLES: f32 = 560.0;
/// A fault is corrected only when it exceeds its estimate's variance by this factor, so that a
/// clean signal stays clean.
const SIGNIFICANCE: f32 = 10.0;
/// One block alone must be surer still that the DC has stepped.
const STEP_SIGNIFICANCE: f32 = 3.0 * SIGNIFICANCE;
/// A new DC counts once the next block agrees with it to this share of the step's power. A tone
/// near the centre does not, from about 100 Hz up.
const STEP_AGREEMENT: f32 = 0.1;
const DC_MEMORY_BLOCKS: f32 = 100.0;
const IMBALANCE_MEMORY_BLOCKS: f32 = 400.0;
/// The power of a block that is loud, over the usual power.
const LOUD: f32 = 4.0;
/// Keeps the weight of a silent block finite.
const MIN_POWER: f32 = 1e-20;

#[derive(Default)]
pub struct Offsets {
    /// The mean of the blocks' means, each weighted by one over its variance.
    dc: Complex32,
    dc_weight: f32,
    previous_mean: Complex32,
    imbalance: Imbalance,
    /// The imbalance from the latest blocks in a row that were loud.
    loud_run: Imbalance,
}

#[derive(Clone, Copy, Default)]
struct Imbalance {
    /// The mean of E[x²] / E[|x|²], which is zero for a signal that turns every way.
    ellipticity: Complex32,
    /// Its variance from block to block.
    scatter: Average,
    log_power: Average,
}

impl Imbalance {
    fn add(&mut self, ellipticity: Complex32, power: f32) {
        let change = ellipticity - self.ellipticity;
        let scatter = if self.scatter.count > 0.0 { change.norm_sqr() } else { 0.0 };
        self.scatter.add(scatter, IMBALANCE_MEMORY_BLOCKS);
        self.ellipticity += change / self.scatter.count;
        self.log_power.add(power.ln(), IMBALANCE_MEMORY_BLOCKS);
    }

    /// Whether `other` is surely more skewed.
    fn refutes(&self, other: &Self) -> bool {
        let distance = (other.ellipticity - self.ellipticity).norm_sqr();
        distance > SIGNIFICANCE * self.variance() && distance > self.ellipticity.norm_sqr()
    }

    /// The variance of the mean.
    fn variance(&self) -> f32 {
        self.scatter.value.max(2.0 / INDEPENDENT_SAMPLES) / self.scatter.count.max(1.0)
    }
}

/// What is taken out of a block.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Correction {
    pub dc: Complex32,
    /// The share of conj(x) in x.
    pub image: Complex32,
}

impl Offsets {
    pub fn learn(&mut self, now: Moments) {
        let power = now.variance().max(MIN_POWER);
        let variance = power / INDEPENDENT_SAMPLES;
        let step = (now.mean - self.dc).norm_sqr();
        let is_steady = (now.mean - self.previous_mean).norm_sqr()
            < STEP_AGREEMENT * step + SIGNIFICANCE * variance;
        // A change of the radio's gain moves its DC at once.
        if step > STEP_SIGNIFICANCE * variance && is_steady {
            self.dc_weight = 0.0;
        }
        self.previous_mean = now.mean;
        self.dc_weight += variance.recip() - self.dc_weight / DC_MEMORY_BLOCKS;
        self.dc += (now.mean - self.dc) / (variance * self.dc_weight);
        if power > MIN_POWER {
            // A tone that turns half way in each block is lopsided about the block's own mean, and
            // a DC that has just stepped is lopsided about the old one.
            let about_mean = now.square - now.mean * now.mean;
            let about_dc = about_mean + (now.mean - self.dc).powi(2);
            let square =
                if about_dc.norm_sqr() < about_mean.norm_sqr() { about_dc } else { about_mean };
            self.learn_imbalance(square / power, power);
        }
    }

    /// Noise under a converter's last bit may stir I and not Q. A signal then sets that right.
    fn learn_imbalance(&mut self, ellipticity: Complex32, power: f32) {
        let usual = self.imbalance.log_power;
        if usual.count > 0.0 && power > LOUD * usual.value.exp() {
            self.loud_run.add(ellipticity, power);
        } else {
            self.loud_run = Imbalance::default();
        }
        if self.loud_run.scatter.count > 0.0 && self.loud_run.refutes(&self.imbalance) {
            self.imbalance = std::mem::take(&mut self.loud_run);
        } else {
            self.imbalance.add(ellipticity, power);
        }
    }

    pub fn correction(&self) -> Correction {
        let has_dc = self.dc.norm_sqr() * self.dc_weight > SIGNIFICANCE;
        let Imbalance { ellipticity, .. } = self.imbalance;
        let skew = ellipticity.norm_sqr();
        // With y = x + b·conj(x), the ellipticity is 2b / (1 + |b|²). This is its smaller root.
        let image = ellipticity / (1.0 + (1.0 - skew).max(0.0).sqrt());
        Correction {
            dc: if has_dc { self.dc } else { ZERO },
            image: if skew > SIGNIFICANCE * self.imbalance.variance() { image } else { ZERO },
        }
    }
}

impl Correction {
    /// `block` is a whole number of vectors.
    pub fn apply(self, gain: f32, block: &mut [Complex32]) {
        if gain != 1.0 || self != Self::default() {
            vectorized!(s => correct(s, block, gain, self.dc, self.image));
        }
    }
}

/// Makes each x into y - image · conj(y), where y = x · gain - dc.
#[inline(always)]
fn correct<S: Simd>(s: S, block: &mut [Complex32], gain: f32, dc: Complex32, image: Complex32) {
    let dc = simd::splat(s, dc);
    let straight = simd::splat(s, Complex32::new(1.0 - image.re, 1.0 + image.re));
    for samples in block.as_chunks_mut().0 {
        let y = simd::load(s, samples).mul_sub(gain, dc);
        simd::store(y.mul_add(straight, simd::swap_parts(y) * -image.im), samples);
    }
}
