//! The covariance of the antennas' noise and interference on each subcarrier.
//!
//! An interferer has a channel of its own, so the direction that it comes from changes over
//! frequency and time. The pilots' residuals are therefore averaged over as few subcarriers and
//! subframes as give a fair estimate.

use crate::dsp::covariance::{Covariance, MAX_ANTENNAS, PerAntenna, Whitener};
use crate::dsp::simd::vectorized;
use crate::dsp::vector::energy;
use crate::dsp::{Complex32, ZERO};
use crate::grid::{SUBFRAME_S, TILE_SUBCARRIERS};
use crate::rx::{ReceivedGrid, ReceivedSubframe};

/// The subcarriers that share one covariance.
const GROUP: usize = 3;
/// An estimate from n residuals for each antenna costs less than 1/n of the SINR.
const RESIDUALS_PER_ANTENNA: f32 = 24.0;
/// The memory is this share of a period of the Doppler frequency, within the bounds that follow.
const MEMORY_PERIODS: f64 = 0.03;
const MIN_MEMORY_SUBFRAMES: f64 = 2.0;
const MAX_MEMORY_SUBFRAMES: f64 = 12.0;
/// An antenna's noise that has changed by this factor, in two subframes running, belongs to another
/// gain or interferer. One alone may only have met a neighbour's preamble.
const STEP: f32 = 3.5;
/// No antenna's own noise is taken to be below this share of its signal, which is -50 dB. Deeper
/// nulls would only follow the estimator's errors.
const MIN_NOISE_SHARE: f32 = 1e-5;
/// Interference is rejected if that gains this many times what chance would seem to gain.
const SIGNIFICANCE: f32 = 3.0;
/// An antenna that does not hear the cell may be faulty, so it must promise more.
const SIGNIFICANCE_IF_DEAF: f32 = 12.0;
/// While it is not, the test is made once in this many subframes, on one in this many groups.
const TEST_PERIOD_SUBFRAMES: u32 = 8;
const TEST_STRIDE: usize = 3;

/// How the antennas become branches with uncorrelated noise, on each subcarrier.
#[derive(Default)]
pub struct Whitening {
    /// For each branch, the conjugate weights of the earlier antennas in it. It has none if the
    /// branch is its antenna alone.
    pub conjugates: PerAntenna<Vec<Vec<Complex32>>>,
    pub inverse_noise: PerAntenna<Vec<f32>>,
}

impl Whitening {
    /// Takes each antenna's noise to be its own, and even within a tile but for its neighbours.
    pub fn set_by_tiles(&mut self, grids: &[ReceivedGrid]) {
        for (inverse_noise, grid) in self.inverse_noise.iter_mut().zip(grids) {
            inverse_noise.resize(grid.estimates[0].gains.len(), 0.0);
            vectorized!(_ => {
                let (tiles, rest) = inverse_noise.as_chunks_mut::<TILE_SUBCARRIERS>();
                for (tile, noise) in tiles.iter_mut().zip(grid.tile_noise) {
                    tile.fill(noise.recip());
                }
                rest.iter_mut().for_each(|inverse| *inverse = grid.tile_noise[tiles.len()].recip());
                for (inverse, power) in inverse_noise.iter_mut().zip(&grid.neighbour_powers) {
                    *inverse /= 1.0 + *inverse * power;
                }
            });
        }
    }

    fn resize(&mut self, antennas: usize, subcarriers: usize) {
        for branch in 0..antennas {
            self.inverse_noise[branch].resize(subcarriers, 0.0);
            self.conjugates[branch].resize_with(branch, Vec::new);
            self.conjugates[branch].iter_mut().for_each(|row| row.resize(subcarriers, ZERO));
        }
    }

    fn set_group(&mut self, group: usize, whitener: &Whitener, antennas: usize) {
        let own = group * GROUP..(group * GROUP + GROUP).min(self.inverse_noise[0].len());
        for branch in 0..antennas {
            self.inverse_noise[branch][own.clone()].fill(whitener.inverse_powers[branch]);
            for (row, weight) in self.conjugates[branch].iter_mut().zip(whitener.beams[branch]) {
                row[own.clone()].fill(weight.conj());
            }
        }
    }
}

