//! What following any cell takes: timing, carrier, FFT, and a channel estimate from each
//! transmit port to each antenna. It knows nothing of what a frame holds, so it serves our cells
//! and LTE's alike.

mod filter_design;
mod training;

pub use training::training_frames;

use super::KnownPilots;
use super::antenna::Antenna;
use super::branches::Branches;
use super::demodulator::{Demodulator, Placement};
use super::loops::Loops;
use super::noise::Change;
use super::timeline::TimedGap;
use super::wander::WanderMeter;
use crate::air::SubframeTime;
use crate::dsp::covariance::{PerAntenna, antenna_alone};
use crate::dsp::mixer::mix;
use crate::dsp::vector::energy;
use crate::dsp::{Complex32, ZERO, phasor};
use crate::grid::{MIB_SUBCARRIERS, PilotPattern, Raster, SUBFRAME_S};
use crate::rx::estimate::{DelayProfile, Dynamics, FrequencyFilter, Sounding, TimingError};
use crate::rx::front_end::Histories;
use crate::rx::search::centre::Row;
use crate::rx::search::{Antennas, Found};
use crate::rx::settings::SearchSettings;
use crate::rx::{Measurement, ReceivedGrid, ReceivedSubframe};
use filter_design::FilterDesign;

/// Until the profile is known, the FFT begins this share of the prefix before the strongest path.
const FIRST_WINDOW_LEAD: f64 = 0.3;
/// Another antenna becomes the leading one at this multiple of that one's SNR.
const CLEARLY_BETTER: f32 = 2.0;
/// An antenna with less than this share of the leading one's SNR hardly counts.
const NEGLIGIBLE_SNR_SHARE: f32 = 0.1;

/// Above this Doppler frequency, the carrier loop may sit on one edge of a spectrum that is twice as
/// wide, and alias the other. The prefix then steers it, unless the estimates are this noisy.
const FAST_DOPPLER_HZ: f64 = 210.0;
const MAX_PREFIX_NOISE_RATIO: f64 = 0.2;
/// The power is measured once in this many subframes. That does not divide a frame, so each of its
/// subframes gets a turn.
const POWER_PERIOD_SUBFRAMES: usize = 3;

/// What a tracker is told of a signal.
pub struct Waveform<'a> {
    pub raster: Raster,
    /// The first port's pilots.
    pub pilots: &'a PilotPattern,
    pub sounding: Sounding,
    /// The most that a bin's power can be over a pilot's.
    pub headroom: f32,
    /// The symbols that a stream's last subframe may lack, and still be worth reading.
    pub dispensable_symbols: f64,
}

/// What a subframe's pilots have shown. Powers are on the leading antenna's scale.
pub struct Estimate {
    /// After combining. In noise the raw one may fall below zero.
    pub signal: f32,
    pub raw_signal: f32,
    /// On the pilots that were trusted.
    pub noise: f32,
    /// Whether the pilots stand out of the noise.
    pub present: bool,
}

pub struct CellTracker {
    pub raster: Raster,
    /// The next subframe's number.
    pub time: SubframeTime,
    pub profile: DelayProfile,
    antennas: Vec<Antenna>,
    /// The one with the best SNR. It stands for all where one will do.
    leading: usize,
    /// `None` for a single antenna.
    branches: Option<Branches>,
    pub(super) loops: Loops,
    pub(super) dynamics: Dynamics,
    dispensable_symbols: f64,
    found: Found,
    capture_rate_hz: f64,
    /// How many times longer than nominal the cell lasts in the capture, as far as resampling has
    /// taken that out. The loops follow the rest.
    stretch: f64,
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
    gain_epoch: u32,
    wander: WanderMeter,
}

impl CellTracker {
    /// Begins at the start of the `frame` that the search found.
    pub fn new(waveform: Waveform, found: &Found, frame: usize, settings: &SearchSettings) -> Self {
        let Waveform { raster, pilots, sounding, headroom, dispensable_symbols } = waveform;
        let Antennas { count, snrs, beam, .. } = found.antennas;
        let antenna = |index: usize| {
            let demodulator = Demodulator::new(raster, headroom, found, index, settings.rate_hz);
            Antenna::new(demodulator, pilots)
        };
        Self {
            raster,
            time: SubframeTime::new(frame, 0),
            profile: DelayProfile::new(raster, pilots, sounding),
            antennas: (0..count).map(antenna).collect(),
            leading: (0..count)
                .find(|&own| snrs.iter().all(|&snr| snr < CLEARLY_BETTER * snrs[own]))
                .unwrap_or(0),
            branches: (count > 1).then(|| Branches::new(settings.combining, count, beam)),
            loops: Loops::new(raster, found.cfo_hz),
            dynamics: Dynamics::default(),
            dispensable_symbols,
            found: *found,
            capture_rate_hz: settings.rate_hz,
            stretch: 1.0,
            band_cfo_hz: found.cfo_from(settings.offset_hz) - found.cfo_hz,
            start: found.start_s * raster.rate_hz(),
            phase_turns: 0.0,
            window_offset: -FIRST_WINDOW_LEAD * raster.prefix_samples(1) as f64,
            delay_spread_s: 0.0,
            design: FilterDesign::default(),
            gain_epoch: 0,
            wander: WanderMeter::default(),
        }
    }

