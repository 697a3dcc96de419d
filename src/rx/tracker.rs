//! Follows one cell from subframe to subframe: timing, carrier, FFT and a snapshot of the channel.

use std::sync::Arc;

use super::estimate::{
    Average, DelayProfile, FrequencyFilter, MOST_TILES, SnapshotQuality, Variation,
};
use super::history::History;
use super::loops::Loops;
use super::search::{Centre, Found, MasterReader};
use super::tuner::Tuner;
use super::{Lock, Measurement, RxSubframe, SearchSettings};
use crate::air::master::{Decoded, Master};
use crate::air::signalling::{Channel, ControlReport};
use crate::air::{KnownSymbols, SubframeTime};
use crate::dsp::mixer::mix;
use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::{Complex32, ZERO, phasor};
use crate::grid::{Bandwidth, MASTER_SUBCARRIERS, SUBFRAMES_PER_FRAME};

const NOISE_MEMORY_SUBFRAMES: f32 = 24.0;
/// Noise that changes by this factor from one subframe to the next means a step in gain.
const GAIN_STEP: f32 = 3.5;
/// The frequency filter is costly to design, so that is done only this often or on a change.
const REDESIGN_FRAMES: u32 = 32;

/// How far ahead a new lock looks. In a narrow cell one preamble shows too little of the channel.
pub fn training_frames(bandwidth: Bandwidth) -> usize {
    if bandwidth < Bandwidth::Mhz5 { 4 } else { 1 }
}

/// The state of the frequency filter. Times are in frames.
#[derive(Clone, Copy, Default)]
struct Design {
    age: u32,
    /// Zero before the first design.
    lifetime: u32,
    noise_ratio: f32,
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
    /// The next subframe: its number, its start in samples at the cell's rate, its carrier phase.
    time: SubframeTime,
    start: f64,
    phase_turns: f64,
    window_offset: f64,
    loops: Loops,
    variation: Variation,
    profile: DelayProfile,
    delay_spread_s: f64,
    filter: FrequencyFilter,
    design: Design,
    tile_noise: [Average; MOST_TILES],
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
            window_offset: -0.3 * cell.cp.samples(bandwidth, 1) as f64,
            loops: Loops::new(bandwidth, found.cfo_hz),
            variation: Variation::default(),
            profile: DelayProfile::new(&cell),
            delay_spread_s: 0.0,
            filter: FrequencyFilter::new(&cell, known.layout()),
            design: Design::default(),
            tile_noise: Default::default(),
            gain_epoch: 0,
            known,
            lock: Arc::new(Lock { number, master, cell, inverted: found.inverted }),
        }
    }

    /// Stops following the carrier and the clock, for a signal that is known to have no error.
    pub fn hold_still(&mut self) {
        self.loops.held = true;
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
            self.design = Design::default();
            self.profile.forget();
            for _ in 0..subframes {
                if self.time == time || self.is_ready(history, 1, true) {
                    self.next(history, scratch);
                }
            }
            self.variation = self.loops.variation();
            self.time = time;
            self.start = start;
            self.loops.interrupt();
            if pass == 0 { self.loops.end_pulling() } else { self.loops.clock.restart() }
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
            subframe.control.count(Channel::Master, decoded.is_some());
            self.adapt(&subframe.grid, expected && decoded.is_some());
        }
        let quality = self.filter.estimate(
            &subframe.grid,
            self.known.pilots(self.time),
            &mut subframe.snapshot,
        );
        let present = quality.present && expected;
        subframe.control.count(Channel::Cpich, present);
        self.follow_noise(&quality, present, &mut subframe.tile_noise);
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
            variation: self.variation,
        };
        let advance = self.subframe_samples();
        self.phase_turns = (self.phase_turns
            + self.loops.cfo_hz * advance / self.lock.cell.bandwidth.rate_hz())
        .fract();
        self.start = self.start + advance;
        self.time = self.time.plus(1);
        expected
    }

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
            return self.loops.clock.steer(None);
        }
        let lateness = self.profile.measure(
            grid,
            self.known.first_subframe(self.time.frame()),
            self.loops.clock.expected_variance(),
        );
        if lateness.is_some() && !self.loops.held {
            self.loops.clock.steer(lateness);
        }
        self.window_offset = self.profile.window_offset();
        self.delay_spread_s = self.profile.rms_spread_s();
        self.variation = self.loops.variation();
        let Design { age, lifetime, noise_ratio } = self.design;
        let noise_moved = !(0.4..2.5).contains(&(self.profile.noise_ratio / noise_ratio));
        self.design.age += 1;
        if age >= lifetime
            || noise_moved
            || self.profile.novelty() > (0.5 * noise_ratio).clamp(0.002, 0.05)
        {
            self.filter.design(&mut self.profile);
            self.profile.mark();
            self.design = Design {
                age: 1,
                lifetime: (2 * lifetime).clamp(1, REDESIGN_FRAMES),
                noise_ratio: self.profile.noise_ratio,
            };
        }
    }

    /// Averages the noise in each tile, so that a narrow interferer weighs only on its own.
    fn follow_noise(
        &mut self,
        quality: &SnapshotQuality,
        present: bool,
        out: &mut [f32; MOST_TILES],
    ) {
        let tiles = self.lock.cell.bandwidth.multiple();
        let usual =
            self.tile_noise[..tiles].iter().map(|noise| noise.value).sum::<f32>() / tiles as f32;
        let ratio = quality.noise / usual;
        let stepped = !(1.0 / GAIN_STEP..GAIN_STEP).contains(&ratio);
        if stepped && !present {
            *out = quality.tile_noise;
            return;
        }
        if stepped && usual > 0.0 {
            self.gain_epoch = self.gain_epoch.wrapping_add(1);
            self.loops.rescale(ratio);
            self.tile_noise = Default::default();
        }
        for ((average, out), &noise) in
            self.tile_noise.iter_mut().zip(out).zip(&quality.tile_noise[..tiles])
        {
            average.add(noise, NOISE_MEMORY_SUBFRAMES);
            // Until a tile has been seen a few times, the whole band tells more about it.
            *out =
                average.value + (quality.noise - average.value) / (average.count * average.count);
        }
    }
}
