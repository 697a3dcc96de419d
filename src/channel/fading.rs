//! Rayleigh fading with the classical Doppler spectrum, and the standard delay profiles.

use crate::dsp::random::Random;
use crate::dsp::{Complex64, phasor};

/// Shared among a channel's paths. Deep fades are rarer than Rayleigh's by one part in twice this.
pub const WAVES: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Path {
    pub delay_ns: f64,
    pub power_db: f64,
    /// The phase counts only for a path that does not fade.
    pub phase_deg: f64,
}

macro_rules! profile {
    ($($delay_ns:literal $power_db:literal),*) => {
        &[$(Path { delay_ns: $delay_ns as f64, power_db: $power_db as f64, phase_deg: 0.0 }),*]
    };
}

/// Delays in ns and powers in dB, from TS 36.101, ITU-R M.1225 and TS 45.005.
pub const MODELS: [(&str, &[Path]); 8] = [
    ("awgn", &[]),
    ("flat", profile![0 0]),
    ("epa", profile![0 0, 30 -1, 70 -2, 90 -3, 110 -8, 190 -17.2, 410 -20.8]),
    (
        "eva",
        profile![0 0, 30 -1.5, 150 -1.4, 310 -3.6, 370 -0.6, 710 -9.1, 1090 -7, 1730 -12, 2510 -16.9],
    ),
    ("etu", profile![0 -1, 50 -1, 120 -1, 200 0, 230 0, 500 0, 1600 -3, 2300 -5, 5000 -7]),
    ("ped-b", profile![0 0, 200 -0.9, 800 -4.9, 1200 -8, 2300 -7.8, 3700 -23.9]),
    ("veh-a", profile![0 0, 310 -1, 710 -9, 1090 -10, 1730 -15, 2510 -20]),
    ("tu6", profile![0 -3, 200 0, 500 -2, 1600 -6, 2300 -8, 5000 -10]),
];

/// One path's gain over time, as a sum of waves that arrive from all round.
#[derive(Debug, Clone)]
pub struct PathGain {
    /// Each wave's gain at time zero, and its Doppler shift in Hz.
    waves: Vec<(Complex64, f64)>,
}

impl PathGain {
    pub fn still(gain: Complex64) -> Self {
        Self { waves: vec![(gain, 0.0)] }
    }

    pub fn fading(power: f64, doppler_hz: f64, waves: usize, random: &mut Random) -> Self {
        // One wave in each slice of the half circle gives distinct shifts and a faithful spectrum.
        let count = waves as f64;
        let waves = (0..waves).map(|wave| {
            let angle = std::f64::consts::PI * (wave as f64 + random.uniform()) / count;
            (phasor(random.uniform()) * (power / count).sqrt(), doppler_hz * angle.cos())
        });
        Self { waves: waves.collect() }
    }

    /// The same path at the next antenna. Its waves have the same shifts, and partly new phases.
    pub fn correlated(&self, correlation: f64, random: &mut Random) -> Self {
        let powers = self.waves.iter().map(|(gain, _)| gain.norm_sqr());
        let new_power = (1.0 - correlation.powi(2)) * powers.sum::<f64>() / self.waves.len() as f64;
        let waves = self.waves.iter().map(|&(gain, shift_hz)| {
            (gain * correlation + phasor(random.uniform()) * new_power.sqrt(), shift_hz)
        });
        Self { waves: waves.collect() }
    }

    pub fn at(&self, time_s: f64) -> Complex64 {
        self.waves.iter().map(|(gain, shift_hz)| gain * phasor(shift_hz * time_s)).sum()
    }

    /// The gain in the middle of each step from time zero on: as [`Self::at`], but much cheaper.
    pub fn every(&self, step_s: f64) -> impl Iterator<Item = Complex64> + Send + use<> {
        let mut waves: Vec<_> = self
            .waves
            .iter()
            .map(|&(gain, shift_hz)| {
                (gain * phasor(shift_hz * step_s / 2.0), phasor(shift_hz * step_s))
            })
            .collect();
        std::iter::repeat_with(move || {
            waves.iter_mut().map(|(gain, turn)| std::mem::replace(gain, *gain * *turn)).sum()
        })
    }
}
