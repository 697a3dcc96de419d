//! Interpolates the channel in time, and applies the matched filter to each bin.
//!
//! A bin y with channel h and noise σ² becomes y·conj(h)/σ², beside its SNR |h|²/σ². The two are
//! all that a log-likelihood ratio needs, and their quotient is the zero-forcing estimate.
//! With several transmit ports, that is done for each port's channel.

use std::collections::VecDeque;
use std::ops::Range;

use super::REACH;
use super::time_filter::{TAPS, TimeFilter};
use crate::dsp::dispatch::on_best_lanes;
use crate::dsp::lanes::Lanes;
use crate::dsp::simd::unrolled;
use crate::dsp::split::Parts;
use crate::dsp::vector::overwrite;
use crate::dsp::{Complex32, ZERO};
use crate::error::Result;
use crate::grid::{MAX_SYMBOLS, TILE_SUBCARRIERS};
use crate::rx::{MAX_PORTS, RxBlock, RxSubframe};
use crate::stage::{Emit, Recycled, Stage};

/// A subframe's channel estimates, kept after the subframe has moved on.
#[derive(Default)]
struct Tap {
    /// One for each port.
    channel_estimates: [Vec<Complex32>; MAX_PORTS],
    /// The gain epoch, if the tap is there at all.
    epoch: Option<u32>,
    present: bool,
    /// If a burst has hit its pilots: their noise over the usual.
    burst_noise: Option<f32>,
}

#[derive(Default)]
pub struct Equalizer {
    /// Oldest first; [`REACH`] is the subframe that is due.
    taps: [Tap; TAPS],
    waiting: VecDeque<RxSubframe>,
    spare: Vec<RxSubframe>,
    filters: [TimeFilter; MAX_PORTS],
    inverse_noise: Vec<f32>,
    factors: Vec<f32>,
    /// What later stages fill in. Waiting subframes do without, so that one set stays in the cache.
    sinrs: Vec<f32>,
    blocks: Recycled<RxBlock>,
}

impl Equalizer {
    /// Shifts a new subframe in, or nothing, and emits the one that has become due.
    fn shift(&mut self, input: Option<&mut RxSubframe>, emit: Emit<RxSubframe>) -> Result<()> {
        self.taps.rotate_left(1);
        let newest = &mut self.taps[TAPS - 1];
        newest.epoch = None;
        if let Some(input) = input {
            for (kept, channel_estimate) in
                newest.channel_estimates.iter_mut().zip(input.channel_estimates())
            {
                overwrite(kept, channel_estimate);
            }
            newest.epoch = Some(input.gain_epoch);
            newest.present = input.measurement.present;
            newest.burst_noise = input.measurement.burst_noise;
            self.waiting.push_back(std::mem::replace(input, self.spare.pop().unwrap_or_default()));
        }
        let Some(mut due) = self.taps[REACH].epoch.and_then(|_| self.waiting.pop_front()) else {
            return Ok(());
        };
        self.exchange_storage(&mut due);
        self.equalize(&mut due);
        let outcome = emit(&mut due);
        self.exchange_storage(&mut due);
        self.spare.push(due);
        outcome
    }

    fn exchange_storage(&mut self, subframe: &mut RxSubframe) {
        std::mem::swap(&mut self.sinrs, &mut subframe.sinrs);
        std::mem::swap(&mut self.blocks, &mut subframe.blocks);
    }

    /// The taps that show the same channel as the due one. Where a transmission begins or ends,
    /// those beyond show nothing; in a fade, those between good ones still count.
    fn usable(&self) -> Range<usize> {
        let own = &self.taps[REACH];
        let reach = |neighbours: &mut dyn Iterator<Item = &Tap>| {
            let alike = neighbours.take_while(|tap| tap.epoch == own.epoch).zip(1..);
            alike
                .filter(|(tap, _)| tap.present || !own.present)
                .last()
                .map_or(0, |(_, distance)| distance)
        };
        REACH - reach(&mut self.taps[..REACH].iter().rev())
            ..REACH + 1 + reach(&mut self.taps[REACH + 1..].iter())
    }

