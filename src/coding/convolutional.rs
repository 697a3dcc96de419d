//! The convolutional codes of the control channels, with their rate matching.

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
    quantized: Vec<i16>,
    decided: Vec<bool>,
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
            quantized: Vec::new(),
            decided: vec![false; message_bits],
        }
    }

    /// The length of the codeword before rate matching, and of the sums that [`Self::decode`] takes.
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

    /// The coded bits, going round the circular buffer for ever from entry `start`.
    pub fn encode(&mut self, message: &Bits, start: usize) -> impl Iterator<Item = bool> + use<'_> {
        self.encode_mother(message);
        self.order.iter().cycle().skip(start % self.order.len()).map(|&index| self.mother[index])
    }

    /// Adds soft bits, received from entry `start` of the circular buffer on, to `sums`.
    pub fn accumulate(&self, received: impl Iterator<Item = f32>, start: usize, sums: &mut [f32]) {
        for (value, &index) in
            received.zip(self.order.iter().cycle().skip(start % self.order.len()))
        {
            sums[index] += value;
        }
    }

    /// Finds the likeliest message. Returns how well its codeword agrees with the soft bits,
    /// weighted by their size: 1 if all agree, and 0 if there was only silence.
    pub fn decode(&mut self, sums: &[f32], message: &mut Bits) -> f32 {
        let (len, outputs) = (self.message_bits, self.generators.len());
        let total: f32 = sums.iter().map(|sum| sum.abs()).sum();
        let scale = 24.0 * sums.len() as f32 / total.max(f32::MIN_POSITIVE);
        let quantize = |sum: &f32| i16::from((sum * scale) as i8).max(-127);
        let lead = if self.code == Code::TailBiting { WRAP_STEPS } else { 0 };
        let wrapped = sums.iter().cycle().skip((len - lead % len) % len * outputs);
        self.quantized.clear();
        self.quantized.extend(wrapped.take(sums.len() + 2 * lead * outputs).map(quantize));
        self.viterbi.search(&self.quantized, self.code == Code::Terminated, |step, bit| {
            if let Some(decided) = self.decided.get_mut(step.wrapping_sub(lead)) {
                *decided = bit;
            }
        });
        message.clear();
        self.decided.iter().for_each(|&bit| message.push(bit.into(), 1));
        self.encode_mother(message);
        let agreed: f32 =
            sums.iter().zip(&self.mother).map(|(&sum, &bit)| if bit { -sum } else { sum }).sum();
        if total > 0.0 { agreed / total } else { 0.0 }
    }
}

/// Clause 5.1.4.2: each output is interleaved, and the three are sent one after another.
fn interleaved_order(steps: usize) -> Vec<usize> {
    let padded = steps.next_multiple_of(COLUMNS);
    // Table 5.1.4-2 is the turbo code's table, begun half way.
    let columns = (0..COLUMNS).map(|place| permuted_column((place + COLUMNS / 2) % COLUMNS));
    let entries = columns.flat_map(|column| (column..padded).step_by(COLUMNS));
    let interleaved = entries.filter_map(|entry| entry.checked_sub(padded - steps));
    (0..3).flat_map(|output| interleaved.clone().map(move |step| 3 * step + output)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{random::Random, simd};

    #[test]
    fn the_response_to_a_single_one_spells_the_generators() {
        for (code, generators) in
            [(Code::TailBiting, &[0o133, 0o171, 0o165][..]), (Code::Terminated, &[0o561, 0o753])]
        {
            let (mut codec, mut message) = (Codec::new(code, 20), Bits::default());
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
                let sent = codec.encode(&message_of(value), 5).take(48);
                let soft: Vec<f32> =
                    sent.map(|bit| 1.0 - 2.0 * f32::from(bit) + 0.9 * random.normal()).collect();
                let mut score = |value| -> f32 {
                    codec
                        .encode(&message_of(value), 5)
                        .zip(&soft)
                        .map(|(bit, x)| if bit { -x } else { *x })
                        .sum()
                };
                let likeliest = (0..1024).max_by_key(|&value| (1e3 * score(value)) as i32).unwrap();
                let (mut sums, mut decoded) = (vec![0.0; codec.mother_bits()], Bits::default());
                codec.accumulate(soft.iter().copied(), 5, &mut sums);
                simd::for_each_level(|level| {
                    codec.decode(&sums, &mut decoded);
                    assert_eq!(decoded, message_of(likeliest), "{level} {code:?}");
                });
            }
        }
    }
}
