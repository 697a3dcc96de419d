//! Where the decoder keeps a block's soft bits.
//!
//! A block is cut into windows that are decoded side by side, one in each vector lane. Row `j`
//! holds bit `j` of every window. The interleaver is contention-free, so it maps whole rows to
//! rows and only shuffles their lanes. The cut depends on the block size alone, so every CPU
//! computes the same result.

use std::sync::OnceLock;

use super::rate_match::{COLUMN_COUNT, FIRST_COLUMN, Shape};
use super::{BlockSize, SIZE_COUNT, TAIL_BITS};
use crate::dsp::scatter::scatter;

/// Soft bits are held to this, so that 16-bit path metrics cannot overflow.
const SOFT_LIMIT: i16 = 511;

pub struct Layout {
    pub(super) windows: usize,
    pub(super) lanes: usize,
    pub(super) rows: usize,
    /// For each row in interleaved order, the row that it comes from.
    pub(super) source_rows: Vec<u16>,
    /// For each such row, byte shuffles that put its lanes into interleaved order, and back.
    pub(super) interleave: Vec<u8>,
    pub(super) deinterleave: Vec<u8>,
    /// The place of each bit of the circular buffer.
    places: Vec<u16>,
    version_starts: [usize; 4],
}

impl Layout {
    pub fn of(size: BlockSize) -> &'static Self {
        static LAYOUTS: [OnceLock<Layout>; SIZE_COUNT] = [const { OnceLock::new() }; SIZE_COUNT];
        LAYOUTS[size.0].get_or_init(|| Self::new(size))
    }

    fn new(size: BlockSize) -> Self {
        let bits = size.bits();
        let windows = match bits {
            ..64 => 1,
            64..128 => 2,
            128..256 => 4,
            256..512 => 8,
            512..1056 => 16,
            _ => 32,
        };
        let (lanes, rows) = (windows.max(8), bits / windows);
        let mut layout = Self {
            windows,
            lanes,
            rows,
            source_rows: vec![0; rows],
            interleave: vec![0; 2 * rows * lanes],
            deinterleave: vec![0; 2 * rows * lanes],
            places: Vec::new(),
            version_starts: [0; 4],
        };
        for (target, source) in size.interleaver().enumerate() {
            let (row, to, from) = (target % rows, target / rows, source / rows);
            layout.source_rows[row] = (source % rows) as u16;
            for byte in 0..2 {
                layout.interleave[2 * (row * lanes + to) + byte] = (2 * from + byte) as u8;
                layout.deinterleave[2 * (row * lanes + from) + byte] = (2 * to + byte) as u8;
            }
        }
        let shape = Shape::new(bits + TAIL_BITS);
        let stream_len = layout.stream_len();
        for column in 0..COLUMN_COUNT {
            if let Some(rv) = FIRST_COLUMN.iter().position(|&first| first == column) {
                layout.version_starts[rv] = layout.places.len();
            }
            layout.places.extend(shape.sources(column).map(|(stream, index)| {
                (match index.checked_sub(bits) {
                    None => stream * stream_len + index % rows * lanes + index / rows,
                    Some(tail) => 3 * stream_len + 3 * tail + stream,
                }) as u16
            }));
        }
        layout
    }

    pub(super) fn stream_len(&self) -> usize {
        self.rows * self.lanes
    }

    /// The length of a soft buffer: three streams, then the tail bits in the order sent.
    pub fn soft_len(&self) -> usize {
        3 * (self.stream_len() + TAIL_BITS)
    }

    /// Replaces a soft buffer's content with received soft bits of redundancy version `rv`.
    pub fn load(&self, received: &[i16], rv: u8, soft: &mut [i16]) {
        soft.fill(0);
        let (before, after) = self.places.split_at(self.version_starts[usize::from(rv % 4)]);
        if received.len() > self.places.len() {
            return self.accumulate(received, rv, soft);
        }
        scatter(received, after, soft);
        scatter(&received[after.len().min(received.len())..], before, soft);
    }

    /// Adds received soft bits of redundancy version `rv` to a soft buffer.
    pub fn accumulate(&self, mut received: &[i16], rv: u8, soft: &mut [i16]) {
        let mut places = &self.places[self.version_starts[usize::from(rv % 4)]..];
        while !received.is_empty() {
            let (lap, rest) = received.split_at(places.len().min(received.len()));
            for (&place, &value) in places.iter().zip(lap) {
                let sum = &mut soft[usize::from(place)];
                *sum = sum.wrapping_add(value);
            }
            (received, places) = (rest, &self.places);
            crate::dsp::simd::vectorized!(_ => for sum in soft.iter_mut() {
                *sum = (*sum).clamp(-SOFT_LIMIT, SOFT_LIMIT);
            });
        }
    }
}
