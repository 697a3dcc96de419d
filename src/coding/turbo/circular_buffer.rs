//! The circular buffer on the receiver's side: soft bits, summed over all transmissions.

use std::sync::OnceLock;

use super::rate_match::{COLUMN_COUNT, FIRST_COLUMN, Shape};
use super::{BlockSize, SIZE_COUNT, TAIL_BITS};
use crate::dsp::simd::vectorized;

/// Soft bits are held to this, so that 16-bit path metrics cannot overflow.
const SOFT_LIMIT: i16 = 511;
const _: () = assert!(crate::dsp::qam::SOFT_LIMIT <= SOFT_LIMIT as f32);
/// The buffer's first place. It leaves room for the first column's null entry.
const FIRST_PLACE: usize = 1;

/// A soft buffer, or the one stretch of it that is not zero.
#[derive(Clone, Copy)]
pub struct Soft<'a> {
    pub(super) first_place: usize,
    pub(super) values: &'a [i16],
}

impl<'a> Soft<'a> {
    pub fn whole(values: &'a [i16]) -> Self {
        Self { first_place: 0, values }
    }

    #[inline(always)]
    pub(super) fn at(self, place: usize) -> i16 {
        self.values.get(place.wrapping_sub(self.first_place)).copied().unwrap_or(0)
    }
}

/// Where each bit of a block lies in its soft buffer.
pub struct CircularBuffer {
    pub(super) shape: Shape,
    bits: usize,
    /// Where each column would begin if its null entries were there.
    pub(super) origins: [usize; COLUMN_COUNT],
    /// x, z, x, z, x, z of each constituent code.
    pub(super) tail_places: [usize; 3 * TAIL_BITS],
}

impl CircularBuffer {
    pub fn of(size: BlockSize) -> &'static Self {
        static ALL: [OnceLock<Box<CircularBuffer>>; SIZE_COUNT] =
            [const { OnceLock::new() }; SIZE_COUNT];
        ALL[size.0].get_or_init(|| Box::new(Self::new(size)))
    }

    fn new(size: BlockSize) -> Self {
        let shape = Shape::new(size.bits() + TAIL_BITS);
        let mut next = FIRST_PLACE;
        let origins = std::array::from_fn(|column| {
            next += shape.entries(column).len();
            next - shape.entries(column).end
        });
        let mut circular =
            Self { shape, bits: 3 * (size.bits() + TAIL_BITS), origins, tail_places: [0; _] };
        for (place, stream, index) in circular.contents() {
            if let Some(tail) = index.checked_sub(size.bits()) {
                circular.tail_places[3 * tail + stream] = place;
            }
        }
        circular
    }

    /// Each bit's place, its stream and its index in that.
    pub(super) fn contents(&self) -> impl Iterator<Item = (usize, usize, usize)> + use<> {
        let shape = self.shape;
        let sources = (0..COLUMN_COUNT).flat_map(move |column| shape.sources(column));
        (FIRST_PLACE..).zip(sources).map(|(place, (stream, index))| (place, stream, index))
    }

    pub fn buffer_len(&self) -> usize {
        FIRST_PLACE + self.bits
    }

    fn start(&self, rv: u8) -> usize {
        let column = FIRST_COLUMN[usize::from(rv % 4)];
        self.origins[column] + self.shape.entries(column).start
    }

    /// One transmission as a soft buffer. Only one that goes round the buffer's end is copied.
    pub fn view<'a>(&self, received: &'a [i16], rv: u8, scratch: &'a mut Vec<i16>) -> Soft<'a> {
        if self.start(rv) + received.len() <= self.buffer_len() {
            return Soft { first_place: self.start(rv), values: received };
        }
        scratch.resize(self.buffer_len(), 0);
        self.load(received, rv, scratch);
        Soft::whole(scratch)
    }

    /// Replaces a soft buffer's content with received soft bits of redundancy version `rv`.
    pub fn load(&self, received: &[i16], rv: u8, soft: &mut [i16]) {
        let (before, after) = soft.split_at_mut(self.start(rv));
        let (lap, rest) = received.split_at(received.len().min(after.len()));
        before.fill(0);
        after[..lap.len()].copy_from_slice(lap);
        after[lap.len()..].fill(0);
        self.add(rest, FIRST_PLACE, soft);
    }

    /// Adds received soft bits of redundancy version `rv` to a soft buffer.
    pub fn accumulate(&self, received: &[i16], rv: u8, soft: &mut [i16]) {
        self.add(received, self.start(rv), soft);
    }

    fn add(&self, mut received: &[i16], mut start: usize, soft: &mut [i16]) {
        while !received.is_empty() {
            let sums = &mut soft[start..self.buffer_len()];
            let (lap, rest) = received.split_at(sums.len().min(received.len()));
            vectorized!(_ => for (sum, value) in sums.iter_mut().zip(lap) {
                *sum = sum.saturating_add(*value).clamp(-SOFT_LIMIT, SOFT_LIMIT);
            });
            received = rest;
            start = FIRST_PLACE;
        }
    }
}