    fn equalize(&mut self, subframe: &mut RxSubframe) {
        let usable = self.usable();
        self.inverse_noise.resize(subframe.channel_estimate.len(), 0.0);
        for (tile, noise) in
            self.inverse_noise.chunks_mut(TILE_SUBCARRIERS).zip(subframe.tile_noise)
        {
            tile.fill(noise.recip());
        }
        let RxSubframe { grid, sinrs, pilots, further_ports, measurement, .. } = subframe;
        further_ports.iter_mut().for_each(|port| overwrite(&mut port.matched, grid));
        let further =
            further_ports.iter_mut().map(|port| (port.pilots, &mut port.matched, &mut port.sinrs));
        let ports = [(*pilots, grid, sinrs)].into_iter().chain(further);
        for (port, (own_pilots, grid, sinrs)) in ports.enumerate() {
            // An unusable tap has no weight, and any channel estimate of the right length can stand in.
            let channel_estimates: [&[Complex32]; TAPS] = std::array::from_fn(|tap| {
                &self.taps[if usable.contains(&tap) { tap } else { REACH }].channel_estimates[port]
                    [..]
            });
            let sparseness = pilots.count as f32 / own_pilots.count as f32;
            let noise_factors =
                self.taps.each_ref().map(|tap| sparseness * tap.burst_noise.unwrap_or(1.0));
            let taps = self.filters[port].weights(
                own_pilots,
                measurement.dynamics,
                usable.clone(),
                noise_factors,
            );
            sinrs.resize(grid.len(), 0.0);
            on_best_lanes!(lanes => apply(lanes, channel_estimates, taps, &self.inverse_noise, grid, sinrs));
        }
        subframe.noise_factors.clear();
        if !subframe.excess_noise.is_empty() {
            self.factors.clear();
            for row in subframe.excess_noise.chunks_exact(self.inverse_noise.len()) {
                self.factors.extend(
                    row.iter()
                        .zip(&self.inverse_noise)
                        .map(|(excess_noise, inverse)| 1.0 + excess_noise * inverse),
                );
            }
            subframe.add_noise_factors(&self.factors);
        }
    }
}

#[inline(always)]
fn apply<const STEP: usize>(
    lanes: impl Lanes<STEP>,
    channel_estimates: [&[Complex32]; TAPS],
    taps: &[[f32; TAPS]],
    inverse_noise: &[f32],
    grid: &mut [Complex32],
    sinrs: &mut [f32],
) {
    let width = inverse_noise.len();
    // The last step overlaps the one before, and must see those bins as they were received.
    let mut last = [[ZERO; STEP]; MAX_SYMBOLS];
    for (last, row) in last.iter_mut().zip(grid.chunks_exact(width)) {
        last.copy_from_slice(&row[width - STEP..]);
    }
    for start in (0..width).step_by(STEP) {
        if start + STEP > width {
            for (last, row) in last.iter().zip(grid.chunks_exact_mut(width)) {
                row[width - STEP..].copy_from_slice(last);
            }
        }
        let start = start.min(width - STEP);
        let scale = lanes.read_real(&inverse_noise[start..].as_chunks().0[0]);
        let known: [_; TAPS] =
            unrolled!(tap in 5 => lanes.read(&channel_estimates[tap][start..].as_chunks().0[0]));
        let rows = grid.chunks_exact_mut(width).zip(sinrs.chunks_exact_mut(width));
        for ((row, sinrs), taps) in rows.zip(taps) {
            let mut channel = known[0].scaled(taps[0]);
            unrolled!(tap in 4 => channel = channel.add_scaled(taps[tap + 1], known[tap + 1]));
            let conjugate = Parts { re: channel.re * scale, im: -channel.im * scale };
            let bins = &mut row[start..].as_chunks_mut().0[0];
            lanes.write(lanes.read(bins) * conjugate, bins);
            lanes.write_real((channel * conjugate).re, &mut sinrs[start..].as_chunks_mut().0[0]);
        }
    }
}

impl Stage for Equalizer {
    type Input = RxSubframe;
    type Output = RxSubframe;

    fn process(&mut self, subframe: &mut RxSubframe, emit: Emit<RxSubframe>) -> Result<()> {
        if self.waiting.back().is_some_and(|last| last.lock_number() != subframe.lock_number()) {
            self.finish(emit)?;
        }
        self.shift(Some(subframe), emit)
    }

    fn finish(&mut self, emit: Emit<RxSubframe>) -> Result<()> {
        (0..TAPS).try_for_each(|_| self.shift(None, emit))
    }
}
