//! Applies the matched filter to each antenna or branch, and sums the results.

use std::iter::zip;

use super::agreement::discount_outliers;
use super::interpolator::Interpolator;
use super::spatial_noise::Whitening;
use crate::dsp::average::Average;
use crate::dsp::covariance::PerAntenna;
use crate::dsp::simd::vectorized;
use crate::dsp::vector::{add_conjugate_products, overwrite, sum_and_squares};
use crate::rx::subframe::{Equalized, Ports};
use crate::rx::{Measurement, ReceivedGrid, ReceivedSubframe};

const SNR_MEMORY_SUBFRAMES: f32 = 32.0;

/// Whether an antenna hears the cell too faintly to be used. It could add 0.3 dB at most.
pub fn is_deaf(snr: f32, best_snr: f32) -> bool {
    const MAX_SNR: f32 = 0.25;
    const MAX_SHARE: f32 = 0.07;
    best_snr > 0.0 && snr < MAX_SNR.min(MAX_SHARE * best_snr)
}

#[derive(Default)]
pub struct Combiner {
    antennas: usize,
    ports: usize,
    pub branches: PerAntenna<Ports>,
    /// Each bin's noise over that which the whitening assumes. Empty if they are the same.
    pub noise_factors: PerAntenna<Vec<f32>>,
    /// The share of each branch's channel estimate that is not noise.
    trust: PerAntenna<f32>,
    usual_snrs: PerAntenna<Average>,
    /// The noise in the latest channel estimate, over that in a bin.
    pub estimate_noise: f32,
}

impl Combiner {
    pub fn note(&mut self, measurement: &Measurement) {
        for (usual, [signal, noise]) in zip(&mut self.usual_snrs, measurement.antennas) {
            usual.add(if noise > 0.0 { signal / noise } else { 0.0 }, SNR_MEMORY_SUBFRAMES);
        }
    }

    pub fn forget(&mut self) {
        self.usual_snrs = Default::default();
    }

    /// If this `is_last` use of the subframe's bins, it takes them in exchange for used buffers.
    pub fn filter(
        &mut self,
        interpolator: &mut Interpolator,
        due: &mut ReceivedSubframe,
        whitening: &Whitening,
        is_last: bool,
    ) {
        self.antennas = due.antennas.len();
        self.ports = due.antennas[0].estimates.len();
        // A branch needs the bins of the earlier antennas, so it goes before them.
        for branch in (0..self.antennas).rev() {
            let (first, further) = self.branches[branch][..self.ports].split_at_mut(1);
            let bins = &mut first[0].matched;
            if is_last {
                std::mem::swap(bins, &mut due.antennas[branch].bins);
            } else {
                overwrite(bins, &due.antennas[branch].bins);
            }
            for (grid, conjugates) in zip(&due.antennas, &whitening.conjugates[branch]) {
                let width = conjugates.len();
                for (row, sums) in zip(grid.bins.chunks_exact(width), bins.chunks_exact_mut(width))
                {
                    add_conjugate_products(row, conjugates, sums);
                }
            }
            further.iter_mut().for_each(|port| overwrite(&mut port.matched, bins));
            let factors = &mut self.noise_factors[branch];
            vectorized!(_ => find_noise_factors(&due.antennas, whitening, branch, factors));
            let mut snr = 0.0;
            let mut noise = 0.0;
            for (port, out) in self.branches[branch][..self.ports].iter_mut().enumerate().rev() {
                self.estimate_noise = interpolator.equalize(due, whitening, (branch, port), out);
                if self.antennas > 1 {
                    let width = whitening.inverse_noise[branch].len();
                    let middle = &out.sinrs[out.sinrs.len() / width / 2 * width..][..width];
                    snr += sum_and_squares(middle)[0] / width as f32;
                    noise += self.estimate_noise;
                }
                out.divide(factors);
            }
            self.trust[branch] = (1.0 - noise / snr).max(0.0);
        }
    }

    fn is_deaf(&self, antenna: usize) -> bool {
        let best = self.usual_snrs.iter().map(|snr| snr.value).fold(0.0, f32::max);
        is_deaf(self.usual_snrs[antenna].value, best)
    }

    /// Whether one of this many antennas does not hear the cell.
    pub fn has_deaf(&self, antennas: usize) -> bool {
        (0..antennas).any(|antenna| self.is_deaf(antenna))
    }

    /// Keeps a faulty antenna from spoiling the sum. Each branch must be one antenna alone.
    pub fn discount_faults(&mut self, width: usize) {
        if self.antennas == 1 {
            return;
        }
        for antenna in 0..self.antennas {
            let trust = self.trust[antenna].max(f32::EPSILON);
            self.trust[antenna] = if self.is_deaf(antenna) { 0.0 } else { trust };
        }
        // The signals of several ports differ from antenna to antenna.
        if self.ports == 1 {
            let weights = self.weights();
            discount_outliers(&mut self.branches[..self.antennas], &weights, width);
        }
    }

    fn weights(&self) -> PerAntenna<f32> {
        let best = self.trust[..self.antennas].iter().copied().fold(0.0, f32::max);
        self.trust.map(|trust| if best > 0.0 { trust / best } else { 1.0 })
    }

    /// A branch counts less where its channel estimate is mostly noise, as a dead antenna's is.
    /// `powers` gets each bin's whitened power.
    pub fn sum(&mut self, out: &mut Ports, powers: Option<&mut Vec<f32>>) {
        let weights = self.weights();
        let branches = &mut self.branches[..self.antennas];
        if let Some(powers) = powers {
            powers.clear();
            powers.resize(branches[0][0].sinrs.len(), 0.0);
            for [Equalized { matched, sinrs }, ..] in &*branches {
                vectorized!(_ => for (power, (bin, sinr)) in zip(&mut *powers, zip(matched, sinrs)) {
                    *power += bin.norm_sqr() / (sinr + f32::MIN_POSITIVE);
                });
            }
        }
        std::mem::swap(out, &mut branches[0]);
        for (branch, ports) in branches.iter().enumerate().skip(1) {
            let own_weight = if branch == 1 { weights[0] } else { 1.0 };
            for (sum, port) in zip(&mut out[..self.ports], ports) {
                sum.blend(own_weight, port, weights[branch]);
            }
        }
    }
}

/// The excess noise of each antenna in a branch adds to the branch's own.
#[inline(always)]
fn find_noise_factors(
    grids: &[ReceivedGrid],
    whitening: &Whitening,
    branch: usize,
    factors: &mut Vec<f32>,
) {
    let inverse_noise = &whitening.inverse_noise[branch];
    let conjugates = &whitening.conjugates[branch];
    factors.clear();
    for (antenna, grid) in grids.iter().enumerate().take(branch + 1).skip(branch - conjugates.len())
    {
        factors.extend((factors.len()..grid.excess_noise.len()).map(|_| 1.0));
        let width = inverse_noise.len();
        for (factors, excess) in
            zip(factors.chunks_exact_mut(width), grid.excess_noise.chunks_exact(width))
        {
            let bins = zip(factors, zip(excess, inverse_noise));
            match conjugates.get(antenna) {
                None => bins.for_each(|(factor, (excess, inverse))| *factor += excess * inverse),
                Some(weights) => {
                    zip(bins, weights).for_each(|((factor, (excess, inverse)), weight)| {
                        *factor += excess * inverse * weight.norm_sqr();
                    })
                }
            }
        }
    }
}
