//! Follows the carrier, the sample clock and the channel's rate of change, by comparing each
//! channel estimate with those before it.
//!
//! A common turn from one channel estimate to the next is carrier frequency offset (CFO), and
//! drives a frequency-locked loop of the first order. In fast fading the estimates hardly resemble
//! each other, and the cyclic prefix drives it instead. A turn that grows with frequency is clock
//! error.

use std::ops::RangeInclusive;

use super::branches::Branches;
use super::clock::Clock;
use crate::dsp::average::Average;
use crate::dsp::covariance::Covariance;
use crate::dsp::vector::{correlate, overwrite};
use crate::dsp::{Complex32, turns_of, vector, within};
use crate::grid::{Raster, SUBCARRIER_SPACING_HZ, SUBFRAME_S, SUBFRAMES_PER_FRAME};
use crate::rx::estimate::Dynamics;

/// The longest of [`Dynamics::LAGS`].
const KEPT_ESTIMATES: usize = 4;
const STATISTICS_MEMORY_SUBFRAMES: f32 = 100.0;
/// The carrier loop's time constant. A still, clean channel lets it be quick; fading needs it slow.
const CARRIER_MEMORY_SUBFRAMES: RangeInclusive<f32> = 8.0..=64.0;
/// The time constant grows with the share of a channel estimate that is new in each subframe, as
/// the phase detector's variance does.
const MEMORY_PER_CHANGE: f32 = 500.0;
/// After a pass of training, what the loops have learnt counts as this many subframes.
const TRAINED_UPDATES: f32 = 4.0;
/// At a very low SNR, at least this share of a channel estimate's power is taken for signal.
const MIN_SIGNAL_SHARE: f32 = 0.2;
const MAX_PREFIX_WEIGHT: f32 = 3.0;
/// What is assumed until it is measured: about 50 km/h at 2 GHz, and a fair oscillator.
const FIRST_DYNAMICS: Dynamics =
    Dynamics { doppler_hz: 100.0, linewidth_hz: 1.0, noise_ratio: 0.0 };

#[derive(Default)]
struct ChannelEstimate {
    /// Those of several antennas follow each other.
    gains: Vec<Complex32>,
    energy: f32,
    /// With several antennas, this gives the energy again when their weights change.
    covariance: Covariance,
}

pub struct Loops {
    raster: Raster,
    pub cfo_hz: f64,
    pub clock: Clock,
    /// Whether the channel estimates still pull the clock in.
    pulling_in: bool,
    /// Whether the carrier and the clock are left as they are.
    pub frozen: bool,
    /// The correlation of the next subframe's prefixes, where that is to steer the carrier.
    pub prefix_correlation: Option<Complex32>,
    prefix_power: Average,
    updates: f32,
    /// Newest first. Only the first `consecutive` follow on from each other.
    channel_estimates: [ChannelEstimate; KEPT_ESTIMATES],
    consecutive: usize,
    /// The channel estimate that the long lag counts from, and the subframes since.
    anchor: ChannelEstimate,
    anchor_age: usize,
    power: Average,
    estimate_noise: Average,
    /// Half the mean squared difference between channel estimates, at each of [`Dynamics::LAGS`].
    semivariogram: [Average; 3],
    at_long_lag: Average,
}

impl Loops {
    pub fn new(raster: Raster, cfo_hz: f64) -> Self {
        Self {
            raster,
            cfo_hz,
            clock: Clock::new(raster),
            pulling_in: true,
            frozen: false,
            prefix_correlation: None,
            prefix_power: Average::default(),
            updates: 0.0,
            channel_estimates: Default::default(),
            consecutive: 0,
            anchor: ChannelEstimate::default(),
            anchor_age: 0,
            at_long_lag: Average::default(),
            power: Average::default(),
            estimate_noise: Average::default(),
            semivariogram: Default::default(),
        }
    }

    /// The next channel estimate cannot be compared with earlier ones.
    pub fn interrupt(&mut self) {
        self.consecutive = 0;
    }

