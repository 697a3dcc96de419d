//! Brings the transmitter's samples to another rate, and filters the neighbouring channels clean.

use crate::dsp::Complex32;
use crate::dsp::mixer::Mixer;
use crate::dsp::resampler::{Interpolator, Resampler};
use crate::error::{Error, Result};
use crate::grid::Bandwidth;
use crate::stage::{Emit, Stage};
use crate::units::{show_hz, show_rate};

pub struct RateConverter {
    resampler: Resampler,
    mixer: Mixer,
}

impl RateConverter {
    /// The cell comes to lie `offset_hz` above the output's centre.
    pub fn new(bandwidth: Bandwidth, rate_hz: f64, offset_hz: f64) -> Result<Self> {
        let pass_hz = bandwidth.half_width_hz();
        let needed_hz = 2.0 * (pass_hz + offset_hz.abs());
        if rate_hz < needed_hz {
            let place = if offset_hz == 0.0 {
                String::new()
            } else {
                format!(" at an offset of {}", show_hz(offset_hz))
            };
            return Err(Error::config(format!(
                "{} cannot hold a {bandwidth} cell{place}; give a rate of at least {}, or a narrower cell",
                show_rate(rate_hz),
                show_rate(needed_hz)
            )));
        }
        // The stopband starts where a neighbour of the same width has its first subcarrier.
        let neighbour_hz = bandwidth.mhz() * 1e6
            - bandwidth.subcarriers() as f64 * crate::grid::SUBCARRIER_SPACING_HZ / 2.0;
        let stop_hz = neighbour_hz.min(rate_hz - pass_hz);
        let interpolator =
            Interpolator::with_stopband(bandwidth.rate_hz(), rate_hz, pass_hz, stop_hz);
        Ok(Self { resampler: Resampler::new(interpolator), mixer: Mixer::new(offset_hz, rate_hz) })
    }
}

impl Stage for RateConverter {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        self.resampler.process(samples);
        self.mixer.shift(samples);
        emit(samples)
    }

    fn finish(&mut self, emit: Emit<Vec<Complex32>>) -> Result<()> {
        let mut samples = Vec::new();
        self.resampler.finish(&mut samples);
        self.mixer.shift(&mut samples);
        emit(&mut samples)
    }
}
