//! Each bin's own noise and interference, from the residuals of hard decisions.
//!
//! Pilots show the noise only where they lie. A neighbouring cell, a weak carrier or a packet hits
//! other bins, in units, columns, rows or the same bins every time. One residual says little, so
//! its logarithm is predicted from the bins around it in each of those shapes, by a linear
//! regression that is fitted to each subframe. Even noise leaves nothing to fit, and no weight
//! changes. What the regression cannot explain is met by Student's t in place of the Gaussian.
//!
//! That costs as much as the rest of the receiver, so it runs only while a sample of the bins
//! shows cause.

use std::ops::Range;

use super::decisions::Observations;
use super::regression::Regression;
use crate::air::signalling::Received;
use crate::dsp::average::Average;
use crate::dsp::qam::Modulation;
use crate::dsp::vector::{overwrite, sum_and_squares};
use crate::grid::{Cell, PREAMBLE_SYMBOLS};
use crate::rx::RxSubframe;
use crate::rx::subframe::Equalized;

/// The narrowest unit, for schemes that move single subcarriers.
const MIN_UNIT_SUBCARRIERS: usize = 3;
/// The logarithm of Gaussian noise's power has the variance π²/6. This has a margin for chance.
const EVEN_VARIANCE: f32 = 2.0;
/// Weights are changed if that raises the SNR by this factor, 0.5 dB.
const WORTHWHILE_GAIN: f32 = 1.12;
/// They are also changed if the users' bins have this much more or less noise than the pilots,
/// which the channel quality in a report must show.
const NOTABLE_BIAS: f32 = 2.0;
/// The analysis goes on for this many subframes after that, and else runs once in this many.
const HOLD_SUBFRAMES: u32 = 40;
const PERIOD_SUBFRAMES: u32 = 400;
/// One in this many bins is sampled, and at least this many.
const SAMPLE_STEP: usize = 400;
const MIN_SAMPLES: usize = 6;
const SAMPLE_MEMORY_SUBFRAMES: f32 = 20.0;
/// A sampled residual at 25 times the usual is cause, and so is uneven noise over a few subframes.
const OUTLIER_EXCESS: f32 = 3.2;
/// Student's degrees of freedom, halved, for control bins.
const CONTROL_SHAPE: f32 = 2.0;

#[derive(Default)]
pub struct BinNoise {
    subframes: u32,
    hold: u32,
    /// The mean of the sampled excesses.
    sample_mean: Average,
    sample_square: Average,
    /// The errors of the sample, the control channels' view or the whole subframe, whichever came
    /// last.
    seen: Observations,
    regression: Regression,
    factors: Vec<f32>,
    /// The sample, or the bins as the control channels see them.
    weighed: Equalized,
}

