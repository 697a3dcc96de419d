use super::*;
use crate::coding::bits::Bits;
use crate::dsp::{random::Random, simd};

/// A random block, and its soft bits after BPSK over AWGN.
fn transmit(
    random: &mut Random,
    size: BlockSize,
    coded_bits: usize,
    eb_n0_db: f32,
) -> (Vec<u8>, Vec<i16>) {
    let block = random.bytes(size.bits() / 8);
    let mut coded = Bits::default();
    Encoder::default().encode(size, &block, coded_bits, 0, &mut coded);
    let es_n0 = 10f32.powf(eb_n0_db / 10.0) * size.bits() as f32 / coded_bits as f32;
    let soft = coded.iter().map(|bit| {
        let received = 1.0 - 2.0 * f32::from(bit) + random.normal() / (2.0 * es_n0).sqrt();
        (16.0 * 4.0 * es_n0 * received).round().clamp(-511.0, 511.0) as i16
    });
    (block, soft.collect())
}

/// Six iterations, stopping early on `expected` as a CRC would.
fn decode(decoder: &mut Decoder, size: BlockSize, received: &[i16], expected: &[u8]) -> Vec<u8> {
    let mut soft = vec![0; CircularBuffer::of(size).buffer_len()];
    CircularBuffer::of(size).accumulate(received, 0, &mut soft);
    decoder.decode(size, Soft::whole(&soft), Effort::new(6, size, received.len()), &|block| {
        block == expected
    });
    decoder.block().to_vec()
}

fn size(bits: usize) -> BlockSize {
    BlockSize::at_most(bits).unwrap()
}

#[test]
fn every_block_size_decodes_with_saturated_soft_bits_and_errors() {
    let mut random = Random::new(1);
    let mut decoder = Decoder::default();
    assert_eq!(QPP.len(), SIZE_COUNT);
    for size in (0..SIZE_COUNT).map(BlockSize) {
        let (block, mut received) = transmit(&mut random, size, 3 * size.bits(), 40.0);
        received.chunks_exact_mut(40).for_each(|values| values[random.below(40)] *= -1);
        // Never stopping early drives the metrics to their extremes.
        assert_eq!(decode(&mut decoder, size, &received, &[]), block, "K = {}", size.bits());
    }
}

#[test]
fn every_instruction_set_agrees_with_the_plain_decoder_and_with_the_others() {
    let mut random = Random::new(2);
    let mut decoder = Decoder::default();
    for size in [40, 88, 200, 512, 1008, 2112, 6144].map(size) {
        let (_, noisy) = transmit(&mut random, size, 2 * size.bits(), 3.5);
        let (_, hopeless) = transmit(&mut random, size, 2 * size.bits(), -1.0);
        let expected = plain::decode(size, &noisy, 6);
        let mut wrong = None;
        simd::for_each_level(|level| {
            assert_eq!(decode(&mut decoder, size, &noisy, &[]), expected, "{level}");
            let block = decode(&mut decoder, size, &hopeless, &[]);
            assert_eq!(wrong.get_or_insert(block.clone()), &block, "{level}");
        });
    }
}

#[test]
fn windows_cost_next_to_nothing_against_the_plain_decoder() {
    let mut random = Random::new(3);
    let mut decoder = Decoder::default();
    for (bits, coded_bits, eb_n0_db) in
        [(64, 192, 1.5), (256, 512, 1.6), (768, 1024, 2.8), (2048, 2458, 3.2)]
    {
        let mut fast = 0.0;
        let mut plain = 0.0;
        for _ in 0..300 {
            let (block, received) = transmit(&mut random, size(bits), coded_bits, eb_n0_db);
            fast += f64::from(decode(&mut decoder, size(bits), &received, &block) != block);
            plain += f64::from(plain::decode(size(bits), &received, 6) != block);
        }
        println!("K = {bits}: {fast} block errors, plain {plain}");
        assert!(
            plain > 10.0 && fast < plain + 2.0 * f64::sqrt(plain),
            "K = {bits}: {fast}, {plain}"
        );
    }
}

/// AFF3CT's 16-bit max-log-MAP reference: K = 6144, rate 1/3, 6 iterations.
#[test]
fn block_errors_are_within_a_tenth_of_a_decibel_of_the_reference_curve() {
    let mut random = Random::new(4);
    let mut decoder = Decoder::default();
    // Each limit is the reference's error rate 0.1 dB lower down.
    for (eb_n0_db, limit, blocks) in [(0.6, 0.215, 400), (0.7, 0.043, 1000), (0.8, 0.0046, 3000)] {
        let errors = (0..blocks).filter(|_| {
            let (block, received) = transmit(&mut random, size(6144), 3 * 6148, eb_n0_db);
            decode(&mut decoder, size(6144), &received, &block) != block
        });
        let error_rate = errors.count() as f64 / f64::from(blocks);
        println!("Eb/N0 {eb_n0_db} dB: block error rate {error_rate:.4} of {blocks}");
        assert!(error_rate < limit, "{error_rate} at {eb_n0_db} dB");
    }
}

#[test]
fn giving_up_costs_under_a_fiftieth_of_a_decibel_and_ends_hopeless_blocks_early() {
    let mut decoder = Decoder::default();
    let mut scratch = Vec::new();
    for (bits, coded_bits, threshold_db) in
        [(512, 1536, 0.9), (1056, 1408, 2.5), (2048, 4096, 1.2), (6144, 7372, 3.15)]
    {
        let size = size(bits);
        let full = Effort::new(8, size, coded_bits);
        // The same seed gives the same noise, so the counts differ only by the effort and the
        // level.
        let mut outcomes = |effort: Effort, eb_n0_db: f32, blocks: usize| -> Vec<Outcome> {
            let mut random = Random::new(5);
            let one = |_| {
                let (block, received) = transmit(&mut random, size, coded_bits, eb_n0_db);
                let soft = CircularBuffer::of(size).view(&received, 0, &mut scratch);
                decoder.decode(size, soft, effort, &|guess| guess == block)
            };
            (0..blocks).map(one).collect()
        };
        let lost = |all: Vec<Outcome>| all.iter().filter(|&&one| one != Outcome::Accepted).count();
        let brief = lost(outcomes(full.while_it_gains(), threshold_db, 1000));
        let patient = lost(outcomes(full, threshold_db - 0.02, 1000));
        assert!(patient > 30 && brief <= patient, "K = {bits}: {brief} lost against {patient}");
        let hopeless = outcomes(full.while_it_gains(), threshold_db - 4.0, 50);
        let halves = hopeless.iter().map(|outcome| match outcome {
            Outcome::Stalled { halves } => *halves,
            _ => 16,
        });
        let mean = halves.sum::<usize>() as f64 / 50.0;
        assert!(mean < if bits == 6144 { 6.0 } else { 13.0 }, "K = {bits}: {mean} half iterations");
    }
}
