//! Correlates a window with every PSS at every frequency offset, by overlap-save FFTs.
//!
//! Several antennas are first made into uncorrelated branches, which leaves a jammer from one
//! direction in one of them. The branches' matches are then added.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use super::found::{FRAME_SAMPLES, LEAD_SAMPLES, NARROW};
use crate::air::sync::{PSS_ROOTS, SYNC_SUBCARRIERS, pss};
use crate::dsp::covariance::{Beam, Covariance, PerAntenna, antenna_alone, form_beam};
use crate::dsp::fft::{Fft, spread_subcarriers};
use crate::dsp::simd::{self, LANES, vectorized};
use crate::dsp::{Complex32, ZERO, vector};
use crate::rx::settings::Combining;

const SYMBOL_SAMPLES: usize = 128;
const BLOCK_SAMPLES: usize = 1024;
const BLOCK_ADVANCE: usize = BLOCK_SAMPLES - SYMBOL_SAMPLES;
/// Offsets are tried 7.5 kHz apart, which loses at most 0.9 dB.
const STEP_BINS: usize = 4;
/// A Zadoff-Chu sequence also matches at wrong pairs of time and frequency, so one cell alone
/// makes a dozen peaks.
const KEPT_PEAKS: usize = 64;
/// Most radios are off by less: 23 ppm at 2.6 GHz.
const NEAR_HZ: f64 = 60e3;
/// Swapping I and Q turns root u into 63 - u. That exchanges 29 and 34, and makes 25 a fourth.
const ROOTS: [usize; 4] = [PSS_ROOTS[0], PSS_ROOTS[1], PSS_ROOTS[2], 63 - PSS_ROOTS[0]];
/// Keeps the products of the FFTs small.
const REPLICA_GAIN: f32 = 1e-4;
/// The mean strength of a match in white noise.
const NOISE_STRENGTH: f32 =
    (BLOCK_SAMPLES * BLOCK_SAMPLES * SYNC_SUBCARRIERS) as f32 * REPLICA_GAIN * REPLICA_GAIN;
/// A branch counts only by as much as it exceeds this, so that a dead antenna adds little noise.
const CENSORED_STRENGTH: f32 = 2.0 * NOISE_STRENGTH;

#[derive(Debug, Clone, Copy)]
pub struct Peak {
    pub root: usize,
    /// Where the symbol begins after its prefix, in the window.
    pub position: usize,
    pub cfo_hz: f64,
    /// The combination of the antennas that matches best.
    pub beam: Beam,
    strength: f32,
}

/// One branch's part in a block.
struct Branch {
    beam: Beam,
    samples: Vec<Complex32>,
    /// The block's spectrum twice over, so that any rotation of it is a slice.
    spectrum: Vec<Complex32>,
    correlation: Vec<Complex32>,
    /// The inverse of the energy under each position, in both parts.
    normalisers: Vec<Complex32>,
}

impl Branch {
    fn new() -> Self {
        Self {
            beam: antenna_alone(0),
            samples: Vec::new(),
            spectrum: vec![ZERO; 2 * BLOCK_SAMPLES],
            correlation: vec![ZERO; BLOCK_SAMPLES],
            normalisers: vec![ZERO; BLOCK_ADVANCE],
        }
    }

    fn normalise(&mut self, positions: usize) {
        let block = &self.samples;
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
}

pub struct PssDetector {
    reach_steps: usize,
    forward: Fft,
    inverse: Fft,
    replicas: [Vec<Complex32>; ROOTS.len()],
    combining: Combining,
    branches: Vec<Branch>,
    product: Vec<Complex32>,
    /// The best of all, and of those within [`NEAR_HZ`].
    peaks: [Vec<Peak>; 2],
}

impl PssDetector {
    const STEP_HZ: f64 = 1.92e6 * STEP_BINS as f64 / BLOCK_SAMPLES as f64;

    pub fn new(reach_hz: f64, combining: Combining) -> Self {
        let mut forward = Fft::forward(BLOCK_SAMPLES);
        let mut symbol_fft = Fft::inverse(NARROW.fft_size());
        let replicas = ROOTS.map(|root| {
            let mut replica = vec![ZERO; BLOCK_SAMPLES];
            spread_subcarriers(&pss(root), REPLICA_GAIN, &mut replica[..SYMBOL_SAMPLES]);
            symbol_fft.in_place(&mut replica[..SYMBOL_SAMPLES]);
            forward.in_place(&mut replica);
            replica
        });
        Self {
            reach_steps: (reach_hz / Self::STEP_HZ).round() as usize,
            forward,
            inverse: Fft::inverse(BLOCK_SAMPLES),
            replicas,
            combining,
            branches: Vec::new(),
            product: vec![ZERO; BLOCK_SAMPLES],
            peaks: [(); 2].map(|()| Vec::with_capacity(KEPT_PEAKS + 1)),
        }
    }

    /// The best matches in each antenna's window together, best first.
    pub fn detect(&mut self, windows: &[Vec<Complex32>]) -> &[Peak] {
        self.peaks.iter_mut().for_each(Vec::clear);
        self.aim_branches(windows);
        let end = LEAD_SAMPLES + FRAME_SAMPLES;
        for start in (LEAD_SAMPLES..end).step_by(BLOCK_ADVANCE) {
            let blocks = || windows.iter().map(|window| &window[start..start + BLOCK_SAMPLES]);
            if blocks().any(|block| vector::energy(block) > 0.0) {
                for branch in &mut self.branches {
                    form_beam(&branch.beam, blocks(), &mut branch.samples);
                    branch.normalise((end - start).min(BLOCK_ADVANCE));
                    let spectrum = &mut branch.spectrum;
                    self.forward.transform(&mut branch.samples, &mut spectrum[..BLOCK_SAMPLES]);
                    spectrum.copy_within(..BLOCK_SAMPLES, BLOCK_SAMPLES);
                }
                self.correlate(start);
            }
        }
        &self.peaks[0]
    }

