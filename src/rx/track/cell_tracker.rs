//! What following any cell takes: timing, carrier, FFT, and a channel estimate from each
//! transmit port. It knows nothing of what a frame holds, so it serves our cells and LTE's alike.

use std::ops::{Range, RangeInclusive};

use super::demodulator::{Demodulator, Placement};
use super::loops::Loops;
use super::noise::{Change, NoiseTracker};
use crate::air::SubframeTime;
use crate::dsp::mixer::mix;
use crate::dsp::vector::overwrite;
use crate::dsp::{Complex32, phasor, within};
use crate::grid::{MIB_SUBCARRIERS, PilotPattern, Raster, SUBFRAMES_PER_FRAME};
use crate::rx::estimate::{
    DelayProfile, Dynamics, EstimateQuality, FrequencyFilter, Prior, Sounding, TimingError,
};
use crate::rx::front_end::History;
use crate::rx::search::Found;
use crate::rx::search::centre::Row;
use crate::rx::settings::SearchSettings;
use crate::rx::{MAX_PORTS, Measurement, RxSubframe};

/// The frequency filter is costly to design, so that is done only this often or on a change.
const REDESIGN_FRAMES: u32 = 32;
/// A Wiener filter loses little while the noise stays within 4 dB of its design.
const TOLERATED_NOISE_CHANGE: Range<f32> = 0.4..2.5;
/// Paths that the design missed act as noise. They may have half the noise's power, within these
/// shares of the signal.
const TOLERATED_SHARES: RangeInclusive<f32> = 0.002..=0.05;
/// Until the profile is known, the FFT begins this share of the prefix before the strongest path.
const FIRST_WINDOW_LEAD: f64 = 0.3;
/// Narrower cells show too little of the channel in one frame.
const AMPLE_SUBCARRIERS: usize = 300;

/// How far ahead a new lock looks.
pub fn training_frames(raster: Raster) -> usize {
    if raster.subcarriers < AMPLE_SUBCARRIERS { 4 } else { 1 }
}

/// When the frequency filter was designed, and for what. Times are in frames.
#[derive(Clone, Copy, Default)]
struct FilterDesign {
    age: u32,
    /// Zero before the first design. It doubles with each, as the profile settles.
    lifetime: u32,
    noise_ratio: f32,
}

impl FilterDesign {
    fn is_outdated(&self, profile: &DelayProfile) -> bool {
        let tolerated_share = within(0.5 * self.noise_ratio, TOLERATED_SHARES);
        self.age >= self.lifetime
            || !TOLERATED_NOISE_CHANGE.contains(&(profile.noise_ratio / self.noise_ratio))
            || profile.unexpected_share() > tolerated_share
    }
}

/// What a follower is told of a signal.
pub struct Waveform<'a> {
    pub raster: Raster,
    /// The first port's.
    pub pilots: &'a PilotPattern,
    pub sounding: Sounding,
    /// The most that a bin's power can be over a pilot's.
    pub headroom: f32,
    /// The symbols that a stream's last subframe may lack, and still be worth reading.
    pub dispensable_symbols: f64,
}

/// What a subframe's pilots have shown.
pub struct Estimate {
    pub quality: EstimateQuality,
    /// The noise and interference on all the pilots, trusted or not.
    noise_on_all: f32,
}

pub struct CellTracker {
    pub raster: Raster,
    /// Of the next subframe.
    pub time: SubframeTime,
    pub profile: DelayProfile,
    pub(super) demodulator: Demodulator,
    pub(super) loops: Loops,
    pub(super) dynamics: Dynamics,
    dispensable_symbols: f64,
    /// The offset of the band that the search found the cell in.
    band_cfo_hz: f64,
    /// Where the next subframe begins, in samples at the cell's rate.
    start: f64,
    /// The carrier's phase there.
    phase_turns: f64,
    /// Where the FFT begins, from a symbol's nominal start after its prefix.
    window_offset: f64,
    delay_spread_s: f64,
    design: FilterDesign,
    noise: NoiseTracker,
    gain_epoch: u32,
    /// Whether the latest subframe was read with excision.
    was_excised: bool,
    /// With several ports: the latest good channel estimate of each, and the first two as one.
    earlier: [Vec<Complex32>; MAX_PORTS],
    woven: Vec<Complex32>,
}

