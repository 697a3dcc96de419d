//! Between a subframe's grid and its samples.
//!
//! ```
//! use gridwave::{Bandwidth, Complex32, CyclicPrefix, ofdm::Ofdm};
//!
//! let mut ofdm = Ofdm::new(Bandwidth::Mhz1_25, CyclicPrefix::Short);
//! let mut grid = vec![Complex32::ZERO; 7 * 75];
//! grid[37] = Complex32::ONE; // The first subcarrier above DC, in symbol 0.
//! let (mut samples, mut read) = (Vec::new(), Vec::new());
//! ofdm.modulate(&grid, &mut samples)?;
//! let turn = (samples[1] / samples[0]).arg() / std::f32::consts::TAU;
//! assert!((turn * 1.92e6 - 15e3).abs() < 1.0);
//! ofdm.demodulate(&samples, &mut read)?;
//! assert!((read[37] - grid[37]).norm() < 1e-4);
//! # Ok::<(), gridwave::Error>(())
//! ```

use super::check_len;
use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::{Complex32, ZERO};
use crate::error::Result;
use crate::grid::{Bandwidth, CyclicPrefix};
use crate::tx::Modulator;

/// The inverse FFT with the cyclic prefix, and its inverse. A grid is symbol by symbol, lowest
/// subcarrier first, and leaves out DC. Bins of unit power give samples at −15 dBFS.
pub struct Ofdm {
    bandwidth: Bandwidth,
    cp: CyclicPrefix,
    modulator: Modulator,
    transform: SymbolTransform,
}

impl Ofdm {
    /// Makes a transform for samples at the bandwidth's [own rate](Bandwidth::rate_hz).
    pub fn new(bandwidth: Bandwidth, cp: CyclicPrefix) -> Self {
        Self {
            bandwidth,
            cp,
            modulator: Modulator::new(bandwidth, cp),
            transform: SymbolTransform::new(bandwidth.fft_size(), bandwidth.subcarriers()),
        }
    }

    /// The bins of a subframe.
    pub fn grid_len(&self) -> usize {
        self.cp.symbols() * self.bandwidth.subcarriers()
    }

    /// Replaces `samples` with one subframe.
    pub fn modulate(&mut self, grid: &[Complex32], samples: &mut Vec<Complex32>) -> Result<()> {
        check_len("bins", grid.len(), self.grid_len())?;
        self.modulator.modulate(grid, samples);
        Ok(())
    }

    /// Replaces `grid` with that of one subframe, whose timing and frequency are exact.
    pub fn demodulate(&mut self, samples: &[Complex32], grid: &mut Vec<Complex32>) -> Result<()> {
        check_len("samples", samples.len(), self.bandwidth.subframe_samples())?;
        let size = self.bandwidth.fft_size();
        let gain =
            (size as f64 * Modulator::subcarrier_power(self.bandwidth).sqrt()).recip() as f32;
        let correction = Correction { gain, ..Correction::NONE };
        grid.resize(self.grid_len(), ZERO);
        for (symbol, row) in grid.chunks_exact_mut(self.bandwidth.subcarriers()).enumerate() {
            let start = self.cp.body_start(self.bandwidth, symbol);
            self.transform.demodulate(&samples[start..start + size], correction, row);
        }
        Ok(())
    }
}
