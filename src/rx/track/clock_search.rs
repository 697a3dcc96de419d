//! Finds a sample clock that is further off than the loops can pull in, as when a rate was given
//! wrongly.
//!
//! Such a clock delays each subframe by the same time against the one before. So the product of
//! their pilots turns steadily over frequency, whatever the channel.

use std::iter::zip;

use crate::dsp::{Complex32, ZERO, narrow, parabola_peak, phasor, vector};
use crate::grid::{SUBCARRIER_SPACING_HZ, SUBFRAME_S};

/// Errors are sought up to this size, and left to the loops below the second.
const MAX_ERROR: f64 = 2000e-6;
const MIN_ERROR: f64 = 60e-6;
/// They are tried in steps that turn the band's edges by this much against each other.
const STEP_TURNS: f64 = 0.125;
/// The log-likelihood ratio against no error. Noise reaches it once in 10⁵ tries.
const MIN_LOG_LIKELIHOOD: f32 = 12.0;
/// Fading moves the channel's mean delay too, so the products count as at least this noisy.
const MIN_NOISE_SHARE: f32 = 0.25;

pub struct ClockSearch {
    frequencies_hz: Vec<f64>,
    previous: Vec<Complex32>,
    /// For each pair of subframes, each pilot's change of phase as a unit vector. A tone thus counts
    /// little.
    changes: Vec<Complex32>,
}

impl ClockSearch {
    /// Takes each pilot's distance from DC, in subcarriers.
    pub fn new(indices: impl Iterator<Item = i32>) -> Self {
        let frequencies_hz: Vec<f64> =
            indices.map(|index| f64::from(index) * SUBCARRIER_SPACING_HZ).collect();
        Self { frequencies_hz, previous: Vec::new(), changes: Vec::new() }
    }

    /// Takes the gains that the next subframe's pilots show.
    pub fn add(&mut self, gains: &[Complex32]) {
        let unit = |gain: &Complex32| gain / gain.norm_sqr().sqrt().max(f32::MIN_POSITIVE);
        let units: Vec<Complex32> = gains.iter().map(unit).collect();
        self.changes.extend(zip(&units, &self.previous).map(|(now, before)| now * before.conj()));
        self.previous = units;
    }

    /// By what share the subframes last longer than they should, if that is sure and large.
    pub fn error(&self) -> Option<f64> {
        let width_hz = self.frequencies_hz.last()? - self.frequencies_hz.first()?;
        let step = STEP_TURNS / (width_hz * SUBFRAME_S);
        let reach = (MAX_ERROR / step).ceil() as usize;
        let phasors = |steps: f64| -> Vec<Complex32> {
            let turns = self.frequencies_hz.iter().map(|hz| hz * steps * step * SUBFRAME_S);
            turns.map(|turns| narrow(phasor(turns))).collect()
        };
        let pairs = self.changes.chunks_exact(self.frequencies_hz.len());
        let mut turned = vec![ZERO; self.frequencies_hz.len()];
        let first = phasors(-(reach as f64));
        pairs.clone().for_each(|changes| vector::add_products(changes, &first, &mut turned));
        let turns = phasors(1.0);
        let mut next = turned.clone();
        let mut powers = Vec::new();
        for _ in 0..=2 * reach {
            powers.push(turned.iter().sum::<Complex32>().norm_sqr());
            vector::multiply(&turned, &turns, &mut next);
            std::mem::swap(&mut turned, &mut next);
        }
        let best = (1..2 * reach).max_by(|&a, &b| powers[a].total_cmp(&powers[b]))?;
        let fraction = parabola_peak([powers[best - 1], powers[best], powers[best + 1]]);
        let steps = best as f64 + fraction - reach as f64;
        // In fast fading all the pilots of a pair err together, which their scatter shows.
        let expected = phasors(-steps);
        let of_pair = |changes: &[Complex32]| vector::correlate(changes, &expected).norm_sqr();
        let scatter = pairs.clone().map(of_pair).sum::<f32>() - powers[best] / pairs.len() as f32;
        let terms = self.changes.len() as f32;
        let noise = terms * (1.0 - powers[best] / (terms * terms)).max(MIN_NOISE_SHARE);
        let is_sure = powers[best] - powers[reach] > MIN_LOG_LIKELIHOOD * noise.max(scatter);
        Some(steps * step).filter(|error| is_sure && error.abs() > MIN_ERROR)
    }
}
