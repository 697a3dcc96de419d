//! Follows one cell from subframe to subframe: timing, carrier, FFT and a snapshot of the channel.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::loops::Loops;
use super::noise::NoiseTracker;
use crate::air::master::{Decoded, Master};
use crate::air::signalling::{Channel, ControlReport};
use crate::air::{KnownSymbols, SubframeTime};
use crate::dsp::mixer::mix;
use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::{Complex32, ZERO, phasor, within};
use crate::grid::{Bandwidth, MASTER_SUBCARRIERS, SUBFRAMES_PER_FRAME};
use crate::rx::estimate::{DelayProfile, Dynamics, FrequencyFilter};
use crate::rx::front_end::{History, Tuner};
use crate::rx::search::{Centre, Found, MasterReader};
use crate::rx::{Lock, Measurement, RxSubframe, SearchSettings};

/// The frequency filter is costly to design, so that is done only this often or on a change.
const REDESIGN_FRAMES: u32 = 32;
/// A Wiener filter loses little while the noise stays within 4 dB of its design.
const TOLERATED_NOISE_CHANGE: Range<f32> = 0.4..2.5;
/// Paths that the design missed act as noise. They may have half the noise's power, within these
/// shares of the signal.
const TOLERATED_SHARES: RangeInclusive<f32> = 0.002..=0.05;
/// Until the profile is known, the FFT begins this share of the prefix before the strongest path.
const FIRST_WINDOW_LEAD: f64 = 0.3;

