//! From samples to a subframe's grid, without the interference that can be cut out, and with a
//! record of the noise that the cutting adds to each bin.

mod blanking;
mod excision;
mod notches;
mod peaks;
mod spur_search;
mod spurs;

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use crate::dsp::average::Average;
use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::simd::{self, vectorized};
use crate::dsp::vector::overwrite;
use crate::dsp::{Complex32, ZERO, narrow, partial, phasor, vector};
use crate::grid::{Raster, SUBCARRIER_SPACING_HZ, TILE_SUBCARRIERS, is_same_rate};
use crate::rx::ReceivedGrid;
use crate::rx::estimate::EstimateQuality;
use crate::rx::front_end::{Excisor, History, Tuner};
use crate::rx::search::Found;
use peaks::PeakRestorer;
use spurs::SpurCanceller;

/// One of the excisor's frames is examined once in this many subframes.
const PROBE_SUBFRAMES: u32 = 86;
/// The level follows the channel's strongest subcarrier up at once, and down by this factor in a
/// subframe, so that it outlasts fades.
const LEVEL_DECAY: f32 = 0.985;
/// Up to 70 Hz of Doppler, a strong subcarrier changes by less than this share in a subframe.
const AGREEMENT: f32 = 0.02;
/// A tile of one symbol is loud at this multiple of the level, which is 8 standard deviations.
const LOUD: f32 = 2.0;

/// A bin counts as lost, at -30 dB, once this share of it is gone.
const MAX_LOSS: f32 = 0.97;

/// Where a subframe lies, in samples at the cell's rate, and how its carrier turns.
#[derive(Clone, Copy)]
pub struct Placement {
    pub start: f64,
    /// The factor between nominal and real durations.
    pub stretch: f64,
    /// Where the FFT begins, from a symbol's nominal start after its prefix.
    pub window_offset: f64,
    pub cfo_hz: f64,
    /// The carrier's phase at the start.
    pub phase_turns: f64,
}

impl Placement {
    /// That of the subframe which comes this many later.
    pub fn later(self, raster: Raster, subframes: usize) -> Self {
        let samples = (subframes * raster.subframe_samples()) as f64 * self.stretch;
        let phase_turns = self.phase_turns + self.cfo_hz * samples / raster.rate_hz();
        Self { start: self.start + samples, phase_turns, ..self }
    }
}

/// Brings a cell to its own rate, if it lasts `stretch` times as long in the capture as it should.
pub fn tuner_for(raster: Raster, found: &Found, rate_hz: f64, stretch: f64) -> Tuner {
    let pass_hz = raster.half_width_hz() + found.cfo_hz.abs();
    let wanted_hz = raster.rate_hz() / stretch;
    let own_hz = if is_same_rate(rate_hz, wanted_hz) { rate_hz } else { wanted_hz };
    let mut tuner = Tuner::new(rate_hz, own_hz, found.band_hz, pass_hz);
    tuner.is_inverted = found.inverted;
    tuner
}

pub struct Demodulator {
    pub raster: Raster,
    /// The most that a bin's power can be over a pilot's.
    headroom: f32,
    pub tuner: Tuner,
    transform: SymbolTransform,
    spurs: SpurCanceller,
    excisor: Excisor,
    /// It is made when the first peak comes.
    restorer: Option<PeakRestorer>,
    /// Samples without the spurs, and without what was cut out too.
    cancelled: Vec<Complex32>,
    excised: Vec<Complex32>,
    /// The most power that the cell and the noise give a bin, and the mean of each.
    level: f32,
    signal: f32,
    noise: f32,
    /// The subframes for which excision stays on, and those until the next probe.
    hold: u32,
    until_probe: u32,
    /// The subframes in a row in which every frame was cut.
    cut_throughout: u32,
    /// Whether some of the latest pilots were hit, as by a tone that is too weak to be cut.
    is_uneven: bool,
    /// The noise in a bin just beside the cell.
    guard_noise: Average,
}