impl CellTracker {
    /// Begins at the start of the `frame` that the search found.
    pub fn new(waveform: Waveform, found: &Found, frame: usize, settings: &SearchSettings) -> Self {
        let Waveform { raster, pilots, sounding, headroom, dispensable_symbols } = waveform;
        Self {
            raster,
            time: SubframeTime::new(frame, 0),
            profile: DelayProfile::new(raster, pilots, sounding),
            demodulator: Demodulator::new(raster, headroom, found, settings.rate_hz),
            loops: Loops::new(raster, found.cfo_hz),
            dynamics: Dynamics::default(),
            dispensable_symbols,
            band_cfo_hz: found.cfo_from(settings.offset_hz) - found.cfo_hz,
            start: found.start_s * raster.rate_hz(),
            phase_turns: 0.0,
            window_offset: -FIRST_WINDOW_LEAD * raster.prefix_samples(1) as f64,
            delay_spread_s: 0.0,
            design: FilterDesign::default(),
            noise: NoiseTracker::new(raster.subcarriers),
            gain_epoch: 0,
            was_excised: false,
            earlier: Default::default(),
            woven: Vec::new(),
        }
    }

    /// Whole frames and the next one's preamble.
    pub(super) fn training_subframes(&self) -> usize {
        training_frames(self.raster) * SUBFRAMES_PER_FRAME + 1
    }

    /// Where the next subframe begins in the capture.
    pub(super) fn start_s(&self) -> f64 {
        self.start / self.raster.rate_hz()
    }

    /// From the offset that the settings name.
    pub(super) fn cfo_hz(&self) -> f64 {
        self.band_cfo_hz + self.loops.cfo_hz
    }

    fn subframe_samples(&self) -> f64 {
        self.raster.subframe_samples() as f64 * self.loops.clock.stretch()
    }

    /// Where the FFT of the last of the next `subframes` ends.
    fn end_of(&self, subframes: usize) -> f64 {
        self.start + self.window_offset + subframes as f64 * self.subframe_samples()
    }

    /// Whether the next `subframes` can be read. Once the stream has `ended`, the last may be cut.
    pub(super) fn is_ready(&self, history: &History, subframes: usize, ended: bool) -> bool {
        let end = self.end_of(subframes);
        if ended {
            let dispensable = self.dispensable_symbols * self.raster.fft_size() as f64;
            (end - dispensable) * self.demodulator.ratio() <= history.range().end as f64
        } else {
            self.demodulator.input_end(end) <= history.range().end
        }
    }

    /// Whether the stream begins or ends within the next subframe.
    pub fn is_cut(&self, history: &History) -> bool {
        let first = self.start + self.window_offset + self.raster.prefix_samples(0) as f64;
        let [first, end] =
            [first, self.end_of(1)].map(|place| (place * self.demodulator.ratio()) as i64);
        first < history.range().start || end > history.range().end
    }

    /// Moves by whole subframes, backward if negative.
    pub(super) fn skip(&mut self, subframes: i64) {
        self.start += subframes as f64 * self.subframe_samples();
        self.time = self.time.plus(subframes);
        self.loops.interrupt();
    }

    /// Where it stands, for [`Self::end_pass`].
    pub(super) fn begin_pass(&mut self) -> (SubframeTime, f64) {
        self.loops.forget_statistics();
        self.design = FilterDesign::default();
        self.profile.forget();
        (self.time, self.start)
    }

    /// Returns to where a pass of training began.
    pub(super) fn end_pass(&mut self, beginning: (SubframeTime, f64), is_last: bool) {
        self.dynamics = self.loops.dynamics();
        (self.time, self.start) = beginning;
        self.demodulator.restart();
        self.loops.interrupt();
        if is_last {
            self.loops.clock.restart()
        } else {
            self.loops.end_pull_in()
        }
        // Two preambles were measured before the clock was right, and only blur the profile.
        if is_last && training_frames(self.raster) == 1 {
            self.profile.forget();
        }
    }

