//! Holds the channel's delay profile still by steering the sample clock: a Kalman filter over
//! the timing error and its rate, measured once a frame.
//!
//! Comparing neighbouring snapshots pulls the clock in quickly, but in fading it wanders. The
//! profile does not: its paths change in strength and stay where they are.

use crate::grid::{Bandwidth, SUBFRAMES_PER_FRAME};

/// In samples squared.
const MEASUREMENT_VARIANCE: f64 = 0.1;
const WANDER_VARIANCE: f64 = 1e-3;
/// How far the clock error may change from frame to frame.
const DRIFT: f64 = 0.05e-6;
const MOST_ERROR: f64 = 250e-6;

pub struct Clock {
    frame_samples: f64,
    /// How much longer than nominal a frame lasts in the capture, as a fraction.
    error: f64,
    /// A further fraction for the current frame, which takes a timing error out smoothly.
    slew: f64,
    /// Of the timing, of timing and rate together, and of the rate in samples a frame.
    covariance: [f64; 3],
}

impl Clock {
    pub fn new(bandwidth: Bandwidth) -> Self {
        let frame_samples = (bandwidth.subframe_samples() * SUBFRAMES_PER_FRAME) as f64;
        Self { frame_samples, error: 0.0, slew: 0.0, covariance: [0.0; 3] }
    }

    /// The factor between nominal and real durations.
    pub fn stretch(&self) -> f64 {
        1.0 + self.error + self.slew
    }

    /// Positive when the transmitter's clock is the faster.
    pub fn ppm(&self) -> f64 {
        -1e6 * self.error
    }

    /// Corrects the rate by so many samples a frame.
    pub fn pull(&mut self, late_samples: f64) {
        self.error =
            (self.error + late_samples / self.frame_samples).clamp(-MOST_ERROR, MOST_ERROR);
    }

    /// Ends the pulling in. `change` is how much of the channel changed in each subframe, which
    /// is what made it inexact.
    pub fn start_steering(&mut self, change: f64) {
        self.covariance = [MEASUREMENT_VARIANCE, 0.0, 0.003 + 6.0 * change];
    }

    /// Once a frame, with how late the profile is if that could be measured.
    pub fn steer(&mut self, late_samples: Option<f64>) {
        let [timing, both, rate] = self.covariance;
        let predicted = [
            timing + 2.0 * both + rate + WANDER_VARIANCE,
            both + rate,
            rate + (DRIFT * self.frame_samples).powi(2),
        ];
        let [timing, both, rate] = predicted;
        let trust = late_samples.map_or(0.0, |_| 1.0 / (timing + MEASUREMENT_VARIANCE));
        let late_samples = late_samples.unwrap_or(0.0);
        self.slew = trust * timing * late_samples / self.frame_samples;
        self.pull(trust * both * late_samples);
        self.covariance = [
            timing - trust * timing * timing,
            both - trust * timing * both,
            rate - trust * both * both,
        ];
    }
}
