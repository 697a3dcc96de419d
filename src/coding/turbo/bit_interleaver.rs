//! The turbo interleaver on packed bits, eight at a time.
//!
//! A block is cut into eight windows, and byte `j` holds bit `j` of each. The interleaver is
//! contention-free, so it moves whole bytes, and shuffles the bits of each in one of a few ways.

use std::sync::OnceLock;

use fearless_simd::{mask8x64, prelude::*, u8x64};

use super::{BlockSize, LARGEST_BLOCK_BITS, SIZE_COUNT};
use crate::coding::bits::Bits;
use crate::dsp::simd::vectorized;

const WINDOWS: usize = 8;
/// A power of two, so that a masked index needs no bounds check.
const MAX_ROWS: usize = (LARGEST_BLOCK_BITS / WINDOWS).next_power_of_two();

pub struct BitInterleaver {
    /// For each byte in interleaved order, the byte that it comes from and its shuffle.
    moves: Vec<(u16, u16)>,
    shuffles: Vec<[u8; 256]>,
}

impl BitInterleaver {
    pub fn of(size: BlockSize) -> &'static Self {
        static ALL: [OnceLock<BitInterleaver>; SIZE_COUNT] =
            [const { OnceLock::new() }; SIZE_COUNT];
        ALL[size.0].get_or_init(|| Self::new(size))
    }

    fn new(size: BlockSize) -> Self {
        let rows = size.bits() / WINDOWS;
        let order = Vec::from_iter(size.interleaver());
        let mut kinds: Vec<[usize; WINDOWS]> = Vec::new();
        let moves = (0..rows).map(|row| {
            let kind = std::array::from_fn(|window| order[window * rows + row] / rows);
            let index = kinds.iter().position(|known| *known == kind).unwrap_or(kinds.len());
            kinds.extend((index == kinds.len()).then_some(kind));
            ((order[row] % rows) as u16, index as u16)
        });
        let moves = moves.collect();
        let table = |kind: &[usize; WINDOWS]| {
            std::array::from_fn(|byte| {
                kind.iter().rev().fold(0, |sum, from| sum << 1 | (byte >> from & 1) as u8)
            })
        };
        Self { moves, shuffles: kinds.iter().map(table).collect() }
    }

    pub fn apply(&self, input: &Bits, out: &mut Bits) {
        let rows = self.moves.len();
        let mut natural = [0; MAX_ROWS];
        let mut moved = [0; MAX_ROWS];
        vectorized!(s => for (first, bytes) in (0..rows).step_by(64).zip(natural.as_chunks_mut::<64>().0) {
            let mut sum = u8x64::splat(s, 0);
            for window in 0..WINDOWS {
                let set = mask8x64::from_bitmask(s, input.word_at(window * rows + first));
                sum = set.select(sum | u8x64::splat(s, 1 << window), sum);
            }
            sum.store_slice(bytes);
        });
        for (out, &(source, kind)) in moved.iter_mut().zip(&self.moves) {
            *out = self.shuffles[usize::from(kind)]
                [usize::from(natural[usize::from(source) % MAX_ROWS])];
        }
        out.clear();
        vectorized!(s => out.append(input.len(), #[inline(always)] |end| for window in 0..WINDOWS {
            let bit = u8x64::splat(s, 1 << window);
            for (first, bytes) in (0..rows).step_by(64).zip(moved.as_chunks::<64>().0) {
                let set = (u8x64::from_slice(s, bytes) & bit).simd_eq(bit);
                end.push(set.to_bitmask(), (rows - first).min(64));
            }
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_follows_the_polynomial() {
        let mut random = crate::dsp::random::Random::new(2);
        let mut input = Bits::default();
        let mut out = Bits::default();
        crate::dsp::simd::for_each_level(|level| {
            for size in (0..SIZE_COUNT).map(BlockSize) {
                input.set_bytes(&random.bytes(size.bits() / 8));
                BitInterleaver::of(size).apply(&input, &mut out);
                assert!(
                    out.iter().eq(size.interleaver().map(|i| input.get(i))),
                    "{level} {size:?}"
                );
            }
        });
    }
}
