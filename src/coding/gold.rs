//! The length-31 Gold sequence of TS 36.211 clause 7.2, generated 64 bits at a time.

use std::sync::LazyLock;

use fearless_simd::{f32x16, i16x32, mask16x32, mask32x16, prelude::*};

use super::bits::Bits;
use crate::dsp::simd::vectorized;

/// Nc: the bits that are discarded at the start.
const DISCARDED_BITS: usize = 1600;
const X1_TAPS: &[u32] = &[0, 3];
const X2_TAPS: &[u32] = &[0, 1, 2, 3];

/// Bits Nc to Nc + 127 of an m-sequence.
fn start_window(seed: u32, taps: &[u32]) -> u128 {
    let mut register = seed;
    let mut window = 0;
    for _ in 0..DISCARDED_BITS + 128 {
        window = window >> 1 | u128::from(register & 1) << 127;
        let feedback = taps.iter().fold(0, |sum, tap| sum ^ register >> tap) & 1;
        register = register >> 1 | feedback << 30;
    }
    window
}

static X1_START: LazyLock<u128> = LazyLock::new(|| start_window(1, X1_TAPS));
/// The register is linear, so any seed's start is the sum of those of its hexadecimal digits.
static X2_STARTS: LazyLock<[[u128; 16]; 8]> = LazyLock::new(|| {
    let start = |place: usize, digit: usize| {
        start_window((digit << (4 * place)) as u32 & 0x7fff_ffff, X2_TAPS)
    };
    std::array::from_fn(|place| std::array::from_fn(|digit| start(place, digit)))
});

/// The next 128 bits of both m-sequences.
#[derive(Debug, Clone)]
pub struct Gold {
    x1: u128,
    x2: u128,
}

impl Gold {
    /// `seed` is c_init, of 31 bits.
    pub fn new(seed: u32) -> Self {
        let digits = X2_STARTS.iter().enumerate();
        let x2 =
            digits.fold(0, |sum, (place, starts)| sum ^ starts[seed as usize >> (4 * place) & 15]);
        Self { x1: *X1_START, x2 }
    }

    /// The next 64 bits, the first in the lowest place.
    #[inline(always)]
    pub fn next_word(&mut self) -> u64 {
        // A sequence also obeys the fourth power of its polynomial, whose taps lie four times as
        // far apart: x(n + 124) depends on nothing later than x(n + 12).
        let advance = |window: u128, taps: &[u32]| {
            let low = window as u64;
            let high = (window >> 64) as u64;
            // The halves are summed apart, as shifts across two words are slow.
            let from_low = taps.iter().fold(0, |sum, tap| sum ^ low >> (4 + 4 * tap));
            let from_high = taps.iter().fold(0, |sum, tap| sum ^ high << (60 - 4 * tap));
            u128::from(high) | u128::from(from_low ^ from_high) << 64
        };
        let word = (self.x1 ^ self.x2) as u64;
        self.x1 = advance(self.x1, X1_TAPS);
        self.x2 = advance(self.x2, X2_TAPS);
        word
    }

    /// The sequence in groups of `WIDTH` bits, the first in the lowest place.
    #[inline]
    pub fn groups<const WIDTH: u32>(mut self) -> impl Iterator<Item = usize> {
        let mut word = 0;
        let mut left = 0;
        std::iter::repeat_with(move || {
            if left == 0 {
                word = self.next_word();
                left = 64 / WIDTH;
            }
            let group = word as usize % (1 << WIDTH);
            word >>= WIDTH;
            left -= 1;
            group
        })
    }

    /// The sequence one bit at a time.
    pub fn bits(self) -> impl Iterator<Item = bool> {
        self.groups::<1>().map(|bit| bit == 1)
    }

    /// Calls `take(index, words)` with the first `count` words, in pieces.
    #[inline(always)]
    fn in_pieces(mut self, count: usize, mut take: impl FnMut(usize, &[u64])) {
        // A sequence also obeys the 64th power of its polynomial, which relates whole words.
        const DEGREE: usize = 31;
        const PIECE: usize = 128;
        const STEP: usize = 8;
        if count <= DEGREE + STEP {
            return (0..count).for_each(|index| take(index, &[self.next_word()]));
        }
        let mut x1 = [0; DEGREE + PIECE];
        let mut x2 = [0; DEGREE + PIECE];
        let mut sum = [0; PIECE];
        for (x1, x2) in x1.iter_mut().zip(&mut x2).take(DEGREE) {
            *x1 = self.x1 as u64;
            *x2 = self.x2 as u64;
            self.next_word();
        }
        for first in (0..count).step_by(PIECE) {
            for start in (0..PIECE).step_by(STEP) {
                for n in start..start + STEP {
                    x1[n + DEGREE] = x1[n] ^ x1[n + 3];
                    x2[n + DEGREE] = x2[n] ^ x2[n + 1] ^ x2[n + 2] ^ x2[n + 3];
                    sum[n] = x1[n] ^ x2[n];
                }
            }
            take(first, &sum[..PIECE.min(count - first)]);
            x1.copy_within(PIECE.., 0);
            x2.copy_within(PIECE.., 0);
        }
    }

