//! Looks for what stands out of the spectrum, and reads symbols again without it.

use std::f32::consts::PI;
use std::ops::Range;

use super::spurs::SpurCanceller;
use super::{Demodulator, MAX_LOSS, Placement, notches, row};
use crate::dsp::Complex32;
use crate::dsp::periodogram::hann;
use crate::dsp::simd::vectorized;
use crate::dsp::vector::overwrite;
use crate::grid::{MAX_SYMBOLS, SUBCARRIER_SPACING_HZ};
use crate::rx::ReceivedGrid;
use crate::rx::front_end::{BINS_PER_SUBCARRIER, History};
use crate::rx::interference::Cut;

/// Only loud symbols are excised. But once that would have missed something, or after a few
/// subframes that were cut throughout, all symbols are, for this many subframes.
const HOLD_SUBFRAMES: u32 = 100;
const STEADY_SUBFRAMES: u32 = 2;
/// The noise beside the cell is measured these shares of its half width away, and no nearer
/// than this many subcarriers, where its own side lobes would hide the noise.
const GUARD: [(f32, f32); 2] = [(0.04, 8.0), (0.09, 12.0)];
const GUARD_MEMORY_PROBES: f32 = 16.0;

impl Demodulator {
    /// Reads the `chosen` symbols again, without what stands out of the spectrum.
    pub(super) fn excise(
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

    /// Whether one frame has something to cut. It also shows the noise beside the cell.
    pub(super) fn probe(&mut self, history: &History, place: Placement) -> bool {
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

    /// Records each spur on the two subcarriers' frequencies around it.
    pub(super) fn note_spurs(&self, place: Placement, grid: &mut ReceivedGrid) {
        for (subcarriers, power) in self.spurs.loud_tones() {
            let from_centre = subcarriers - place.cfo_hz / SUBCARRIER_SPACING_HZ;
            let below = from_centre.floor();
            let upper_share = (from_centre - below) as f32;
            for (index, share) in (below as i32..).zip([1.0 - upper_share, upper_share]) {
                grid.disturbance.cuts.push(Cut { index, time_share: 1.0, power: share * power });
            }
        }
    }

    /// The noise in a bin just beside the cell.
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
