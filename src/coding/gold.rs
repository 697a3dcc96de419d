//! The length-31 Gold sequence of TS 36.211 clause 7.2, generated 64 bits at a time.

use std::sync::LazyLock;

use fearless_simd::{i16x32, mask16x32, prelude::*};

use super::bits::{Bits, mirror_bytes};
use crate::dsp::simd::vectorized;

/// Nc: the bits that are discarded at the start.
const DISCARDED_BITS: usize = 1600;
const X1_TAPS: &[u32] = &[0, 3];
const X2_TAPS: &[u32] = &[0, 1, 2, 3];

/// Bits Nc to Nc + 127 of an m-sequence.
fn start_window(seed: u32, taps: &[u32]) -> u128 {
    let (mut register, mut window) = (seed, 0);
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
            let (low, high) = (window as u64, (window >> 64) as u64);
            // The halves are summed apart, as shifts across two words are slow.
            let from_low = taps.iter().fold(0, |sum, tap| sum ^ low >> (4 + 4 * tap));
            let from_high = taps.iter().fold(0, |sum, tap| sum ^ high << (60 - 4 * tap));
            u128::from(high) | u128::from(from_low ^ from_high) << 64
        };
        let word = (self.x1 ^ self.x2) as u64;
        (self.x1, self.x2) = (advance(self.x1, X1_TAPS), advance(self.x2, X2_TAPS));
        word
    }

    /// The sequence in groups of `WIDTH` bits, the first in the lowest place.
    #[inline]
    pub fn groups<const WIDTH: u32>(mut self) -> impl Iterator<Item = usize> {
        let (mut word, mut left) = (0, 0);
        std::iter::repeat_with(move || {
            if left == 0 {
                (word, left) = (self.next_word(), 64 / WIDTH);
            }
            let group = word as usize % (1 << WIDTH);
            (word, left) = (word >> WIDTH, left - 1);
            group
        })
    }

    /// The sequence one bit at a time.
    pub fn bits(self) -> impl Iterator<Item = bool> {
        self.groups::<1>().map(|bit| bit == 1)
    }

    /// The sequence as bytes, most significant bit first.
    pub fn fill(mut self, bytes: &mut [u8]) {
        let (words, rest) = bytes.as_chunks_mut();
        words.iter_mut().for_each(|word| *word = self.next_word().to_le_bytes());
        rest.copy_from_slice(&self.next_word().to_le_bytes()[..rest.len()]);
        mirror_bytes(bytes);
    }

    pub fn scramble(mut self, bits: &mut Bits) {
        bits.xor_with(|| self.next_word());
    }

    /// Negates each soft bit where the sequence is 1.
    pub fn descramble(mut self, soft: &mut [i16]) {
        let (words, rest) = soft.as_chunks_mut::<64>();
        vectorized!(s => for soft in words {
            let word = self.next_word();
            for (half, soft) in soft.as_chunks_mut::<32>().0.iter_mut().enumerate() {
                let values = i16x32::from_slice(s, soft);
                let flip = mask16x32::from_bitmask(s, word >> (32 * half) & 0xffff_ffff);
                flip.select(-values, values).store_slice(soft);
            }
        });
        let word = self.next_word();
        for (place, soft) in rest.iter_mut().enumerate() {
            *soft *= 1 - 2 * (word >> place & 1) as i16;
        }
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
            for seed in [0, 1, 301, 0x5a5a_a5a5, 0x7fff_ffff] {
                let expected = by_definition(seed, 700);
                assert_eq!(Gold::new(seed).bits().take(700).collect::<Vec<_>>(), expected);
                let mut soft = [5; 700];
                Gold::new(seed).descramble(&mut soft);
                assert_eq!(soft.map(|value| value < 0), expected[..], "{level}");
            }
        });
    }
}
