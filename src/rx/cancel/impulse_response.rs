//! Follows the channel from one cell to one antenna, as taps over delay.
//!
//! Each tap has a scalar Kalman filter, whose prior is a power delay profile that it learns from
//! the taps themselves. Unlike a Wiener filter over frequency, this needs no design, and takes any
//! pilots with any weights. The taps are not quite independent, so an update is one step of
//! steepest descent, and may be repeated.

use std::iter::zip;

use fearless_simd::{f32x16, prelude::*};

use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::partial::{self, LANES, load, store};
use crate::dsp::simd::vectorized;
use crate::dsp::{Complex32, ZERO, vector};
use crate::grid::Raster;

/// The taps reach this many prefixes before and after the cell's own timing.
const REACH_PREFIXES: [f32; 2] = [1.2, 1.6];
/// The band's edges spread a path over this many further taps.
const LOBE_TAPS: usize = 3;
/// Every tap keeps this share of the profile's mean, so that a new path can grow.
const PROFILE_FLOOR: f32 = 0.02;
/// Keeps silence from dividing by zero.
pub const MIN_POWER: f32 = 1e-18;

/// What some known symbols say of a channel, summed on each subcarrier.
#[derive(Default)]
pub struct Evidence {
    /// The channel's error as each symbol shows it, over the noise there.
    pub errors: Vec<Complex32>,
    /// The inverse of that noise.
    pub weights: Vec<f32>,
}

/// The transforms between subcarriers and taps, which all the responses share.
pub struct DelayTransform {
    symbol: SymbolTransform,
    /// The taps before zero delay.
    lead: usize,
    /// The FFT's size over the count of subcarriers.
    oversampling: f32,
    buffer: Vec<Complex32>,
    taps: Vec<Complex32>,
    gains: Vec<Complex32>,
}

impl DelayTransform {
    pub fn new(raster: Raster) -> Self {
        let size = raster.fft_size();
        let [lead, lag] = REACH_PREFIXES
            .map(|reach| (reach * raster.prefix_samples(1) as f32) as usize + LOBE_TAPS);
        Self {
            symbol: SymbolTransform::new(size, raster.subcarriers),
            lead,
            oversampling: size as f32 / raster.subcarriers as f32,
            buffer: vec![ZERO; size],
            taps: vec![ZERO; lead + lag],
            gains: vec![ZERO; raster.subcarriers],
        }
    }

    /// Fills `taps` with the correlation of `values` with each delay.
    fn correlate(&mut self, values: &[Complex32]) {
        self.symbol.modulate(values, 1.0, &mut self.buffer);
        let (early, late) = self.taps.split_at_mut(self.lead);
        early.copy_from_slice(&self.buffer[self.buffer.len() - self.lead..]);
        late.copy_from_slice(&self.buffer[..late.len()]);
    }

    /// Fills `gains` with the frequency response of `taps`.
    fn respond(&mut self) {
        let (early, late) = self.taps.split_at(self.lead);
        let early_start = self.buffer.len() - self.lead;
        self.buffer[..late.len()].copy_from_slice(late);
        self.buffer[late.len()..early_start].fill(ZERO);
        self.buffer[early_start..].copy_from_slice(early);
        self.symbol.demodulate(&self.buffer, Correction::NONE, &mut self.gains);
    }
}

pub struct ImpulseResponse {
    /// The channel on each subcarrier.
    pub gains: Vec<Complex32>,
    taps: Vec<Complex32>,
    predicted: Vec<Complex32>,
    /// Each tap's mean power, and the variances of its prediction and of its estimate.
    profile: Vec<f32>,
    prior: Vec<f32>,
    posterior: Vec<f32>,
}

impl ImpulseResponse {
    /// Knows only that the channel has about this mean `power`.
    pub fn new(transform: &DelayTransform, power: f32) -> Self {
        let taps = transform.taps.len();
        let mut response = Self {
            gains: vec![ZERO; transform.gains.len()],
            taps: vec![ZERO; taps],
            predicted: vec![ZERO; taps],
            profile: vec![0.0; taps],
            prior: vec![0.0; taps],
            posterior: vec![0.0; taps],
        };
        response.flatten_profile(power);
        response
    }

    pub fn flatten_profile(&mut self, power: f32) {
        let each = power.max(MIN_POWER) / self.taps.len() as f32;
        self.profile.fill(each);
    }

    /// The mean over the subcarriers.
    pub fn power(&self) -> f32 {
        vector::energy(&self.gains) / self.gains.len() as f32
    }

    /// Moves on by a subframe, in which the channel has made a `turn`, and the share `change` of
    /// its power has become new.
    pub fn predict(&mut self, turn: Complex32, change: f32) {
        let factor = turn * (1.0 - change).sqrt();
        vectorized!(_ => {
            self.taps.iter_mut().chain(&mut self.gains).for_each(|value| *value *= factor);
            for (prior, (posterior, mean)) in zip(&mut self.prior, zip(&self.posterior, &self.profile)) {
                *prior = (1.0 - change) * posterior + change * mean;
            }
        });
        self.predicted.copy_from_slice(&self.taps);
    }

    pub fn update(&mut self, evidence: &Evidence, transform: &mut DelayTransform) {
        let oversampling = transform.oversampling;
        let curvature = vector::sum_and_squares(&evidence.weights)[0] * oversampling;
        let tap_noise = (curvature * oversampling).recip();
        transform.correlate(&evidence.errors);
        // The sums are the slope and the curvature of the log posterior, along the step.
        let [slope, bend] = vectorized!(s => {
            let mut slope = f32x16::splat(s, 0.0);
            let mut bend = slope;
            for (at, steps) in (0..).step_by(LANES).zip(transform.taps.chunks_mut(LANES)) {
                let prior = load(s, &self.prior[at..]);
                let moved = partial::read(s, &self.taps[at..]) - partial::read(s, &self.predicted[at..]);
                let gain = prior / (prior + tap_noise);
                let step = partial::read(s, steps).weighted(gain / curvature) + moved.weighted(gain - 1.0);
                partial::write(step, steps);
                store(gain * tap_noise, &mut self.posterior[at..]);
                let precision = (prior * oversampling).max(f32::MIN_POSITIVE).recip();
                slope -= (step.conj() * moved).re * precision;
                bend += step.norm_sqr() * precision;
            }
            transform.respond();
            for at in (0..self.gains.len()).step_by(LANES) {
                let step = partial::read(s, &transform.gains[at..]);
                slope += (step.conj() * partial::read(s, &evidence.errors[at..])).re;
                bend += step.norm_sqr() * load(s, &evidence.weights[at..]);
            }
            [partial::sum(slope), partial::sum(bend)]
        });
        let length = slope / bend;
        if length.is_finite() {
            vector::add_scaled(&transform.taps, length.into(), &mut self.taps);
            vector::add_scaled(&transform.gains, length.into(), &mut self.gains);
        }
    }

    /// Takes the subframe's taps into the profile, with this weight.
    pub fn learn_profile(&mut self, weight: f32) {
        let mean = vector::sum_and_squares(&self.profile)[0] / self.profile.len() as f32;
        let floor = (PROFILE_FLOOR * mean).max(MIN_POWER);
        vectorized!(_ => for (mean, (tap, variance)) in zip(&mut self.profile, zip(&self.taps, &self.posterior)) {
            *mean = (*mean + weight * (tap.norm_sqr() + variance - *mean)).max(floor);
        });
    }

    /// The correlation of the estimate with its prediction. Its angle is what the carrier has
    /// turned unforeseen.
    pub fn surprise(&self) -> Complex32 {
        vector::correlate(&self.taps, &self.predicted)
    }
}