#[derive(Default)]
pub struct SpatialNoise {
    antennas: usize,
    subcarriers: usize,
    /// For each group, the decaying sums of the residuals' products and of their count.
    sums: Vec<(Covariance, f32)>,
    /// The sums of the subframes' weights and of their squares.
    weights: [f32; 2],
    /// The groups on either side that an estimate takes in, and its independent residuals.
    reach: usize,
    residuals: f32,
    /// Each antenna's least noise.
    floor: Covariance,
    has_stepped: bool,
    subframes: u32,
    is_correlated: bool,
    estimates: Vec<(Covariance, Whitener)>,
}

impl SpatialNoise {
    pub fn forget(&mut self) {
        self.sums.clear();
        self.weights = [0.0; 2];
        self.subframes = 0;
        self.is_correlated = false;
    }

    /// Takes in a subframe's residuals, unless a burst has hit them.
    pub fn add(&mut self, subframe: &ReceivedSubframe) {
        let ReceivedSubframe { antennas: grids, pilot_subcarriers, measurement, .. } = subframe;
        if measurement.burst_noise.is_some() || grids.iter().any(|grid| grid.burst_noise.is_some())
        {
            return;
        }
        self.antennas = grids.len();
        self.subcarriers = grids[0].estimates[0].gains.len();
        self.watch_levels(subframe);
        self.floor = Covariance::from_fn(self.antennas, |i, j| {
            let [signal, _] = measurement.antennas[i];
            if i == j { (MIN_NOISE_SHARE * signal.max(0.0)).into() } else { ZERO }
        });
        let memory = (MEMORY_PERIODS / (measurement.dynamics.doppler_hz * SUBFRAME_S))
            .clamp(MIN_MEMORY_SUBFRAMES, MAX_MEMORY_SUBFRAMES);
        let decay = 1.0 - memory.recip() as f32;
        self.sums.resize(self.subcarriers.div_ceil(GROUP), Default::default());
        for (sum, count) in &mut self.sums {
            *sum = sum.scaled(decay);
            *count *= decay;
        }
        match self.antennas {
            2 => self.add_residuals::<2>(subframe),
            3 => self.add_residuals::<3>(subframe),
            _ => self.add_residuals::<MAX_ANTENNAS>(subframe),
        }
        self.weights = [decay * self.weights[0] + 1.0, decay * decay * self.weights[1] + 1.0];
        self.subframes = self.subframes.wrapping_add(1);
        self.choose_reach(pilot_subcarriers.len() as f32 * subframe.residual_share);
    }

    fn add_residuals<const ANTENNAS: usize>(&mut self, subframe: &ReceivedSubframe) {
        let rows: [_; ANTENNAS] = std::array::from_fn(|own| &subframe.antennas[own].residuals[..]);
        for (pilot, &subcarrier) in subframe.pilot_subcarriers.iter().enumerate() {
            let (sum, count) = &mut self.sums[usize::from(subcarrier) / GROUP];
            sum.add_products(&rows.map(|row| row[pilot]));
            *count += subframe.residual_share;
        }
    }

    fn watch_levels(&mut self, subframe: &ReceivedSubframe) {
        let count: f32 = self.sums.iter().map(|(_, count)| count).sum();
        let has_stepped = subframe.antennas.iter().enumerate().any(|(antenna, grid)| {
            let usual = self.sums.iter().map(|(sum, _)| sum.power(antenna)).sum::<f32>() / count;
            let freedom = grid.residuals.len() as f32 * subframe.residual_share;
            let now = energy(&grid.residuals) / freedom;
            now > STEP * usual || usual > STEP * now
        });
        if has_stepped && self.has_stepped {
            self.forget();
        }
        self.has_stepped = has_stepped;
    }