impl Demodulator {
    pub fn new(raster: Raster, headroom: f32, found: &Found, antenna: usize, rate_hz: f64) -> Self {
        let power = found.antennas.powers[antenna];
        let snr = found.antennas.snrs[antenna].max(f32::MIN_POSITIVE);
        Self {
            raster,
            headroom,
            tuner: tuner_for(raster, found, rate_hz, 1.0),
            transform: SymbolTransform::new(raster.fft_size(), raster.subcarriers),
            spurs: SpurCanceller::new(raster.fft_size()),
            excisor: Excisor::new(raster.fft_size(), raster.subcarriers),
            restorer: None,
            excised: Vec::new(),
            cancelled: Vec::new(),
            level: power * (headroom + snr.recip()),
            signal: power,
            noise: power / snr,
            hold: 0,
            until_probe: 0,
            cut_throughout: 0,
            is_uneven: false,
            guard_noise: Average::default(),
        }
    }

    /// The input that is needed for the samples before `end`, with the frames around them.
    pub fn input_end(&self, end: f64) -> i64 {
        self.tuner.inputs_for(0..end as i64 + 2 + self.excisor.frame_len() as i64).end
    }

    /// The number of input samples for each of the cell's.
    pub fn ratio(&self) -> f64 {
        self.tuner.ratio()
    }

    pub fn level(&self) -> f32 {
        self.level
    }

    /// Learns the cell's power from a subframe in which it was heard well.
    /// Interference that has got into the channel estimate is new each time, so while the pilots
    /// are `uneven` only what agrees with the `previous` one counts.
    pub fn follow_level(
        &mut self,
        channel_estimate: &[Complex32],
        previous: &[Complex32],
        uneven: bool,
        quality: &EstimateQuality,
    ) {
        let peak = if uneven && previous.len() == channel_estimate.len() {
            let turn = Complex32::cis(vector::correlate(channel_estimate, previous).arg());
            // The bit patterns of powers are ordered as the powers are.
            let agreed = |(now, before): (&Complex32, &Complex32)| {
                let agrees = (now - before * turn).norm_sqr() < AGREEMENT * now.norm_sqr();
                if agrees { now.norm_sqr().to_bits() } else { 0 }
            };
            let pairs = channel_estimate.iter().zip(previous);
            f32::from_bits(vectorized!(_ => pairs.map(agreed).fold(0, u32::max)))
        } else {
            vector::peak_power(channel_estimate)
        };
        self.level = (LEVEL_DECAY * self.level).max(self.headroom * peak + quality.noise);
        self.signal = quality.signal;
        self.noise = quality.noise;
        self.is_uneven = uneven;
    }

    /// Forgets what was cut. Until the level is known, that may have been a peak of the channel.
    pub fn restart(&mut self) {
        self.hold = 0;
        self.until_probe = 0;
    }

    /// Follows a step in the radio's gain.
    pub fn rescale(&mut self, power_ratio: f32) {
        self.level *= power_ratio;
        self.guard_noise = Average::default();
    }

    /// Fills the bins and their excess noise. Returns whether excision was tried.
    pub fn read(&mut self, history: &History, place: Placement, grid: &mut ReceivedGrid) -> bool {
        self.spurs.search.pass_subframe();
        let is_searching = self.is_uneven && self.hold == 0 && self.spurs.search.is_due();
        let probe_is_due = self.until_probe == 0 || is_searching;
        self.until_probe = if probe_is_due { PROBE_SUBFRAMES } else { self.until_probe - 1 };
        self.hold = self.hold.saturating_sub(1);
        let is_suspect = probe_is_due && self.probe(history, place);
        self.read_with(history, place, is_suspect, grid)
    }

    /// Fills the grid with excision in any case.
    pub fn read_excised(&mut self, history: &History, place: Placement, grid: &mut ReceivedGrid) {
        self.read_with(history, place, true, grid);
    }

    fn read_with(
        &mut self,
        history: &History,
        place: Placement,
        excises_all: bool,
        grid: &mut ReceivedGrid,
    ) -> bool {
        let symbols = self.raster.symbols();
        grid.excess_noise.clear();
        grid.disturbance.clear();
        grid.bins.resize(self.raster.bins(), ZERO);
        let mut loud = 0..0;
        for symbol in 0..symbols {
            let bins = row(&mut grid.bins, self.raster, symbol);
            self.read_symbol(history, place, symbol, bins);
            if self.is_loud(bins) {
                loud = if loud.is_empty() { symbol } else { loud.start }..symbol + 1;
            }
        }
        let chosen = if excises_all || self.hold > 0 { 0..symbols } else { loud.clone() };
        // Frames follow each other every two symbols.
        self.excisor.skip((symbols - chosen.len()) as f32 / 2.0);
        if chosen.is_empty() {
            self.cut_throughout = 0;
        } else {
            self.excise(history, place, [chosen.clone(), loud], grid);
        }
        self.note_spurs(place, grid);
        self.note_blanking(history, place, grid);
        !chosen.is_empty()
    }

