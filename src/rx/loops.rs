//! Follows the carrier, the sample clock and the channel's rate of change, by comparing each
//! snapshot of the channel with those before it.

use super::clock::Clock;
use super::estimate::{Average, SnapshotQuality, Variation};
use crate::dsp::vector::{correlate, energy, overwrite};
use crate::dsp::{Complex32, turns_of};
use crate::grid::{Bandwidth, SUBFRAME_S, SUBFRAMES_PER_FRAME};

const KEPT_SNAPSHOTS: usize = 4;
const STATISTICS_MEMORY: f32 = 100.0;
/// A still, clean channel lets the carrier loop be quick; fading needs it slow.
const CARRIER_MEMORY: std::ops::RangeInclusive<f32> = 8.0..=64.0;

pub struct Loops {
    bandwidth: Bandwidth,
    pub cfo_hz: f64,
    pub clock: Clock,
    /// Whether the snapshots still pull the clock in.
    pulling: bool,
    /// Whether the carrier and the clock are left as they are.
    pub held: bool,
    updates: f32,
    /// Newest first, each with its energy. Only the first `unbroken` follow on from each other.
    snapshots: [(Vec<Complex32>, f32); KEPT_SNAPSHOTS],
    unbroken: usize,
    power: Average,
    snapshot_noise: Average,
    /// Half the squared difference between snapshots, at each of [`Variation::LAGS`].
    differences: [Average; 3],
}

impl Loops {
    pub fn new(bandwidth: Bandwidth, cfo_hz: f64) -> Self {
        Self {
            bandwidth,
            cfo_hz,
            clock: Clock::new(bandwidth),
            pulling: true,
            held: false,
            updates: 0.0,
            snapshots: std::array::from_fn(|_| (Vec::with_capacity(bandwidth.subcarriers()), 0.0)),
            unbroken: 0,
            power: Average::default(),
            snapshot_noise: Average::default(),
            differences: Default::default(),
        }
    }

    /// The next snapshot cannot be compared with earlier ones.
    pub fn interrupt(&mut self) {
        self.unbroken = 0;
    }

    /// Drops what was measured while the loops were still pulling in.
    pub fn forget_statistics(&mut self) {
        self.differences = Default::default();
        self.updates = self.updates.min(4.0);
    }

    /// Hands the clock over to the delay profile.
    pub fn end_pulling(&mut self) {
        self.pulling = false;
        self.clock.start_steering(self.change().into());
    }

    /// The share of a snapshot that is new in each subframe, noise included.
    fn change(&self) -> f32 {
        self.differences[0].value / self.power.value.max(f32::MIN_POSITIVE)
    }

    /// Follows a step in the radio's gain.
    pub fn rescale(&mut self, power_ratio: f32) {
        let averages =
            self.differences.iter_mut().chain([&mut self.power, &mut self.snapshot_noise]);
        averages.for_each(|average| average.value *= power_ratio);
        self.interrupt();
    }

    pub fn update(&mut self, snapshot: &[Complex32], quality: &SnapshotQuality) {
        let own_energy = energy(snapshot);
        let width = snapshot.len() as f32;
        self.power.add(own_energy / width, STATISTICS_MEMORY);
        self.snapshot_noise.add(quality.snapshot_noise, STATISTICS_MEMORY);
        let latest = &self.snapshots[0].0;
        let half = snapshot.len() / 2;
        let halves = (self.unbroken > 0).then(|| {
            [
                correlate(&snapshot[..half], &latest[..half]),
                correlate(&snapshot[half..], &latest[half..]),
            ]
        });
        for (lag, difference) in Variation::LAGS
            .into_iter()
            .zip(&mut self.differences)
            .filter(|(lag, _)| *lag <= self.unbroken)
        {
            let (earlier, earlier_energy) = &self.snapshots[lag - 1];
            let likeness = halves
                .filter(|_| lag == 1)
                .map_or_else(|| correlate(snapshot, earlier), |[lower, upper]| lower + upper);
            difference.add(
                ((own_energy + earlier_energy) / 2.0 - likeness.re).max(0.0) / width,
                STATISTICS_MEMORY,
            );
        }
        if let Some(halves) = halves.filter(|_| !self.held) {
            self.steer(halves, own_energy);
        }
        self.snapshots.rotate_right(1);
        overwrite(&mut self.snapshots[0].0, snapshot);
        self.snapshots[0].1 = own_energy;
        self.unbroken = (self.unbroken + 1).min(KEPT_SNAPSHOTS);
    }

    /// A common turn since the last snapshot is carrier offset; a turn that grows with frequency
    /// is clock error. `halves` are the correlations with it, below and above DC.
    fn steer(&mut self, halves: [Complex32; 2], own_energy: f32) {
        let width = self.bandwidth.subcarriers();
        let scale = (own_energy.sqrt() * self.snapshots[0].1.sqrt()).max(f32::MIN_POSITIVE);
        let [lower, upper] = halves.map(|correlation| correlation / scale);
        // The phase of a faded or much changed channel says little.
        let strength = (scale / (self.power.value * width as f32).max(f32::MIN_POSITIVE)).min(1.0);
        let likeness = lower.norm() + upper.norm();
        let trust = f64::from(strength * likeness.min(1.0));
        self.updates = (self.updates + 1.0).min(*CARRIER_MEMORY.end());

        let memory = (500.0 * self.change()).clamp(*CARRIER_MEMORY.start(), *CARRIER_MEMORY.end());
        self.cfo_hz +=
            trust * turns_of(lower + upper) / SUBFRAME_S / f64::from(self.updates.min(memory));
        if self.pulling {
            let late_samples = -turns_of(upper * lower.conj()) * self.bandwidth.fft_size() as f64
                / (width / 2) as f64;
            let balance = f64::from(
                4.0 * lower.norm() * upper.norm() / (likeness * likeness).max(f32::MIN_POSITIVE),
            );
            self.clock.pull(
                trust * balance * late_samples * SUBFRAMES_PER_FRAME as f64
                    / f64::from(self.updates),
            );
        }
    }

    pub fn variation(&self) -> Variation {
        let signal = (self.power.value - self.snapshot_noise.value)
            .max(0.2 * self.power.value)
            .max(f32::MIN_POSITIVE);
        let noise_ratio = self.snapshot_noise.value / signal;
        if self.differences[2].count == 0.0 {
            return Variation {
                doppler_hz: 100.0,
                linewidth_hz: 1.0,
                noise_ratio: noise_ratio.into(),
            };
        }
        Variation::fit(self.differences.map(|difference| difference.value / signal), noise_ratio)
    }
}
