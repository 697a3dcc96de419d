//! What one pass over a block of samples shows.

use fearless_simd::{f32x16, prelude::*};

use crate::dsp::simd::{self, unrolled, vectorized};
use crate::dsp::{Complex32, vector};

/// A part that reaches this multiple of the RMS level is 3.5 standard deviations out, so any
/// clipping above it is harmless.
const UNCLIPPED_CREST: f32 = 2.5;

/// The means of x, |x|² and x².
#[derive(Debug, Clone, Copy, Default)]
pub struct Moments {
    pub mean: Complex32,
    pub power: f32,
    pub square: Complex32,
    /// No |x|² is larger.
    pub peak_bound: f32,
}

impl Moments {
    /// The moments of a whole number of vectors, after `gain`.
    pub fn of(block: &[Complex32], gain: f32) -> Self {
        let (totals, largest_square) = vectorized!(s => if gain == 1.0 {
            sums(s, block, #[inline(always)] |x| x)
        } else {
            sums(s, block, #[inline(always)] |x| x * gain)
        });
        let [mean, squares, products] = totals.map(|total| total / block.len() as f32);
        Self {
            mean,
            power: squares.re + squares.im,
            square: Complex32::new(squares.re - squares.im, 2.0 * products.re),
            peak_bound: 2.0 * largest_square,
        }
    }

    /// The power without DC.
    pub fn variance(&self) -> f32 {
        (self.power - self.mean.norm_sqr()).max(0.0)
    }
}

/// Σx, the sums of each part's square and of the two parts' product, and the largest square.
#[inline(always)]
fn sums<S: Simd>(
    s: S,
    block: &[Complex32],
    scaled: impl Fn(f32x16<S>) -> f32x16<S>,
) -> ([Complex32; 3], f32) {
    // Two sets, so that no sum waits for its last term. Narrower registers hold only one.
    let second = usize::from(simd::has_wide_vectors(s));
    let mut sets = [[f32x16::splat(s, 0.0); 4]; 2];
    let (groups, rest) = block.as_chunks().0.as_chunks::<2>();
    for group in groups {
        unrolled!(n in 2 => add_terms(&mut sets[n * second], scaled(simd::load(s, &group[n]))));
    }
    for samples in rest {
        add_terms(&mut sets[0], scaled(simd::load(s, samples)));
    }
    let largest = sets[0][3].to_bits().max(sets[1][3].to_bits()).reduce_max();
    (unrolled!(n in 3 => simd::total(sets[0][n] + sets[1][n])), f32::from_bits(largest))
}

#[inline(always)]
fn add_terms<S: Simd>(sums: &mut [f32x16<S>; 4], x: f32x16<S>) {
    let square = x * x;
    *sums = [
        sums[0] + x,
        sums[1] + square,
        x.mul_add(simd::swap_parts(x), sums[2]),
        sums[3].max(square),
    ];
}

/// A clipped signal piles up at its extreme value, whatever its format and scale. `rms` is without
/// DC.
pub fn count_clipped(block: &[Complex32], rms: f32) -> u64 {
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
    // A tone lingers near its crest, but has as many values in the next 3% as in the top 1%.
    let is_piled_up = count > 4 && 2 * count > 3 * (above(0.96) - count);
    if is_piled_up && above(0.8) > count { count.into() } else { 0 }
}

/// The least by which neighbouring I values differ, among a block's first.
pub fn smallest_step(block: &[Complex32]) -> Option<f32> {
    const EXAMINED: usize = 64;
    let steps = block.windows(2).take(EXAMINED).map(|pair| (pair[1].re - pair[0].re).abs());
    steps.filter(|&step| step > 0.0).reduce(f32::min)
}