    fn choose_reach(&mut self, residuals_per_subframe: f32) {
        let groups = self.sums.len();
        let subframes = self.weights[0].powi(2) / self.weights[1];
        let per_group = subframes * residuals_per_subframe / groups as f32;
        // A triangular window that reaches r groups to either side is worth 1.5·(r + 1) of them.
        let wanted = RESIDUALS_PER_ANTENNA * self.antennas as f32 / per_group / 1.5;
        // The window must also span the gaps between sparse pilots.
        let gaps = self.sums.split(|(_, count)| *count > 0.0).map(<[_]>::len);
        let least = gaps.max().unwrap_or(0) + 1;
        self.reach = (wanted.ceil() as usize - 1).max(least).min(groups);
        self.residuals = per_group * (1.5 * (self.reach + 1) as f32).min(groups as f32);
    }

    fn estimate(&self, group: usize) -> (Covariance, Whitener) {
        let mut total = Covariance::default();
        let mut total_count = f32::MIN_POSITIVE;
        for other in group.saturating_sub(self.reach)..(group + self.reach + 1).min(self.sums.len())
        {
            let weight = (self.reach + 1 - other.abs_diff(group)) as f32;
            total.add_scaled(&self.sums[other].0, weight);
            total_count += weight * self.sums[other].1;
        }
        let mut covariance = self.floor;
        covariance.add_scaled(&total, total_count.recip());
        (covariance, covariance.whitener(self.antennas))
    }

    /// Whether the antennas' noise has enough in common to be worth rejecting.
    pub fn is_correlated(&mut self, has_deaf_antenna: bool) -> bool {
        let is_due = self.subframes < TEST_PERIOD_SUBFRAMES
            || self.subframes.is_multiple_of(TEST_PERIOD_SUBFRAMES);
        if is_due && !self.sums.is_empty() {
            let groups = (0..self.sums.len()).step_by(TEST_STRIDE);
            let count = groups.len() as f32;
            let gains = groups.map(|group| {
                let (covariance, whitener) = self.estimate(group);
                covariance.whitening_gain(&whitener, self.antennas)
            });
            let significance = if has_deaf_antenna { SIGNIFICANCE_IF_DEAF } else { SIGNIFICANCE };
            self.is_correlated = gains.sum::<f32>() / count > significance / self.residuals;
        }
        self.is_correlated
    }

    /// Fills in the whitening for bins that the interferer has `hit` as it hit the pilots, and for
    /// `quiet` ones. Those still have the share `estimate_noise` of it, in their channel estimates.
    pub fn whiten(&mut self, estimate_noise: f32, [hit, quiet]: [&mut Whitening; 2]) {
        let antennas = self.antennas;
        let mut estimates = std::mem::take(&mut self.estimates);
        estimates.clear();
        estimates.extend((0..self.sums.len()).map(|group| self.estimate(group)));
        // The noise that no other antenna predicts shows how the antennas' own noise compares.
        let own_noise: PerAntenna<f32> = std::array::from_fn(|antenna| {
            let sum: f32 = estimates.iter().map(|(_, whitener)| whitener.precision(antenna)).sum();
            if sum > 0.0 { sum.recip() } else { 0.0 }
        });
        let heard = own_noise.iter().filter(|&&noise| noise > 0.0).count().max(2);
        hit.resize(antennas, self.subcarriers);
        quiet.resize(antennas, self.subcarriers);
        for (group, (covariance, whitener)) in estimates.iter().enumerate() {
            // One strong interferer takes one dimension out of the trace of the inverse.
            let trace: f32 =
                (0..antennas).map(|own| own_noise[own] * whitener.precision(own)).sum();
            let scale = (1.0 - estimate_noise) * (heard - 1) as f32 / trace.max(f32::MIN_POSITIVE);
            let floor =
                |i: usize, j: usize| if i == j { (scale * own_noise[i]).into() } else { ZERO };
            let mut without = Covariance::from_fn(antennas, floor);
            without.add_scaled(covariance, estimate_noise);
            hit.set_group(group, whitener, antennas);
            quiet.set_group(group, &without.whitener(antennas), antennas);
        }
        self.estimates = estimates;
    }
}
