//! Keeps the channel estimates of neighbouring subframes, and gives the matched filter the channel
//! in each symbol.

use std::iter::zip;
use std::ops::Range;

use super::spatial_noise::Whitening;
use super::time_filter::{TAPS, Taps, TimeFilter};
use super::{REACH, matched_filter};
use crate::dsp::Complex32;
use crate::dsp::covariance::PerAntenna;
use crate::dsp::simd::vectorized;
use crate::dsp::vector::{add_conjugate_products, correlate, energy, overwrite};
use crate::grid::TILE_SUBCARRIERS;
use crate::rx::received::PortEstimate;
use crate::rx::subframe::Equalized;
use crate::rx::{MAX_PORTS, ReceivedSubframe};
use crate::stage::entry_at;

/// One antenna's noise may rise for a while, and the others keep its taps in use. A tap counts as
/// noisier from this multiple of the due subframe's noise.
const NOISE_STEP: f32 = 2.0;
/// The channel has jumped if an estimate differs from the running mean by this multiple of its
/// noise, plus this share of the mean.
const JUMP_NOISES: f32 = 3.0;
const JUMP_SHARE: f32 = 0.05;
/// In a narrow cell, noise alone passes for pilots once in a hundred subframes, at up to this SNR.
/// Such a tap is not believed if it has less than this share of the due one's signal.
const CHANCE_SNR: f32 = 2.0;
const CHANCE_SHARE: f32 = 0.1;

/// A subframe's channel estimates, kept after the subframe has moved on.
#[derive(Default)]
struct Tap {
    /// The gains for each antenna and each port.
    gains: Vec<[Vec<Complex32>; MAX_PORTS]>,
    /// The gain epoch, if the tap is there at all.
    epoch: Option<u32>,
    present: bool,
    /// The powers on the pilots, after combining.
    signal: f32,
    noise: f32,
    /// The noise on each antenna's pilots over the usual, which a burst raises.
    burst_noise: PerAntenna<f32>,
    /// That usual noise, summed over the tiles.
    usual_noise: PerAntenna<f32>,
    /// The energy of the noise in the first port's gains.
    error_energy: PerAntenna<f32>,
}

impl Tap {
    fn is_hit(&self) -> bool {
        self.burst_noise.iter().any(|&noise| noise > 1.0)
    }

    fn is_heard_beside(&self, due: &Self) -> bool {
        self.present && self.signal >= (CHANCE_SNR * self.noise).min(CHANCE_SHARE * due.signal)
    }

    /// Whether the `next` tap shows the same channel as this running mean.
    fn goes_on_with(&self, next: &Self) -> bool {
        let is_near = |antenna: usize| {
            let mean = &self.gains[antenna][0];
            let new = &next.gains[antenna][0];
            let own = energy(mean);
            own + energy(new) - 2.0 * correlate(mean, new).re
                <= JUMP_NOISES * next.error_energy[antenna] + JUMP_SHARE * own
        };
        self.present
            && self.epoch.is_some()
            && self.epoch == next.epoch
            && !self.is_hit()
            && (next.is_hit() || (0..self.gains.len().min(next.gains.len())).all(is_near))
    }

    /// Takes the `next` tap into this running mean.
    fn absorb(&mut self, next: &Self, weight: f32) {
        for (means, gains) in zip(self.gains.as_flattened_mut(), next.gains.as_flattened()) {
            vectorized!(_ => zip(means, gains).for_each(|(mean, gain)| *mean += (gain - *mean) * weight));
        }
        self.usual_noise = next.usual_noise;
    }
}

/// The channel estimates around the subframe that is due, and the filters that interpolate them.
#[derive(Default)]
pub struct Interpolator {
    /// Oldest first; [`REACH`] is the subframe that is due.
    taps: [Tap; TAPS],
    /// The time constant that the oldest tap's running mean has reached, in subframes.
    memory: u8,
    filters: PerAntenna<[TimeFilter; MAX_PORTS]>,
    /// The taps' gains in one branch.
    whitened: [Vec<Complex32>; TAPS],
}

