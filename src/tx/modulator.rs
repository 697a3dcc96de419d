//! The IFFT and the cyclic prefix.

use super::TxSubframe;
use super::seams::SeamFilter;
use crate::dsp::ofdm::SymbolTransform;
use crate::dsp::{Complex32, ZERO};
use crate::error::Result;
use crate::grid::{Bandwidth, CyclicPrefix};
use crate::stage::{Emit, Stage};
use crate::units::power_from_db;

/// The level with every bin in use. It leaves room for OFDM's peaks in integer formats and radios.
pub const FULL_LOAD_DBFS: f64 = -15.0;

pub struct Modulator {
    bandwidth: Bandwidth,
    cp: CyclicPrefix,
    gain: f32,
    transform: SymbolTransform,
    filter: Option<SeamFilter>,
    samples: Vec<Complex32>,
}

impl Modulator {
    pub fn new(bandwidth: Bandwidth, cp: CyclicPrefix) -> Self {
        let size = bandwidth.fft_size();
        let gain = Self::subcarrier_power(bandwidth).sqrt() as f32;
        Self {
            bandwidth,
            cp,
            gain,
            transform: SymbolTransform::new(size, bandwidth.subcarriers()),
            filter: None,
            samples: Vec::new(),
        }
    }

    pub(super) fn shaped(self, filter: Option<SeamFilter>) -> Self {
        Self { filter, ..self }
    }

    /// The power of one occupied subcarrier in the output.
    pub fn subcarrier_power(bandwidth: Bandwidth) -> f64 {
        power_from_db(FULL_LOAD_DBFS) / bandwidth.subcarriers() as f64
    }

    /// Replaces `samples` with one subframe. Shaping holds the last few back until the next.
    pub fn modulate(&mut self, grid: &[Complex32], samples: &mut Vec<Complex32>) {
        let size = self.bandwidth.fft_size();
        let lead = self.filter.as_ref().map_or(0, SeamFilter::lead);
        samples.resize(lead + self.bandwidth.subframe_samples(), ZERO);
        for (symbol, subcarriers) in grid.chunks_exact(self.bandwidth.subcarriers()).enumerate() {
            let start = lead + self.cp.body_start(self.bandwidth, symbol);
            let prefix = self.cp.samples(self.bandwidth, symbol);
            self.transform.modulate(subcarriers, self.gain, &mut samples[start..start + size]);
            samples.copy_within(start + size - prefix..start + size, start - prefix);
        }
        if let Some(filter) = &mut self.filter {
            let seam = |symbol| {
                self.cp.body_start(self.bandwidth, symbol) - self.cp.samples(self.bandwidth, symbol)
            };
            filter.apply(samples, (0..self.cp.symbols()).map(seam));
        }
    }

    /// Replaces `samples` with those that were held back.
    pub(super) fn flush(&mut self, samples: &mut Vec<Complex32>) {
        samples.clear();
        self.filter.iter_mut().for_each(|filter| filter.finish(samples));
    }
}

impl Stage for Modulator {
    type Input = TxSubframe;
    type Output = Vec<Complex32>;

    fn process(&mut self, subframe: &mut TxSubframe, emit: Emit<Vec<Complex32>>) -> Result<()> {
        let mut samples = std::mem::take(&mut self.samples);
        self.modulate(&subframe.grid, &mut samples);
        let outcome = emit(&mut samples);
        self.samples = samples;
        outcome
    }

    fn finish(&mut self, emit: Emit<Vec<Complex32>>) -> Result<()> {
        let mut samples = Vec::new();
        self.flush(&mut samples);
        if samples.is_empty() { Ok(()) } else { emit(&mut samples) }
    }
}