    /// The best of those matches near the centre, if the search reached further.
    pub fn near_peaks(&self) -> &[Peak] {
        if self.reach_steps as f64 * Self::STEP_HZ > NEAR_HZ { &self.peaks[1] } else { &[] }
    }

    /// Nothing is known to be noise yet, so all that the antennas hear is whitened.
    fn aim_branches(&mut self, windows: &[Vec<Complex32>]) {
        let antennas = windows.len();
        self.branches.resize_with(antennas, Branch::new);
        if antennas > 1 {
            let covariance = Covariance::of_signals(antennas, |antenna| &windows[antenna]);
            let whitener = self.combining.whitener(&covariance, antennas);
            for (index, branch) in self.branches.iter_mut().enumerate() {
                branch.beam = whitener.beam_at(index, 1.0);
            }
        }
    }

    fn correlate(&mut self, start: usize) {
        for step in -(self.reach_steps as i32)..=self.reach_steps as i32 {
            let rotation = (step * STEP_BINS as i32).rem_euclid(BLOCK_SAMPLES as i32) as usize;
            for (root, replica) in ROOTS.into_iter().zip(&self.replicas) {
                for Branch { spectrum, correlation, .. } in &mut self.branches {
                    let rotated = &spectrum[rotation..][..BLOCK_SAMPLES];
                    vector::multiply_conjugate(rotated, replica, &mut self.product);
                    self.inverse.transform(&mut self.product, correlation);
                }
                let (strength, position) = match &self.branches[..] {
                    [only] => vectorized!(s => strongest(s, &only.correlation, &only.normalisers)),
                    several => vectorized!(s => strongest_sum(s, several)),
                };
                let cfo_hz = f64::from(step) * Self::STEP_HZ;
                for peaks in &mut self.peaks[..1 + usize::from(cfo_hz.abs() <= NEAR_HZ)] {
                    let rank = peaks.partition_point(|peak| peak.strength >= strength);
                    // Past the window's end, and in silence, there is nothing.
                    if strength >= f32::MIN_POSITIVE && rank < KEPT_PEAKS {
                        let beam = matched_beam(&self.branches, position);
                        peaks.insert(
                            rank,
                            Peak { root, position: start + position, cfo_hz, beam, strength },
                        );
                        peaks.truncate(KEPT_PEAKS);
                    }
                }
            }
        }
    }
}

/// Combines the branches in the ratio of their matches at a position.
fn matched_beam(branches: &[Branch], position: usize) -> Beam {
    if let [only] = branches {
        return only.beam;
    }
    let mut weights = PerAntenna::<Complex32>::default();
    for (weight, Branch { correlation, normalisers, .. }) in weights.iter_mut().zip(branches) {
        let scaled = correlation[position].conj() * normalisers[position].re;
        let strength = (scaled * correlation[position]).re;
        *weight = scaled * (1.0 - CENSORED_STRENGTH / strength).max(0.0);
    }
    let length = vector::energy(&weights).sqrt().max(f32::MIN_POSITIVE);
    std::array::from_fn(|antenna| {
        let parts = weights.iter().zip(branches);
        parts.map(|(weight, branch)| weight / length * branch.beam[antenna]).sum()
    })
}

/// The largest normalised power, and its position. A positive float orders as its bits do, so
/// the position rides in the mantissa's lowest ten.
#[inline(always)]
fn strongest_of<S: Simd>(s: S, strengths: impl Fn(usize) -> f32x16<S>) -> (f32, usize) {
    let position_bits = BLOCK_SAMPLES as u32 - 1;
    let mut positions = fearless_simd::u32x16::from_fn(s, |lane| lane as u32 / 2);
    let mut best = f32x16::splat(s, 0.0).to_bits();
    for index in 0..BLOCK_ADVANCE / LANES {
        best = best.max(strengths(index).to_bits() & !position_bits | positions);
        positions += LANES as u32;
    }
    let best = best.reduce_max();
    (f32::from_bits(best), (best & position_bits) as usize)
}

/// The normalised powers in the vector of this index, each twice.
#[inline(always)]
fn strengths<S: Simd>(
    s: S,
    correlation: &[Complex32],
    normalisers: &[Complex32],
    index: usize,
) -> f32x16<S> {
    let values = simd::load(s, &correlation.as_chunks().0[index]);
    let squares = values * values;
    (squares + simd::swap_parts(squares)) * simd::load(s, &normalisers.as_chunks().0[index])
}

#[inline(always)]
fn strongest<S: Simd>(s: S, correlation: &[Complex32], normalisers: &[Complex32]) -> (f32, usize) {
    let correlation = &correlation[..BLOCK_ADVANCE];
    let normalisers = &normalisers[..BLOCK_ADVANCE];
    strongest_of(
        s,
        #[inline(always)]
        |index| strengths(s, correlation, normalisers, index),
    )
}

#[inline(always)]
fn strongest_sum<S: Simd>(s: S, branches: &[Branch]) -> (f32, usize) {
    strongest_of(
        s,
        #[inline(always)]
        |index| {
            let mut sum = f32x16::splat(s, 0.0);
            for Branch { correlation, normalisers, .. } in branches {
                sum += (strengths(s, correlation, normalisers, index) - CENSORED_STRENGTH).max(0.0);
            }
            sum
        },
    )
}
