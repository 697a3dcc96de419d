//! The first stage: mends NaNs, normalises the scale, and removes DC and I/Q imbalance.
//!
//! It works in blocks of a fixed size, so nothing after it can tell where the input was cut.

use fearless_simd::{f32x16, prelude::*};

use crate::dsp::simd::{self, LANES, unrolled, vectorized};
use crate::dsp::{Complex32, ZERO, vector};
use crate::error::Result;
use crate::grid::SUBFRAME_S;
use crate::rx::SharedFindings;
use crate::stage::{Emit, Stage};

/// A block of the narrowest cell holds this many independent samples, which sets how far its
/// means stray by chance.
const INDEPENDENT_SAMPLES: f32 = 560.0;
/// A fault is corrected only when it exceeds its estimate's variance by this factor, so that a
/// clean signal stays clean.
const SIGNIFICANCE: f32 = 10.0;
/// One block alone must be surer still that the DC has stepped.
const DC_STEP_SIGNIFICANCE: f32 = 3.0 * SIGNIFICANCE;
const DC_MEMORY_BLOCKS: f32 = 100.0;
const IMBALANCE_MEMORY_BLOCKS: f32 = 400.0;
/// Mean powers outside this range are rescaled, lest later products overflow or vanish.
const SAFE_POWER: std::ops::Range<f32> = 1e-10..1e6;
const BLOCKS_PER_CLIPPING_CHECK: u64 = 4;
/// A part that reaches this multiple of the RMS level is 3.5 standard deviations out, so any
/// clipping above it is harmless.
const UNCLIPPED_CREST: f32 = 2.5;

/// The size of the blocks. A source that uses it too saves a copy.
pub fn block_samples(rate_hz: f64) -> usize {
    ((rate_hz * SUBFRAME_S) as usize).next_multiple_of(LANES).max(LANES)
}

/// The means of x, |x|² and x².
#[derive(Debug, Clone, Copy, Default)]
struct Moments {
    mean: Complex32,
    power: f32,
    square: Complex32,
}

pub struct Conditioner {
    block_samples: usize,
    pending: Vec<Complex32>,
    gain: f32,
    /// Running averages after the gain, the second two without DC, and the blocks in them.
    average: Moments,
    averaged_blocks: f32,
    blocks: u64,
    findings: SharedFindings,
}

impl Conditioner {
    pub fn new(rate_hz: f64, findings: SharedFindings) -> Self {
        Self {
            block_samples: block_samples(rate_hz),
            pending: Vec::new(),
            gain: 1.0,
            average: Moments::default(),
            averaged_blocks: 0.0,
            blocks: 0,
            findings,
        }
    }

    /// Conditions a block, of which the first `count` samples are real and the rest padding.
    fn condition(
        &mut self,
        block: &mut Vec<Complex32>,
        count: usize,
        emit: Emit<Vec<Complex32>>,
    ) -> Result<()> {
        let mut now = moments(block, self.gain);
        let mut not_finite = 0;
        if !SAFE_POWER.contains(&now.power) {
            not_finite = self.rescue(block);
            now = moments(block, self.gain);
        }
        if count == self.block_samples || self.blocks == 0 {
            self.learn(now);
        }
        let Moments { mean, power, square } = self.average;
        let variance = |memory: f32| {
            SIGNIFICANCE / (INDEPENDENT_SAMPLES * self.averaged_blocks.clamp(1.0, memory))
        };
        let dc = if mean.norm_sqr() > power * variance(DC_MEMORY_BLOCKS) { mean } else { ZERO };
        // A signal that turns every way has E[x²] = 0; what there is of it is twice the image.
        let ellipticity = square / power.max(f32::MIN_POSITIVE);
        let skewed = ellipticity.norm_sqr() > 2.0 * variance(IMBALANCE_MEMORY_BLOCKS);
        // With y = x + b·conj(x), the ellipticity is 2b / (1 + |b|²). This is its smaller root.
        let image = if skewed {
            ellipticity / (1.0 + (1.0 - ellipticity.norm_sqr()).max(0.0).sqrt())
        } else {
            ZERO
        };

        {
            let mut findings = self.findings.lock();
            findings.samples += count as u64;
            findings.not_finite += not_finite;
            findings.energy +=
                f64::from(now.power) * block.len() as f64 / f64::from(self.gain).powi(2);
            findings.dc_power = f64::from(dc.norm_sqr() / power.max(f32::MIN_POSITIVE));
            findings.image_power = f64::from(image.norm_sqr());
            if self.blocks.is_multiple_of(BLOCKS_PER_CLIPPING_CHECK) {
                let rms = (now.power - now.mean.norm_sqr()).max(0.0).sqrt() / self.gain;
                findings.clipped += count_clipped(&block[..count], rms);
                findings.examined += 2 * count as u64;
            }
        }
        self.blocks += 1;
        if (self.gain, dc, image) != (1.0, ZERO, ZERO) {
            vectorized!(s => correct(s, block, self.gain, dc, image));
        }
        block.truncate(count);
        emit(block)
    }