/// How far ahead a new lock looks. In a narrow cell one preamble shows too little of the channel.
pub fn training_frames(bandwidth: Bandwidth) -> usize {
    if bandwidth < Bandwidth::Mhz5 { 4 } else { 1 }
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

pub struct Tracker {
    lock: Arc<Lock>,
    tuner: Tuner,
    /// The offset of the band that the search found the cell in.
    band_cfo_hz: f64,
    transform: SymbolTransform,
    conjugated: Vec<Complex32>,
    known: KnownSymbols,
    master_reader: MasterReader,
    /// Of the next subframe.
    time: SubframeTime,
    /// Where it begins, in samples at the cell's rate.
    start: f64,
    /// The carrier's phase there.
    phase_turns: f64,
    /// Where the FFT begins, from a symbol's nominal start after its prefix.
    window_offset: f64,
    loops: Loops,
    dynamics: Dynamics,
    profile: DelayProfile,
    delay_spread_s: f64,
    filter: FrequencyFilter,
    design: FilterDesign,
    noise: NoiseTracker,
    gain_epoch: u32,
}

impl Tracker {
    /// Whole frames and the next one's preamble.
    pub fn training_subframes(&self) -> usize {
        training_frames(self.lock.cell.bandwidth) * SUBFRAMES_PER_FRAME + 1
    }

    /// Begins at the subframe 0 that the search found.
    pub fn new(
        number: u64,
        found: &Found,
        master: Master,
        frame: usize,
        settings: &SearchSettings,
    ) -> Self {
        let cell = master.cell();
        let bandwidth = master.bandwidth;
        let known = KnownSymbols::new(master);
        let size = bandwidth.fft_size();
        let pilots = known.layout().pilot_pattern(&cell);
        let pass_hz = bandwidth.half_width_hz() + found.cfo_hz.abs();
        Self {
            tuner: Tuner::new(settings.rate_hz, bandwidth.rate_hz(), found.band_hz, pass_hz),
            band_cfo_hz: found.cfo_from(settings.offset_hz) - found.cfo_hz,
            transform: SymbolTransform::new(size, bandwidth.subcarriers()),
            conjugated: Vec::new(),
            master_reader: MasterReader::new(cell.id, cell.cp),
            time: SubframeTime::new(frame, 0),
            start: found.start_s * bandwidth.rate_hz(),
            phase_turns: 0.0,
            window_offset: -FIRST_WINDOW_LEAD * cell.cp.samples(bandwidth, 1) as f64,
            loops: Loops::new(bandwidth, found.cfo_hz),
            dynamics: Dynamics::default(),
            profile: DelayProfile::new(bandwidth, cell.cp, &pilots),
            delay_spread_s: 0.0,
            filter: FrequencyFilter::new(bandwidth, &pilots),
            design: FilterDesign::default(),
            noise: NoiseTracker::new(cell.subcarriers()),
            gain_epoch: 0,
            known,
            lock: Arc::new(Lock { number, master, cell, pilots, inverted: found.inverted }),
        }
    }

    /// Stops following the carrier and the clock, for a signal that is known to have no error.
    pub fn hold_still(&mut self) {
        self.loops.frozen = true;
    }

    /// Where the next subframe begins in the capture.
    pub fn start_s(&self) -> f64 {
        self.start / self.lock.cell.bandwidth.rate_hz()
    }

    fn subframe_samples(&self) -> f64 {
        self.lock.cell.bandwidth.subframe_samples() as f64 * self.loops.clock.stretch()
    }

    /// Whether the next `subframes` can be read. Once the stream has `ended`, a last subframe may
    /// lack part of its last symbol.
    pub fn is_ready(&self, history: &History, subframes: usize, ended: bool) -> bool {
        let end = self.start + self.window_offset + subframes as f64 * self.subframe_samples();
        match ended {
            true => {
                (end - self.lock.cell.bandwidth.fft_size() as f64 / 2.0) * self.tuner.ratio()
                    <= history.range().end as f64
            }
            false => self.tuner.inputs_for(0..end as i64 + 2).end <= history.range().end,
        }
    }

    /// Moves by whole subframes, backward if negative.
    pub fn skip(&mut self, subframes: i64) {
        self.start += subframes as f64 * self.subframe_samples();
        self.time = self.time.plus(subframes);
        self.loops.interrupt();
    }

    /// Runs twice over the first frames and returns to their start: once to pull the loops in, and
    /// once to measure the channel and, by the next preamble, the clock. So the very first block
    /// is received as well as any.
    pub fn train(&mut self, history: &History, scratch: &mut RxSubframe) {
        let time = self.time;
        let start = self.start;
        for (pass, subframes) in
            [SUBFRAMES_PER_FRAME, self.training_subframes()].into_iter().enumerate()
        {
            self.loops.forget_statistics();
            self.design = FilterDesign::default();
            self.profile.forget();
            for _ in 0..subframes {
                if self.time == time || self.is_ready(history, 1, true) {
                    self.next(history, scratch);
                }
            }
            self.dynamics = self.loops.dynamics();
            self.time = time;
            self.start = start;
            self.loops.interrupt();
            if pass == 0 { self.loops.end_pull_in() } else { self.loops.clock.restart() }
        }
        // Two preambles were measured before the clock was right, and only blur the profile.
        if training_frames(self.lock.cell.bandwidth) == 1 {
            self.profile.forget();
        }
    }

    /// Reads the next subframe. Returns false if its master block belongs to another
    /// transmission: the transmitter has restarted, or whole frames were lost.
    pub fn next(&mut self, history: &History, subframe: &mut RxSubframe) -> bool {
        self.demodulate(history, &mut subframe.grid);
        subframe.control = ControlReport::default();
        let mut expected = true;
        if self.time.is_first() {
            let decoded = self.read_master(&subframe.grid);
            expected = decoded.is_none_or(|decoded| {
                decoded == Decoded::Known { master: self.lock.master, frame: self.time.frame() }
            });
            subframe.control.count(Channel::MASTER, decoded.is_some());
            self.adapt(&subframe.grid, expected && decoded.is_some());
        }
        let quality = self.filter.estimate(
            &subframe.grid,
            self.known.pilots(self.time),
            &mut subframe.snapshot,
        );
        let present = quality.present && expected;
        subframe.control.count(Channel::CPICH, present);
        if let Some(power_ratio) = self.noise.update(&quality, present, &mut subframe.tile_noise) {
            self.gain_epoch = self.gain_epoch.wrapping_add(1);
            self.loops.rescale(power_ratio);
        }
        subframe.lock = Some(self.lock.clone());
        subframe.time = self.time;
        subframe.gain_epoch = self.gain_epoch;
        let start_s = self.start_s();
        match present {
            true => self.loops.update(&subframe.snapshot, &quality),
            false => self.loops.interrupt(),
        }
        subframe.measurement = Measurement {
            start_s,
            present,
            signal: quality.signal,
            noise: quality.noise,
            cfo_hz: self.band_cfo_hz + self.loops.cfo_hz,
            clock_ppm: self.loops.clock.ppm(),
            delay_spread_s: self.delay_spread_s,
            dynamics: self.dynamics,
        };
        let advance = self.subframe_samples();
        self.phase_turns = (self.phase_turns
            + self.loops.cfo_hz * advance / self.lock.cell.bandwidth.rate_hz())
        .fract();
        self.start = self.start + advance;
        self.time = self.time.plus(1);
        expected
    }

    /// The FFT of each symbol, with the carrier offset and the fraction of a sample taken out.
    fn demodulate(&mut self, history: &History, grid: &mut Vec<Complex32>) {
        let cell = &self.lock.cell;
        let size = cell.bandwidth.fft_size();
        let step_turns = -self.loops.cfo_hz / cell.bandwidth.rate_hz();
        grid.resize(cell.bins(), ZERO);
        for (symbol, row) in grid.chunks_exact_mut(cell.subcarriers()).enumerate() {
            let body = self.start
                + cell.cp.body_start(cell.bandwidth, symbol) as f64 * self.loops.clock.stretch();
            let first = (body + self.window_offset).round();
            let correction = Correction {
                gain: (size as f32).recip(),
                start_turns: step_turns * (first - self.start) - self.phase_turns,
                step_turns,
                delay_samples: body - first,
            };
            let mut samples = self.tuner.fetch(history, first as i64..first as i64 + size as i64);
            if self.lock.inverted {
                self.conjugated.clear();
                self.conjugated.extend(samples.iter().map(Complex32::conj));
                samples = &self.conjugated;
            }
            self.transform.demodulate(samples, correction, row);
        }
    }

    fn read_master(&mut self, grid: &[Complex32]) -> Option<Decoded> {
        let cell = &self.lock.cell;
        // The reader expects the strongest path at zero delay.
        let slope_turns = self.profile.strongest_delay() as f64 / cell.bandwidth.fft_size() as f64;
        let mut centre: Centre = [[ZERO; MASTER_SUBCARRIERS]; _];
        for (row, out) in grid.chunks_exact(cell.subcarriers()).zip(&mut centre) {
            let row = &row[self.known.layout().master_subcarriers.clone()];
            let half = MASTER_SUBCARRIERS / 2;
            mix(&row[..half], phasor(-slope_turns * half as f64), slope_turns, &mut out[..half]);
            mix(&row[half..], phasor(slope_turns), slope_turns, &mut out[half..]);
        }
        self.master_reader.read(&centre)
    }

    /// Once a frame: fits the clock, the FFT window and both filters to the channel. A preamble
    /// that is not `trusted` may be no preamble at all.
    fn adapt(&mut self, grid: &[Complex32], trusted: bool) {
        if !trusted && self.design.lifetime > 0 {
            return self.loops.clock.update(None);
        }
        let timing_error = self.profile.measure(
            grid,
            self.known.first_subframe(self.time.frame()),
            self.loops.clock.innovation_variance(),
        );
        if timing_error.is_some() && !self.loops.frozen {
            self.loops.clock.update(timing_error);
        }
        self.window_offset = self.profile.window_offset();
        self.delay_spread_s = self.profile.rms_spread_s();
        self.dynamics = self.loops.dynamics();
        if self.design.is_outdated(&self.profile) {
            self.filter.design(&mut self.profile);
            let lifetime = (2 * self.design.lifetime).clamp(1, REDESIGN_FRAMES);
            self.design = FilterDesign { age: 0, lifetime, noise_ratio: self.profile.noise_ratio };
        }
        self.design.age += 1;
    }
}
