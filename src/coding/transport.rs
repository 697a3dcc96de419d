//! The shared-channel chain of TS 36.212 clause 5.3.2: CRC, segmentation, turbo code, rate
//! matching and concatenation.

use super::bits::Bits;
use super::crc::{CRC24_BYTES, CRC24A, CRC24B, append_crc24};
use super::turbo::{self, BlockSize, CircularBuffer, Effort, LARGEST_BLOCK_BITS, Outcome, Soft};

pub const MAX_ITERATIONS: usize = 8;
/// A code block that stalls within this many half iterations is far from decoding.
const HOPELESS_HALVES: usize = 7;

/// A transport block size. Like those of LTE, each splits into equal code blocks with no filler.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TransportSize {
    blocks: usize,
    block: BlockSize,
}

impl Default for TransportSize {
    /// The smallest.
    fn default() -> Self {
        Self { blocks: 1, block: BlockSize::default() }
    }
}

impl TransportSize {
    /// The largest size whose code blocks, CRCs included, hold at most `bits` together.
    pub fn at_most(bits: usize) -> Option<Self> {
        let blocks = bits.div_ceil(LARGEST_BLOCK_BITS).max(1);
        let block = BlockSize::at_most(bits / blocks)?;
        // Rounding down must not leave so little that clause 5.1.2 would use a block fewer.
        let fewer = Self { blocks: blocks - 1, block: BlockSize::at_most(LARGEST_BLOCK_BITS)? };
        let size = Self { blocks, block };
        Some(if blocks > 1 && fewer.payload_bytes() >= size.payload_bytes() { fewer } else { size })
    }

    /// The largest size with a payload of at most `bytes`.
    pub fn holding_at_most(bytes: usize) -> Option<Self> {
        let guarded = bytes + CRC24_BYTES;
        let largest = LARGEST_BLOCK_BITS / 8;
        // Clause 5.1.2: if there are several code blocks, each has a CRC of its own.
        let own_crcs = if guarded > largest { guarded.div_ceil(largest - CRC24_BYTES) } else { 0 };
        Self::at_most(8 * (guarded + own_crcs * CRC24_BYTES))
    }

    /// The bytes of each code block that belong to the transport block and its CRC.
    fn share_bytes(self) -> usize {
        self.block.bits() / 8 - if self.blocks > 1 { CRC24_BYTES } else { 0 }
    }

    pub fn payload_bytes(self) -> usize {
        self.blocks * self.share_bytes() - CRC24_BYTES
    }

    /// E of clause 5.1.4.1.2: the coded bits of code block `index`.
    fn coded_share(self, index: usize, symbols: usize, bits_per_symbol: usize) -> usize {
        bits_per_symbol * ((symbols + index) / self.blocks)
    }
}

/// How one transmission of a transport block is shaped.
#[derive(Debug, Clone, Copy, Default)]
pub struct Transmission {
    pub size: TransportSize,
    pub symbols: usize,
    pub bits_per_symbol: usize,
    pub redundancy_version: u8,
}

impl Transmission {
    fn shares_of(self, mut received: &[i16]) -> impl Iterator<Item = &[i16]> {
        self.coded_shares().map(move |count| {
            let share;
            (share, received) = received.split_at(count);
            share
        })
    }

    fn coded_shares(self) -> impl Iterator<Item = usize> {
        (0..self.size.blocks)
            .map(move |i| self.size.coded_share(i, self.symbols, self.bits_per_symbol))
    }
}

#[derive(Default)]
pub struct TransportEncoder {
    turbo: turbo::Encoder,
    guarded: Vec<u8>,
    block: Vec<u8>,
}

impl TransportEncoder {
    /// Replaces `coded` with the coded bits of `payload`.
    pub fn encode(&mut self, transmission: Transmission, payload: &[u8], coded: &mut Bits) {
        let Transmission { size, redundancy_version, .. } = transmission;
        debug_assert_eq!(payload.len(), size.payload_bytes());
        payload.clone_into(&mut self.guarded);
        append_crc24(&CRC24A, &mut self.guarded);
        coded.clear();
        for (share, count) in
            self.guarded.chunks(size.share_bytes()).zip(transmission.coded_shares())
        {
            share.clone_into(&mut self.block);
            if size.blocks > 1 {
                append_crc24(&CRC24B, &mut self.block);
            }
            self.turbo.encode(size.block, &self.block, count, redundancy_version, coded);
        }
    }
}

