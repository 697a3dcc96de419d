//! The turbo code of TS 36.212 clause 5.1.3.2 and its rate matching, clause 5.1.4.1.

mod bit_interleaver;
mod circular_buffer;
mod decoder;
mod dematch;
mod encoder;
mod layout;
#[cfg(test)]
mod plain;
mod progress;
mod rate_match;
mod siso;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

pub use circular_buffer::{CircularBuffer, Soft};
pub use decoder::{Decoder, Effort, Outcome};
pub use encoder::Encoder;

pub const SMALLEST_BLOCK_BITS: usize = 40;
pub const LARGEST_BLOCK_BITS: usize = 6144;
const SIZE_COUNT: usize = 188;
/// Each of the three output streams carries four of the twelve tail bits.
const TAIL_BITS: usize = 4;

/// Table 5.1.3-3: K, f1 and f2.
static QPP: LazyLock<Vec<[usize; 3]>> = LazyLock::new(|| {
    let rows = include_str!("qpp.csv").lines().skip(1);
    let numbers: Vec<usize> = rows.flat_map(|row| row.split(',').flat_map(str::parse)).collect();
    numbers.as_chunks().0.to_vec()
});

/// One of the 188 block sizes K.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct BlockSize(usize);

impl BlockSize {
    /// The largest size of at most `bits`.
    pub fn at_most(bits: usize) -> Option<Self> {
        QPP.partition_point(|row| row[0] <= bits).checked_sub(1).map(Self)
    }

    pub fn bits(self) -> usize {
        QPP[self.0][0]
    }

    /// Π(i) for each i: the input bit that the second encoder takes in place i.
    fn interleaver(self) -> impl Iterator<Item = usize> {
        let [k, f1, f2] = QPP[self.0];
        (0..k).map(move |i| (f1 + f2 * i) % k * i % k)
    }
}

/// One step of a constituent encoder: the next state and the parity bit. A state holds the last
/// three feedback bits, the newest in the lowest place.
const fn trellis(state: usize, input: usize) -> (usize, usize) {
    let feedback = (input ^ state >> 1 ^ state >> 2) & 1;
    ((state << 1 | feedback) & 7, (feedback ^ state ^ state >> 2) & 1)
}

/// The input that steers an encoder towards state 0.
const fn terminating_input(state: usize) -> usize {
    (state >> 1 ^ state >> 2) & 1
}
