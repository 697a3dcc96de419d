//! A forward FFT of 128·M points in four passes, of radix 8, M, 4 and 4.
//!
//! The input is read as rows of 16. Two passes transform the columns, one in each vector lane. The
//! other two transform the rows, and each does half of the transposition that this needs: one pass
//! of radix 16 would not fit in the registers. The caller supplies the loads and the stores, so
//! what it does to the values on their way costs no pass of its own.

use fearless_simd::{f32x4, f32x16, prelude::*};

use super::butterflies::{dft2, dft4, dft8, dft12, dft16};
use crate::dsp::simd::{is_wide, riffle, unrolled, wide};
use crate::dsp::split::{Row, Split};
use crate::dsp::{narrow, phasor};

/// The first pass takes one row from each of these parts of the input.
pub const INPUT_PARTS: usize = 8;

pub struct Passes {
    rows: Vec<Row>,
    second_twiddles: Vec<Row>,
    /// For each butterfly, the factors of its last three inputs. Those of the third pass repeat
    /// every four lanes, and have their real parts first.
    third_twiddles: Vec<[[[f32; 4]; 2]; 3]>,
    last_twiddles: Vec<[Row; 3]>,
}

impl Passes {
    /// `None` for another size, or without 512-bit vectors.
    pub fn new(size: usize) -> Option<Self> {
        if !is_wide() || ![256, 512, 1024, 1536, 2048].contains(&size) {
            return None;
        }
        let rows = size / Row::LEN;
        let root = |power: usize| narrow(phasor(-(power as f64) / size as f64));
        let second = (0..INPUT_PARTS).map(|k| Row::from_fn(|n| root(Row::LEN * k * n)));
        let third = (0..rows / 4).map(|butterfly| {
            let first_row = butterfly / 4 * Row::LEN + butterfly % 4;
            [4, 8, 12].map(|column| {
                let factors = [0, 4, 8, 12].map(|row| root((first_row + row) * column));
                [factors.map(|factor| factor.re), factors.map(|factor| factor.im)]
            })
        });
        let last = (0..size / 4).step_by(Row::LEN).map(|first_bin| {
            [1, 2, 3].map(|column| Row::from_fn(|lane| root((first_bin + lane) * column)))
        });
        Some(Self {
            rows: vec![Row::default(); rows],
            second_twiddles: second.collect(),
            third_twiddles: third.collect(),
            last_twiddles: last.collect(),
        })
    }

    /// `load(part, row)` gives a row of one of the [`INPUT_PARTS`].
    #[inline(always)]
    pub fn first<S: Simd>(&mut self, load: impl Fn(usize, usize) -> Split<S>) {
        for (row, group) in self.rows.as_chunks_mut::<INPUT_PARTS>().0.iter_mut().enumerate() {
            let out = dft8(unrolled!(part in 8 => load(part, row)));
            unrolled!(k in 8 => group[k].store(out[k]));
        }
    }

    /// On the way, each row of an input part is turned `row_step_turns` further than the last.
    pub fn middle(&mut self, row_step_turns: f64) {
        wide!(s => {
            self.second(s, row_step_turns);
            self.third(s);
        })
    }

    #[inline(always)]
    fn second<S: Simd>(&mut self, s: S, row_step_turns: f64) {
        let mut twiddles = [Row::default(); INPUT_PARTS];
        let turns = Row::ramp(s, 1.0, 0.0, row_step_turns).load(s);
        for (row, plain) in twiddles.iter_mut().zip(&self.second_twiddles) {
            row.store(plain.load(s) * turns);
        }
        let groups = self.rows.as_chunks_mut::<INPUT_PARTS>().0;
        macro_rules! pass {
            ($radix:tt, $dft:ident) => {
                for (k, twiddles) in twiddles.iter().enumerate() {
                    let out = $dft(unrolled!(n in $radix => {
                        let values = groups[n][k].load(s);
                        if n == 0 { values } else { values * twiddles.splat(s, n) }
                    }));
                    unrolled!(n in $radix => groups[n][k].store(out[n]));
                }
            };
        }
        match groups.len() {
            2 => pass!(2, dft2),
            4 => pass!(4, dft4),
            8 => pass!(8, dft8),
            12 => pass!(12, dft12),
            16 => pass!(16, dft16),
            _ => unreachable!("`new` takes no other size"),
        }
    }

    #[inline(always)]
    fn third<S: Simd>(&mut self, s: S) {
        let blocks = self.rows.as_chunks_mut::<{ Row::LEN }>().0;
        for (block, twiddles) in blocks.iter_mut().zip(self.third_twiddles.as_chunks::<4>().0) {
            for (first, twiddles) in twiddles.iter().enumerate() {
                let twiddles = unrolled!(n in 3 => Split {
                    re: f32x16::block_splat(f32x4::from_slice(s, &twiddles[n][0])),
                    im: f32x16::block_splat(f32x4::from_slice(s, &twiddles[n][1])),
                });
                let out = across(unrolled!(n in 4 => block[first + 4 * n].load(s)), twiddles);
                unrolled!(k in 4 => block[first + 4 * k].store(out[k]));
            }
        }
    }

    /// Calls `store(row, values)` with that row of each quarter of the outputs.
    #[inline(always)]
    pub fn last<S: Simd>(&self, s: S, mut store: impl FnMut(usize, [Split<S>; 4])) {
        let blocks = self.rows.as_chunks::<{ Row::LEN }>().0;
        let mut row = 0;
        for (first, twiddles) in (0..4).zip(self.last_twiddles.chunks_exact(blocks.len())) {
            for (block, twiddles) in blocks.iter().zip(twiddles) {
                let rows = unrolled!(n in 4 => block[4 * first + n].load(s));
                store(row, across(rows, unrolled!(n in 3 => twiddles[n].load(s))));
                row += 1;
            }
        }
    }
}

/// A butterfly whose inputs are the four quarters of the rows.
#[inline(always)]
fn across<S: Simd>(rows: [Split<S>; 4], twiddles: [Split<S>; 3]) -> [Split<S>; 4] {
    let re = riffle(riffle(unrolled!(n in 4 => rows[n].re)));
    let im = riffle(riffle(unrolled!(n in 4 => rows[n].im)));
    let [a, b, c, d] = unrolled!(n in 4 => Split { re: re[n], im: im[n] });
    dft4([a, b * twiddles[0], c * twiddles[1], d * twiddles[2]])
}
