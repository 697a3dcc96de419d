//! The turbo encoder, 64 bits at a time.

use std::sync::OnceLock;

use super::rate_match::CircularBuffer;
use super::{BlockSize, SIZE_COUNT, terminating_input, trellis};
use crate::coding::bits::Bits;
use crate::dsp::simd::vectorized;

/// A power of two above the largest block, so that a masked index needs no bounds check.
const UNPACKED_LEN: usize = 8192;

pub struct Encoder {
    /// d0, d1 and d2 of the standard.
    streams: [Bits; 3],
    interleaved: Bits,
    unpacked: Box<[u8; UNPACKED_LEN]>,
    buffer: CircularBuffer,
}

impl Default for Encoder {
    fn default() -> Self {
        Self {
            streams: Default::default(),
            interleaved: Bits::default(),
            unpacked: Box::new([0; UNPACKED_LEN]),
            buffer: CircularBuffer::default(),
        }
    }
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
        self.streams[0].clear();
        self.streams[0].push_bytes(block);
        self.interleave(size);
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

    fn interleave(&mut self, size: BlockSize) {
        static ORDERS: [OnceLock<Vec<u16>>; SIZE_COUNT] = [const { OnceLock::new() }; SIZE_COUNT];
        let order = ORDERS[size.0].get_or_init(|| size.interleaver().map(|i| i as u16).collect());
        let (unpacked, words) = (&mut *self.unpacked, self.streams[0].words());
        vectorized!(_ => for (bytes, word) in unpacked.as_chunks_mut::<64>().0.iter_mut().zip(words) {
            *bytes = std::array::from_fn(|place| u8::from(word & 1 << place != 0));
        });
        self.interleaved.clear();
        for sources in order.chunks(64) {
            let bit = |source: u16| u64::from(unpacked[usize::from(source) % UNPACKED_LEN]);
            let bytes = sources.as_chunks::<8>().0.iter().rev();
            let word = bytes.fold(0, |word, sources| {
                word << 8 | sources.iter().rev().fold(0, |byte, &source| 2 * byte + bit(source))
            });
            self.interleaved.push(word, sources.len());
        }
    }
}

/// Computes input · (1 + D + D³) / (1 + D² + D³), and returns the encoder's last state.
fn parity(input: &Bits, out: &mut Bits) -> usize {
    let times = |word: u64, before: u64, powers: &[u32]| {
        powers.iter().fold(word, |sum, power| sum ^ word << power ^ before >> (64 - power))
    };
    out.clear();
    let (mut quotient, mut feedback, mut state) = (0, 0, 0);
    for start in (0..input.len()).step_by(64) {
        // 1 / (1 + D² + D³) = (1 + D² + D³ + D⁴) / (1 + D⁷), and dividing by 1 + D⁷ is a
        // running sum of every seventh bit.
        let carried = input.words()[start / 64] ^ quotient >> 57;
        let next_quotient = [7, 14, 28, 56].iter().fold(carried, |sum, shift| sum ^ sum << shift);
        let next_feedback = times(next_quotient, quotient, &[2, 3, 4]);
        let count = (input.len() - start).min(64);
        out.push(times(next_feedback, feedback, &[1, 3]), count);
        (quotient, feedback) = (next_quotient, next_feedback);
        state = feedback >> (count - 3);
    }
    usize::from((state as u8).reverse_bits() >> 5)
}
