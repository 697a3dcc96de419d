//! Filters the neighbouring channels clean, and brings the samples to another rate and frequency.

use super::seams::SeamFilter;
use crate::dsp::Complex32;
use crate::dsp::mixer::Mixer;
use crate::dsp::resampler::{Interpolator, Resampler};
use crate::error::{Error, Result};
use crate::grid::Bandwidth;
use crate::stage::{Emit, Stage};
use crate::units::{show_hz, show_rate};

/// Where a rate has no room for the cell's images, they fold into it, and only EVM limits them.
const FOLDED_IMAGES_DB: f64 = 54.0;
/// Elsewhere they must lie below what a receiver's search would take for a cell.
const IMAGES_DB: f64 = 75.0;

pub struct Shaping {
    pub(super) filter: SeamFilter,
    /// `None` at the cell's own rate and centre.
    pub(super) converter: Option<RateConverter>,
}

pub(super) struct RateConverter {
    resampler: Option<Resampler>,
    resampled: Vec<Complex32>,
    mixer: Mixer,
}

impl Shaping {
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
        let own_hz = bandwidth.rate_hz();
        let filter = SeamFilter::new(bandwidth.fft_size(), pass_hz / own_hz, stop_hz / own_hz);
        let images_db = if rate_hz < own_hz { FOLDED_IMAGES_DB } else { IMAGES_DB };
        let resampler = (rate_hz != own_hz).then(|| {
            Resampler::new(Interpolator::for_clean_input(own_hz, rate_hz, pass_hz, images_db))
        });
        let is_converted = resampler.is_some() || offset_hz != 0.0;
        let converter = RateConverter {
            resampler,
            resampled: Vec::new(),
            mixer: Mixer::new(offset_hz, rate_hz),
        };
        Ok(Self { filter, converter: is_converted.then_some(converter) })
    }
}

impl Stage for RateConverter {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        let samples = match &mut self.resampler {
            Some(resampler) => {
                resampler.process(samples, &mut self.resampled);
                &mut self.resampled
            }
            None => samples,
        };
        self.mixer.shift(samples);
        emit(samples)
    }

    fn finish(&mut self, emit: Emit<Vec<Complex32>>) -> Result<()> {
        let Some(resampler) = &mut self.resampler else { return Ok(()) };
        let mut samples = Vec::new();
        resampler.finish(&mut samples);
        self.mixer.shift(&mut samples);
        emit(&mut samples)
    }
}
