//! The circular buffer of TS 36.212 clause 5.1.4.1, at its full size.
//!
//! It is 64 columns, read in turn: 32 of systematic bits, then 32 in which the two parity streams
//! alternate. Every redundancy version begins at the top of a column.

use std::ops::Range;

use crate::coding::bits::{Appender, Bits};
use crate::coding::{INTERLEAVER_COLUMNS as COLUMNS, permuted_column};
use crate::dsp::simd::vectorized;

/// k0 = R · (24 · rv + 2), where a systematic column holds R bits and a parity column 2R.
pub const FIRST_COLUMN: [usize; 4] = [2, 26, 41, 53];
pub const COLUMN_COUNT: usize = 2 * COLUMNS;

/// The matrix that a stream is written into, behind `dummies` null bits.
#[derive(Clone, Copy)]
pub struct Shape {
    pub rows: usize,
    pub dummies: usize,
}

impl Shape {
    pub fn new(stream_bits: usize) -> Self {
        let rows = stream_bits.div_ceil(COLUMNS);
        Self { rows, dummies: rows * COLUMNS - stream_bits }
    }

    /// The entries of a column that are not null. The second parity stream is read one bit ahead.
    #[inline(always)]
    pub fn entries(self, place: usize) -> Range<usize> {
        let column = permuted_column(place % COLUMNS);
        let null = |column: usize| usize::from(column < self.dummies);
        if place < COLUMNS {
            null(column)..self.rows
        } else {
            null(column) + null(column + 1)..2 * self.rows - usize::from(column == COLUMNS - 1)
        }
    }

    /// The stream and the index in it of each bit of a column.
    pub fn sources(self, place: usize) -> impl Iterator<Item = (usize, usize)> {
        let column = permuted_column(place % COLUMNS);
        self.entries(place).map(move |entry| {
            let (stream, row) =
                if place < COLUMNS { (0, entry) } else { (1 + entry % 2, entry / 2) };
            (stream, row * COLUMNS + column + stream / 2 - self.dummies)
        })
    }

    /// Replaces `rows` with the matrix, read `ahead` bits further on, two rows to a word.
    #[inline(always)]
    fn fill_rows(self, stream: &Bits, ahead: usize, rows: &mut Vec<u64>) {
        // There are 4 to 28 dummies, so neither shift is by 0 or 64.
        let words = stream.words();
        let shift = self.dummies - ahead;
        rows.clear();
        rows.resize(self.rows.next_multiple_of(64) / 2, 0);
        rows[0] = words[0] << shift;
        for ((row, word), before) in rows[1..].iter_mut().zip(&words[1..]).zip(words) {
            *row = word << shift | before >> (64 - shift);
        }
    }
}

/// 64 entries of each of 32 columns.
type Band = [u64; COLUMNS];

#[derive(Default)]
pub struct CircularBuffer {
    matrices: [Vec<u64>; 3],
    systematic: Vec<Band>,
    parity: Vec<Band>,
}

impl CircularBuffer {
    /// Appends `count` bits of redundancy version `rv`.
    pub fn select(&mut self, streams: &[Bits; 3], count: usize, rv: u8, out: &mut Bits) {
        let shape = Shape::new(streams[0].len());
        vectorized!(_ => {
            self.find_columns(shape, streams);
            out.append(count, #[inline(always)] |end| self.read_columns(shape, count, rv, end));
        });
    }

    #[inline(always)]
    fn find_columns(&mut self, shape: Shape, streams: &[Bits; 3]) {
        for (index, (stream, rows)) in streams.iter().zip(&mut self.matrices).enumerate() {
            shape.fill_rows(stream, index / 2, rows);
        }
        let rows = |index: usize| bytemuck::cast_slice::<u64, u32>(&self.matrices[index]);
        let join = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        self.systematic.resize(shape.rows.div_ceil(64), [0; COLUMNS]);
        for (band, rows) in self.systematic.iter_mut().zip(rows(0).as_chunks::<64>().0) {
            for (i, word) in band.iter_mut().enumerate() {
                *word = join(rows[i], rows[i + 32]);
            }
            transpose(band);
        }
        self.parity.resize(shape.rows.div_ceil(32), [0; COLUMNS]);
        let pairs = rows(1).as_chunks::<32>().0.iter().zip(rows(2).as_chunks::<32>().0);
        for (band, (first, second)) in self.parity.iter_mut().zip(pairs) {
            for (i, pair) in band.as_chunks_mut().0.iter_mut().enumerate() {
                *pair = [join(first[i], first[i + 16]), join(second[i], second[i + 16])];
            }
            transpose(band);
        }
    }

    #[inline(always)]
    fn read_columns(&self, shape: Shape, mut left: usize, rv: u8, end: &mut Appender) {
        let mut place = FIRST_COLUMN[usize::from(rv % 4)];
        while left > 0 {
            let bands = if place < COLUMNS { &self.systematic } else { &self.parity };
            let column = permuted_column(place % COLUMNS);
            let entries = shape.entries(place);
            let mut next = entries.start;
            let last = entries.end.min(entries.start + left);
            left -= last.saturating_sub(next);
            while next < last {
                let taken = (64 - next % 64).min(last - next);
                end.push(bands[next / 64][column] >> (next % 64), taken);
                next += taken;
            }
            place = (place + 1) % COLUMN_COUNT;
        }
    }
}

/// Each half of the words is a 32 × 32 matrix, transposed by swapping ever smaller blocks.
#[inline(always)]
fn transpose(band: &mut Band) {
    swap_blocks::<16>(band);
    swap_blocks::<8>(band);
    swap_blocks::<4>(band);
    swap_blocks::<2>(band);
    swap_blocks::<1>(band);
}

#[inline(always)]
fn swap_blocks<const SIZE: usize>(band: &mut Band) {
    let low_blocks = u64::MAX / ((1 << SIZE) + 1);
    for pair in band.chunks_exact_mut(2 * SIZE) {
        let (upper, lower) = pair.split_at_mut(SIZE);
        for (upper, lower) in upper.iter_mut().zip(lower) {
            let difference = (*upper >> SIZE ^ *lower) & low_blocks;
            *upper ^= difference << SIZE;
            *lower ^= difference;
        }
    }
}