    fn placement(&self) -> Placement {
        Placement {
            start: self.start,
            stretch: self.loops.clock.stretch(),
            window_offset: self.window_offset,
            cfo_hz: self.loops.cfo_hz,
            phase_turns: self.phase_turns,
        }
    }

    /// Fills the next subframe's grid. [`Self::estimate`] and [`Self::advance`] come next.
    pub fn read(&mut self, history: &History, subframe: &mut RxSubframe) {
        self.was_excised = self.demodulator.read(history, self.placement(), subframe);
    }

    /// The middle of each symbol in `grid`, with the strongest path moved to zero delay.
    pub fn copy_centre(&self, grid: &[Complex32], centre: &mut [Row]) {
        let slope_turns = self.profile.strongest_delay() as f64 / self.raster.fft_size() as f64;
        let half = MIB_SUBCARRIERS / 2;
        for (row, out) in grid.chunks_exact(self.raster.subcarriers).zip(centre) {
            let row = &row[self.raster.subcarriers / 2 - half..][..MIB_SUBCARRIERS];
            mix(&row[..half], phasor(-slope_turns * half as f64), slope_turns, &mut out[..half]);
            mix(&row[half..], phasor(slope_turns), slope_turns, &mut out[half..]);
        }
    }

    /// Once a frame, after the profile's looks: fits the clock, the FFT window and the filters to
    /// the channel. What is not `trusted` may have been no signal at all.
    pub fn adapt<'a>(
        &mut self,
        trusted: bool,
        filters: impl IntoIterator<Item = &'a mut FrequencyFilter>,
    ) -> Option<TimingError> {
        if !trusted && self.design.lifetime > 0 {
            self.profile.drop_looks();
            self.loops.clock.update(None);
            return None;
        }
        let timing_error = self.profile.learn(self.loops.clock.innovation_variance());
        if timing_error.is_some() && !self.loops.frozen {
            self.loops.clock.update(timing_error);
        }
        self.window_offset = self.profile.window_offset();
        self.delay_spread_s = self.profile.rms_spread_s();
        self.dynamics = self.loops.dynamics();
        if self.design.is_outdated(&self.profile) {
            filters.into_iter().for_each(|filter| filter.design(&mut self.profile));
            let lifetime = (2 * self.design.lifetime).clamp(1, REDESIGN_FRAMES);
            self.design = FilterDesign { age: 0, lifetime, noise_ratio: self.profile.noise_ratio };
        }
        self.design.age += 1;
        timing_error
    }

    /// Takes each port's channel estimate, by its filter and the pilots that it `sent`. Pilots that are
    /// noisier than usual get a second, more careful look.
    pub fn estimate(
        &mut self,
        history: &History,
        filters: &mut [FrequencyFilter],
        sent: &[impl AsRef<[Complex32]>],
        subframe: &mut RxSubframe,
    ) -> Estimate {
        let mut cqis = estimate_channels(filters, sent, subframe);
        let merged = |cqis: &[EstimateQuality]| match sent.len() {
            1 => cqis[0],
            _ => cqis[0].merged(cqis[1]),
        };
        let has_risen = self.noise.has_risen(&merged(&cqis));
        if has_risen && !self.was_excised {
            self.demodulator.read_excised(history, self.placement(), subframe);
            cqis = estimate_channels(filters, sent, subframe);
        }
        let noise_on_all = merged(&cqis).noise;
        let RxSubframe { channel_estimate, further_ports, excess_noise, .. } = subframe;
        let further = further_ports.iter_mut().map(|port| &mut port.channel_estimate);
        for (port, channel_estimate) in [channel_estimate].into_iter().chain(further).enumerate() {
            let quality = &mut cqis[port];
            if has_risen || quality.has_outliers || !excess_noise.is_empty() {
                let earlier = if sent.len() == 1 {
                    self.loops.latest_estimate()
                } else {
                    &self.earlier[port]
                };
                let prior = Prior { channel_estimate: earlier, level: self.demodulator.level() };
                *quality =
                    filters[port].refine(excess_noise, prior, channel_estimate).unwrap_or(*quality);
            }
        }
        Estimate { quality: merged(&cqis), noise_on_all }
    }

    /// Learns from the subframe, completes its measurement, and moves on to the next. Returns
    /// whether its noise and its gain were the usual ones.
    pub fn advance(
        &mut self,
        estimate: &Estimate,
        present: bool,
        subframe: &mut RxSubframe,
    ) -> bool {
        let quality = &estimate.quality;
        let change = self.noise.update(quality, present, &mut subframe.tile_noise);
        if let Change::Gain(power_ratio) = change {
            self.gain_epoch = self.gain_epoch.wrapping_add(1);
            self.loops.rescale(power_ratio);
            self.demodulator.rescale(power_ratio);
        }
        let burst_noise = if let Change::Burst(ratio) = change { Some(ratio) } else { None };
        if present && burst_noise.is_none() {
            self.follow(estimate, subframe);
        } else {
            self.loops.interrupt();
        }
        if subframe.disturbance.may_be_loud {
            self.demodulator.note_bursts(subframe);
        }
        subframe.time = self.time;
        subframe.gain_epoch = self.gain_epoch;
        subframe.measurement = Measurement {
            start_s: self.start_s(),
            present,
            signal: quality.signal,
            noise: estimate.noise_on_all,
            burst_noise,
            guard_noise: self.demodulator.guard_noise(),
            distortion_share: None,
            cfo_hz: self.cfo_hz(),
            clock_ppm: self.loops.clock.ppm(),
            delay_spread_s: self.delay_spread_s,
            dynamics: self.dynamics,
        };
        let samples = self.subframe_samples();
        self.phase_turns =
            (self.phase_turns + self.loops.cfo_hz * samples / self.raster.rate_hz()).fract();
        self.start += samples;
        self.time = self.time.plus(1);
        change == Change::None
    }

    /// Lets the loops and the level learn from a subframe whose pilots are sound.
    fn follow(&mut self, Estimate { quality, noise_on_all }: &Estimate, subframe: &RxSubframe) {
        let mut channel_estimate = &subframe.channel_estimate;
        if let Some(second) = subframe.further_ports.first() {
            for (earlier, channel_estimate) in
                self.earlier.iter_mut().zip(subframe.channel_estimates())
            {
                overwrite(earlier, channel_estimate);
            }
            // Neighbouring subcarriers are alike, so every other one can speak for the second port.
            overwrite(&mut self.woven, channel_estimate);
            let pairs = self.woven.as_chunks_mut::<2>().0.iter_mut();
            pairs
                .zip(second.channel_estimate.as_chunks::<2>().0)
                .for_each(|(own, other)| own[1] = other[1]);
            channel_estimate = &self.woven;
        }
        let is_uneven = *noise_on_all != quality.noise || quality.has_outliers;
        self.demodulator.follow_level(
            channel_estimate,
            self.loops.latest_estimate(),
            is_uneven,
            quality,
        );
        self.loops.update(channel_estimate, quality);
    }
}

fn estimate_channels(
    filters: &mut [FrequencyFilter],
    sent: &[impl AsRef<[Complex32]>],
    subframe: &mut RxSubframe,
) -> [EstimateQuality; MAX_PORTS] {
    let RxSubframe { grid, pilots, channel_estimate, further_ports, .. } = subframe;
    further_ports.resize_with(filters.len() - 1, Default::default);
    let further =
        further_ports.iter_mut().map(|port| (&mut port.pilots, &mut port.channel_estimate));
    let mut cqis = [EstimateQuality::default(); MAX_PORTS];
    for (port, (pilots, channel_estimate)) in
        [(pilots, channel_estimate)].into_iter().chain(further).enumerate()
    {
        *pilots = filters[port].span;
        cqis[port] = filters[port].estimate(grid, sent[port].as_ref(), channel_estimate);
    }
    cqis
}
