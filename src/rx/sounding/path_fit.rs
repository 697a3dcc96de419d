//! Fits discrete paths to several looks at a channel, by least squares.
//!
//! Paths are added one by one where the residual's delay profile peaks, and after each all the
//! delays are refined in turn, as in Li and Stoica's RELAX. Each look has its own gains and its
//! own small error in timing. Delays are shares of a symbol's body.

use std::f32::consts::TAU;
use std::iter::zip;
use std::ops::Range;

use crate::dsp::average::quantile;
use crate::dsp::fft::Fft;
use crate::dsp::mixer::mix;
use crate::dsp::vector::{add_scaled, correlate, energy, multiply};
use crate::dsp::{Complex32, ZERO, parabola_peak, phasor};

const MAX_PATHS: usize = 12;
/// The weakest path, over the strongest: -26 dB.
pub const WEAKEST_SHARE: f32 = 2.5e-3;
/// Paths nearer than this share of one over the bandwidth count as one.
const MIN_SEPARATION: f64 = 0.6;
/// Refining ends when no delay moves by more than this share of it, or after so many rounds.
const SETTLED_STEP: f64 = 0.004;
const MAX_STEP: f64 = 0.2;
const ROUNDS: usize = 6;
const LAST_ROUNDS: usize = 24;
/// A look's timing is tried in so many steps of that share to either side, and changed if the paths
/// then explain this factor more of it.
const REALIGNING_STEPS: i32 = 8;
const REALIGNING_STEP: f64 = 0.4;
const REALIGNING_GAIN: f32 = 1.2;
/// The residual is taken for a path about once in this many fits.
const FITS_PER_FALSE_PATH: f32 = 100.0;

pub struct FittedPath {
    pub delay: f64,
    /// The mean over the looks.
    pub power: f32,
    /// What a gain of one gives on each subcarrier, under the taper.
    response: Vec<Complex32>,
    /// In each look.
    gains: Vec<Complex32>,
}

pub struct PathFit {
    /// It is zero where a look has no value.
    taper: Vec<Complex32>,
    /// Each subcarrier's distance from the middle, times -j2π: a response's derivative by its delay.
    slopes: Vec<Complex32>,
    looks: Vec<Vec<Complex32>>,
    residuals: Vec<Vec<Complex32>>,
    paths: Vec<FittedPath>,
    scratch: Vec<Complex32>,
}

/// Multiplies evenly spaced subcarriers by the response of a delay.
fn delayed(values: &[Complex32], delay: f64, out: &mut [Complex32]) {
    mix(values, phasor(delay * (values.len() - 1) as f64 / 2.0), -delay, out);
}

impl PathFit {
    /// The looks have evenly spaced subcarriers, and are tapered already.
    pub fn new(taper: &[Complex32], looks: Vec<Vec<Complex32>>) -> Self {
        let middle = (taper.len() - 1) as f32 / 2.0;
        Self {
            taper: taper.to_vec(),
            slopes: (0..taper.len())
                .map(|k| Complex32::new(0.0, TAU * (middle - k as f32)))
                .collect(),
            residuals: looks.clone(),
            looks,
            paths: Vec::new(),
            scratch: vec![ZERO; taper.len()],
        }
    }

    /// Returns the paths within `delays`, in rising order. `fft` is an inverse one of `size`.
    pub fn run(mut self, delays: Range<f64>, fft: &mut Fft, size: usize) -> Vec<FittedPath> {
        self.add_paths(&delays, fft, size, true);
        if self.realign() {
            self.paths.clear();
            self.residuals.clone_from(&self.looks);
            self.add_paths(&delays, fft, size, false);
        }
        self.refine(LAST_ROUNDS, true);
        self.paths.sort_by(|a, b| a.delay.total_cmp(&b.delay));
        self.paths
    }

    fn add_paths(&mut self, delays: &Range<f64>, fft: &mut Fft, size: usize, aligns: bool) {
        while self.paths.len() < MAX_PATHS
            && let Some(delay) = self.next_delay(delays, fft, size)
        {
            let response = vec![ZERO; self.taper.len()];
            let gains = vec![ZERO; self.looks.len()];
            self.paths.push(FittedPath { delay, power: 0.0, response, gains });
            self.place(self.paths.len() - 1, delay);
            self.refine(ROUNDS, aligns);
        }
    }

