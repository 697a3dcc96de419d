//! What the preamble's two known symbols show besides the channel.

use std::f64::consts::TAU;

use super::noise_share;
use crate::dsp::fft::{Fft, gather_subcarriers, spread_subcarriers};
use crate::dsp::vector::{correlate, energy, multiply, multiply_conjugate};
use crate::dsp::{Complex32, ZERO, turns_of};
use crate::grid::{Cell, PREAMBLE_SYMBOLS, SUBFRAME_S};
/// A turn between them counts only beyond this many standard deviations of its noise.
const SIGMAS: f64 = 4.0;

pub struct Preamble {
    sent: Vec<Complex32>,
    /// The first symbol times the second's conjugate.
    differential: Vec<Complex32>,
    /// What an amplifier's third order adds to `sent`, without the part that is only a gain.
    cubic: Vec<Complex32>,
    symbol_s: f64,
    scratch: [Vec<Complex32>; 2],
}

impl Preamble {
    /// Learns the preamble from subframe 0 as it is sent.
    pub fn new(cell: &Cell, subframe: &[Complex32]) -> Self {
        let width = cell.subcarriers();
        let sent = subframe[subframe.len() - PREAMBLE_SYMBOLS * width..].to_vec();
        let mut differential = vec![ZERO; width];
        multiply_conjugate(&sent[..width], &sent[width..], &mut differential);
        let cubic = third_order(&sent, width, cell.bandwidth.fft_size());
        Self {
            sent,
            differential,
            cubic,
            symbol_s: SUBFRAME_S / cell.symbols() as f64,
            scratch: [vec![ZERO; width], vec![ZERO; width]],
        }
    }

    /// The carrier offset that subframe 0 surely has at least. Unlike the loop's, this measure
    /// has no ambiguity within ±7 kHz.
    pub fn min_offset_hz(&mut self, grid: &[Complex32]) -> f64 {
        let (first, second) =
            grid[grid.len() - self.sent.len()..].split_at(self.differential.len());
        let products = &mut self.scratch[0];
        multiply_conjugate(first, second, products);
        let sum = correlate(products, &self.differential);
        let coherence = f64::from(sum.norm()) / f64::from(energy(first) * energy(second)).sqrt();
        // The variance of a correlation's phase is (1 - ρ²) / (2·n·ρ²).
        let variance = (coherence.powi(-2) - 1.0).max(0.0) / (2 * first.len()) as f64;
        let turns = turns_of(sum).abs() - SIGMAS * variance.sqrt() / TAU;
        if coherence.is_normal() { turns.max(0.0) / self.symbol_s } else { 0.0 }
    }

    /// Replaces `gains` with those that its bins show.
    pub fn look(&self, grid: &[Complex32], gains: &mut Vec<Complex32>) {
        gains.resize(self.sent.len(), ZERO);
        multiply_conjugate(&grid[grid.len() - self.sent.len()..], &self.sent, gains);
    }

    /// The share of its power that is noise.
    pub fn noise_share(&self, grid: &[Complex32]) -> f32 {
        let mut gains = Vec::new();
        self.look(grid, &mut gains);
        noise_share(gains.chunks_exact(self.differential.len()))
    }

    /// The share of its error that a compressing amplifier explains.
    pub fn distortion_share(&mut self, grid: &[Complex32], channel: &[Complex32]) -> f32 {
        let width = channel.len();
        let [linear, cubic] = &mut self.scratch;
        let mut explained = 0.0;
        let mut error = f32::MIN_POSITIVE;
        for (symbol, received) in
            grid[grid.len() - self.sent.len()..].chunks_exact(width).enumerate()
        {
            multiply(channel, &self.sent[symbol * width..][..width], linear);
            multiply(channel, &self.cubic[symbol * width..][..width], cubic);
            // Least squares on the two, one after the other.
            let linear_energy = energy(linear).max(f32::MIN_POSITIVE);
            let gain = correlate(received, linear) / linear_energy;
            let overlap = correlate(linear, cubic);
            let rest = correlate(received, cubic) - gain * overlap;
            explained += rest.norm_sqr() / energy(cubic).max(f32::MIN_POSITIVE);
            error += (energy(received) - gain.norm_sqr() * linear_energy).max(1e-5 * linear_energy);
        }
        Some(explained / error)
            .filter(|share| share.is_finite())
            .map_or(0.0, |share| share.min(1.0))
    }
}

/// The subcarriers of x·|x|² for each symbol x, made orthogonal to the symbol's own.
fn third_order(symbols: &[Complex32], width: usize, fft_size: usize) -> Vec<Complex32> {
    let mut forward = Fft::forward(fft_size);
    let mut inverse = Fft::inverse(fft_size);
    let mut samples = vec![ZERO; fft_size];
    let mut all = vec![ZERO; symbols.len()];
    for (symbol, out) in symbols.chunks_exact(width).zip(all.chunks_exact_mut(width)) {
        spread_subcarriers(symbol, (width as f32).sqrt().recip(), &mut samples);
        inverse.in_place(&mut samples);
        samples.iter_mut().for_each(|sample| *sample *= sample.norm_sqr() / fft_size as f32);
        forward.in_place(&mut samples);
        gather_subcarriers(&samples, 0.0, out);
        let gain = correlate(out, symbol) / energy(symbol);
        out.iter_mut().zip(symbol).for_each(|(out, sent)| *out -= gain * sent);
    }
    all
}
