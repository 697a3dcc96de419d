//! The record of the interference that was met, for the warnings and the page.

use super::RxSubframe;
use crate::dsp::simd::vectorized;

/// A bin counts as hit at this multiple of the quiet bins' noise, which is 7 dB.
const HIT: f32 = 5.0;
/// Displaced samples leave less than the first share of the pilots, and less than the second of the
/// power. The noise rises by more than the last factor.
const DISPLACED_SIGNAL: f32 = 0.6;
const DISPLACED_POWER: f32 = 1.2;
const NOISE_STEP: f32 = 3.5;
/// Half the largest FFT.
const CUT_REACH: i32 = 1024;

/// What was excised on one subcarrier's frequency.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cut {
    /// In subcarriers from the cell's centre.
    pub index: i32,
    pub time_share: f32,
    /// The mean over all the time.
    pub power: f32,
}

/// Sums over subframes. Shares of each add up to a count of subframes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bursts {
    pub impulses: u64,
    pub blanked_subframes: f64,
    pub loud_subframes: f64,
    /// The subframes that had a loud tile.
    pub loud_count: u64,
    /// The subframes whose pilots were much noisier than usual.
    pub noisy_count: u64,
    /// Those whose pilots were gone with no power added. Samples from another time, or zeros, lay
    /// in their place.
    pub displaced_count: u64,
}

impl Bursts {
    fn add(&mut self, other: Self) {
        self.impulses += other.impulses;
        self.blanked_subframes += other.blanked_subframes;
        self.loud_subframes += other.loud_subframes;
        self.loud_count += other.loud_count;
        self.noisy_count += other.noisy_count;
        self.displaced_count += other.displaced_count;
    }
}

#[derive(Debug, Clone, Default)]
pub struct InterferenceTally {
    pub bursts: Bursts,
    /// The bursts of the subframes that may lie after the transmission's end.
    doubtful: Bursts,
    /// The signal and the noise on the latest pilots that were sound.
    usual_powers: [f32; 2],
    /// Sums of the [`Cut`]s, with the cell's centre in the middle: the time, and the power over a
    /// subcarrier's. Empty if there was none.
    pub cuts: Vec<(f64, f64)>,
    /// For each subcarrier, the subframes' worth of its bins that were hit.
    pub hits: Vec<f64>,
}

impl InterferenceTally {
    pub fn add_doubtful(&mut self, subframe: &RxSubframe) {
        let disturbance = &subframe.disturbance;
        self.doubtful.add(Bursts {
            impulses: disturbance.impulses.into(),
            blanked_subframes: disturbance.blanked_share.into(),
            loud_subframes: disturbance.burst_share.into(),
            loud_count: (disturbance.burst_share > 0.0).into(),
            noisy_count: subframe.measurement.burst_noise.is_some().into(),
            displaced_count: self.is_displaced(subframe).into(),
        });
    }

    fn is_displaced(&self, subframe: &RxSubframe) -> bool {
        let [usual_signal, usual_noise] = self.usual_powers;
        let [signal, noise] = subframe.measurement.antennas[subframe.measurement.leading];
        let is_untouched =
            subframe.disturbance.impulses == 0 && subframe.disturbance.cuts.is_empty();
        let is_replaced = noise > NOISE_STEP * usual_noise
            && signal + noise < DISPLACED_POWER * (usual_signal + usual_noise);
        let is_silent = noise < usual_noise / NOISE_STEP.powi(2);
        is_untouched && signal < DISPLACED_SIGNAL * usual_signal && (is_replaced || is_silent)
    }

    pub fn drop_doubtful(&mut self) {
        self.doubtful = Bursts::default();
    }

    /// For a subframe in which the cell was heard, with this mean power in a bin.
    pub fn commit(&mut self, subframe: &RxSubframe, signal: f64) {
        self.bursts.add(std::mem::take(&mut self.doubtful));
        let measurement = &subframe.measurement;
        if measurement.present && measurement.burst_noise.is_none() {
            self.usual_powers = measurement.antennas[measurement.leading];
        }
        for cut in &subframe.disturbance.cuts {
            self.cuts.resize(2 * CUT_REACH as usize, (0.0, 0.0));
            if let Some((time, power)) = self.cuts.get_mut((CUT_REACH + cut.index) as usize) {
                *time += f64::from(cut.time_share);
                *power += f64::from(cut.power) / signal;
            }
        }
        let factors = &subframe.noise_factors;
        if !factors.is_empty() {
            let width = subframe.channel_estimate.len();
            let limit = HIT * subframe.quiet_noise_factor();
            let share = width as f64 / factors.len() as f64;
            self.hits.resize(width, 0.0);
            vectorized!(_ => for row in factors.chunks_exact(width) {
                for (hits, &factor) in self.hits.iter_mut().zip(row) {
                    *hits += f64::from(factor > limit) * share;
                }
            });
        }
    }
}
