//! The references, and each kernel alone.

use std::hint::black_box;

use super::timing::{Job, Workload, job};
use crate::channel::{MODELS, Multipath};
use crate::coding::bits::Bits;
use crate::coding::convolutional::{Code, Codec};
use crate::coding::crc::CRC24A;
use crate::coding::gold::Gold;
use crate::coding::turbo::{BlockSize, CircularBuffer, Decoder, Effort, Encoder, Soft};
use crate::dsp::fft::Fft;
use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::qam::{self, Modulation};
use crate::dsp::random::Random;
use crate::dsp::resampler::Interpolator;
use crate::dsp::{Complex32, Complex64, ZERO, mixer};
use crate::grid::Bandwidth;

/// The bins of a 20 MHz subframe.
const BINS: usize = 7200;
const SAMPLES: usize = 15_360;
const LARGEST: usize = 6144;
pub const TURBO_SIZES: [usize; 3] = [LARGEST, 512, 256];

/// rustfft alone, on the 14 symbols of a millisecond, all in the cache.
pub fn fft_floor(bandwidth: Bandwidth) -> Job {
    let size = bandwidth.fft_size();
    let mut fft = Fft::forward(size);
    let mut buffer = vec![ZERO; 2 * size + 8];
    job(move || {
        // On a cache line's start, or the floor would depend on the allocator's luck.
        let start = buffer.as_ptr().align_offset(64).min(8);
        let (symbol, bins) = buffer[start..][..2 * size].split_at_mut(size);
        (0..14).for_each(|_| fft.transform(black_box(symbol), bins))
    })
}

pub fn memcpy(bins: usize) -> Job {
    let from = Random::new(1).noise(bins);
    let mut to = vec![ZERO; bins];
    job(move || black_box(&mut to).copy_from_slice(black_box(&from)))
}

fn soft_noise(count: usize) -> Vec<i16> {
    let mut random = Random::new(1);
    (0..count).map(|_| (30.0 * random.normal()) as i16).collect()
}

fn block_size(bits: usize) -> BlockSize {
    BlockSize::at_most(bits).unwrap_or_default()
}

/// Dematching and six full iterations at rate 1/3, with no early stop.
pub fn turbo_decoder(bits: usize) -> Job {
    let size = block_size(bits);
    let mut decoder = Decoder::default();
    let mut soft = vec![0; CircularBuffer::of(size).buffer_len()];
    CircularBuffer::of(size).accumulate(&soft_noise(3 * bits), 0, &mut soft);
    job(move || {
        decoder.decode(size, Soft::whole(&soft), Effort::new(6, size, 3 * bits), &|block| {
            black_box(block).is_empty()
        })
    })
}

pub fn workloads() -> Vec<Workload> {
    let kernel = |name: String, elements: usize, prepare: Box<dyn Fn() -> Job>| {
        Workload::new("kernel", name, elements, move || Ok(prepare()))
    };
    let plain = |(name, elements, prepare): (&str, usize, fn() -> Job)| {
        kernel(name.to_owned(), elements, Box::new(prepare))
    };
    let mut all = vec![
        Workload::new("reference", "FFT floor", 2 * SAMPLES, || Ok(fft_floor(Bandwidth::Mhz20))),
        Workload::new("reference", "memcpy", BINS, || Ok(memcpy(BINS))),
    ];
    all.extend(TURBO_SIZES.map(|bits| {
        kernel(format!("turbo decoder K={bits}"), bits, Box::new(move || turbo_decoder(bits)))
    }));
    for (name, modulation) in Modulation::NAMES {
        all.push(kernel(
            format!("QAM mapper {name}"),
            BINS,
            Box::new(move || qam_mapper(modulation)),
        ));
        all.push(kernel(
            format!("soft demapper {name}"),
            BINS,
            Box::new(move || soft_demapper(modulation)),
        ));
    }
    all.extend(CODING.into_iter().chain(SIGNALS).map(plain));
    all
}

fn random_bits(count: usize) -> Bits {
    let mut bits = Bits::default();
    bits.set_bytes(&Random::new(1).bytes(count / 8));
    bits
}

fn qam_mapper(modulation: Modulation) -> Job {
    let bits = random_bits(BINS * modulation.bits());
    let mut symbols = vec![ZERO; BINS];
    job(move || qam::modulate(modulation, bits.words(), black_box(&mut symbols)))
}

fn soft_demapper(modulation: Modulation) -> Job {
    let matched = Random::new(1).noise(BINS);
    let weights = vec![1.0; BINS];
    let mut soft = vec![0; BINS * modulation.bits()];
    job(move || qam::soft_bits(modulation, &matched, &weights, 16.0, black_box(&mut soft)))
}