    /// Drops what was measured while the loops were still pulling in, and if it `starts_anew` also
    /// the trust in the carrier.
    pub fn forget_statistics(&mut self, starts_anew: bool) {
        self.semivariogram = Default::default();
        self.at_long_lag = Average::default();
        self.updates = if starts_anew { 0.0 } else { self.updates.min(TRAINED_UPDATES) };
    }

    /// Hands the clock over to the delay profile.
    pub fn end_pull_in(&mut self) {
        self.pulling_in = false;
        self.clock.start_tracking(self.change().into());
    }

    /// The share of a channel estimate that is new in each subframe, noise included.
    fn change(&self) -> f32 {
        self.semivariogram[0].value / self.power.value.max(f32::MIN_POSITIVE)
    }

    /// Follows a step in the radio's gain.
    pub fn rescale(&mut self, power_ratio: f32) {
        let averages = self.semivariogram.iter_mut().chain([
            &mut self.at_long_lag,
            &mut self.power,
            &mut self.estimate_noise,
        ]);
        averages.for_each(|average| average.value *= power_ratio);
        self.interrupt();
    }

    /// Takes one antenna's channel estimate, and the noise in it.
    pub fn update(&mut self, channel_estimate: &[Complex32], noise: f32) {
        self.compare(channel_estimate, channel_estimate, vector::energy(channel_estimate), noise);
    }

    /// Takes the channel estimates of several antennas, and the noise in all their branches.
    pub fn update_jointly(&mut self, branches: &Branches, noise: f32) {
        let width = self.raster.subcarriers;
        let [gains, weighted] = branches.estimates();
        let covariance =
            Covariance::of_signals(gains.len() / width, |own| &gains[own * width..][..width]);
        let energy_of =
            |covariance: &Covariance| branches.power_of(covariance).max(0.0) * width as f32;
        for earlier in &mut self.channel_estimates[..self.consecutive] {
            earlier.energy = energy_of(&earlier.covariance);
        }
        self.anchor.energy = energy_of(&self.anchor.covariance);
        self.compare(gains, weighted, energy_of(&covariance), noise);
        self.channel_estimates[0].covariance = covariance;
        if self.anchor_age == 0 {
            self.anchor.covariance = covariance;
        }
    }

    fn compare(&mut self, gains: &[Complex32], weighted: &[Complex32], energy: f32, noise: f32) {
        let subcarriers = self.raster.subcarriers;
        let width = subcarriers as f32;
        self.power.add(energy / width, STATISTICS_MEMORY_SUBFRAMES);
        self.estimate_noise.add(noise, STATISTICS_MEMORY_SUBFRAMES);
        // The correlations with the latest channel estimate, below and above DC.
        let halves = (self.consecutive > 0).then(|| {
            let latest = self.channel_estimates[0].gains.chunks_exact(subcarriers);
            [0..subcarriers / 2, subcarriers / 2..subcarriers].map(|half| {
                let antennas = weighted.chunks_exact(subcarriers).zip(latest.clone());
                antennas
                    .map(|(now, then)| correlate(&now[half.clone()], &then[half.clone()]))
                    .sum::<Complex32>()
            })
        });
        // |a - b|² / 2 = (|a|² + |b|²) / 2 - Re(a · conj(b))
        let half_difference = |earlier: &ChannelEstimate, correlation: Complex32| {
            ((energy + earlier.energy) / 2.0 - correlation.re).max(0.0) / width
        };
        let lags = Dynamics::LAGS.into_iter().zip(&mut self.semivariogram);
        for (lag, average) in lags.filter(|(lag, _)| *lag <= self.consecutive) {
            let earlier = &self.channel_estimates[lag - 1];
            let correlation = match halves {
                Some([lower, upper]) if lag == 1 => lower + upper,
                _ => correlate(weighted, &earlier.gains),
            };
            average.add(half_difference(earlier, correlation), STATISTICS_MEMORY_SUBFRAMES);
        }
        self.anchor_age = if self.consecutive > 0 { self.anchor_age + 1 } else { 0 };
        if self.anchor_age == Dynamics::LONG_LAG {
            let difference = half_difference(&self.anchor, correlate(weighted, &self.anchor.gains));
            self.at_long_lag
                .add(difference, STATISTICS_MEMORY_SUBFRAMES / Dynamics::LONG_LAG as f32);
            self.anchor_age = 0;
        }
        if self.anchor_age == 0 {
            overwrite(&mut self.anchor.gains, gains);
            self.anchor.energy = energy;
        }
        if let Some(halves) = halves.filter(|_| !self.frozen) {
            self.steer(halves, energy);
        }
        self.channel_estimates.rotate_right(1);
        overwrite(&mut self.channel_estimates[0].gains, gains);
        self.channel_estimates[0].energy = energy;
        self.consecutive = (self.consecutive + 1).min(KEPT_ESTIMATES);
    }

