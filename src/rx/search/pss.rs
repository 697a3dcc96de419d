//! Correlates a window with every PSS at every frequency offset, by overlap-save FFTs.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use super::found::{FRAME_SAMPLES, LEAD_SAMPLES, NARROW};
use crate::air::sync::{PSS_ROOTS, pss};
use crate::dsp::fft::{Fft, spread_subcarriers};
use crate::dsp::simd::{self, LANES, vectorized};
use crate::dsp::{Complex32, ZERO, vector};

const SYMBOL_SAMPLES: usize = 128;
const BLOCK_SAMPLES: usize = 1024;
const BLOCK_ADVANCE: usize = BLOCK_SAMPLES - SYMBOL_SAMPLES;
/// Offsets are tried 7.5 kHz apart, which loses at most 0.9 dB.
const STEP_BINS: usize = 4;
/// A Zadoff-Chu sequence also matches at wrong pairs of time and frequency, so one cell alone
/// makes a dozen peaks.
const KEPT_PEAKS: usize = 64;
/// Swapping I and Q turns root u into 63 - u. That exchanges 29 and 34, and makes 25 a fourth.
const ROOTS: [usize; 4] = [PSS_ROOTS[0], PSS_ROOTS[1], PSS_ROOTS[2], 63 - PSS_ROOTS[0]];

#[derive(Debug, Clone, Copy)]
pub struct Peak {
    pub root: usize,
    /// Where the symbol begins after its prefix, in the window.
    pub position: usize,
    pub cfo_hz: f64,
    strength: f32,
}

pub struct PssDetector {
    reach_steps: usize,
    forward: Fft,
    inverse: Fft,
    replicas: [Vec<Complex32>; ROOTS.len()],
    /// A block's spectrum twice over, so that any rotation of it is a slice.
    spectrum: Vec<Complex32>,
    product: Vec<Complex32>,
    correlation: Vec<Complex32>,
    /// The inverse of the energy under each position, in both parts.
    normalisers: Vec<Complex32>,
    peaks: Vec<Peak>,
}

impl PssDetector {
    const STEP_HZ: f64 = 1.92e6 * STEP_BINS as f64 / BLOCK_SAMPLES as f64;

    pub fn new(reach_hz: f64) -> Self {
        let mut forward = Fft::forward(BLOCK_SAMPLES);
        let mut symbol_fft = Fft::inverse(NARROW.fft_size());
        let replicas = ROOTS.map(|root| {
            let mut replica = vec![ZERO; BLOCK_SAMPLES];
            spread_subcarriers(&pss(root), 1e-4, &mut replica[..SYMBOL_SAMPLES]);
            symbol_fft.in_place(&mut replica[..SYMBOL_SAMPLES]);
            forward.in_place(&mut replica);
            replica
        });
        Self {
            reach_steps: (reach_hz / Self::STEP_HZ).round() as usize,
            forward,
            inverse: Fft::inverse(BLOCK_SAMPLES),
            replicas,
            spectrum: vec![ZERO; 2 * BLOCK_SAMPLES],
            product: vec![ZERO; BLOCK_SAMPLES],
            correlation: vec![ZERO; BLOCK_SAMPLES],
            normalisers: vec![ZERO; BLOCK_ADVANCE],
            peaks: Vec::with_capacity(KEPT_PEAKS + 1),
        }
    }

    /// The best matches, best first.
    pub fn detect(&mut self, window: &[Complex32]) -> &[Peak] {
        self.peaks.clear();
        let end = LEAD_SAMPLES + FRAME_SAMPLES;
        for start in (LEAD_SAMPLES..end).step_by(BLOCK_ADVANCE) {
            let block = &window[start..start + BLOCK_SAMPLES];
            if vector::energy(block) > 0.0 {
                self.normalise(block, (end - start).min(BLOCK_ADVANCE));
                self.correlate(block, start);
            }
        }
        &self.peaks
    }

    fn normalise(&mut self, block: &[Complex32], positions: usize) {
        let power = |sample: &Complex32| f64::from(sample.norm_sqr());
        // Keeps rounding errors in near silence from looking like matches.
        let floor = 1e-4 * f64::from(vector::energy(block));
        let mut energy: f64 = block[..SYMBOL_SAMPLES].iter().map(power).sum();
        for (position, normaliser) in self.normalisers.iter_mut().enumerate() {
            let inverse =
                if position < positions { (1.0 / (energy + floor)).min(1e30) as f32 } else { 0.0 };
            *normaliser = Complex32::new(inverse, inverse);
            energy += power(&block[position + SYMBOL_SAMPLES]) - power(&block[position]);
        }
    }

    fn correlate(&mut self, block: &[Complex32], start: usize) {
        self.product.copy_from_slice(block);
        self.forward.transform(&mut self.product, &mut self.spectrum[..BLOCK_SAMPLES]);
        self.spectrum.copy_within(..BLOCK_SAMPLES, BLOCK_SAMPLES);
        for step in -(self.reach_steps as i32)..=self.reach_steps as i32 {
            let rotation = (step * STEP_BINS as i32).rem_euclid(BLOCK_SAMPLES as i32) as usize;
            for (root, replica) in ROOTS.into_iter().zip(&self.replicas) {
                vector::multiply_conjugate(
                    &self.spectrum[rotation..][..BLOCK_SAMPLES],
                    replica,
                    &mut self.product,
                );
                self.inverse.transform(&mut self.product, &mut self.correlation);
                let (strength, position) =
                    vectorized!(s => strongest(s, &self.correlation, &self.normalisers));
                // Past the window's end, and in silence, there is nothing.
                if strength < f32::MIN_POSITIVE {
                    continue;
                }
                let rank = self.peaks.partition_point(|peak| peak.strength >= strength);
                let cfo_hz = f64::from(step) * Self::STEP_HZ;
                self.peaks
                    .insert(rank, Peak { root, position: start + position, cfo_hz, strength });
                self.peaks.truncate(KEPT_PEAKS);
            }
        }
    }
}

/// The largest normalised power, and its position. A positive float orders as its bits do, so
/// the position rides in the mantissa's lowest ten.
#[inline(always)]
fn strongest<S: Simd>(s: S, correlation: &[Complex32], normalisers: &[Complex32]) -> (f32, usize) {
    let position_bits = BLOCK_SAMPLES as u32 - 1;
    let mut positions = fearless_simd::u32x16::from_fn(s, |lane| lane as u32 / 2);
    let mut best = f32x16::splat(s, 0.0).to_bits();
    for (values, normalisers) in correlation.as_chunks().0.iter().zip(normalisers.as_chunks().0) {
        let squares = simd::load(s, values) * simd::load(s, values);
        let strength = (squares + simd::swap_parts(squares)) * simd::load(s, normalisers);
        best = best.max(strength.to_bits() & !position_bits | positions);
        positions += LANES as u32;
    }
    let best = best.reduce_max();
    (f32::from_bits(best), (best & position_bits) as usize)
}
