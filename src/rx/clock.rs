//! Holds the channel's delay profile still by steering the sample clock: a Kalman filter over
//! the timing error and its rate, measured once a frame.
//!
//! Comparing neighbouring snapshots pulls the clock in quickly, but in fading it wanders. The
//! profile does not: its paths change in strength and stay where they are.

use super::estimate::Lateness;
use crate::grid::{Bandwidth, SUBFRAMES_PER_FRAME};

/// In samples squared.
const MEASUREMENT_VARIANCE: f64 = 0.1;
const WANDER_VARIANCE: f64 = 1e-3;
/// How far the clock error may change from frame to frame.
const DRIFT: f64 = 0.05e-6;
const USUAL_ERROR: f64 = 40e-6;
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
    /// is what made it inexact; the less exact, the more a good crystal is the better guess.
    pub fn start_steering(&mut self, change: f64) {
        let pulled = 0.003 + 30.0 * change;
        let usual = (USUAL_ERROR * self.frame_samples).powi(2);
        self.error *= usual / (usual + pulled);
        self.covariance[2] = usual * pulled / (usual + pulled);
        self.restart();
    }

    /// The next profile becomes the one to hold still.
    pub fn restart(&mut self) {
        (self.slew, self.covariance[0], self.covariance[1]) = (0.0, MEASUREMENT_VARIANCE, 0.0);
    }

    fn predicted(&self) -> [f64; 3] {
        let [timing, both, rate] = self.covariance;
        [
            timing + 2.0 * both + rate + WANDER_VARIANCE,
            both + rate,
            rate + (DRIFT * self.frame_samples).powi(2),
        ]
    }

    /// How far the next profile may lie from the average, in samples squared.
    pub fn expected_variance(&self) -> f64 {
        self.predicted()[0] + MEASUREMENT_VARIANCE
    }

    /// Once a frame, with how late the profile is if that could be measured.
    pub fn steer(&mut self, lateness: Option<Lateness>) {
        let [timing, both, rate] = self.predicted();
        let trust = lateness.map_or(0.0, |_| 1.0 / self.expected_variance());
        let Lateness { samples, absorbed_samples } = lateness.unwrap_or_default();
        self.slew = (trust * timing * samples - absorbed_samples) / self.frame_samples;
        self.pull(trust * both * samples);
        self.covariance = [
            timing - trust * timing * timing,
            both - trust * timing * both,
            rate - trust * both * both,
        ];
    }
}
