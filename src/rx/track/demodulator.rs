//! From samples to a subframe's grid, without the interference that can be cut out, and with a
//! record of the noise that the cutting adds to each bin.

use std::f32::consts::PI;
use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::notches;
use super::peaks::PeakRestorer;
use super::spurs::SpurCanceller;
use crate::dsp::average::Average;
use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::periodogram::hann;
use crate::dsp::simd::{self, vectorized};
use crate::dsp::vector::overwrite;
use crate::dsp::{Complex32, ZERO, narrow, phasor, vector};
use crate::grid::{MAX_SYMBOLS, Raster, SUBCARRIER_SPACING_HZ, TILE_SUBCARRIERS, is_same_rate};
use crate::rx::ReceivedGrid;
use crate::rx::estimate::EstimateQuality;
use crate::rx::front_end::{BINS_PER_SUBCARRIER, Excisor, History, Tuner};
use crate::rx::interference::Cut;
use crate::rx::search::Found;

/// Only loud symbols are excised. But once that would have missed something, or after a few
/// subframes that were cut throughout, all symbols are, for this many subframes.
const HOLD_SUBFRAMES: u32 = 100;
const STEADY_SUBFRAMES: u32 = 2;
/// Otherwise, one frame is examined once in this many subframes.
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
/// The noise beside the cell is measured these shares of its half width away, and no nearer
/// than this many subcarriers, where its own side lobes would hide the noise.
const GUARD: [(f32, f32); 2] = [(0.04, 8.0), (0.09, 12.0)];
const GUARD_MEMORY_PROBES: f32 = 16.0;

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

    pub fn guard_noise(&self) -> f32 {
        // The cell's own side lobes fall as sinc², and are at most a part of its noise.
        let side_lobes = self.signal / (2.0 * PI * PI * self.guard_subcarriers()[1]);
        let measured = self.guard_noise.value;
        measured - side_lobes.min(self.noise / 4.0).min(0.75 * measured)
    }

    /// The distances from the cell's edge between which that noise is measured.
    fn guard_subcarriers(&self) -> [f32; 2] {
        GUARD.map(|(share, least)| (share * (self.raster.subcarriers / 2) as f32).max(least))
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
            let agreed = channel_estimate.iter().zip(previous).filter(|(now, before)| {
                (*now - *before * turn).norm_sqr() < AGREEMENT * now.norm_sqr()
            });
            agreed.map(|(now, _)| now.norm_sqr()).fold(0.0, f32::max)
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
                self.hold = 0;
                self.until_probe = 0;
            }
            samples = &self.cancelled;
        }
        self.transform.demodulate(samples, correction, bins);
    }

    /// Records each spur on the two subcarriers' frequencies around it.
    fn note_spurs(&self, place: Placement, grid: &mut ReceivedGrid) {
        for (subcarriers, power) in self.spurs.loud_tones() {
            let from_centre = subcarriers - place.cfo_hz / SUBCARRIER_SPACING_HZ;
            let below = from_centre.floor();
            let upper_share = (from_centre - below) as f32;
            for (index, share) in (below as i32..).zip([1.0 - upper_share, upper_share]) {
                grid.disturbance.cuts.push(Cut { index, time_share: 1.0, power: share * power });
            }
        }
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

    /// Reads the `chosen` symbols again, without what stands out of the spectrum.
    fn excise(
        &mut self,
        history: &History,
        place: Placement,
        [chosen, loud]: [Range<usize>; 2],
        grid: &mut ReceivedGrid,
    ) {
        let raster = self.raster;
        let symbols = raster.symbols();
        let hop = self.excisor.frame_len() as i64 / 2;
        let windows: [_; MAX_SYMBOLS] =
            std::array::from_fn(|symbol| self.window(place, symbol.min(symbols - 1)));
        let span =
            |symbols: &Range<usize>| windows[symbols.start].0.start..windows[symbols.end - 1].0.end;
        let inner = span(&chosen);
        let first = inner.start - hop;
        let hops = (inner.end - first + hop - 1) / hop + 1;
        let samples = self.tuner.fetch(history, first..first + hops * hop);
        let samples = without_spurs(&self.spurs, samples, first, &mut self.cancelled);
        overwrite(&mut self.excised, samples);
        grid.disturbance.may_be_loud = true;
        let loud = (!loud.is_empty()).then(|| span(&loud));
        let mut is_all_cut = chosen.len() == symbols;
        let mut has_quiet_cut = false;
        let level = self.level * raster.fft_size() as f32;
        self.excisor.excise(samples, level, &mut self.excised, |start, is_cut, excisor| {
            self.spurs.examine(excisor.power(), self.level);
            is_all_cut &= is_cut;
            if !is_cut {
                return;
            }
            let frame = first + start as i64..first + start as i64 + 2 * hop;
            let is_inner = inner.start <= frame.start && frame.end <= inner.end;
            let is_quiet =
                loud.as_ref().is_none_or(|loud| loud.end <= frame.start || frame.end <= loud.start);
            has_quiet_cut |= is_inner && is_quiet && excisor.is_certain();
            // How much of each symbol comes from this frame.
            let mut shares = [0.0; MAX_SYMBOLS];
            for symbol in chosen.clone() {
                let window = &windows[symbol].0;
                let middle = window.start.midpoint(window.end);
                shares[symbol] = hann((middle - frame.start) as f32 / (2 * hop) as f32);
            }
            notches::note(raster, excisor, place.cfo_hz, &shares[..symbols], grid);
        });
        self.cut_throughout = if is_all_cut { self.cut_throughout.saturating_add(1) } else { 0 };
        if has_quiet_cut || self.cut_throughout >= STEADY_SUBFRAMES {
            self.hold = HOLD_SUBFRAMES;
        }
        let signal = self.signal;
        vectorized!(_ => for loss in &mut grid.excess_noise {
            // A bin that has lost the share m is (1 - m) of itself, and errs by m.
            let lost = if *loss < MAX_LOSS { *loss } else { MAX_LOSS };
            *loss = signal * lost / (1.0 - lost).powi(2);
        });
        for symbol in chosen {
            let (window, correction) = &windows[symbol];
            let samples =
                &self.excised[(window.start - first) as usize..(window.end - first) as usize];
            self.transform.demodulate(samples, *correction, row(&mut grid.bins, raster, symbol));
        }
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

    /// Whether one frame has something to cut. It also shows the noise beside the cell.
    fn probe(&mut self, history: &History, place: Placement) -> bool {
        let size = self.raster.fft_size() as f32;
        let start = place.start as i64;
        let samples = self.tuner.fetch(history, start..start + self.excisor.frame_len() as i64);
        let samples = without_spurs(&self.spurs, samples, start, &mut self.cancelled);
        let found = self.excisor.examine(samples, self.level * size);
        self.spurs.examine(self.excisor.power(), self.level);
        let centre = notches::centre_bin(&self.excisor, place.cfo_hz);
        let half = (self.raster.subcarriers / 2) as f32;
        let [near, far] = self
            .guard_subcarriers()
            .map(|distance| ((half + distance) * BINS_PER_SUBCARRIER as f32) as usize);
        let sides =
            [centre.saturating_sub(far)..centre.saturating_sub(near), centre + near..centre + far];
        let mean = |bins: Range<usize>| {
            self.excisor
                .power()
                .get(bins)
                .map_or(0.0, |power| power.iter().sum::<f32>() / (far - near) as f32)
        };
        let [lower, upper] = sides.map(mean);
        self.guard_noise.add((lower + upper) / 2.0 / size, GUARD_MEMORY_PROBES);
        found
    }

    /// Undoes the blanking in a symbol if it hit a peak of the cell, and says whether it did.
    fn restore_peak(
        &mut self,
        history: &History,
        (window, correction): (Range<i64>, Correction),
        bins: &mut [Complex32],
    ) -> bool {
        let restorer = self.restorer.get_or_insert_with(|| PeakRestorer::new(self.raster));
        let blanked = self.tuner.fetch(history, window.clone());
        restorer.set_blanked(blanked, correction);
        let removed = self.tuner.fetch_removed(history, window);
        restorer.restore(removed, correction, self.level, bins)
    }

    /// Blanking the share b of a symbol leaves (1 - b) of each bin, and b·(1 - b) of their mean
    /// power as inter-carrier interference (ICI).
    fn note_blanking(&mut self, history: &History, place: Placement, grid: &mut ReceivedGrid) {
        let ratio = self.ratio();
        let in_input = |index: f64| (index * ratio) as i64;
        // A peak comes again in the prefix, which the window leaves out.
        let mut restored: [Range<i64>; MAX_SYMBOLS] = Default::default();
        for (symbol, restored) in restored.iter_mut().enumerate().take(self.raster.symbols()) {
            let (window, correction) = self.window(place, symbol);
            let [start, end] = [window.start, window.end].map(|index| in_input(index as f64));
            let reach = self.tuner.inputs_for(window.clone());
            let bins = row(&mut grid.bins, self.raster, symbol);
            if history.has_removed(reach) && self.restore_peak(history, (window, correction), bins)
            {
                let prefix = in_input(self.raster.prefix_samples(symbol) as f64);
                *restored = start - prefix..end + prefix;
                continue;
            }
            let blanked: i64 = history.blanked(start..end).map(|cut| cut.end - cut.start).sum();
            if blanked > 0 {
                let share = (blanked as f32 / (end - start) as f32).min(MAX_LOSS);
                bins.iter_mut().for_each(|bin| *bin /= 1.0 - share);
                let power = (vector::energy(bins) / bins.len() as f32).max(share * self.signal);
                grid.excess_noise.resize(self.raster.bins(), 0.0);
                let ici = power * share / (1.0 - share);
                row(&mut grid.excess_noise, self.raster, symbol)
                    .iter_mut()
                    .for_each(|excess_noise| *excess_noise += ici);
            }
        }
        let end = place.start + self.raster.subframe_samples() as f64;
        let [start, end] = [place.start, end].map(in_input);
        let is_impulse = |cut: &Range<i64>| !restored.iter().any(|span| span.contains(&cut.start));
        for cut in history.blanked(start..end).filter(is_impulse) {
            grid.disturbance.impulses += 1;
            grid.disturbance.blanked_share += (cut.end - cut.start) as f32 / (end - start) as f32;
        }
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
        for (index, tile) in tiles.iter().enumerate() {
            let power = vector::energy(tile) / TILE_SUBCARRIERS as f32;
            if power > LOUD * self.level {
                excess_noise.resize(bins.len(), 0.0);
                for excess_noise in
                    &mut excess_noise[index * TILE_SUBCARRIERS..][..TILE_SUBCARRIERS]
                {
                    *excess_noise += (power - self.signal).max(0.0);
                }
                disturbance.burst_share += (tiles.len() as f32).recip();
            }
        }
    }
}

/// Subtracts the spurs from samples that begin at `start`. Uses `scratch` if there are any.
fn without_spurs<'a>(
    spurs: &SpurCanceller,
    samples: &'a [Complex32],
    start: i64,
    scratch: &'a mut Vec<Complex32>,
) -> &'a [Complex32] {
    if spurs.is_idle() {
        return samples;
    }
    overwrite(scratch, samples);
    spurs.subtract(scratch, start);
    scratch
}

/// The mean power of a tile's whole vectors.
#[inline(always)]
fn tile_power<S: Simd>(s: S, tile: &[Complex32; TILE_SUBCARRIERS]) -> f32 {
    let vectors = tile.as_chunks().0;
    let mut sum = f32x16::splat(s, 0.0);
    for bins in vectors {
        sum = simd::load(s, bins).mul_add(simd::load(s, bins), sum);
    }
    let total = simd::total(sum);
    (total.re + total.im) / (vectors.len() * simd::LANES) as f32
}

fn row<T>(bins: &mut [T], raster: Raster, symbol: usize) -> &mut [T] {
    &mut bins[symbol * raster.subcarriers..][..raster.subcarriers]
}