    /// In fading, the timing of a few looks is further off than refining reaches, and they add a
    /// ghost of each path. This moves them to where the paths explain them best, each by its power,
    /// and returns whether there were any.
    fn realign(&mut self) -> bool {
        let mut has_moved = false;
        let step = REALIGNING_STEP / self.taper.len() as f64;
        for look in self.looks.iter_mut().filter(|_| self.paths.len() > 2) {
            let mut misfit = |steps: i32| {
                delayed(look, f64::from(steps) * step, &mut self.scratch);
                let explained = |path: &FittedPath| {
                    correlate(&self.scratch, &path.response).norm_sqr() * path.power.sqrt().sqrt()
                };
                let handicap = if steps == 0 { REALIGNING_GAIN } else { 1.0 };
                -handicap * self.paths.iter().map(explained).sum::<f32>()
            };
            let tries = (-REALIGNING_STEPS..=REALIGNING_STEPS).map(|steps| (misfit(steps), steps));
            if let Some((_, steps)) =
                tries.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.1.abs() > 1)
            {
                delayed(look, f64::from(steps) * step, &mut self.scratch);
                look.copy_from_slice(&self.scratch);
                has_moved = true;
            }
        }
        has_moved
    }

    fn strongest_power(&self) -> f32 {
        self.paths.iter().map(|path| path.power).fold(0.0, f32::max)
    }

    fn is_apart(&self, delay: f64, own: Option<usize>) -> bool {
        let least = MIN_SEPARATION / self.taper.len() as f64;
        let mut others = self.paths.iter().enumerate().filter(|(index, _)| Some(*index) != own);
        others.all(|(_, path)| (path.delay - delay).abs() >= least)
    }

    /// Where the residual peaks, if that stands out of the noise.
    fn next_delay(&self, delays: &Range<f64>, fft: &mut Fft, size: usize) -> Option<f64> {
        let mut powers = vec![0.0; size];
        let mut taps = vec![ZERO; size];
        for residual in &self.residuals {
            taps.fill(ZERO);
            multiply(residual, &self.taper, &mut taps);
            fft.in_place(&mut taps);
            zip(&mut powers, &taps).for_each(|(sum, tap)| *sum += tap.norm_sqr());
        }
        let power = |tap: i64| powers[tap.rem_euclid(size as i64) as usize];
        let delay_of = |tap: i64| {
            (tap as f64 + parabola_peak([tap - 1, tap, tap + 1].map(power))) / size as f64
        };
        let taps = (delays.start * size as f64) as i64..(delays.end * size as f64) as i64;
        let peak = taps
            .filter(|&tap| power(tap) >= power(tap - 1).max(power(tap + 1)))
            .filter(|&tap| self.is_apart(delay_of(tap), None))
            .max_by(|&a, &b| power(a).total_cmp(&power(b)))?;
        // The scatter is measured, as another cell's preamble is the same in every look.
        let median = quantile(&powers, 0.5);
        let scatter = quantile(&powers, 0.9) - median;
        let tries = FITS_PER_FALSE_PATH * self.taper.len() as f32;
        // An exponential tail falls by a factor of five from the median to that quantile.
        let threshold = median + scatter * tries.ln() / 5f32.ln();
        let gain = energy(&self.taper).powi(2) * self.looks.len() as f32;
        let least = WEAKEST_SHARE / 2.0 * self.strongest_power() * gain;
        let is_path = power(peak) > threshold.max(least) || self.paths.is_empty();
        (is_path && power(peak) > 0.0).then(|| delay_of(peak))
    }

    /// Moves a path, and fits its gains there.
    fn place(&mut self, index: usize, delay: f64) {
        let path = &mut self.paths[index];
        delayed(&self.taper, delay, &mut self.scratch);
        let scale = energy(&self.taper).recip();
        for (residual, gain) in zip(&mut self.residuals, &mut path.gains) {
            add_scaled(&path.response, *gain, residual);
            *gain = correlate(residual, &self.scratch) * scale;
            add_scaled(&self.scratch, -*gain, residual);
        }
        std::mem::swap(&mut path.response, &mut self.scratch);
        path.delay = delay;
        path.power = energy(&path.gains) / path.gains.len() as f32;
    }

    /// Takes Gauss-Newton steps in the paths' delays, and if it `aligns` in the looks' timing.
    fn refine(&mut self, rounds: usize, aligns: bool) {
        let resolution = (self.taper.len() as f64).recip();
        let limited =
            |step: f32| f64::from(step).clamp(-MAX_STEP * resolution, MAX_STEP * resolution);
        let mut derivative = self.scratch.clone();
        for _ in 0..rounds {
            let mut largest: f64 = 0.0;
            for index in 0..self.paths.len() {
                let FittedPath { delay, response, gains, .. } = &self.paths[index];
                multiply(response, &self.slopes, &mut derivative);
                let pulls = zip(&self.residuals, gains)
                    .map(|(residual, gain)| (correlate(residual, &derivative) * gain.conj()).re);
                let weight = (energy(&derivative) * energy(gains)).max(f32::MIN_POSITIVE);
                let step = limited(pulls.sum::<f32>() / weight);
                let step = if self.is_apart(delay + step, Some(index)) { step } else { 0.0 };
                largest = largest.max(step.abs());
                self.place(index, delay + step);
            }
            for (look, residual) in zip(&mut self.looks, &mut self.residuals).filter(|_| aligns) {
                let model = &mut self.scratch;
                zip(&mut *model, zip(&*look, &*residual))
                    .for_each(|(model, (a, b))| *model = a - b);
                multiply(model, &self.slopes, &mut derivative);
                let weight = energy(&derivative).max(f32::MIN_POSITIVE);
                let step = limited(correlate(residual, &derivative).re / weight);
                largest = largest.max(step.abs());
                delayed(look, -step, residual);
                look.copy_from_slice(residual);
                add_scaled(model, -Complex32::ONE, residual);
            }
            if largest < SETTLED_STEP * resolution {
                return;
            }
        }
    }
}