    /// The sequence as bytes, most significant bit first.
    pub fn fill(self, bytes: &mut [u8]) {
        vectorized!(_ => self.in_pieces(bytes.len().div_ceil(8), #[inline(always)] |first, words| {
            for (byte, own) in bytes[8 * first..].iter_mut().zip(bytemuck::cast_slice::<u64, u8>(words)) {
                *byte = own.reverse_bits();
            }
        }));
    }

    pub fn scramble(self, bits: &mut Bits) {
        bits.edit(|data| {
            vectorized!(_ => self.in_pieces(data.len(), #[inline(always)] |first, words| {
                data[first..].iter_mut().zip(words).for_each(|(data, word)| *data ^= word);
            }))
        });
    }

    /// Negates each value where the sequence is 1. Only the last call may take part of 64 values.
    pub fn negate(&mut self, values: &mut [f32]) {
        vectorized!(s => for values in values.chunks_mut(64) {
            let mut word = self.next_word();
            let (vectors, rest) = values.as_chunks_mut::<16>();
            for vector in vectors {
                let values = f32x16::from_slice(s, vector);
                mask32x16::from_bitmask(s, word & 0xffff).select(-values, values).store_slice(vector);
                word >>= 16;
            }
            for (place, value) in rest.iter_mut().enumerate() {
                *value = f32::from_bits(value.to_bits() ^ ((word >> place) as u32) << 31);
            }
        })
    }

    /// Negates each soft bit where the sequence is 1.
    pub fn descramble(self, soft: &mut [i16]) {
        vectorized!(s => self.in_pieces(soft.len().div_ceil(64), #[inline(always)] |first, words| {
            let flips: &[u32] = bytemuck::cast_slice(words);
            let (vectors, rest) = soft[64 * first..].as_chunks_mut::<32>();
            for (vector, &flips) in vectors.iter_mut().zip(flips) {
                let values = i16x32::from_slice(s, vector);
                mask16x32::from_bitmask(s, flips.into()).select(-values, values).store_slice(vector);
            }
            if let Some(flips) = flips.get(vectors.len()) {
                for (place, soft) in rest.iter_mut().enumerate() {
                    *soft *= 1 - 2 * (flips >> place & 1) as i16;
                }
            }
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Clause 7.2, word for word.
    fn by_definition(seed: u32, count: usize) -> Vec<bool> {
        let mut x1: Vec<_> = (0..31).map(|i| i == 0).collect();
        let mut x2: Vec<_> = (0..31).map(|i| seed >> i & 1 == 1).collect();
        for n in 0..1600 + count {
            x1.push(x1[n + 3] ^ x1[n]);
            x2.push(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n]);
        }
        (0..count).map(|n| x1[n + 1600] ^ x2[n + 1600]).collect()
    }

    #[test]
    fn the_fast_generator_follows_the_definition() {
        crate::dsp::simd::for_each_level(|level| {
            for (seed, count) in
                [(0, 700), (1, 31), (301, 2560), (0x5a5a_a5a5, 8200), (0x7fff_ffff, 20_001)]
            {
                let expected = by_definition(seed, count);
                assert_eq!(Gold::new(seed).bits().take(count).collect::<Vec<_>>(), expected);
                let mut soft = vec![5; count];
                Gold::new(seed).descramble(&mut soft);
                assert!(soft.iter().map(|&value| value < 0).eq(expected.clone()), "{level}");
                let mut gold = Gold::new(seed);
                let mut values = vec![1.0; count];
                values.chunks_mut(128).for_each(|piece| gold.negate(piece));
                assert!(values.iter().map(|&value| value < 0.0).eq(expected.clone()), "{level}");
                let mut bits = Bits::default();
                let mut bytes = Vec::new();
                let mut filled = vec![0; count / 8];
                bits.pad_to(count);
                Gold::new(seed).scramble(&mut bits);
                assert!(bits.iter().eq(expected), "{level}");
                bits.write_bytes(&mut bytes);
                Gold::new(seed).fill(&mut filled);
                assert_eq!(filled, bytes[..count / 8], "{level}");
            }
        });
    }
}
