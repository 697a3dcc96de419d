//! The circular buffer of TS 36.212 clause 5.1.4.1, at its full size.
//!
//! It is 64 columns, read in turn: 32 of systematic bits, then 32 in which the two parity streams
//! alternate. Every redundancy version begins at the top of a column.

use std::ops::Range;

use crate::coding::bits::Bits;
use crate::coding::{INTERLEAVER_COLUMNS as COLUMNS, permuted_column};

/// k0 = R · (24 · rv + 2), where a systematic column holds R bits and a parity column 2R.
pub const FIRST_COLUMN: [usize; 4] = [2, 26, 41, 53];
pub const COLUMN_COUNT: usize = 2 * COLUMNS;

/// The matrix that a stream is written into, behind `dummies` null bits.
#[derive(Clone, Copy)]
pub struct Shape {
    rows: usize,
    dummies: usize,
}

impl Shape {
    pub fn new(stream_bits: usize) -> Self {
        let rows = stream_bits.div_ceil(COLUMNS);
        Self { rows, dummies: rows * COLUMNS - stream_bits }
    }

    /// The entries of a column that are not null. The second parity stream is read one bit ahead.
    fn entries(self, place: usize) -> Range<usize> {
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

    /// The 32 bits of a row, from `ahead` bits further on.
    fn row(self, stream: &Bits, row: usize, ahead: usize) -> u32 {
        match row {
            0 => (stream.word_at(0) << (self.dummies - ahead)) as u32,
            _ if row < self.rows => stream.word_at(row * COLUMNS + ahead - self.dummies) as u32,
            _ => 0,
        }
    }
}

/// 64 entries of each of 32 columns.
type Band = [u64; COLUMNS];

#[derive(Default)]
pub struct CircularBuffer {
    systematic: Vec<Band>,
    parity: Vec<Band>,
}

impl CircularBuffer {
    /// Appends `count` bits of redundancy version `rv`.
    pub fn select(&mut self, streams: &[Bits; 3], count: usize, rv: u8, out: &mut Bits) {
        let shape = Shape::new(streams[0].len());
        transpose(shape.rows, |row| shape.row(&streams[0], row, 0), &mut self.systematic);
        let parity_row = |row: usize| shape.row(&streams[1 + row % 2], row / 2, row % 2);
        transpose(2 * shape.rows, parity_row, &mut self.parity);
        let end = out.len() + count;
        let mut place = FIRST_COLUMN[usize::from(rv % 4)];
        while out.len() < end {
            let bands = if place < COLUMNS { &self.systematic } else { &self.parity };
            let column = permuted_column(place % COLUMNS);
            let entries = shape.entries(place);
            let (mut next, last) =
                (entries.start, entries.end.min(entries.start + end - out.len()));
            while next < last {
                let taken = (64 - next % 64).min(last - next);
                out.push(bands[next / 64][column] >> (next % 64), taken);
                next += taken;
            }
            place = (place + 1) % COLUMN_COUNT;
        }
    }
}

fn transpose(rows: usize, row: impl Fn(usize) -> u32, bands: &mut Vec<Band>) {
    bands.clear();
    for first in (0..rows).step_by(64) {
        // Each half of the words is a 32 × 32 matrix, transposed by swapping ever smaller blocks.
        let mut band: Band = std::array::from_fn(|i| {
            u64::from(row(first + i)) | u64::from(row(first + 32 + i)) << 32
        });
        swap_blocks::<16>(&mut band);
        swap_blocks::<8>(&mut band);
        swap_blocks::<4>(&mut band);
        swap_blocks::<2>(&mut band);
        swap_blocks::<1>(&mut band);
        bands.push(band);
    }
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