    /// Zeroes what is not a number, and picks a new gain if the level needs one.
    #[cold]
    fn rescue(&mut self, block: &mut [Complex32]) -> u64 {
        let not_finite = block
            .iter_mut()
            .filter(|sample| !sample.is_finite())
            .map(|sample| *sample = ZERO)
            .count();
        let peak = vector::peak(block);
        if peak > 0.0 && !SAFE_POWER.contains(&moments(block, self.gain).power) {
            self.gain = (-peak.log2().round()).clamp(-126.0, 126.0).exp2();
            self.averaged_blocks = 0.0;
        }
        not_finite as u64
    }

    fn learn(&mut self, now: Moments) {
        let power = (now.power - now.mean.norm_sqr()).max(0.0);
        let square = now.square - now.mean * now.mean;
        let average = &mut self.average;
        // A change of the radio's gain moves its DC at once.
        if (now.mean - average.mean).norm_sqr()
            > DC_STEP_SIGNIFICANCE * power.max(average.power) / INDEPENDENT_SAMPLES
        {
            self.averaged_blocks = 0.0;
        }
        self.averaged_blocks = (self.averaged_blocks + 1.0).min(IMBALANCE_MEMORY_BLOCKS);
        average.mean += (now.mean - average.mean) / self.averaged_blocks.min(DC_MEMORY_BLOCKS);
        average.power += (power - average.power) / self.averaged_blocks;
        average.square += (square - average.square) / self.averaged_blocks;
    }

    fn condition_pending(&mut self, emit: Emit<Vec<Complex32>>) -> Result<()> {
        let mut block = std::mem::take(&mut self.pending);
        let count = block.len();
        block.resize(count.next_multiple_of(LANES), ZERO);
        let outcome = self.condition(&mut block, count, emit);
        block.clear();
        self.pending = block;
        outcome
    }
}

impl Stage for Conditioner {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, input: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        if self.pending.is_empty() && input.len() == self.block_samples {
            return self.condition(input, self.block_samples, emit);
        }
        let mut rest = input.as_slice();
        while !rest.is_empty() {
            let taken;
            (taken, rest) = rest.split_at(rest.len().min(self.block_samples - self.pending.len()));

            self.pending.extend(taken);
            if self.pending.len() == self.block_samples {
                self.condition_pending(emit)?;
            }
        }
        Ok(())
    }

    fn finish(&mut self, emit: Emit<Vec<Complex32>>) -> Result<()> {
        if self.pending.is_empty() { Ok(()) } else { self.condition_pending(emit) }
    }
}

fn moments(block: &[Complex32], gain: f32) -> Moments {
    let [sum, squares, products] = vectorized!(s => if gain == 1.0 {
        sums(s, block, #[inline(always)] |x| x)
    } else {
        sums(s, block, #[inline(always)] |x| x * gain)
    })
    .map(|total| total / block.len() as f32);
    Moments {
        mean: sum,
        power: squares.re + squares.im,
        square: Complex32::new(squares.re - squares.im, 2.0 * products.re),
    }
}

/// Σx, and the sums of each part's square and of the two parts' product.
#[inline(always)]
fn sums<S: Simd>(
    s: S,
    block: &[Complex32],
    scaled: impl Fn(f32x16<S>) -> f32x16<S>,
) -> [Complex32; 3] {
    // Several sets, so that no sum waits for its last term.
    let mut sets = [[f32x16::splat(s, 0.0); 3]; 3];
    let (groups, rest) = block.as_chunks().0.as_chunks::<3>();
    for group in groups {
        unrolled!(n in 3 => add_terms(&mut sets[n], scaled(simd::load(s, &group[n]))));
    }
    for samples in rest {
        add_terms(&mut sets[0], scaled(simd::load(s, samples)));
    }
    unrolled!(n in 3 => simd::total(sets[0][n] + sets[1][n] + sets[2][n]))
}

#[inline(always)]
fn add_terms<S: Simd>(sums: &mut [f32x16<S>; 3], x: f32x16<S>) {
    *sums = [sums[0] + x, x.mul_add(x, sums[1]), x.mul_add(simd::swap_parts(x), sums[2])];
}

/// Makes each x into y - image · conj(y), where y = x · gain - dc.
#[inline(always)]
fn correct<S: Simd>(s: S, block: &mut [Complex32], gain: f32, dc: Complex32, image: Complex32) {
    let dc = simd::splat(s, dc);
    let straight = simd::splat(s, Complex32::new(1.0 - image.re, 1.0 + image.re));
    for samples in block.as_chunks_mut().0 {
        let y = simd::load(s, samples).mul_sub(gain, dc);
        simd::store(y.mul_add(straight, simd::swap_parts(y) * -image.im), samples);
    }
}

/// A clipped signal piles up at its extreme value, whatever its format and scale. `rms` is without DC.
fn count_clipped(block: &[Complex32], rms: f32) -> u64 {
    let (parts, peak): (&[f32], f32) = (bytemuck::cast_slice(block), vector::peak(block));
    if peak >= UNCLIPPED_CREST * rms {
        return 0;
    }
    let above = |share: f32| {
        let limit = share * peak;
        vectorized!(_ => parts.iter().map(|part| u32::from(part.abs() > limit)).sum::<u32>())
    };
    // Noise of a few steps piles up too, but has no level just below its largest.
    let count = above(0.99);
    if count > 4 && above(0.8) > count { count.into() } else { 0 }
}
