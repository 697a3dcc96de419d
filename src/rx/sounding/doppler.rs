//! The Doppler spectrum, by Welch's method on a few subcarriers of each channel estimate.
//!
//! The Doppler frequency is half the width of the band that holds 96% of the power. For Jakes's
//! spectrum that is within 1% of the largest shift, and it suits discrete shifts as well.

use std::f32::consts::PI;
use std::iter::zip;

use super::changes::Changes;
use crate::air::SubframeTime;
use crate::dsp::average::{moving_sum, quantile};
use crate::dsp::fft::Fft;
use crate::dsp::{Complex32, ZERO};
use crate::grid::SUBFRAME_S;
use crate::results::DopplerSpectrum;
use crate::rx::RxSubframe;
use crate::units::{below_peak_db, rounded};

/// A segment has this many subframes, which resolves 2 Hz. One that is cut short needs the second.
const SEGMENT: usize = 1024;
const MIN_SEGMENT: usize = 8;
const BIN_HZ: f64 = 1.0 / (SEGMENT as f64 * SUBFRAME_S);
/// One in this many subcarriers is used, and at most so many in all.
const SUBCARRIER_STEP: usize = 25;
const MAX_SUBCARRIERS: usize = 16;
/// Up to this many subframes without sound pilots, such as TDD's uplink, are interpolated.
const MAX_GAP: usize = 16;
/// An oscillator turns the phase alone. The channel fades if the amplitude has this variance beyond
/// that of the noise, over the power.
const MIN_FADING_VARIANCE: f32 = 0.004;
/// Wild phase noise stirs the amplitude a little. Over this many periods, fading that has the
/// spectrum's edges to itself gives it more than this variance.
const MANY_FADES: f64 = 5.0;
const MANY_FADES_VARIANCE: f32 = 0.02;
/// The share of the power that lies beyond each edge.
const EDGE_SHARE: f32 = 0.02;
/// A bin counts if its mean with this many on either side has twice the noise.
const SMOOTHING_BINS: usize = 8;
/// The sine window moves the edges of a single shift out by this much, over the segment's length.
/// The second is a fit to what it does to Jakes's spectrum.
const WINDOW_REACH: f64 = 1.0;
const WINDOW_OVERLAP: f64 = 0.7;
/// A report's spectrum has this many points on either side, out to twice the Doppler frequency.
const SIDE_POINTS: usize = 30;

/// Sums over the segments.
#[derive(Clone)]
pub struct Segments {
    /// Lowest frequency first. Each segment counts by its length.
    spectrum: Vec<f32>,
    subframes: f64,
    doppler_hz: f64,
    /// Each segment counts by the subframes in which blocks were lost.
    changes: Changes,
    losses: f64,
    fft: Fft,
    window: Vec<f32>,
    bins: Vec<Complex32>,
    powers: Vec<f32>,
    sums: Vec<f32>,
}

pub struct Doppler {
    subcarriers: usize,
    /// The segment so far, subframe by subframe.
    rows: Vec<Complex32>,
    /// The sum over its rows of the noise in one gain, and the count of those that lost blocks.
    noise: f32,
    losses: f64,
    /// What must stay the same within a segment: the lock, the gain and the antenna.
    setting: (Option<u64>, u32, usize),
    time: SubframeTime,
    segments: Segments,
}

impl Doppler {
    pub fn new(width: usize) -> Self {
        let subcarriers = width.div_ceil(SUBCARRIER_STEP).min(MAX_SUBCARRIERS);
        let zeros = || vec![0.0; SEGMENT];
        Self {
            subcarriers,
            rows: Vec::with_capacity((SEGMENT + MAX_GAP) * subcarriers),
            noise: 0.0,
            losses: 0.0,
            setting: (None, 0, 0),
            time: SubframeTime::default(),
            segments: Segments {
                spectrum: zeros(),
                subframes: 0.0,
                doppler_hz: 0.0,
                changes: Changes::default(),
                losses: 0.0,
                fft: Fft::forward(SEGMENT),
                window: Vec::with_capacity(SEGMENT),
                bins: vec![ZERO; SEGMENT],
                powers: zeros(),
                sums: zeros(),
            },
        }
    }

    pub fn add(&mut self, subframe: &RxSubframe, has_lost_blocks: bool) {
        let Self { subcarriers, .. } = *self;
        let measurement = &subframe.measurement;
        // A fade may pass for a step in gain, and a real one hardly widens a fading spectrum.
        let gain_epoch = if measurement.dynamics.is_fading() { 0 } else { measurement.gain_epoch };
        let setting = (subframe.lock_number(), gain_epoch, measurement.leading);
        let passed = subframe.time.since(std::mem::replace(&mut self.time, subframe.time));
        let goes_on = std::mem::replace(&mut self.setting, setting) == setting && passed <= MAX_GAP;
        if !goes_on || self.rows.len() + passed * subcarriers > SEGMENT * subcarriers {
            self.segments.add(&self.rows, subcarriers, self.noise, self.losses);
            self.rows.clear();
            self.noise = 0.0;
            self.losses = 0.0;
        }
        let step = subframe.channel_estimate.len() / subcarriers;
        let gains = subframe.channel_estimate[step / 2..].iter().step_by(step).take(subcarriers);
        let latest = self.rows.len().checked_sub(subcarriers);
        for (missing, latest) in (1..passed).filter_map(|missing| Some((missing, latest?))) {
            for (index, gain) in zip(latest.., gains.clone()) {
                let before = self.rows[index];
                self.rows.push(before + (gain - before) * (missing as f32 / passed as f32));
            }
        }
        self.rows.extend(gains);
        self.noise += measurement.estimate_noise;
        self.losses += f64::from(u8::from(has_lost_blocks));
    }

