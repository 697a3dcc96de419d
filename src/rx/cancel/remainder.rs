//! One antenna's bins, less what the cells are believed to have put there.

use std::iter::zip;

use super::impulse_response::MIN_POWER;
use crate::dsp::Complex32;
use crate::dsp::simd::vectorized;
use crate::dsp::vector::overwrite;

/// What is believed of a cell's symbols: their means and their variances, for each bin.
#[derive(Default)]
pub struct Beliefs {
    pub means: Vec<Complex32>,
    pub variances: Vec<f32>,
}

#[derive(Default)]
pub struct Remainder {
    pub bins: Vec<Complex32>,
    /// The power in each bin that comes from doubt about the symbols.
    pub doubt: Vec<f32>,
    /// The power of all else in a bin.
    pub noise: f32,
}

impl Remainder {
    pub fn start(&mut self, bins: &[Complex32]) {
        overwrite(&mut self.bins, bins);
        self.doubt.clear();
        self.doubt.resize(bins.len(), 0.0);
    }

    /// Takes a cell out with a `sign` of 1, and puts it back with -1.
    pub fn subtract(&mut self, sign: f32, gains: &[Complex32], beliefs: &Beliefs) {
        let width = gains.len();
        vectorized!(_ => for start in (0..self.bins.len()).step_by(width) {
            let row = start..start + width;
            let bins = zip(&mut self.bins[row.clone()], &mut self.doubt[row.clone()]);
            let symbols = zip(&beliefs.means[row.clone()], &beliefs.variances[row]);
            for (((bin, doubt), (mean, variance)), gain) in zip(zip(bins, symbols), gains) {
                *bin -= gain * mean * sign;
                *doubt = (*doubt + gain.norm_sqr() * variance * sign).max(0.0);
            }
        });
    }

    /// The mean doubt in these bins.
    pub fn doubt_in(&self, bins: &[usize]) -> f32 {
        bins.iter().map(|&bin| self.doubt[bin]).sum::<f32>() / bins.len() as f32
    }

    /// Measures the noise in these bins, by one step of expectation maximization (EM).
    pub fn measure_noise(&mut self, bins: &[usize]) {
        let energy: f32 = bins.iter().map(|&bin| self.bins[bin].norm_sqr() + self.doubt[bin]).sum();
        self.noise = (energy / bins.len() as f32).max(MIN_POWER);
    }
}
