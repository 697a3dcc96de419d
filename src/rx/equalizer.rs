//! Interpolates the channel in time, and applies the matched filter to each bin.

use std::collections::VecDeque;
use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::RxSubframe;
use super::estimate::{REACH, TAPS, TimeFilter};
use crate::dsp::simd::{self, LANES, vectorized};
use crate::dsp::{Complex32, ZERO};
use crate::error::Result;
use crate::grid::TILE_SUBCARRIERS;
use crate::stage::{Emit, Stage};

/// The subcarriers whose weights fill one vector.
const STEP: usize = 2 * LANES;

/// A subframe's snapshot, kept after the subframe has moved on.
#[derive(Default)]
struct Tap {
    snapshot: Vec<Complex32>,
    /// The gain epoch, if the tap is there at all.
    epoch: Option<u32>,
    present: bool,
}

#[derive(Default)]
pub struct Equalizer {
    /// Oldest first; [`REACH`] is the subframe that is due.
    taps: [Tap; TAPS],
    waiting: VecDeque<RxSubframe>,
    spare: Vec<RxSubframe>,
    filter: TimeFilter,
    inverse_noise: Vec<f32>,
    matched: Vec<Complex32>,
}

impl Equalizer {
    /// Shifts a new subframe in, or nothing, and emits the one that has become due.
    fn shift(&mut self, input: Option<&mut RxSubframe>, emit: Emit<RxSubframe>) -> Result<()> {
        self.taps.rotate_left(1);
        let newest = &mut self.taps[TAPS - 1];
        newest.epoch = None;
        if let Some(input) = input {
            newest.snapshot.clone_from(&input.snapshot);
            (newest.epoch, newest.present) = (Some(input.gain_epoch), input.measurement.present);
            self.waiting.push_back(std::mem::replace(input, self.spare.pop().unwrap_or_default()));
        }
        let Some(mut due) = self.taps[REACH].epoch.and_then(|_| self.waiting.pop_front()) else {
            return Ok(());
        };
        self.equalize(&mut due);
        let outcome = emit(&mut due);
        self.spare.push(due);
        outcome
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
        let Some(lock) = &subframe.lock else { return };
        let usable = self.usable();
        // An unusable tap has no weight, and any snapshot of the right length can stand in.
        let snapshots: [&[Complex32]; TAPS] = std::array::from_fn(|tap| {
            &self.taps[if usable.contains(&tap) { tap } else { REACH }].snapshot[..]
        });
        let taps = self.filter.weights(&lock.cell, subframe.measurement.variation, usable);
        self.inverse_noise.resize(lock.cell.subcarriers(), 0.0);
        for (tile, noise) in
            self.inverse_noise.chunks_exact_mut(TILE_SUBCARRIERS).zip(subframe.tile_noise)
        {
            tile.fill(noise.recip());
        }
        self.matched.resize(subframe.grid.len(), ZERO);
        subframe.weights.resize(subframe.grid.len(), 0.0);
        vectorized!(s => apply(s, snapshots, taps, &self.inverse_noise, &subframe.grid, &mut self.matched, &mut subframe.weights));
        std::mem::swap(&mut subframe.grid, &mut self.matched);
    }
}

#[inline(always)]
fn apply<S: Simd>(
    s: S,
    snapshots: [&[Complex32]; TAPS],
    taps: &[[f32; TAPS]],
    inverse_noise: &[f32],
    received: &[Complex32],
    matched: &mut [Complex32],
    weights: &mut [f32],
) {
    let width = inverse_noise.len();
    for start in (0..width).step_by(STEP) {
        // The last step overlaps the one before.
        let start = start.min(width - STEP);
        let scale = f32x16::from_slice(s, &inverse_noise[start..start + STEP]);
        let scales: [f32x16<S>; 2] = scale.interleave(scale).into();
        let mut known = [[scale; TAPS]; 2];
        for (tap, snapshot) in snapshots.iter().enumerate() {
            let halves = snapshot[start..start + STEP].as_chunks().0;
            (known[0][tap], known[1][tap]) = (simd::load(s, &halves[0]), simd::load(s, &halves[1]));
        }
        for (symbol, taps) in taps.iter().enumerate() {
            let bins = symbol * width + start..symbol * width + start + STEP;
            let (received, matched) =
                (received[bins.clone()].as_chunks().0, matched[bins.clone()].as_chunks_mut().0);
            let mut squares = scales;
            for half in 0..2 {
                let mut channel = known[half][0] * taps[0];
                for tap in 1..TAPS {
                    channel = known[half][tap].mul_add(taps[tap], channel);
                }
                let scaled = channel * scales[half];
                simd::store(
                    simd::multiply_conjugate(simd::load(s, &received[half]), scaled),
                    &mut matched[half],
                );
                squares[half] = channel * scaled;
            }
            let (real, imaginary) = squares[0].deinterleave(squares[1]);
            (real + imaginary).store_slice(&mut weights[bins]);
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
        (0..TAPS).try_for_each(|_| self.shift(None, emit))?;
        self.filter.forget();
        Ok(())
    }
}