    /// The leading antenna's.
    pub(super) fn demodulator(&self) -> &Demodulator {
        &self.antennas[self.leading].demodulator
    }

    /// The leading antenna's grid.
    pub fn leading<'a>(&self, grids: &'a [ReceivedGrid]) -> &'a ReceivedGrid {
        &grids[self.leading]
    }

    /// The factor by which an antenna's powers are scaled now, to undo the steps of its gain.
    pub fn levelling(&self, antenna: usize) -> f32 {
        self.antennas[antenna].demodulator.tuner.levelling.latest().norm_sqr()
    }

    /// Where the next subframe begins in the capture.
    pub(super) fn start_s(&self) -> f64 {
        self.start * self.stretch / self.raster.rate_hz()
    }

    /// The carrier offset, counted from the offset that the settings name.
    pub(super) fn cfo_hz(&self) -> f64 {
        self.band_cfo_hz + self.loops.cfo_hz / self.stretch
    }

    fn subframe_samples(&self) -> f64 {
        self.raster.subframe_samples() as f64 * self.loops.clock.stretch()
    }

    /// Where the FFT of the last of the next `subframes` ends.
    fn end_of(&self, subframes: usize) -> f64 {
        self.start + self.window_offset + subframes as f64 * self.subframe_samples()
    }

    /// Whether the next `subframes` can be read. Once the stream has `ended`, the last may be cut.
    pub(super) fn is_ready(&self, history: &Histories, subframes: usize, ended: bool) -> bool {
        let end = self.end_of(subframes);
        if ended {
            let dispensable = self.dispensable_symbols * self.raster.fft_size() as f64;
            (end - dispensable) * self.demodulator().ratio() <= history.range().end as f64
        } else {
            self.demodulator().input_end(end) <= history.range().end
        }
    }

    /// Whether the stream begins or ends within the next subframe.
    pub fn is_cut(&self, history: &Histories) -> bool {
        let first = self.start + self.window_offset + self.raster.prefix_samples(0) as f64;
        let [first, end] =
            [first, self.end_of(1)].map(|place| (place * self.demodulator().ratio()) as i64);
        first < history.range().start || end > history.range().end
    }

    /// Moves by whole subframes, backward if negative.
    pub(super) fn skip(&mut self, subframes: i64) {
        self.start += subframes as f64 * self.subframe_samples();
        self.time = self.time.plus(subframes);
        self.antennas.iter_mut().for_each(|antenna| antenna.gain_steps.interrupt());
        self.loops.interrupt();
    }

    /// Moves to the first subframe whose middle lies after a gap in the samples.
    pub(super) fn cross_gap(&mut self, TimedGap { at_s, lost_s }: TimedGap) {
        self.start -= lost_s * self.raster.rate_hz() / self.stretch;
        self.skip(((at_s - self.start_s()) / SUBFRAME_S - 0.5).ceil() as i64);
    }

    fn is_fading_fast(&self) -> bool {
        self.dynamics.doppler_hz > FAST_DOPPLER_HZ
            && self.dynamics.noise_ratio < MAX_PREFIX_NOISE_RATIO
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

    /// Fills the next subframe's grids. [`Self::estimate`] and [`Self::advance`] come next.
    pub fn read(
        &mut self,
        history: &Histories,
        pilots: &mut dyn KnownPilots,
        subframe: &mut ReceivedSubframe,
    ) {
        let place = self.placement();
        let grids = &mut subframe.antennas;
        grids.resize_with(self.antennas.len(), ReceivedGrid::default);
        subframe.look.clear();
        for ((antenna, history), grid) in
            self.antennas.iter_mut().zip(&history[..]).zip(&mut *grids)
        {
            antenna.read(history, (place, self.time), pilots, grid);
        }
        let is_fast = self.is_fading_fast();
        let antenna = &mut self.antennas[self.leading];
        // An interferer's own correlation would pull the carrier away.
        let is_usable = is_fast && grids[self.leading].disturbance.cuts.is_empty();
        self.loops.prefix_correlation = is_usable
            .then(|| antenna.demodulator.prefix_correlation(&history[self.leading], place));
    }

    /// The leading antenna's bins in the next subframe, or in one that is this many `later`.
    pub fn peek(&mut self, history: &Histories, later: usize) -> Vec<Complex32> {
        let place = self.placement().later(self.raster, later);
        let demodulator = &mut self.antennas[self.leading].demodulator;
        let mut grid = ReceivedGrid::default();
        demodulator.read(&history[self.leading], place, &mut grid);
        demodulator.restart();
        grid.bins
    }

    /// The middle of each symbol, with the antennas combined and the strongest path moved to zero
    /// delay.
    pub fn copy_centre(&self, grids: &[ReceivedGrid], centre: &mut [Row]) {
        let width = self.raster.subcarriers;
        let half = MIB_SUBCARRIERS / 2;
        let first = width / 2 - half;
        let is_aligned = self.branches.as_ref().is_some_and(Branches::knows_channel);
        let delay = if is_aligned { 0 } else { self.profile.strongest_delay() };
        let slope_turns = delay as f64 / self.raster.fft_size() as f64;
        let beams: [_; MIB_SUBCARRIERS] = std::array::from_fn(|k| {
            self.branches.as_ref().map_or(antenna_alone(0), |branches| branches.beam_on(first + k))
        });
        for (symbol, out) in centre.iter_mut().enumerate().take(self.raster.symbols()) {
            let row: Row = std::array::from_fn(|k| {
                let bins = grids.iter().map(|grid| grid.bins[symbol * width + first + k]);
                bins.zip(beams[k]).fold(ZERO, |sum, (bin, weight)| sum + bin * weight)
            });
            mix(&row[..half], phasor(-slope_turns * half as f64), slope_turns, &mut out[..half]);
            mix(&row[half..], phasor(slope_turns), slope_turns, &mut out[half..]);
        }
    }

    /// Lets the delay profile `look` at the bins of the antenna, or of each branch of several.
    pub fn sound(
        &mut self,
        grids: &[ReceivedGrid],
        mut look: impl FnMut(&mut DelayProfile, &[Complex32]),
    ) {
        match &mut self.branches {
            Some(branches) => branches.for_each(grids, |bins| look(&mut self.profile, bins)),
            None => look(&mut self.profile, &grids[0].bins),
        }
    }

    /// Once a frame, after the profile's looks: fits the clock, the FFT window and the filters to
    /// the channel. What is not `trusted` may have been no signal at all.
    pub fn adapt<'a>(
        &mut self,
        trusted: bool,
        filters: impl IntoIterator<Item = &'a mut FrequencyFilter>,
    ) -> Option<TimingError> {
        if !trusted && self.design.exists() {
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
        self.design.pass_frame(&mut self.profile, filters);
        timing_error
    }

    /// Takes each port's channel estimate, by its filter and the pilots that it `sent`. All antennas
    /// have the same filters, so that a null on a jammer also takes it out of the estimates.
    pub fn estimate(
        &mut self,
        history: &Histories,
        filters: &mut [FrequencyFilter],
        sent: &[impl AsRef<[Complex32]>],
        subframe: &mut ReceivedSubframe,
    ) -> Estimate {
        let place = self.placement();
        let grids = &mut subframe.antennas;
        // Further ports have fewer pilots, and one antenna's SNR does not count them either.
        let ports = sent.len().min(2);
        for ((antenna, history), grid) in
            self.antennas.iter_mut().zip(&history[..]).zip(&mut *grids)
        {
            antenna.estimate(history, place, filters, sent, grid);
            if self.branches.is_some() {
                grid.pilots.clear();
                grid.residuals.clear();
                (0..ports)
                    .for_each(|port| filters[port].append_pilots(port, sent[port].as_ref(), grid));
            }
        }
        let Antenna { quality, noise_on_all, .. } = self.antennas[self.leading];
        let present = self.antennas.iter().any(|antenna| antenna.quality.present);
        let Some(branches) = &mut self.branches else {
            return Estimate {
                signal: quality.signal,
                raw_signal: quality.raw_signal,
                noise: quality.noise,
                present,
            };
        };
        subframe.pilot_subcarriers.clear();
        let mut freedoms = [0.0; 2];
        for filter in &filters[..ports] {
            filter.append_pilot_subcarriers(&mut subframe.pilot_subcarriers);
            let (of_fit, of_residuals) = filter.degrees_of_freedom();
            freedoms = [freedoms[0] + of_fit, freedoms[1] + of_residuals];
        }
        subframe.residual_share = freedoms[1] / grids[0].pilots.len() as f32;
        let joint = branches.measure(grids, freedoms);
        Estimate {
            signal: joint.snr.max(0.0) * noise_on_all,
            raw_signal: joint.snr * noise_on_all,
            noise: quality.noise,
            present: present || joint.present,
        }
    }

    /// Learns from the subframe, completes its measurement, and moves on to the next. Returns
    /// whether its noise and its gain were the usual ones.
    pub fn advance(
        &mut self,
        estimate: &Estimate,
        present: bool,
        subframe: &mut ReceivedSubframe,
    ) -> bool {
        let grids = &mut subframe.antennas;
        let change = self.track_noise(present, grids);
        let burst_noise = self.leading(grids).burst_noise;
        self.follow(present, grids);
        let power = (self.time.count().is_multiple_of(POWER_PERIOD_SUBFRAMES))
            .then(|| energy(&self.leading(grids).bins) / self.raster.symbols() as f32);
        let mut antennas = PerAntenna::default();
        for ((antenna, grid), powers) in self.antennas.iter().zip(grids).zip(&mut antennas) {
            *powers = [antenna.quality.raw_signal, antenna.noise_on_all];
            if grid.disturbance.may_be_loud {
                antenna.demodulator.note_bursts(grid);
            }
        }
        subframe.time = self.time;
        subframe.measurement = Measurement {
            start_s: self.start_s(),
            window_offset_s: self.window_offset / self.raster.rate_hz(),
            lost_s: 0.0,
            gain_epoch: self.gain_epoch,
            present,
            signal: estimate.signal,
            raw_signal: estimate.raw_signal,
            noise: self.antennas[self.leading].noise_on_all,
            antennas,
            leading: self.leading,
            burst_noise,
            guard_noise: self.demodulator().guard_noise(),
            distortion_share: None,
            cfo_hz: self.cfo_hz(),
            clock_ppm: self.loops.clock.ppm() + 1e6 * (self.stretch.recip() - 1.0),
            gain_step: self.antennas[self.leading].gain_step,
            delay_spread_s: self.delay_spread_s,
            dynamics: self.dynamics,
            neighbours: Default::default(),
            estimate_noise: self.antennas[self.leading].quality.estimate_noise,
            wander: self.wander.wander,
            levelling: self.levelling(self.leading),
            power,
        };
        let samples = self.subframe_samples();
        self.wander.add(
            self.loops.cfo_hz,
            samples / self.raster.rate_hz(),
            self.dynamics.is_fading(),
        );
        self.phase_turns =
            (self.phase_turns + self.loops.cfo_hz * samples / self.raster.rate_hz()).fract();
        self.start += samples;
        self.time = self.time.plus(1);
        self.choose_leading();
        change == Change::None
    }

    /// Returns the change on the leading antenna.
    fn track_noise(&mut self, present: bool, grids: &mut [ReceivedGrid]) -> Change {
        let mut leading_change = Change::None;
        let least_snr = NEGLIGIBLE_SNR_SHARE * self.antennas[self.leading].usual_snr.value;
        for (index, (antenna, grid)) in self.antennas.iter_mut().zip(grids).enumerate() {
            let hears_cell = antenna.quality.present && antenna.usual_snr.value >= least_snr;
            let change = antenna.track_noise(present, grid);
            if index == self.leading {
                leading_change = change;
            }
            // A step on an antenna that does not hear the cell changes no channel estimate.
            if let (Change::Gain(power_ratio), true) = (change, hears_cell) {
                self.gain_epoch = self.gain_epoch.wrapping_add(1);
                // Branches are scaled by their noise, which has stepped too.
                self.loops.rescale(if self.branches.is_some() { 1.0 } else { power_ratio });
            }
        }
        leading_change
    }

    /// Lets the loops and the levels learn from pilots that are sound.
    fn follow(&mut self, present: bool, grids: &[ReceivedGrid]) {
        let is_sound = |grid: &ReceivedGrid| present && grid.burst_noise.is_none();
        let pairs = self.antennas.iter_mut().zip(grids);
        pairs.filter(|(_, grid)| is_sound(grid)).for_each(|(antenna, grid)| antenna.follow(grid));
        let Antenna { followed, quality, .. } = &self.antennas[self.leading];
        match &mut self.branches {
            _ if !is_sound(&grids[self.leading]) => self.loops.interrupt(),
            None => self.loops.update(followed, quality.estimate_noise),
            Some(branches) => {
                let noise = branches.follow(grids) * quality.estimate_noise / quality.noise;
                self.loops.update_jointly(branches, noise);
            }
        }
    }

    fn choose_leading(&mut self) {
        let snr = |index: usize| self.antennas[index].usual_snr.value;
        let best = (0..self.antennas.len()).max_by(|&a, &b| snr(a).total_cmp(&snr(b)));
        let better = best.filter(|&best| snr(best) > CLEARLY_BETTER * snr(self.leading));
        self.leading = better.unwrap_or(self.leading);
    }
}