    /// Fills one symbol's bins, without excision.
    #[inline]
    pub fn read_symbol(
        &mut self,
        history: &History,
        place: Placement,
        symbol: usize,
        bins: &mut [Complex32],
    ) {
        let (window, correction) = self.window(place, symbol);
        let start = window.start;
        let mut samples = self.tuner.fetch(history, window);
        if !self.spurs.is_idle() {
            overwrite(&mut self.cancelled, samples);
            if self.spurs.cancel(&mut self.cancelled, start, self.level) {
                // The new spur may be all that there was to cut.
                self.restart();
            }
            samples = &self.cancelled;
        }
        self.transform.demodulate(samples, correction, bins);
    }

    /// The sum over a subframe of each sample times the conjugate of its copy in the prefix. Its
    /// phase is what the carrier offset leaves in the time of a symbol's body.
    pub fn prefix_correlation(&mut self, history: &History, place: Placement) -> Complex32 {
        let size = self.raster.fft_size() as i64;
        let prefix = self.raster.prefix_samples(1) as i64;
        let mut sum = ZERO;
        for symbol in 0..self.raster.symbols() {
            // The window begins in the middle of what the paths leave of the prefix.
            let first = self.window(place, symbol).0.start - prefix / 2;
            overwrite(&mut self.excised, self.tuner.fetch(history, first..first + prefix));
            let copy = self.tuner.fetch(history, first + size..first + size + prefix);
            sum += vector::correlate(copy, &self.excised);
        }
        sum * narrow(phasor(-place.cfo_hz / SUBCARRIER_SPACING_HZ))
    }

    /// A symbol's samples, and what takes the carrier offset and the fraction of a sample out.
    pub fn window(&self, place: Placement, symbol: usize) -> (Range<i64>, Correction) {
        let size = self.raster.fft_size();
        let step_turns = -place.cfo_hz / self.raster.rate_hz();
        let body = place.start + self.raster.body_start(symbol) as f64 * place.stretch;
        let first = (body + place.window_offset).round();
        let correction = Correction {
            gain: (size as f32).recip(),
            start_turns: step_turns * (first - place.start) - place.phase_turns,
            step_turns,
            delay_samples: body - first,
        };
        (first as i64..first as i64 + size as i64, correction)
    }

    /// Whether any tile of these symbols has more power than the cell could give it.
    pub fn is_loud(&self, symbols: &[Complex32]) -> bool {
        let limit = LOUD * self.level;
        vectorized!(s => symbols.as_chunks().0.iter().fold(false, |loud, tile| loud | (tile_power(s, tile) > limit)))
    }

    /// Counts the extra power of loud tiles as excess noise.
    pub fn note_bursts(&self, grid: &mut ReceivedGrid) {
        let ReceivedGrid { bins, excess_noise, disturbance, .. } = grid;
        let tiles = bins.as_chunks::<TILE_SUBCARRIERS>().0;
        vectorized!(s => for (index, tile) in tiles.iter().enumerate() {
            let power = tile_power(s, tile);
            if power > LOUD * self.level {
                excess_noise.resize(bins.len(), 0.0);
                for excess_noise in
                    &mut excess_noise[index * TILE_SUBCARRIERS..][..TILE_SUBCARRIERS]
                {
                    *excess_noise += (power - self.signal).max(0.0);
                }
                disturbance.burst_share += (tiles.len() as f32).recip();
            }
        });
    }
}

/// The mean power of a tile's whole vectors.
#[inline(always)]
fn tile_power<S: Simd>(s: S, tile: &[Complex32; TILE_SUBCARRIERS]) -> f32 {
    let vectors = tile.as_chunks().0;
    let mut sum = f32x16::splat(s, 0.0);
    for bins in vectors {
        sum = simd::load(s, bins).mul_add(simd::load(s, bins), sum);
    }
    partial::sum(sum) / (vectors.len() * simd::LANES) as f32
}

fn row<T>(bins: &mut [T], raster: Raster, symbol: usize) -> &mut [T] {
    &mut bins[symbol * raster.subcarriers..][..raster.subcarriers]
}
