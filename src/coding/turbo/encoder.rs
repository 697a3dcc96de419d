//! The turbo encoder, 64 bits at a time.

use super::bit_interleaver::BitInterleaver;
use super::rate_match::CircularBuffer;
use super::{BlockSize, LARGEST_BLOCK_BITS, terminating_input, trellis};
use crate::coding::bits::Bits;
use crate::dsp::simd::vectorized;

#[derive(Default)]
pub struct Encoder {
    /// d0, d1 and d2 of the standard.
    streams: [Bits; 3],
    interleaved: Bits,
    buffer: CircularBuffer,
}

impl Encoder {
    /// Encodes one block of `size` and appends `coded_bits` of redundancy version `rv`.
    pub fn encode(
        &mut self,
        size: BlockSize,
        block: &[u8],
        coded_bits: usize,
        rv: u8,
        out: &mut Bits,
    ) {
        debug_assert_eq!(8 * block.len(), size.bits());
        self.streams[0].set_bytes(block);
        BitInterleaver::of(size).apply(&self.streams[0], &mut self.interleaved);
        let [systematic, first, second] = &mut self.streams;
        let states = [parity(systematic, first), parity(&self.interleaved, second)];
        // Clause 5.1.3.2.2 deals the tail bits x, z, x, z, ... to the three streams in turn.
        let mut stream = 0;
        for mut state in states {
            for _ in 0..3 {
                let input = terminating_input(state);
                let (next, parity) = trellis(state, input);
                for bit in [input, parity] {
                    self.streams[stream % 3].push(bit as u64, 1);
                    stream += 1;
                }
                state = next;
            }
        }
        self.buffer.select(&self.streams, coded_bits, rv, out);
    }
}

/// Computes input · (1 + D + D³) / (1 + D² + D³), and returns the encoder's last state.
fn parity(input: &Bits, out: &mut Bits) -> usize {
    let times = |word: u64, before: u64, powers: &[u32]| {
        powers.iter().fold(word, |sum, power| sum ^ word << power ^ before >> (64 - power))
    };
    // 1 / (1 + D² + D³) = (1 + D² + D³ + D⁴) / (1 + D⁷), and dividing by 1 + D⁷ is a running sum
    // of every seventh bit. A zero word comes first.
    let mut quotient = [0; LARGEST_BLOCK_BITS / 64 + 1];
    let quotient = &mut quotient[..=input.len().div_ceil(64)];
    out.rewrite(input.len(), |words| {
        vectorized!(_ => {
            for (own, input) in quotient[1..].iter_mut().zip(input.words()) {
                *own = [7, 14, 28, 56].iter().fold(*input, |sum, shift| sum ^ sum << shift);
            }
            // What a word carries into the next repeats every seven bits.
            let mut carried = 0u64;
            for own in quotient.iter_mut() {
                *own ^= carried.wrapping_mul(0x8102_0408_1020_4081);
                carried = *own >> 57;
            }
            // (1 + D² + D³ + D⁴)(1 + D + D³)
            for ((out, &word), &before) in words.iter_mut().zip(&quotient[1..]).zip(&*quotient) {
                *out = times(word, before, &[1, 2, 3, 6, 7]);
            }
        })
    });
    let last = quotient.len() - 1;
    let state = times(quotient[last], quotient[last - 1], &[2, 3, 4]) >> ((input.len() - 3) % 64);
    usize::from((state as u8).reverse_bits() >> 5)
}
