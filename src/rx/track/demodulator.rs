//! From samples to a subframe's grid, without the interference that can be cut out, and with a
//! record of the noise that the cutting adds to each bin.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::peaks::PeakRestorer;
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

/// Excision goes on for this many subframes after it last cut something.
const HOLD_SUBFRAMES: u32 = 100;
/// While it is off, one frame is examined once in this many subframes.
const PROBE_SUBFRAMES: u32 = 86;
/// The level follows the channel's strongest subcarrier up at once, and down by this factor in a
/// subframe, so that it outlasts fades.
const LEVEL_DECAY: f32 = 0.985;
/// Up to 70 Hz of Doppler, a strong subcarrier changes by less than this share in a subframe.
const AGREEMENT: f32 = 0.02;
/// A tile of one symbol is loud at this multiple of the level, which is 8 standard deviations.
const LOUD: f32 = 2.0;

/// A subcarrier's spectrum, sinc², on the excisor's bins. It sums to one.
const SUBCARRIER_SHAPE: [f32; 7] = [0.025, 0.112, 0.224, 0.278, 0.224, 0.112, 0.025];
/// A bin counts as lost, at -30 dB, once this share of it is gone.
const MAX_LOSS: f32 = 0.97;
/// The noise beside the cell is measured between these multiples of its half width, and no nearer
/// than this many subcarriers, where its own side lobes would hide the noise.
const GUARD: [(f32, f32); 2] = [(1.04, 8.0), (1.09, 12.0)];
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
    excisor: Excisor,
    /// It is made when the first peak comes.
    restorer: Option<PeakRestorer>,
    excised: Vec<Complex32>,
    /// One frame's loss on each subcarrier.
    losses: Vec<f32>,
    /// The most power that the cell and the noise give a bin, and the cell's mean.
    level: f32,
    signal: f32,
    /// The subframes for which excision stays on, and those until the next probe.
    hold: u32,
    until_probe: u32,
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
            excisor: Excisor::new(raster.fft_size(), raster.subcarriers),
            restorer: None,
            excised: Vec::new(),
            losses: vec![0.0; raster.subcarriers],
            level: power * (headroom + snr.recip()),
            signal: power,
            hold: 0,
            until_probe: 0,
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
        self.guard_noise.value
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
        let probe_is_due = self.until_probe == 0;
        self.until_probe = if probe_is_due { PROBE_SUBFRAMES } else { self.until_probe - 1 };
        self.hold = self.hold.saturating_sub(1);
        if !(probe_is_due && self.probe(history, place)) && self.hold == 0 {
            grid.excess_noise.clear();
            grid.disturbance.clear();
            grid.bins.resize(self.raster.bins(), ZERO);
            for symbol in 0..self.raster.symbols() {
                self.read_symbol(history, place, symbol, row(&mut grid.bins, self.raster, symbol));
            }
            if !self.is_loud(&grid.bins) {
                self.note_blanking(history, place, grid);
                return false;
            }
        }
        self.read_excised(history, place, grid);
        true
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
        self.transform.demodulate(self.tuner.fetch(history, window), correction, bins);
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

    /// Fills the grid with excision in any case.
    pub fn read_excised(&mut self, history: &History, place: Placement, grid: &mut ReceivedGrid) {
        let symbols = self.raster.symbols();
        let hop = self.excisor.frame_len() as i64 / 2;
        let windows: [_; MAX_SYMBOLS] =
            std::array::from_fn(|symbol| self.window(place, symbol.min(symbols - 1)));
        let first = windows[0].0.start - hop;
        let hops = (windows[symbols - 1].0.end - first + hop - 1) / hop + 1;
        let level = self.level * self.raster.fft_size() as f32;
        let samples = self.tuner.fetch(history, first..first + hops * hop);
        overwrite(&mut self.excised, samples);
        grid.excess_noise.clear();
        grid.disturbance.clear();
        grid.disturbance.may_be_loud = true;
        let cut_any = self.excisor.excise(samples, level, &mut self.excised, |start, excisor| {
            // How much of each symbol comes from this frame.
            let shares = windows.each_ref().map(|(window, _)| {
                hann(
                    ((window.start + window.end) / 2 - first - start as i64) as f32
                        / (2 * hop) as f32,
                )
            });
            note_cut(
                self.raster,
                excisor,
                place.cfo_hz,
                &shares[..symbols],
                &mut self.losses,
                grid,
            );
        });
        if cut_any {
            self.hold = HOLD_SUBFRAMES;
        }
        for loss in &mut grid.excess_noise {
            // A bin that has lost the share m is (1 - m) of itself, and errs by m.
            let lost = loss.min(MAX_LOSS);
            *loss = self.signal * lost / (1.0 - lost).powi(2);
        }
        grid.bins.resize(self.raster.bins(), ZERO);
        for (symbol, (window, correction)) in windows.into_iter().enumerate().take(symbols) {
            let samples =
                &self.excised[(window.start - first) as usize..(window.end - first) as usize];
            self.transform.demodulate(
                samples,
                correction,
                row(&mut grid.bins, self.raster, symbol),
            );
        }
        self.note_blanking(history, place, grid);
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
        let found = self.excisor.examine(samples, self.level * size);
        let centre = centre_bin(&self.excisor, place.cfo_hz);
        let [near, far] = GUARD.map(|(multiple, least)| {
            let half = (self.raster.subcarriers / 2) as f32;
            ((multiple * half).max(half + least) * BINS_PER_SUBCARRIER as f32) as usize
        });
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

/// The excisor's bin that the cell's centre lies on.
fn centre_bin(excisor: &Excisor, cfo_hz: f64) -> usize {
    (excisor.frame_len() as f64 / 2.0 + cfo_hz / SUBCARRIER_SPACING_HZ * BINS_PER_SUBCARRIER as f64)
        .round() as usize
}

/// Adds what the excisor's latest frame takes from each bin to the excess noise, as a share, and
/// what it has cut to the disturbance. `shares` has the frame's part in each symbol.
fn note_cut(
    raster: Raster,
    excisor: &Excisor,
    cfo_hz: f64,
    shares: &[f32],
    losses: &mut [f32],
    grid: &mut ReceivedGrid,
) {
    let size = raster.fft_size();
    let mask = excisor.mask();
    let centre = centre_bin(excisor, cfo_hz) as i64;
    let bins_about = |index: i64, count: usize| {
        let first = centre + index * BINS_PER_SUBCARRIER as i64 - count as i64 / 2;
        usize::try_from(first)
            .ok()
            .map(|first| first..first + count)
            .filter(|bins| bins.end <= mask.len())
            .unwrap_or_default()
    };
    for (subcarrier, loss) in losses.iter_mut().enumerate() {
        let bins = bins_about(raster.frequency_index(subcarrier).into(), SUBCARRIER_SHAPE.len());
        *loss = mask[bins]
            .iter()
            .zip(SUBCARRIER_SHAPE)
            .map(|(cut, weight)| cut.min(1.0) * weight)
            .sum();
    }
    if losses.iter().any(|&loss| loss > 0.0) {
        grid.excess_noise.resize(raster.bins(), 0.0);
        for (row, &share) in grid
            .excess_noise
            .chunks_exact_mut(losses.len())
            .zip(shares)
            .filter(|(_, share)| **share > 0.0)
        {
            row.iter_mut()
                .zip(&*losses)
                .for_each(|(excess_noise, loss)| *excess_noise += share * loss);
        }
    }
    let time_share = shares.iter().sum::<f32>() / shares.len() as f32;
    let cuts = &mut grid.disturbance.cuts;
    cuts.resize(size, Cut::default());
    for (slot, cut) in cuts.iter_mut().enumerate() {
        let bins = bins_about(slot as i64 - size as i64 / 2, BINS_PER_SUBCARRIER);
        if mask[bins.clone()].iter().any(|&cut| cut > 0.0) {
            cut.time_share += time_share;
            cut.power += time_share * excisor.power()[bins].iter().sum::<f32>() / mask.len() as f32;
        }
    }
}
