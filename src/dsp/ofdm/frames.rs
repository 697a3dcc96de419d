//! The transform of a windowed frame that is four symbols long, for 512-bit vectors.
//!
//! One pass of radix 4 splits it into four of a symbol's size. The n-th of those holds every fourth
//! bin from bin n on, and the bins stay in that order. Only their powers are sorted.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::butterflies::dft4;
use super::passes::{INPUT_PARTS, Passes};
use crate::dsp::simd::{riffle, unrolled, wide};
use crate::dsp::split::{Row, Split};
use crate::dsp::{Complex32, narrow, phasor};

const RADIX: usize = 4;

pub struct FrameTransform {
    passes: Passes,
    /// The second transform's twiddle factors. The others have their powers.
    twiddles: Vec<Row>,
    /// Each short transform's input and then its bins, lowest frequency first.
    quarters: [Vec<Row>; RADIX],
    /// What the inverse transform takes of each bin in one of those.
    gains: Vec<f32>,
}

impl FrameTransform {
    /// `None` unless the [`Passes`] take a quarter of the size.
    pub fn new(size: usize) -> Option<Self> {
        let passes = Passes::new(size / RADIX).filter(|_| size.is_multiple_of(RADIX))?;
        let root = |power: usize| narrow(phasor(-(power as f64) / size as f64));
        let firsts = (0..size / RADIX).step_by(Row::LEN);
        let twiddles: Vec<Row> =
            firsts.map(|first| Row::from_fn(|lane| root(first + lane))).collect();
        Some(Self {
            passes,
            quarters: std::array::from_fn(|_| vec![Row::default(); twiddles.len()]),
            gains: vec![0.0; size / RADIX],
            twiddles,
        })
    }

    /// Transforms the `samples` under the `window`, and gives each bin's `power` times `gain`.
    pub fn measure(&mut self, samples: &[Complex32], window: &[f32], gain: f32, power: &mut [f32]) {
        let rows = self.twiddles.len();
        let samples = &samples.as_chunks().0[..RADIX * rows];
        let window = &window.as_chunks::<{ Row::LEN }>().0[..RADIX * rows];
        wide!(s => for (row, twiddles) in self.twiddles.iter().enumerate() {
            let out = dft4(unrolled!(n in 4 => {
                let weights = f32x16::from_slice(s, &window[n * rows + row]);
                Split::read(s, &samples[n * rows + row]).weighted(weights)
            }));
            let out = twiddled(out, twiddles.load(s));
            unrolled!(n in 4 => self.quarters[n][row].store(out[n]));
        });
        for quarter in &mut self.quarters {
            let part_rows = rows / INPUT_PARTS;
            wide!(s => self.passes.first(#[inline(always)] |part, row| quarter[part * part_rows + row].load(s)));
            // The FFT's order has the upper half of the spectrum first.
            finish(&mut self.passes, [2, 3, 0, 1], quarter);
        }
        let groups = power.as_chunks_mut::<{ Row::LEN }>().0.as_chunks_mut::<RADIX>().0;
        wide!(s => for (row, group) in groups.iter_mut().enumerate() {
            let powers = unrolled!(n in 4 => self.quarters[n][row].load(s).norm_sqr() * gain);
            let sorted = riffle(riffle(powers));
            unrolled!(n in 4 => sorted[n].store_slice(&mut group[n]));
        });
    }

    /// Subtracts from `out` what the latest frame has in these runs of bins. That uses the frame up.
    /// Swapping the parts before and after a forward transform makes it an inverse one.
    pub fn subtract(&mut self, notches: &[Range<usize>], out: &mut [Complex32]) {
        let rows = self.twiddles.len();
        let gain = ((RADIX * self.gains.len()) as f32).recip();
        for (first_bin, quarter) in self.quarters.iter_mut().enumerate() {
            let index_of = |bin: usize| bin.saturating_sub(first_bin).div_ceil(RADIX);
            self.gains.fill(0.0);
            for notch in notches {
                self.gains[index_of(notch.start)..index_of(notch.end)].fill(gain);
            }
            let gains = &self.gains.as_chunks::<{ Row::LEN }>().0[..rows];
            wide!(s => self.passes.first(#[inline(always)] |part, row| {
                let row = (part + INPUT_PARTS / 2) % INPUT_PARTS * (rows / INPUT_PARTS) + row;
                quarter[row].load(s).swapped().weighted(f32x16::from_slice(s, &gains[row]))
            }));
            finish(&mut self.passes, [0, 1, 2, 3], quarter);
        }
        let out = &mut out.as_chunks_mut().0[..RADIX * rows];
        wide!(s => for (row, twiddles) in self.twiddles.iter().enumerate() {
            let values = unrolled!(n in 4 => self.quarters[n][row].load(s));
            let cut = dft4(twiddled(values, twiddles.load(s)));
            unrolled!(n in 4 => {
                let out = &mut out[n * rows + row];
                (Split::read(s, out) - cut[n].swapped()).write(out)
            });
        });
    }
}

/// Runs the passes after the first. `places` says where in `out` each quarter of the outputs goes.
fn finish(passes: &mut Passes, places: [usize; 4], out: &mut [Row]) {
    let starts = places.map(|place| place * (out.len() / 4));
    passes.middle(0.0);
    wide!(s => passes.last(s, #[inline(always)] |row, values| {
        unrolled!(n in 4 => out[starts[n] + row].store(values[n]));
    }));
}

/// Each value times the power of `twiddles` that its index gives.
#[inline(always)]
fn twiddled<S: Simd>([a, b, c, d]: [Split<S>; RADIX], twiddles: Split<S>) -> [Split<S>; RADIX] {
    let squares = twiddles * twiddles;
    [a, b * twiddles, c * squares, d * (squares * twiddles)]
}
