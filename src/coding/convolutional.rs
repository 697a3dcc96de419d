//! The convolutional codes of the control channels, with their rate matching.

use std::f32::consts::FRAC_1_SQRT_2;

use super::bits::Bits;
use super::viterbi::Viterbi;
use super::{INTERLEAVER_COLUMNS as COLUMNS, permuted_column};

/// Steps that a tail-biting search runs before and after the message, going round it.
const WRAP_STEPS: usize = 40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Code {
    /// Rate 1/3, constraint length 7 (TS 36.212 5.1.3.1), rate-matched by clause 5.1.4.2.
    TailBiting,
    /// Rate 1/2, constraint length 9, with 8 tail bits (TS 25.212 4.2.3.1), repeated as needed.
    Terminated,
}

/// What a coded bit is sent as, in one part of a QPSK symbol.
pub fn level(bit: bool) -> f32 {
    // A branch on random bits would be mispredicted.
    f32::from_bits(FRAC_1_SQRT_2.to_bits() | u32::from(bit) << 31)
}

/// Encodes and decodes messages of one length.
pub struct Codec {
    code: Code,
    message_bits: usize,
    memory: usize,
    generators: Vec<u32>,
    /// The circular buffer: each entry is step · outputs + output.
    order: Vec<usize>,
    viterbi: Viterbi,
    mother: Vec<bool>,
    levels: Vec<f32>,
    quantized: Vec<i16>,
}

impl Codec {
    pub fn new(code: Code, message_bits: usize) -> Self {
        let (memory, octal, order): (usize, &[u32], Vec<usize>) = match code {
            Code::TailBiting => (6, &[0o133, 0o171, 0o165], interleaved_order(message_bits)),
            Code::Terminated => (8, &[0o561, 0o753], (0..2 * (message_bits + 8)).collect()),
        };
        // The standards write the newest bit's tap first.
        let generators: Vec<u32> =
            octal.iter().map(|taps| taps.reverse_bits() >> (31 - memory)).collect();
        Self {
            code,
            message_bits,
            memory,
            viterbi: Viterbi::new(memory, &generators),
            generators,
            order,
            mother: Vec::new(),
            levels: Vec::new(),
            quantized: Vec::new(),
        }
    }

    /// The length of the codeword before rate matching, and of the sums that [`Self::decode`]
    /// takes.
    pub fn mother_bits(&self) -> usize {
        self.order.len()
    }

    fn encode_mother(&mut self, message: &Bits) {
        debug_assert_eq!(message.len(), self.message_bits);
        let len = self.message_bits;
        let mut register = match self.code {
            Code::TailBiting => message.field(len - self.memory, self.memory) as u32,
            Code::Terminated => 0,
        };
        self.mother.clear();
        for step in 0..self.order.len() / self.generators.len() {
            register = register << 1 | u32::from(step < len && message.get(step));
            self.mother
                .extend(self.generators.iter().map(|taps| (register & taps).count_ones() % 2 == 1));
        }
    }

    /// The circular buffer, with each bit as its [`level`].
    pub fn encode(&mut self, message: &Bits) -> &[f32] {
        self.encode_mother(message);
        self.levels.clear();
        self.levels.extend(self.order.iter().map(|&index| level(self.mother[index])));
        &self.levels
    }

    /// Finds the likeliest message from the circular buffer's soft bits. Returns false if there was
    /// only silence or no number, which would decode to zeros with a good CRC.
    pub fn decode(&mut self, sums: &[f32], message: &mut Bits) -> bool {
        let total = magnitude(sums);
        let scale = 24.0 * sums.len() as f32 / total.max(f32::MIN_POSITIVE);
        let quantize = |sum: &f32| (sum * scale).clamp(-127.0, 127.0) as i16;
        let lead = if self.code == Code::TailBiting { WRAP_STEPS } else { 0 };
        let count = sums.len();
        let lead_len = lead * self.generators.len();
        self.quantized.resize(count + 2 * lead_len, 0);
        for (sum, &index) in sums.iter().zip(&self.order) {
            self.quantized[lead_len + index] = quantize(sum);
        }
        for step in 0..lead_len {
            let before = lead_len - 1 - step;
            let after = lead_len + count + step;
            self.quantized[before] = self.quantized[before + count];
            self.quantized[after] = self.quantized[after - count];
        }
        let len = self.message_bits;
        message.rewrite(len, |words| {
            self.viterbi.search(&self.quantized, self.code == Code::Terminated, |step, bit| {
                if let Some(index) = step.checked_sub(lead).filter(|&index| index < len) {
                    words[index / 64] |= u64::from(bit) << (index % 64);
                }
            })
        });
        total.is_normal()
    }

