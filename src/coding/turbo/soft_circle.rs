//! The circular buffer on the receiver's side: soft bits, summed over all transmissions.

use std::sync::OnceLock;

use super::rate_match::{COLUMN_COUNT, FIRST_COLUMN, Shape};
use super::{BlockSize, SIZE_COUNT, TAIL_BITS};
use crate::dsp::simd::vectorized;

/// Soft bits are held to this, so that 16-bit path metrics cannot overflow.
const SOFT_LIMIT: i16 = 511;
/// Zeros on both sides of the buffer, so that whole vectors can be read from any column.
const MARGIN: usize = 64;

/// Where each bit of a block lies in its soft buffer.
pub struct SoftCircle {
    pub(super) shape: Shape,
    bits: usize,
    /// Where each column would begin if its null entries were there.
    pub(super) origins: [usize; COLUMN_COUNT],
    /// x, z, x, z, x, z of each constituent code.
    pub(super) tail_places: [usize; 3 * TAIL_BITS],
}

impl SoftCircle {
    pub fn of(size: BlockSize) -> &'static Self {
        static ALL: [OnceLock<Box<SoftCircle>>; SIZE_COUNT] =
            [const { OnceLock::new() }; SIZE_COUNT];
        ALL[size.0].get_or_init(|| Box::new(Self::new(size)))
    }

    fn new(size: BlockSize) -> Self {
        let (shape, mut next) = (Shape::new(size.bits() + TAIL_BITS), MARGIN);
        let origins = std::array::from_fn(|column| {
            next += shape.entries(column).len();
            next - shape.entries(column).end
        });
        let mut circle =
            Self { shape, bits: 3 * (size.bits() + TAIL_BITS), origins, tail_places: [0; _] };
        for (place, stream, index) in circle.contents() {
            if let Some(tail) = index.checked_sub(size.bits()) {
                circle.tail_places[3 * tail + stream] = place;
            }
        }
        circle
    }

    /// Each bit's place, its stream and its index in that.
    pub(super) fn contents(&self) -> impl Iterator<Item = (usize, usize, usize)> + use<> {
        let shape = self.shape;
        let sources = (0..COLUMN_COUNT).flat_map(move |column| shape.sources(column));
        (MARGIN..).zip(sources).map(|(place, (stream, index))| (place, stream, index))
    }

    pub fn buffer_len(&self) -> usize {
        self.bits + 2 * MARGIN
    }

    fn start(&self, rv: u8) -> usize {
        let column = FIRST_COLUMN[usize::from(rv % 4)];
        self.origins[column] + self.shape.entries(column).start
    }

    /// Replaces a soft buffer's content with received soft bits of redundancy version `rv`.
    pub fn load(&self, received: &[i16], rv: u8, soft: &mut [i16]) {
        let (before, after) = soft.split_at_mut(self.start(rv));
        let (lap, rest) = received.split_at(received.len().min(after.len() - MARGIN));
        before.fill(0);
        after[..lap.len()].copy_from_slice(lap);
        after[lap.len()..].fill(0);
        self.add(rest, MARGIN, soft);
    }

    /// Adds received soft bits of redundancy version `rv` to a soft buffer.
    pub fn accumulate(&self, received: &[i16], rv: u8, soft: &mut [i16]) {
        self.add(received, self.start(rv), soft);
    }

    fn add(&self, mut received: &[i16], mut start: usize, soft: &mut [i16]) {
        while !received.is_empty() {
            let sums = &mut soft[start..MARGIN + self.bits];
            let (lap, rest) = received.split_at(sums.len().min(received.len()));
            vectorized!(_ => for (sum, value) in sums.iter_mut().zip(lap) {
                *sum = sum.saturating_add(*value).clamp(-SOFT_LIMIT, SOFT_LIMIT);
            });
            (received, start) = (rest, MARGIN);
        }
    }
}
