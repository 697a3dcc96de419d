//! Recovers the sample clock by holding the channel's delay profile still.
//!
//! Comparing neighbouring channel estimates pulls the clock in quickly, but in fading it wanders.
//! The profile does not: its paths change in strength and stay where they are. So after the pull-in
//! a Kalman filter takes over. Its state is the timing error in samples and its rate in samples a
//! frame, and it measures the first once a frame.

use crate::grid::{Raster, SUBFRAMES_PER_FRAME};
use crate::rx::estimate::TimingError;

/// The variance of a measured timing error, in samples squared.
const MEASUREMENT_VARIANCE: f64 = 0.1;
/// The process noise of the timing, in samples squared a frame.
const JITTER_VARIANCE: f64 = 1e-3;
/// The variance of the rate: how far a clock's relative error may change from frame to frame.
const DRIFT: f64 = 0.05e-6;
/// The prior's standard deviation: two crystals of ±20 ppm at their worst.
const USUAL_ERROR: f64 = 40e-6;
const MAX_ERROR: f64 = 250e-6;
/// No sound measurement comes near this. It keeps a lock moving forward whatever was measured.
const MAX_STRETCH: f64 = 1.05;
/// The variance of the rate after the pull-in, in a still channel, and its growth with the share
/// of the channel that changes in a subframe. Both are empirical.
const PULL_IN_VARIANCE: f64 = 0.003;
const PULL_IN_VARIANCE_PER_CHANGE: f64 = 30.0;
/// Beyond this change the phases that the pull-in compares wrap round, and it says next to nothing.
const ALIASING_CHANGE: f64 = 0.2;

#[derive(Debug, Clone, Copy, Default)]
struct Covariance {
    timing: f64,
    cross: f64,
    rate: f64,
}

pub struct Clock {
    frame_samples: f64,
    /// How much longer than nominal a frame lasts in the capture, as a fraction.
    error: f64,
    /// A further fraction for the current frame, which takes a timing error out smoothly.
    slew: f64,
    covariance: Covariance,
}

impl Clock {
    pub fn new(raster: Raster) -> Self {
        let frame_samples = (raster.subframe_samples() * SUBFRAMES_PER_FRAME) as f64;
        Self { frame_samples, error: 0.0, slew: 0.0, covariance: Covariance::default() }
    }

    /// The factor between nominal and real durations.
    pub fn stretch(&self) -> f64 {
        let stretch = 1.0 + self.error + self.slew;
        if stretch.is_nan() { 1.0 } else { stretch.clamp(MAX_STRETCH.recip(), MAX_STRETCH) }
    }

    /// Positive when the transmitter's clock is the faster.
    pub fn ppm(&self) -> f64 {
        -1e6 * self.error
    }

    /// Corrects the clock's rate by this many samples a frame.
    pub fn correct_rate(&mut self, late_samples: f64) {
        self.error = (self.error + late_samples / self.frame_samples).clamp(-MAX_ERROR, MAX_ERROR);
    }

    /// Ends the pull-in, and weighs its result against the prior. `change` is the share of the
    /// channel that changed in each subframe, which is what made it inexact.
    pub fn start_tracking(&mut self, change: f64) {
        let measured_variance = PULL_IN_VARIANCE
            + PULL_IN_VARIANCE_PER_CHANGE * change * (1.0 + (change / ALIASING_CHANGE).powi(4));
        let prior_variance = (USUAL_ERROR * self.frame_samples).powi(2);
        self.error *= prior_variance / (prior_variance + measured_variance);
        self.covariance.rate =
            prior_variance * measured_variance / (prior_variance + measured_variance);
        self.restart();
    }

    /// The next profile becomes the one to hold still.
    pub fn restart(&mut self) {
        self.slew = 0.0;
        self.covariance.timing = MEASUREMENT_VARIANCE;
        self.covariance.cross = 0.0;
    }

    /// The prediction step: in a frame the timing moves on by the rate.
    fn predicted(&self) -> Covariance {
        let Covariance { timing, cross, rate } = self.covariance;
        Covariance {
            timing: timing + 2.0 * cross + rate + JITTER_VARIANCE,
            cross: cross + rate,
            rate: rate + (DRIFT * self.frame_samples).powi(2),
        }
    }

    /// The variance of the next timing error, in samples squared.
    pub fn innovation_variance(&self) -> f64 {
        self.predicted().timing + MEASUREMENT_VARIANCE
    }

    /// The update step, once a frame, with the timing error if that could be measured.
    pub fn update(&mut self, error: Option<TimingError>) {
        let Covariance { timing, cross, rate } = self.predicted();
        let precision = error.map_or(0.0, |_| 1.0 / self.innovation_variance());
        let timing_gain = precision * timing;
        let rate_gain = precision * cross;
        let TimingError { samples, absorbed_samples } = error.unwrap_or_default();
        self.slew = (timing_gain * samples - absorbed_samples) / self.frame_samples;
        self.correct_rate(rate_gain * samples);
        self.covariance = Covariance {
            timing: timing - timing_gain * timing,
            cross: cross - timing_gain * cross,
            rate: rate - rate_gain * cross,
        };
    }
}
