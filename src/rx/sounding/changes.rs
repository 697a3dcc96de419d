//! Splits the change from one channel estimate to the next by its kind. Fading changes the shape,
//! or the amplitude as much as the phase. An oscillator changes only the phase, and an automatic
//! gain control mostly the amplitude.

use crate::dsp::Complex32;
use crate::dsp::average::quantile;
use crate::dsp::vector::{correlate, energy};

/// Outliers, as at lost samples, are kept out by taking this quantile. For a squared Gaussian it
/// lies at the second value times the mean.
const QUANTILE: f32 = 0.75;
const QUANTILE_OVER_MEAN: f32 = 1.32;

/// A phase that is drawn anew each time reads as 2 rad².
const WILD_PHASE: f64 = 0.6;

/// Each is a squared difference between neighbouring subframes, over the channel's power.
#[derive(Debug, Clone, Copy, Default)]
pub struct Changes {
    /// The usual one in amplitude and shape, without what noise explains.
    pub fading: f64,
    /// The usual one in the common phase, apart from a steady turning. It is in radians squared.
    pub phase: f64,
    /// The mean one in amplitude, with its outliers.
    pub amplitude: f64,
    /// The Doppler frequency in that time.
    pub doppler_hz: f64,
}

impl Changes {
    /// Whether the phase is all but new in each subframe, which no carrier loop follows.
    pub fn is_wild(&self) -> bool {
        self.phase > WILD_PHASE
    }

    /// Of three or more `rows` of gains, whose noise has this share of their power. Each of the
    /// `scratch` slices has room for a value from every row.
    pub fn of(
        rows: &[Complex32],
        width: usize,
        noise_share: f32,
        scratch: [&mut [f32]; 2],
    ) -> Self {
        let count = rows.len() / width;
        let power = energy(rows) / count as f32;
        let [fading, phase] = scratch.map(|values| &mut values[..count - 1]);
        let mut amplitude = 0.0;
        let mut previous = Complex32::ONE;
        for (index, pair) in rows.windows(2 * width).step_by(width).enumerate() {
            let (before, now) = pair.split_at(width);
            let [old, new] = [energy(before), energy(now)].map(|energy| energy / power);
            let correlation = correlate(now, before) / power;
            amplitude += (new.sqrt() - old.sqrt()).powi(2) / (count - 1) as f32;
            fading[index] = old + new - 2.0 * correlation.norm();
            // The difference of two independent steps has twice their variance.
            phase[index] = (correlation * previous.conj()).arg().powi(2) / 2.0;
            previous = correlation;
        }
        let usual = |values: &[f32]| quantile(values, QUANTILE) / QUANTILE_OVER_MEAN;
        Self {
            fading: (usual(fading) - 2.0 * noise_share).max(0.0).into(),
            phase: (usual(&phase[1..]) - noise_share / 2.0).max(0.0).into(),
            amplitude: (amplitude - noise_share).max(0.0).into(),
            doppler_hz: 0.0,
        }
    }

    /// Moves toward `other` by this share of the way.
    pub fn blend(&mut self, other: Self, share: f64) {
        self.fading += share * (other.fading - self.fading);
        self.phase += share * (other.phase - self.phase);
        self.amplitude += share * (other.amplitude - self.amplitude);
        self.doppler_hz += share * (other.doppler_hz - self.doppler_hz);
    }
}
