//! What the tracker does for each antenna alone: its FFT, its channel estimates, and its noise.

use super::demodulator::{Demodulator, Placement};
use super::gain_steps::GainSteps;
use super::noise::{Change, NoiseTracker};
use super::pilots::{FirstPilots, KnownPilots};
use crate::air::SubframeTime;
use crate::dsp::Complex32;
use crate::dsp::average::Average;
use crate::dsp::vector::overwrite;
use crate::grid::PilotPattern;
use crate::rx::estimate::{EstimateQuality, FrequencyFilter, Prior};
use crate::rx::front_end::History;
use crate::rx::{MAX_PORTS, ReceivedGrid};

const SNR_MEMORY_SUBFRAMES: f32 = 20.0;

pub struct Antenna {
    pub demodulator: Demodulator,
    pub gain_steps: GainSteps,
    /// The step that was undone in the latest subframe, as a ratio of powers.
    pub gain_step: Option<f32>,
    /// What the latest subframe's pilots have shown.
    pub quality: EstimateQuality,
    /// The noise and interference on all those pilots, trusted or not.
    pub noise_on_all: f32,
    pub usual_snr: Average,
    /// The latest good channel estimate. Of several ports, it has the first two as one.
    pub followed: Vec<Complex32>,
    /// The one before it.
    previous: Vec<Complex32>,
    /// With several ports: the latest good channel estimate of each.
    earlier: [Vec<Complex32>; MAX_PORTS],
    noise: NoiseTracker,
    /// Whether the latest subframe was read with excision.
    was_excised: bool,
}

impl Antenna {
    pub fn new(demodulator: Demodulator, pilots: &PilotPattern) -> Self {
        Self {
            demodulator,
            gain_steps: GainSteps::new(FirstPilots::new(&pilots.bins, pilots.subcarriers)),
            gain_step: None,
            quality: EstimateQuality::default(),
            noise_on_all: 0.0,
            usual_snr: Average::default(),
            followed: Vec::new(),
            previous: Vec::new(),
            earlier: Default::default(),
            noise: NoiseTracker::new(pilots.subcarriers),
            was_excised: false,
        }
    }

    pub fn read(
        &mut self,
        history: &History,
        (place, time): (Placement, SubframeTime),
        pilots: &mut dyn KnownPilots,
        grid: &mut ReceivedGrid,
    ) {
        let demodulator = &mut self.demodulator;
        self.was_excised = demodulator.read(history, place, grid);
        self.gain_step =
            self.gain_steps.undo(demodulator, history, (place, time), pilots, &grid.bins);
        if self.gain_step.is_some() {
            demodulator.restart();
            self.was_excised = demodulator.read(history, place, grid);
        }
    }

    /// Takes each port's channel estimate, by its filter and the pilots that it `sent`. Pilots that
    /// are noisier than usual get a second, more careful look.
    pub fn estimate(
        &mut self,
        history: &History,
        place: Placement,
        filters: &mut [FrequencyFilter],
        sent: &[impl AsRef<[Complex32]>],
        grid: &mut ReceivedGrid,
    ) {
        let mut qualities = estimate_channels(filters, sent, grid);
        let merged = |qualities: &[EstimateQuality]| match sent.len() {
            1 => qualities[0],
            _ => qualities[0].merged(qualities[1]),
        };
        let has_risen = self.noise.has_risen(&merged(&qualities));
        if has_risen && !self.was_excised {
            self.demodulator.read_excised(history, place, grid);
            grid.subtract_neighbours();
            qualities = estimate_channels(filters, sent, grid);
        }
        self.noise_on_all = merged(&qualities).noise;
        let ReceivedGrid { estimates, excess_noise, .. } = grid;
        for (port, estimate) in estimates.iter_mut().enumerate() {
            let quality = &mut qualities[port];
            if has_risen || quality.has_outliers || !excess_noise.is_empty() {
                let earlier = if sent.len() == 1 { &self.followed } else { &self.earlier[port] };
                let prior = Prior { channel_estimate: earlier, level: self.demodulator.level() };
                *quality = filters[port]
                    .refine(excess_noise, prior, &mut estimate.gains)
                    .unwrap_or(*quality);
            }
            estimate.noise_gain = quality.estimate_noise / quality.noise;
        }
        self.quality = merged(&qualities);
    }

    /// Fills in the grid's noise, and says how that has changed. `present` is for the cell on all
    /// the antennas together.
    pub fn track_noise(&mut self, present: bool, grid: &mut ReceivedGrid) -> Change {
        let change = self.noise.update(&self.quality, present, &mut grid.tile_noise);
        if let Change::Gain(power_ratio) = change {
            self.demodulator.rescale(power_ratio);
        }
        grid.burst_noise = if let Change::Burst(ratio) = change { Some(ratio) } else { None };
        self.usual_snr.add(self.quality.signal / self.noise_on_all, SNR_MEMORY_SUBFRAMES);
        change
    }

    /// Learns the cell's level from a subframe whose pilots are sound.
    pub fn follow(&mut self, grid: &ReceivedGrid) {
        let levelling = self.demodulator.tuner.levelling.latest().norm_sqr();
        self.gain_steps.see_pilots(self.quality.signal / levelling);
        std::mem::swap(&mut self.followed, &mut self.previous);
        grid.weave_ports(&mut self.followed);
        if grid.estimates.len() > 1 {
            for (earlier, estimate) in self.earlier.iter_mut().zip(&grid.estimates) {
                overwrite(earlier, &estimate.gains);
            }
        }
        let is_uneven = self.noise_on_all != self.quality.noise || self.quality.has_outliers;
        let noise = self.quality.noise + grid.neighbour_powers.iter().copied().fold(0.0, f32::max);
        let quality = EstimateQuality { noise, ..self.quality };
        self.demodulator.follow_level(&self.followed, &self.previous, is_uneven, &quality);
    }
}

fn estimate_channels(
    filters: &mut [FrequencyFilter],
    sent: &[impl AsRef<[Complex32]>],
    grid: &mut ReceivedGrid,
) -> [EstimateQuality; MAX_PORTS] {
    grid.estimates.resize_with(filters.len(), Default::default);
    let mut qualities = [EstimateQuality::default(); MAX_PORTS];
    for (port, estimate) in grid.estimates.iter_mut().enumerate() {
        estimate.pilots = filters[port].span;
        qualities[port] =
            filters[port].estimate(&grid.bins, sent[port].as_ref(), &mut estimate.gains);
    }
    qualities
}