/// The soft bits of one transport block, summed over its transmissions.
#[derive(Debug, Default)]
pub struct SoftBuffer {
    size: Option<TransportSize>,
    /// The first transmission stays as it came until there is a second, which may be never.
    first: Option<Transmission>,
    received: Vec<i16>,
    sums: Vec<i16>,
}

impl SoftBuffer {
    /// Forgets the block, to make room for a new one.
    pub fn clear(&mut self) {
        self.size = None;
    }

    /// Takes a block's first transmission, which is kept only if a repeat may need it.
    pub fn begin(&mut self, transmission: Transmission, received: &[i16], is_needed: bool) {
        let size = transmission.size;
        let len = size.blocks * CircularBuffer::of(size.block).buffer_len();
        // Sized even for a good block, so that the first bad one need not allocate.
        self.sums.resize(self.sums.len().max(len), 0);
        self.received.clear();
        self.received.reserve(received.len());
        self.size = is_needed.then_some(size);
        self.first = is_needed.then_some(transmission);
        if is_needed {
            self.received.extend_from_slice(received);
        }
    }

    /// Each code block's circular buffer in turn.
    fn sums(&mut self) -> &mut [i16] {
        if let Some(first) = self.first.take() {
            let circular = CircularBuffer::of(first.size.block);
            let buffers = self.sums.chunks_exact_mut(circular.buffer_len());
            for (share, sums) in first.shares_of(&self.received).zip(buffers) {
                circular.load(share, first.redundancy_version, sums);
            }
        }
        &mut self.sums
    }
}

pub struct TransportDecoder {
    /// The most that a code block gets.
    pub iterations: usize,
    turbo: turbo::Decoder,
    scratch: Vec<i16>,
}

impl Default for TransportDecoder {
    fn default() -> Self {
        Self { iterations: MAX_ITERATIONS, turbo: turbo::Decoder::default(), scratch: Vec::new() }
    }
}

impl TransportDecoder {
    /// Decodes `received` together with what `buffer` holds. Returns whether the CRC is good, and
    /// if it is not, leaves the sum in `buffer`. `payload` holds the best guess either way.
    pub fn decode(
        &mut self,
        transmission: Transmission,
        received: &[i16],
        buffer: &mut SoftBuffer,
        payload: &mut Vec<u8>,
    ) -> bool {
        if buffer.size == Some(transmission.size) {
            return self.run(transmission, received, Some(buffer.sums()), payload).is_good();
        }
        let good = self.decode_alone(transmission, received, payload).is_good();
        buffer.begin(transmission, received, !good);
        good
    }

    /// Decodes one transmission by itself.
    pub fn decode_alone(
        &mut self,
        transmission: Transmission,
        received: &[i16],
        payload: &mut Vec<u8>,
    ) -> Verdict {
        self.run(transmission, received, None, payload)
    }