    /// The sums with the segment that is still open.
    pub fn finished(&self) -> Segments {
        let mut segments = self.segments.clone();
        segments.add(&self.rows, self.subcarriers, self.noise, self.losses);
        segments
    }
}

impl Segments {
    /// `noise` is the sum over the rows of that in one gain.
    fn add(&mut self, rows: &[Complex32], width: usize, noise: f32, losses: f64) {
        let length = rows.len() / width;
        if length < MIN_SEGMENT {
            return;
        }
        let series = |subcarrier: usize| rows[subcarrier..].iter().step_by(width);
        let power = crate::dsp::vector::energy(rows).max(f32::MIN_POSITIVE);
        let noise_share = noise * width as f32 / power;
        let steady =
            (0..width).map(|k| series(k).map(|gain| gain.norm_sqr().sqrt()).sum::<f32>().powi(2));
        let variance = 1.0 - steady.sum::<f32>() / length as f32 / power;
        let is_fading = variance > MIN_FADING_VARIANCE + noise_share;
        // One subcarrier of a still channel shows the oscillators as well as all of them.
        let step = if is_fading { 1 } else { width };
        if self.window.len() != length {
            self.window.clear();
            self.window.extend((0..length).map(|n| (PI * (n as f32 + 0.5) / length as f32).sin()));
        }
        self.powers.fill(0.0);
        for subcarrier in (step / 2..width).step_by(step) {
            self.bins.fill(ZERO);
            let windowed =
                zip(series(subcarrier), &self.window).map(|(gain, weight)| gain * weight);
            zip(&mut self.bins, windowed).for_each(|(bin, gain)| *bin = gain);
            self.fft.in_place(&mut self.bins);
            zip(&mut self.powers, &self.bins).for_each(|(sum, bin)| *sum += bin.norm_sqr());
        }
        self.powers.rotate_right(SEGMENT / 2);
        let total = self.powers.iter().sum::<f32>().max(f32::MIN_POSITIVE);
        for (sum, power) in zip(&mut self.spectrum, &mut self.powers) {
            *power /= total;
            *sum += *power * length as f32;
        }
        let width_hz = if is_fading { self.half_width_hz(length, noise_share) } else { 0.0 };
        let has_many_fades = width_hz * length as f64 * SUBFRAME_S > MANY_FADES;
        let is_phase_noise = has_many_fades && variance < MANY_FADES_VARIANCE + noise_share;
        let doppler_hz = if is_phase_noise { 0.0 } else { width_hz };
        self.subframes += length as f64;
        self.doppler_hz += (doppler_hz - self.doppler_hz) * length as f64 / self.subframes;
        if losses > 0.0 {
            self.losses += losses;
            let changes = Changes::of(rows, width, noise_share, [&mut self.powers, &mut self.sums]);
            self.changes.blend(Changes { doppler_hz, ..changes }, losses / self.losses);
        }
    }

    /// That of the latest segment's `powers`.
    fn half_width_hz(&mut self, length: usize, noise_share: f32) -> f64 {
        moving_sum(&self.powers, SMOOTHING_BINS, &mut self.sums);
        let smoothed = (2 * SMOOTHING_BINS + 1) as f32;
        let floor = (quantile(&self.sums, 0.5) / smoothed).min(2.0 * noise_share / SEGMENT as f32);
        let mut total = 0.0;
        for (sum, power) in zip(&mut self.sums, &self.powers) {
            total += if *sum > 2.0 * floor * smoothed { (power - floor).max(0.0) } else { 0.0 };
            *sum = total;
        }
        let [low, high] = [EDGE_SHARE, 1.0 - EDGE_SHARE].map(|share| {
            let bin = self.sums.partition_point(|&sum| sum < share * total).clamp(1, SEGMENT - 1);
            let [before, after] = [self.sums[bin - 1], self.sums[bin]];
            bin as f32
                + ((share * total - before) / (after - before).max(f32::MIN_POSITIVE))
                    .clamp(0.0, 1.0)
        });
        let seen_hz = f64::from(high - low) / 2.0 * BIN_HZ;
        let window_hz = WINDOW_REACH / (length as f64 * SUBFRAME_S);
        // The square of what is seen is f² + WINDOW_OVERLAP·f·w + w², for the window's width w.
        let half_hz = WINDOW_OVERLAP * window_hz / 2.0;
        ((seen_hz.powi(2) - window_hz.powi(2)).max(0.0) + half_hz.powi(2)).sqrt() - half_hz
    }

    pub fn doppler_hz(&self) -> Option<f64> {
        (self.subframes > 0.0).then_some(self.doppler_hz)
    }

    pub fn changes(&self) -> Option<Changes> {
        (self.losses > 0.0).then_some(self.changes)
    }

    pub fn spectrum(&self) -> Option<DopplerSpectrum> {
        let wanted = (2.0 * self.doppler_hz()? / BIN_HZ / SIDE_POINTS as f64) as usize;
        // An odd count of bins for each point keeps zero in the middle of one.
        let group = (wanted | 1).min(SEGMENT / (2 * SIDE_POINTS + 1) - 1);
        let count = group * (2 * SIDE_POINTS + 1);
        let bins = &self.spectrum[SEGMENT / 2 - count / 2..][..count];
        let powers = Vec::from_iter(bins.chunks(group).map(|bins| bins.iter().sum()));
        let step_hz = group as f64 * BIN_HZ;
        Some(DopplerSpectrum {
            first_hz: rounded(-(SIDE_POINTS as f64) * step_hz, 2),
            step_hz: rounded(step_hz, 4),
            power_db: below_peak_db(&powers),
        })
    }
}