fn viterbi(code: Code, bits: usize) -> Job {
    let mut codec = Codec::new(code, bits);
    let mut message = Bits::default();
    let sums: Vec<f32> = soft_noise(codec.mother_bits()).into_iter().map(f32::from).collect();
    job(move || codec.decode(&sums, &mut message))
}

/// Subcarriers and samples for the widest cell.
fn symbol() -> (SymbolTransform, Vec<Complex32>, Vec<Complex32>) {
    let size = Bandwidth::Mhz20.fft_size();
    let width = Bandwidth::Mhz20.subcarriers();
    (SymbolTransform::new(size, width), Random::new(1).noise(width), Random::new(2).noise(size))
}

type Kernel = (&'static str, usize, fn() -> Job);

const CODING: [Kernel; 7] = [
    ("CRC-24", LARGEST, || {
        let block = Random::new(1).bytes(LARGEST / 8);
        job(move || CRC24A.checksum(black_box(&block)))
    }),
    ("turbo encoder and rate matching", LARGEST, || {
        let mut encoder = Encoder::default();
        let block = Random::new(1).bytes(LARGEST / 8);
        let mut coded = Bits::default();
        job(move || {
            coded.clear();
            encoder.encode(block_size(LARGEST), &block, 2 * LARGEST, 0, &mut coded);
        })
    }),
    ("rate dematching and half an iteration", LARGEST, || {
        let size = block_size(LARGEST);
        let received = soft_noise(2 * LARGEST);
        let mut decoder = Decoder::default();
        let mut scratch = Vec::new();
        job(move || {
            let soft = CircularBuffer::of(size).view(&received, 0, &mut scratch);
            decoder.decode(size, soft, Effort::new(1, size, received.len()), &|block| {
                !black_box(block).is_empty()
            })
        })
    }),
    ("scrambler", 2 * BINS, || {
        let mut bits = random_bits(2 * BINS);
        job(move || Gold::new(black_box(1)).scramble(black_box(&mut bits)))
    }),
    ("descrambler", 2 * BINS, || {
        let mut soft = soft_noise(2 * BINS);
        job(move || Gold::new(black_box(1)).descramble(black_box(&mut soft)))
    }),
    ("Viterbi, tail-biting", 80, || viterbi(Code::TailBiting, 80)),
    ("Viterbi, terminated", 37, || viterbi(Code::Terminated, 37)),
];

const SIGNALS: [Kernel; 7] = [
    ("OFDM modulator", SAMPLES, || {
        let (mut transform, subcarriers, mut samples) = symbol();
        job(move || {
            (0..7).for_each(|_| transform.modulate(&subcarriers, 0.5, black_box(&mut samples)))
        })
    }),
    ("OFDM demodulator", SAMPLES, || {
        let (mut transform, mut subcarriers, samples) = symbol();
        let correction =
            Correction { gain: 0.5, start_turns: 0.1, step_turns: 3e-4, delay_samples: 43.2 };
        job(move || {
            (0..7).for_each(|_| {
                transform.demodulate(&samples, correction, black_box(&mut subcarriers))
            })
        })
    }),
    ("mixer", SAMPLES, || {
        let input = Random::new(1).noise(SAMPLES);
        let mut out = vec![ZERO; SAMPLES];
        job(move || mixer::mix(&input, Complex64::ONE, 0.01, black_box(&mut out)))
    }),
    ("resampler 20 to 15.36 Msps", SAMPLES, || {
        let interpolator = Interpolator::new(20e6, 15.36e6, 4.6e6);
        let input = Random::new(1).noise(2 * SAMPLES);
        let mut out = vec![ZERO; SAMPLES];
        job(move || interpolator.interpolate(&input, 0, black_box(&mut out)))
    }),
    ("cs8 to floats", SAMPLES, || {
        let format = crate::io::capture::SampleFormat::CS8;
        let bytes = Random::new(1).bytes(2 * SAMPLES);
        let mut samples = Vec::new();
        job(move || format.decode(&bytes, black_box(&mut samples)))
    }),
    ("noise", SAMPLES, || {
        let mut random = Random::new(1);
        let mut samples = vec![ZERO; SAMPLES];
        job(move || random.add_noise(black_box(&mut samples), 1.0))
    }),
    ("ETU fading at 7.68 Msps", SAMPLES, || {
        let mut multipath =
            Multipath::new(MODELS[4].1, Some(70.0), 0.0, 7.68e6, &mut Random::new(1));
        let mut samples = vec![ZERO; SAMPLES];
        job(move || multipath.apply(black_box(&mut samples)))
    }),
];