    fn run(
        &mut self,
        transmission: Transmission,
        received: &[i16],
        mut sums: Option<&mut [i16]>,
        payload: &mut Vec<u8>,
    ) -> Verdict {
        let Transmission { size, redundancy_version: rv, .. } = transmission;
        let circular = CircularBuffer::of(size.block);
        let crc = if size.blocks > 1 { &CRC24B } else { &CRC24A };
        let len = circular.buffer_len();
        let is_hurried = self.iterations < MAX_ITERATIONS;
        let mut verdict = Verdict::Good;
        // Once one code block is lost, decoding the others only serves the count of bit errors.
        let mut guesses = false;
        payload.clear();
        for (index, share) in transmission.shares_of(received).enumerate() {
            let soft = match &mut sums {
                None => circular.view(share, rv, &mut self.scratch),
                Some(sums) => {
                    let sums = &mut sums[index * len..][..len];
                    circular.accumulate(share, rv, sums);
                    Soft::whole(sums)
                }
            };
            if guesses {
                self.turbo.guess(size.block, soft);
            } else {
                let effort = Effort::new(self.iterations, size.block, share.len()).while_it_gains();
                match self.turbo.decode(size.block, soft, effort, &|block| crc.checksum(block) == 0)
                {
                    Outcome::Accepted => {}
                    Outcome::Exhausted if is_hurried => {
                        verdict = Verdict::CutShort;
                        guesses = true;
                    }
                    Outcome::Exhausted => verdict = Verdict::Bad,
                    Outcome::Stalled { halves } => {
                        verdict = Verdict::Bad;
                        guesses = is_hurried || halves <= HOPELESS_HALVES;
                    }
                }
            }
            payload.extend(&self.turbo.block()[..size.share_bytes()]);
        }
        if verdict.is_good() && size.blocks > 1 && CRC24A.checksum(payload) != 0 {
            verdict = Verdict::Bad;
        }
        payload.truncate(size.payload_bytes());
        verdict
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Good,
    Bad,
    /// It failed with fewer than [`MAX_ITERATIONS`].
    CutShort,
}

impl Verdict {
    pub fn is_good(self) -> bool {
        self == Self::Good
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from_hex(text: &str) -> Vec<u8> {
        let byte = |i| u8::from_str_radix(&text[i..i + 2], 16).unwrap();
        (0..text.len()).step_by(2).map(byte).collect()
    }

    fn soft_bits(coded: &Bits) -> Vec<i16> {
        coded.iter().map(|bit| if bit { -100 } else { 100 }).collect()
    }

    #[test]
    fn every_outside_vector_is_reproduced_and_decoded() {
        let rows: Vec<_> =
            include_str!("../../tests/data/turbo-chain-vectors.csv").lines().skip(1).collect();
        assert_eq!(rows.len(), 28);
        crate::dsp::simd::for_each_level(|level| {
            let mut buffer = SoftBuffer::default();
            for row in &rows {
                let fields: Vec<_> = row.split(',').collect();
                let [bits, bits_per_symbol, coded_bits, rv] =
                    [0, 1, 2, 3].map(|i| fields[i].parse::<usize>().unwrap());
                let sizes = (bits..bits + 200).filter_map(TransportSize::at_most);
                let size = { sizes }.find(|size| 8 * size.payload_bytes() == bits).unwrap();
                let symbols = coded_bits / bits_per_symbol;
                let transmission =
                    Transmission { size, symbols, bits_per_symbol, redundancy_version: rv as u8 };
                let mut coded = Bits::default();
                let mut bytes = Vec::new();
                TransportEncoder::default().encode(transmission, &from_hex(fields[4]), &mut coded);
                coded.write_bytes(&mut bytes);
                assert_eq!(bytes, from_hex(fields[5]), "{level}: {bits} bits, rv {rv}");
                // The rows of one payload are its four redundancy versions. After a failure they
                // add up.
                if rv == 0 {
                    let silence = vec![0; coded_bits];
                    TransportDecoder::default().decode(
                        transmission,
                        &silence,
                        &mut buffer,
                        &mut bytes,
                    );
                }
                assert!(TransportDecoder::default().decode(
                    transmission,
                    &soft_bits(&coded),
                    &mut buffer,
                    &mut bytes
                ));
                assert_eq!(bytes, from_hex(fields[4]));
            }
        });
    }

    #[test]
    fn a_failed_transmission_of_any_version_is_kept_for_the_next() {
        let mut random = crate::dsp::random::Random::new(7);
        let mut encoder = TransportEncoder::default();
        let mut decoder = TransportDecoder::default();
        for (bits, versions) in [120, 1600, 9000]
            .into_iter()
            .flat_map(|bits| [[0, 2], [1, 0], [2, 0], [3, 1]].map(|versions| (bits, versions)))
        {
            let size = TransportSize::at_most(bits).unwrap();
            let payload = random.bytes(size.payload_bytes());
            let mut coded = Bits::default();
            let mut decoded = Vec::new();
            let mut buffer = SoftBuffer::default();
            // Each alone has fewer bits than the block.
            let outcomes = versions.map(|redundancy_version| {
                let transmission = Transmission {
                    size,
                    symbols: bits * 2 / 5,
                    bits_per_symbol: 2,
                    redundancy_version,
                };
                encoder.encode(transmission, &payload, &mut coded);
                decoder.decode(transmission, &soft_bits(&coded), &mut buffer, &mut decoded)
            });
            assert_eq!((outcomes, decoded), ([false, true], payload), "{bits} bits, {versions:?}");
        }
    }

    #[test]
    fn a_hopeless_block_still_gives_its_systematic_bits_and_keeps_every_code_block() {
        let mut random = crate::dsp::random::Random::new(8);
        let size = TransportSize::at_most(30_000).unwrap();
        let payload = random.bytes(size.payload_bytes());
        let mut decoder = TransportDecoder::default();
        let mut buffer = SoftBuffer::default();
        let mut coded = Bits::default();
        let mut decoded = Vec::new();
        let outcomes = [0, 2, 3, 1].map(|redundancy_version| {
            let transmission =
                Transmission { size, symbols: 18_000, bits_per_symbol: 2, redundancy_version };
            TransportEncoder::default().encode(transmission, &payload, &mut coded);
            let noisy = |soft: i16| soft / 2 + (50.0 * random.normal()) as i16;
            let soft: Vec<i16> = soft_bits(&coded).into_iter().map(noisy).collect();
            let good = decoder.decode(transmission, &soft, &mut buffer, &mut decoded);
            let wrong = payload.iter().zip(&decoded).map(|(a, b)| (a ^ b).count_ones());
            (good, f64::from(wrong.sum::<u32>()) / 30_000.0)
        });
        // Q(1) of the 15/16 of the systematic bits that are sent, and half of the others.
        assert!(!outcomes[0].0 && (outcomes[0].1 - 0.18).abs() < 0.015, "{outcomes:?}");
        assert_eq!(outcomes[2], (true, 0.0));
    }

    #[test]
    fn sizes_segment_as_the_standard_says() {
        for bits in (40..50_000).step_by(8) {
            let size = TransportSize::at_most(bits).unwrap();
            let guarded = 8 * size.payload_bytes() + 24;
            assert_eq!(
                size.blocks,
                if guarded <= 6144 { 1 } else { guarded.div_ceil(6120) },
                "{bits}"
            );
            assert!(size.blocks * size.block.bits() <= bits);
        }
        assert_eq!(TransportSize::at_most(39), None);
    }

    #[test]
    fn every_size_decodes_without_noise_at_the_highest_rate() {
        let mut random = crate::dsp::random::Random::new(5);
        let mut encoder = TransportEncoder::default();
        let mut decoder = TransportDecoder::default();
        let mut coded = Bits::default();
        let mut decoded = Vec::new();
        for symbols in 24..3700 {
            let size = TransportSize::at_most(2 * symbols * 5 / 6).unwrap();
            let transmission =
                Transmission { size, symbols, bits_per_symbol: 2, redundancy_version: 0 };
            let payload = random.bytes(size.payload_bytes());
            encoder.encode(transmission, &payload, &mut coded);
            let good = decoder.decode(
                transmission,
                &soft_bits(&coded),
                &mut SoftBuffer::default(),
                &mut decoded,
            );
            assert!(good && decoded == payload, "{symbols} symbols");
        }
    }

    #[test]
    fn silence_is_not_a_good_block() {
        for bits in (40..=6144).step_by(8) {
            let size = TransportSize::at_most(bits).unwrap();
            let transmission =
                Transmission { size, symbols: bits, bits_per_symbol: 2, redundancy_version: 0 };
            let mut buffer = SoftBuffer::default();
            let silence = vec![0; 2 * bits];
            assert!(!TransportDecoder::default().decode(
                transmission,
                &silence,
                &mut buffer,
                &mut Vec::new()
            ));
        }
    }
}
