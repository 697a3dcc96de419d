//! Predicts each bin's excess of noise from the bins around it, by a linear regression that is
//! fitted to each subframe.

use std::iter::zip;
use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use crate::dsp::average::moving_sum;
use crate::dsp::partial::{self, LANES, load, store};
use crate::dsp::simd::{unrolled, vectorized};
use crate::dsp::vector::sum_and_squares;
use crate::dsp::{Complex64, linear};

/// The sums over the bin's unit, two stretches of its symbol and its subcarrier, and its past.
const FEATURES: usize = 5;
/// To either side, in subcarriers. The longer stretch takes five of the shorter.
const NEAR_REACH: usize = 7;
const NEAR_BINS: usize = 2 * NEAR_REACH + 1;
const FAR_MARGIN: usize = 2 * NEAR_BINS;
const MEMORY_SUBFRAMES: f32 = 8.0;
/// Keeps the regression solvable where a feature does not vary.
const RIDGE: f64 = 1e-3;
/// In even noise, the regression explains less than this many bins' variance, nearly always.
/// Its slopes shrink by that share, as in a narrow cell chance alone would change the weights.
const CHANCE_BINS: f32 = 25.0;

/// Sixteen bins' features, and then their own excess less its mean.
type Group = [[f32; LANES]; FEATURES + 1];

#[derive(Default)]
pub struct Regression {
    /// The average of each bin's earlier excesses.
    pub past: Vec<f32>,
    pub has_past: bool,
    /// Each data symbol begins a group, and its last is filled up with zeros.
    groups: Vec<Group>,
    width: usize,
    mean_excess: f32,
    /// One symbol's values, with zeros beyond the band's edges.
    centred: Vec<f32>,
    unit_sums: Vec<f32>,
    near_sums: Vec<f32>,
    column_sums: Vec<f32>,
}