    fn steer(&mut self, halves: [Complex32; 2], energy: f32) {
        let width = self.raster.subcarriers;
        let scale =
            (energy.sqrt() * self.channel_estimates[0].energy.sqrt()).max(f32::MIN_POSITIVE);
        let [lower, upper] = halves.map(|correlation| correlation / scale);
        // The phase of a faded or much changed channel says little, so it lowers the loop's gain.
        let relative_power =
            (scale / (self.power.value * width as f32).max(f32::MIN_POSITIVE)).min(1.0);
        let coherence = lower.norm() + upper.norm();
        let confidence = f64::from(relative_power * coherence.min(1.0));
        self.updates = (self.updates + 1.0).min(*CARRIER_MEMORY_SUBFRAMES.end());
        let memory = within(MEMORY_PER_CHANGE * self.change(), CARRIER_MEMORY_SUBFRAMES);
        let error_hz = match self.prefix_correlation.take() {
            Some(correlation) => {
                self.prefix_power.add(correlation.norm(), STATISTICS_MEMORY_SUBFRAMES);
                // Weighted by the power, its mean is the middle of the Doppler spectrum.
                let weight = correlation.norm() / self.prefix_power.value.max(f32::MIN_POSITIVE);
                f64::from(weight.min(MAX_PREFIX_WEIGHT))
                    * turns_of(correlation)
                    * SUBCARRIER_SPACING_HZ
            }
            None => confidence * turns_of(lower + upper) / SUBFRAME_S,
        };
        self.cfo_hz += error_hz / f64::from(self.updates.min(memory));
        if self.pulling_in {
            // The halves' middles lie half the band apart, and a delay turns one against the other.
            let late_samples = -turns_of(upper * lower.conj()) * self.raster.fft_size() as f64
                / (width / 2) as f64;
            // One if both halves are as strong, and zero if either has faded away.
            let balance = f64::from(
                4.0 * lower.norm() * upper.norm() / (coherence * coherence).max(f32::MIN_POSITIVE),
            );
            let per_frame = confidence * balance * late_samples * SUBFRAMES_PER_FRAME as f64;
            self.clock.correct_rate(per_frame / f64::from(self.updates));
        }
    }

    pub fn dynamics(&self) -> Dynamics {
        let power = self.power.value;
        let signal = (power - self.estimate_noise.value)
            .max(MIN_SIGNAL_SHARE * power)
            .max(f32::MIN_POSITIVE);
        let noise_ratio = self.estimate_noise.value / signal;
        if self.semivariogram.iter().any(|average| average.count == 0.0) {
            return Dynamics { noise_ratio: noise_ratio.into(), ..FIRST_DYNAMICS };
        }
        let at_long_lag = (self.at_long_lag.count > 0.0).then(|| self.at_long_lag.value / signal);
        Dynamics::fit(
            self.semivariogram.map(|average| average.value / signal),
            at_long_lag,
            noise_ratio,
        )
    }
}
