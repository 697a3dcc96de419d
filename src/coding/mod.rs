//! Channel coding, mostly by TS 36.212. Soft bits are positive for 0.

pub mod bits;
pub mod convolutional;
pub mod crc;
pub mod gold;
pub mod iteration_budget;
pub mod transport;
pub mod turbo;
mod viterbi;

/// The sub-block interleavers write rows of 32 bits and read columns (TS 36.212 5.1.4).
const INTERLEAVER_COLUMNS: usize = 32;

/// The column that the turbo code reads in `place`: table 5.1.4-1 is a bit reversal.
fn permuted_column(place: usize) -> usize {
    usize::from((place as u8).reverse_bits() >> 3)
}