impl Regression {
    /// No feature holds the bin's own excess, or the regression would only find that.
    pub fn gather_features(
        &mut self,
        excess: &[f32],
        (width, unit_subcarriers): (usize, usize),
        data: Range<usize>,
    ) {
        // With the mean taken out, bins beyond the band's edges count as average ones.
        let mean = sum_and_squares(&excess[data.clone()])[0] / data.len() as f32;
        self.mean_excess = mean;
        self.width = width;
        self.past.resize(excess.len(), 0.0);
        if !self.has_past {
            self.past.fill(mean);
        }
        let Self { centred, unit_sums, near_sums, column_sums, groups, past, .. } = self;
        for values in [&mut *centred, &mut *unit_sums, &mut *near_sums, &mut *column_sums] {
            values.clear();
            values.resize(width + LANES + 2 * FAR_MARGIN, 0.0);
        }
        let rows = excess[data.clone()].chunks_exact(width);
        groups.resize(rows.len() * width.div_ceil(LANES), Group::default());
        let outputs = groups.chunks_exact_mut(width.div_ceil(LANES));
        vectorized!(s => {
            for row in rows.clone() {
                zip(&mut *column_sums, row).for_each(|(sum, value)| *sum += value - mean);
            }
            let lanes = f32x16::from_fn(s, #[inline(always)] |lane| lane as f32);
            let zero = f32x16::splat(s, 0.0);
            for ((row, past), groups) in zip(zip(rows, past[data].chunks_exact(width)), outputs) {
                zip(&mut *centred, row).for_each(|(centred, value)| *centred = value - mean);
                moving_sum(&centred[..width], NEAR_REACH, &mut near_sums[FAR_MARGIN..]);
                sum_units(s, &centred[..width + LANES], unit_subcarriers, unit_sums);
                for (at, group) in (0..width).step_by(LANES).zip(groups) {
                    let own = f32x16::from_slice(s, &centred[at..][..LANES]);
                    let around = &near_sums[at..][..2 * FAR_MARGIN + LANES];
                    let near = unrolled!(n in 5 => load(s, &around[n * NEAR_BINS..]));
                    let values = [
                        load(s, &unit_sums[at..][..LANES]) - own,
                        near[2] - own,
                        near[0] + near[1] + near[2] + near[3] + near[4] - own,
                        load(s, &column_sums[at..][..LANES]) - own,
                        load(s, &past[at..]),
                        own,
                    ];
                    let is_within = lanes.simd_lt((width - at) as f32);
                    for (value, out) in zip(values, group) {
                        is_within.select(value, zero).store_slice(out);
                    }
                }
            }
        });
    }

    /// The means of the features and of the excess, and their covariances up to the diagonal.
    fn moments(&self, count: f32) -> ([f32; FEATURES + 1], [[f32; FEATURES + 1]; FEATURES + 1]) {
        let mut means = [0.0; FEATURES + 1];
        let mut covariances = [[0.0; FEATURES + 1]; FEATURES + 1];
        vectorized!(s => {
            let mut sums = [f32x16::splat(s, 0.0); FEATURES + 1];
            let mut products = [sums; FEATURES + 1];
            for group in &self.groups {
                let values = unrolled!(i in 6 => f32x16::from_slice(s, &group[i]));
                unrolled!(i in 6 => {
                    sums[i] += values[i];
                    unrolled!(j in 6 => if j <= i {
                        products[i][j] = values[i].mul_add(values[j], products[i][j]);
                    });
                });
            }
            unrolled!(i in 6 => {
                means[i] = partial::sum(sums[i]) / count;
                unrolled!(j in 6 => if j <= i {
                    covariances[i][j] = partial::sum(products[i][j]) / count - means[i] * means[j];
                });
            });
        });
        (means, covariances)
    }

    /// Fills in the predicted excess of each of the data's bins, and returns the variance that
    /// remains.
    pub fn predict(&self, predicted: &mut [f32]) -> f32 {
        let count = predicted.len() as f32;
        let (means, covariances) = self.moments(count);
        let mut matrix = [Complex64::ZERO; FEATURES * FEATURES];
        for (i, row) in matrix.chunks_exact_mut(FEATURES).enumerate() {
            zip(&mut *row, covariances[i]).for_each(|(out, value)| *out = f64::from(value).into());
            row[i] = (row[i].re.max(0.0) * (1.0 + RIDGE) + RIDGE).into();
        }
        let with_excess = covariances[FEATURES];
        let mut rows: [_; FEATURES] = std::array::from_fn(|i| [[with_excess[i].into()], [0.0]]);
        linear::solve(&mut matrix, &mut rows);
        let slopes = rows.map(|[[slope], _]| if slope.is_finite() { slope as f32 } else { 0.0 });
        let dot =
            |values: [f32; FEATURES + 1]| zip(slopes, values).map(|(a, b)| a * b).sum::<f32>();
        let variance = with_excess[FEATURES];
        let explained = dot(with_excess);
        let chance = CHANCE_BINS * variance / count;
        let trust = if explained > chance { 1.0 - chance / explained } else { 0.0 };
        let intercept = self.mean_excess - trust * dot(means);
        let slopes = slopes.map(|slope| trust * slope);
        let outputs = predicted.chunks_exact_mut(self.width);
        let rows = zip(self.groups.chunks_exact(self.width.div_ceil(LANES)), outputs);
        vectorized!(s => for (groups, row) in rows {
            for (group, out) in zip(groups, row.chunks_mut(LANES)) {
                let mut sum = f32x16::splat(s, intercept);
                for (feature, slope) in zip(group, slopes) {
                    sum = f32x16::from_slice(s, feature).mul_add(slope, sum);
                }
                store(sum, out);
            }
        });
        variance - explained
    }

    /// Takes the `excess` of the subframe's first bins into their past.
    pub fn remember(&mut self, excess: &[f32]) {
        self.has_past = true;
        vectorized!(_ => for (past, excess) in zip(&mut self.past, excess) {
            *past += (excess - *past) / MEMORY_SUBFRAMES;
        });
    }
}

/// Gives each value the sum over its unit. The `values` end with a vector of zeros.
#[inline(always)]
fn sum_units<S: Simd>(s: S, values: &[f32], unit: usize, sums: &mut [f32]) {
    if unit > LANES {
        for (sums, values) in zip(sums.chunks_mut(unit), values.chunks(unit)) {
            sums.fill(values.iter().sum());
        }
        return;
    }
    let weights = f32x16::from_fn(
        s,
        #[inline(always)]
        |lane| f32::from(lane < unit),
    );
    for (index, values) in values.windows(LANES).step_by(unit).enumerate() {
        let sum = partial::sum(f32x16::from_slice(s, values) * weights);
        // What this writes beyond the unit, the next one overwrites.
        f32x16::splat(s, sum).store_slice(&mut sums[index * unit..][..LANES]);
    }
}