    /// How well a message's codeword agrees with soft bits, weighted by their size: 1 if all agree.
    pub fn agreement(&mut self, sums: &[f32], message: &Bits) -> f32 {
        let agreed: f32 =
            sums.iter().zip(self.encode(message)).map(|(sum, level)| sum * level.signum()).sum();
        agreed / magnitude(sums).max(f32::MIN_POSITIVE)
    }
}

/// Σ |x|, in eight parts so that it is vectorised.
fn magnitude(values: &[f32]) -> f32 {
    let (groups, rest) = values.as_chunks::<8>();
    let parts = groups.iter().fold([0.0; 8], |parts: [f32; 8], group| {
        std::array::from_fn(|i| parts[i] + group[i].abs())
    });
    parts.iter().chain(rest).map(|part| part.abs()).sum()
}

/// The order in which the sub-block interleaver of clause 5.1.4.2.1 reads this many entries.
pub fn interleaved(count: usize) -> impl Iterator<Item = usize> + Clone {
    let padded = count.next_multiple_of(COLUMNS);
    // Table 5.1.4-2 is the turbo code's table, begun half way.
    let columns = (0..COLUMNS).map(|place| permuted_column((place + COLUMNS / 2) % COLUMNS));
    let entries = columns.flat_map(move |column| (column..padded).step_by(COLUMNS));
    entries.filter_map(move |entry| entry.checked_sub(padded - count))
}

/// Clause 5.1.4.2: each output is interleaved, and the three are sent one after another.
fn interleaved_order(steps: usize) -> Vec<usize> {
    (0..3).flat_map(|output| interleaved(steps).map(move |step| 3 * step + output)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{random::Random, simd, vector};

    #[test]
    fn the_response_to_a_single_one_spells_the_generators() {
        for (code, generators) in
            [(Code::TailBiting, &[0o133, 0o171, 0o165][..]), (Code::Terminated, &[0o561, 0o753])]
        {
            let mut codec = Codec::new(code, 20);
            let mut message = Bits::default();
            message.push(1, 20);
            codec.encode_mother(&message);
            for (output, &taps) in generators.iter().enumerate() {
                let response =
                    codec.mother[output..].iter().step_by(generators.len()).take(codec.memory + 1);
                assert_eq!(response.fold(0, |sum, &bit| 2 * sum + u32::from(bit)), taps);
            }
        }
    }

    #[test]
    fn what_holds_no_signal_is_not_heard() {
        let mut codec = Codec::new(Code::TailBiting, 10);
        for (value, heard) in
            [(0.0, false), (f32::NAN, false), (f32::INFINITY, false), (1e-30, true)]
        {
            assert_eq!(codec.decode(&[value; 30], &mut Bits::default()), heard, "{value}");
        }
    }

    #[test]
    fn every_instruction_set_finds_what_an_exhaustive_search_finds() {
        let message_of = |value| {
            let mut bits = Bits::default();
            bits.push(value, 10);
            bits
        };
        let mut random = Random::new(6);
        for code in [Code::TailBiting, Code::Terminated] {
            let mut codec = Codec::new(code, 10);
            for value in (0..1024).step_by(37) {
                let mut soft = [0.0; 48];
                let mut sums = vec![0.0; codec.mother_bits()];
                vector::repeat(codec.encode(&message_of(value)), 5, &mut soft);
                vector::fold(
                    &soft.map(|level| level + 0.9 * FRAC_1_SQRT_2 * random.normal()),
                    5,
                    &mut sums,
                );
                let mut score = |value| -> f32 {
                    codec.encode(&message_of(value)).iter().zip(&sums).map(|(a, b)| a * b).sum()
                };
                let likeliest = (0..1024).max_by_key(|&value| (1e3 * score(value)) as i32).unwrap();
                let mut decoded = Bits::default();
                simd::for_each_level(|level| {
                    codec.decode(&sums, &mut decoded);
                    assert_eq!(decoded, message_of(likeliest), "{level} {code:?}");
                });
            }
        }
    }
}