impl BinNoise {
    /// The subframe's first bins, up to `extent`, as the control channels should see them. Their
    /// bins are QPSK and stay in place, so their past and their own residual tell their noise
    /// before any grant is known.
    pub fn for_control<'a>(
        &'a mut self,
        subframe: &'a RxSubframe,
        extent: impl Fn() -> usize,
    ) -> Received<'a> {
        let past = &self.regression.past;
        if self.hold == 0 || past.len() != subframe.matched().len() {
            return subframe.port(0);
        }
        let bins = ..extent().min(past.len());
        let Equalized { matched, sinrs } = &mut self.weighed;
        overwrite(matched, &subframe.matched()[bins]);
        subframe.sinrs()[bins].clone_into(sinrs);
        self.seen.modulations.clear();
        self.seen.modulations.resize(bins.end, Some(Modulation::Qpsk));
        self.seen.observe(matched, sinrs);
        self.factors.resize(past.len(), 0.0);
        self.factors[bins].copy_from_slice(&past[bins]);
        self.seen.to_noise_factors(0, &mut self.factors[bins], Some(CONTROL_SHAPE));
        self.weighed.divide(&self.factors);
        Received { matched: &self.weighed.matched, sinrs: &self.weighed.sinrs }
    }

    /// Corrects the weights of a subframe whose plan is known, if its noise is uneven.
    pub fn weigh(&mut self, subframe: &mut RxSubframe, cell: &Cell, unit_subcarriers: usize) {
        self.hold = self.hold.saturating_sub(1);
        let is_due = self.subframes % PERIOD_SUBFRAMES == 1;
        self.subframes += u32::from(subframe.measurement.present);
        let has_cause = self.hold > 0
            || subframe.has_excess_noise
            || (subframe.measurement.present
                && (is_due || (!subframe.time.is_first() && self.sample(subframe))));
        if !has_cause || subframe.blocks.is_empty() {
            self.regression.has_past &= self.hold > 0;
            return;
        }
        let width = cell.subcarriers();
        let symbols = cell.symbols() - if subframe.time.is_first() { PREAMBLE_SYMBOLS } else { 0 };
        let data = cell.first_data_symbol() * width..symbols * width;
        self.observe(subframe);
        let unit_subcarriers = unit_subcarriers.clamp(MIN_UNIT_SUBCARRIERS, width);
        let excess = &self.seen.excess;
        self.regression.gather_features(excess, (width, unit_subcarriers), data.clone());
        let unexplained = self.regression.predict(&mut self.factors[data.clone()]);
        if self.find_factors(data, unexplained) {
            subframe.add_noise_factors(&self.factors);
            self.hold = HOLD_SUBFRAMES;
        }
        self.regression.remember(&self.seen.excess[..symbols * width]);
    }

    /// Whether a few of the users' bins give cause for the analysis.
    fn sample(&mut self, subframe: &RxSubframe) -> bool {
        let count = (subframe.matched().len() / SAMPLE_STEP).max(MIN_SAMPLES);
        self.seen.modulations.clear();
        let Equalized { matched, sinrs } = &mut self.weighed;
        matched.clear();
        sinrs.clear();
        for (turn, block) in subframe
            .blocks
            .iter()
            .cycle()
            .skip(self.subframes as usize % subframe.blocks.len().max(1))
            .take(count)
            .enumerate()
        {
            let bins = subframe.bins_of(block);
            // Multiples of the golden ratio spread evenly over any number of bins.
            let share = self
                .subframes
                .wrapping_mul(count as u32)
                .wrapping_add(turn as u32)
                .wrapping_mul(0x9e37_79b9);
            let bin = usize::from(bins[((u64::from(share) * bins.len() as u64) >> 32) as usize]);
            self.seen.modulations.push(Some(block.grant.mcs.modulation));
            matched.push(subframe.matched()[bin]);
            sinrs.push(subframe.sinrs()[bin]);
        }
        self.seen.observe(matched, sinrs);
        let excess = &self.seen.excess;
        let has_outlier = excess.iter().any(|&excess| excess > OUTLIER_EXCESS);
        let [mean, square] = sum_and_squares(excess).map(|sum| sum / excess.len() as f32);
        self.sample_mean.add(mean, SAMPLE_MEMORY_SUBFRAMES);
        self.sample_square.add(square, SAMPLE_MEMORY_SUBFRAMES);
        let is_biased = self.sample_mean.count == SAMPLE_MEMORY_SUBFRAMES
            && self.sample_mean.value.abs() > NOTABLE_BIAS.ln();
        has_outlier
            || is_biased
            || self.sample_square.value - self.sample_mean.value.powi(2) > EVEN_VARIANCE
    }

    /// Bins that carry no block are pilots, control or empty. Subframe 0 may leave a user too few.
    fn observe(&mut self, subframe: &RxSubframe) {
        let bins = subframe.matched().len();
        self.seen.modulations.clear();
        self.seen.modulations.resize(bins, None);
        if let Some(plan) = &subframe.plan {
            for (user, grant) in subframe.allocation.grants.iter().enumerate() {
                let bins = plan.user_bins(user);
                let modulation = grant
                    .mcs
                    .transport_size(bins.len(), subframe.time.is_first())
                    .map(|_| grant.mcs.modulation);
                let modulations = &mut self.seen.modulations[..];
                bins.iter().for_each(|&bin| modulations[usize::from(bin)] = modulation);
            }
        }
        self.factors.resize(bins, 0.0);
        self.seen.observe(subframe.matched(), subframe.sinrs());
    }

    /// Turns the predictions into factors of the noise. Returns whether they are worth using.
    fn find_factors(&mut self, data: Range<usize>, unexplained: f32) -> bool {
        // An inverse-gamma prior on the noise whose logarithm has the variance v has the shape
        // 1/v + 1/2, and makes the noise Student's t.
        let shape =
            (unexplained > EVEN_VARIANCE).then(|| (unexplained - EVEN_VARIANCE).recip() + 0.5);
        let factors = &mut self.factors[data.clone()];
        let [mean, inverse_mean] = self.seen.to_noise_factors(data.start, factors, shape);
        // Symbols without data keep their place among the others.
        let typical = (mean / inverse_mean).sqrt();
        self.factors[..data.start].fill(typical);
        self.factors[data.end..].fill(typical);
        // The gain in SNR is the mean of the factors times the mean of their inverses.
        mean * inverse_mean > WORTHWHILE_GAIN || typical.max(typical.recip()) > NOTABLE_BIAS
    }
}