impl Interpolator {
    /// Shifts a new subframe in, or nothing.
    pub fn shift(&mut self, input: Option<&ReceivedSubframe>) {
        let wanted = input.map_or(self.memory, |input| input.measurement.dynamics.memory());
        let [mean, next, ..] = &mut self.taps;
        if wanted > 1 && mean.goes_on_with(next) {
            if !next.is_hit() {
                self.memory = (self.memory + 1).min(wanted);
                mean.absorb(next, f32::from(self.memory).recip());
            }
            self.taps[1..].rotate_left(1);
        } else {
            self.memory = 1;
            self.taps.rotate_left(1);
        }
        let newest = &mut self.taps[TAPS - 1];
        newest.epoch = input.map(|input| input.measurement.gain_epoch);
        let Some(ReceivedSubframe { antennas, measurement, .. }) = input else { return };
        for (index, antenna) in antennas.iter().enumerate() {
            let kept = entry_at(&mut newest.gains, index).iter_mut();
            kept.zip(&antenna.estimates).for_each(|(kept, new)| overwrite(kept, &new.gains));
            let burst_noise = measurement.burst_noise.filter(|_| !measurement.present);
            newest.burst_noise[index] = burst_noise.or(antenna.burst_noise).unwrap_or(1.0);
            let PortEstimate { gains, noise_gain, .. } = &antenna.estimates[0];
            let usual_noise =
                antenna.tile_noise[..gains.len().div_ceil(TILE_SUBCARRIERS)].iter().sum();
            newest.usual_noise[index] = usual_noise;
            newest.error_energy[index] = usual_noise * noise_gain * TILE_SUBCARRIERS as f32;
        }
        newest.present = measurement.present;
        newest.signal = measurement.signal;
        newest.noise = measurement.noise;
    }

    /// Whether a subframe has come to the middle tap.
    pub fn has_due(&self) -> bool {
        self.taps[REACH].epoch.is_some()
    }

    /// The taps that show the same channel as the due one. Where a transmission begins or ends,
    /// those beyond show nothing; in a fade, those between good ones still count.
    fn usable(&self) -> Range<usize> {
        let own = &self.taps[REACH];
        let reach = |neighbours: &mut dyn Iterator<Item = &Tap>| {
            let alike = neighbours.take_while(|tap| tap.epoch == own.epoch).zip(1..);
            alike
                .filter(|(tap, _)| tap.is_heard_beside(own) || !own.present)
                .last()
                .map_or(0, |(_, distance)| distance)
        };
        REACH - reach(&mut self.taps[..REACH].iter().rev())
            ..REACH + 1 + reach(&mut self.taps[REACH + 1..].iter())
    }

    /// Applies the matched filter to the branch's bins in `out`. Returns the noise in its channel
    /// estimate, over that in a bin.
    pub fn equalize(
        &mut self,
        due: &ReceivedSubframe,
        whitening: &Whitening,
        (branch, port): (usize, usize),
        out: &mut Equalized,
    ) -> f32 {
        let usable = self.usable();
        let conjugates = &whitening.conjugates[branch];
        // An unusable tap has no weight, so any gains of the right length can stand in.
        let gains_of = |tap: usize, antenna: usize| {
            &self.taps[if usable.contains(&tap) { tap } else { REACH }].gains[antenna][port][..]
        };
        if !conjugates.is_empty() {
            for (tap, whitened) in self.whitened.iter_mut().enumerate() {
                overwrite(whitened, gains_of(tap, branch));
                for (antenna, conjugates) in conjugates.iter().enumerate() {
                    add_conjugate_products(gains_of(tap, antenna), conjugates, whitened);
                }
            }
        }
        let gains = std::array::from_fn(|tap| {
            if conjugates.is_empty() { gains_of(tap, branch) } else { &self.whitened[tap][..] }
        });
        let estimates = &due.antennas[branch].estimates;
        let estimate = &estimates[port];
        let sparseness = estimates[0].pilots.count as f32 / estimate.pilots.count as f32;
        let mut relative_noise = self.taps.each_ref().map(|tap| {
            let own = |antenna: usize| {
                let step = tap.usual_noise[antenna] / self.taps[REACH].usual_noise[antenna];
                let has_stepped = due.antennas.len() > 1 && step > NOISE_STEP;
                tap.burst_noise[antenna] * if has_stepped { step.min(f32::MAX.sqrt()) } else { 1.0 }
            };
            (branch - conjugates.len()..=branch).map(own).fold(1.0, f32::max)
        });
        // An exponential mean with the time constant m leaves 1 / (2·m - 1) of the noise.
        relative_noise[0] /= f32::from(2 * self.memory - 1);
        let noise_factors = relative_noise.map(|noise| sparseness * noise);
        let taps = Taps { usable: usable.clone(), noise_factors, memory: self.memory };
        let filter = &mut self.filters[branch][port];
        let weights = filter.weights(estimate.pilots, due.measurement.dynamics, taps);
        matched_filter::apply(gains, weights, &whitening.inverse_noise[branch], out);
        let shares = weights[weights.len() / 2].iter().zip(relative_noise);
        estimate.noise_gain * shares.map(|(weight, noise)| weight * weight * noise).sum::<f32>()
    }
}
