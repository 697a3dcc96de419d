//! From the channel estimates of neighbouring subframes to the channel in each symbol, by a Wiener
//! filter over time. In a slow channel its oldest tap is a running mean of all the earlier ones.

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::sync::LazyLock;

use crate::dsp::{Complex64, linear};
use crate::grid::{MAX_SYMBOLS, PilotSpan, SUBFRAME_S};

/// The subframes on either side whose channel estimates are used. It delays the receiver by as
/// many.
pub const REACH: usize = 2;
pub const TAPS: usize = 2 * REACH + 1;
/// The candidates of the fit rise geometrically: the first value, the factor and the count. They
/// span 5 to 690 Hz of Doppler, and 0.02 to 120 Hz of linewidth.
const DOPPLERS_HZ: (f64, f64, i32) = (5.0, 1.2, 28);
const LINEWIDTHS_HZ: (f64, f64, i32) = (0.02, 2.2, 12);
/// The weight of each lag in the fit. The nearest channel estimates matter most to the filter.
const LAG_WEIGHTS: [f32; 3] = [4.0, 2.0, 1.0];
/// Assuming too little change costs much more than assuming too much, so the design takes a
/// higher Doppler frequency than was measured.
const DOPPLER_MARGIN: f64 = 1.1;
const DOPPLER_MARGIN_HZ: f64 = 5.0;
/// Jakes's spectrum ends sharply, and a filter that relies on that is brittle. A linewidth of
/// this times the squared Doppler frequency gives it skirts.
const SKIRT_S: f64 = 2e-5;
/// The standard deviation of seven evenly spaced instants, in subframes.
const PILOT_SPREAD: f64 = 0.286;
/// The time constants that the oldest tap's running mean may have, in subframes.
const MEMORIES: [u8; 9] = [2, 3, 4, 6, 8, 12, 16, 24, 32];
/// The channel may change during that time by this share of the noise that the mean leaves.
const TOLERATED_CHANGE: f64 = 0.5;
/// A channel that changes by less than this at the long lag is slow. The fit then allows it this
/// multiple of what was measured, and no less than the slowest candidate has.
const SLOW_CHANGE: f32 = 0.25;
const SLOW_MARGIN: f32 = 2.0;
const MIN_SLOW_CHANGE: f32 = 0.02;
/// An SNR of 60 dB keeps the fit and the design well conditioned.
const MIN_NOISE_RATIO: f64 = 1e-6;

/// How fast the channel changes: Jakes's fading, times an oscillator's Wiener phase noise.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Dynamics {
    pub doppler_hz: f64,
    pub linewidth_hz: f64,
    /// The noise in a channel estimate, over the signal.
    pub noise_ratio: f64,
}

/// Each candidate, with 1 - its correlation at each of [`Dynamics::LAGS`] and at the long lag.
static CANDIDATES: LazyLock<Vec<(Dynamics, [f32; 3], f32)>> = LazyLock::new(|| {
    let values = |(first, factor, count): (f64, f64, i32)| {
        (0..count).map(move |step| first * factor.powi(step))
    };
    let mut candidates = Vec::new();
    for doppler_hz in values(DOPPLERS_HZ) {
        for linewidth_hz in values(LINEWIDTHS_HZ) {
            let dynamics = Dynamics { doppler_hz, linewidth_hz, noise_ratio: 0.0 };
            let change = |lag: usize| (1.0 - dynamics.correlation(lag as f64)) as f32;
            candidates.push((dynamics, Dynamics::LAGS.map(change), change(Dynamics::LONG_LAG)));
        }
    }
    candidates
});

impl Dynamics {
    /// The lags, in subframes.
    pub const LAGS: [usize; 3] = [1, 2, 4];
    /// In much noise, only a lag this long tells a walk from a drive.
    pub const LONG_LAG: usize = 16;

    /// J₀(2π·f·τ) · exp(-π·linewidth·τ)
    fn correlation(&self, lag_subframes: f64) -> f64 {
        let lag_s = lag_subframes.abs() * SUBFRAME_S;
        libm::j0(TAU * self.doppler_hz * lag_s) * (-PI * self.linewidth_hz * lag_s).exp()
    }

    /// The best fit to the semivariogram: half the mean squared difference between channel
    /// estimates at each lag, which is 1 - correlation + noise. All arguments are relative to the
    /// signal.
    pub fn fit(semivariogram: [f32; 3], at_long_lag: Option<f32>, noise_ratio: f32) -> Self {
        let long_change =
            at_long_lag.map(|seen| (seen - noise_ratio.min(semivariogram[0])).max(0.0));
        let max_long_change = long_change
            // A fast channel may be the same again at the long lag, by chance.
            .filter(|&change| change.max(semivariogram[2] - 2.0 * noise_ratio) < SLOW_CHANGE)
            .map_or(f32::MAX, |change| SLOW_MARGIN * change + MIN_SLOW_CHANGE);
        let misfit = |changes: &[f32; 3]| -> f32 {
            let relative_error = |(change, seen): (&f32, f32)| {
                (change + noise_ratio - seen) / (seen + MIN_NOISE_RATIO as f32)
            };
            let errors = changes.iter().zip(semivariogram).map(relative_error);
            errors.zip(LAG_WEIGHTS).map(|(error, weight)| weight * error * error).sum()
        };
        let best = CANDIDATES
            .iter()
            .filter(|(.., long_change)| *long_change <= max_long_change)
            .map(|(dynamics, changes, _)| (misfit(changes), dynamics))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        Self { noise_ratio: noise_ratio.into(), ..best.map(|best| *best.1).unwrap_or_default() }
    }

    /// Whether it has measured more than the slowest candidates, which noise alone may give.
    pub fn is_fading(self) -> bool {
        self.doppler_hz > 1.5 * DOPPLERS_HZ.0
    }

    /// The Doppler frequency for a report, which is zero if it is too low to measure.
    pub fn measured_doppler_hz(self) -> f64 {
        if self.is_fading() { self.doppler_hz } else { 0.0 }
    }

    /// How far fading moves the signal's frequency at its mean power. By Rice's random FM, the
    /// deviation is half the Doppler frequency over the relative amplitude, and this is three of it.
    pub fn frequency_reach_hz(self) -> f64 {
        1.5 * self.doppler_hz
    }

    /// The subframes over which earlier channel estimates are worth averaging.
    pub fn memory(self) -> u8 {
        let Self { doppler_hz, linewidth_hz, noise_ratio } = self.with_margin();
        let is_worthwhile = |&memory: &u8| {
            let angle = PI * f64::from(memory) * SUBFRAME_S;
            let change = (angle * doppler_hz).powi(2) + angle * linewidth_hz;
            change < TOLERATED_CHANGE * noise_ratio / f64::from(memory)
        };
        MEMORIES.into_iter().take_while(is_worthwhile).last().unwrap_or(1)
    }

    fn with_margin(self) -> Self {
        Self {
            doppler_hz: DOPPLER_MARGIN * self.doppler_hz + DOPPLER_MARGIN_HZ,
            linewidth_hz: self.linewidth_hz + SKIRT_S * self.doppler_hz.powi(2),
            ..self
        }
    }
}

/// The channel estimates that a filter is given. Tap [`REACH`] is the subframe's own.
#[derive(Clone, PartialEq)]
pub struct Taps {
    pub usable: Range<usize>,
    /// The noise in each, over the usual in one subframe's.
    pub noise_factors: [f32; TAPS],
    /// The time constant of the oldest one's running mean, in subframes.
    pub memory: u8,
}

#[derive(Default)]
pub struct TimeFilter {
    designed_for: Option<(PilotSpan, Dynamics, Taps)>,
    /// For each symbol, the weight of each channel estimate.
    weights: [[f32; TAPS]; MAX_SYMBOLS],
}

impl TimeFilter {
    /// The Wiener weights.
    pub fn weights(&mut self, pilots: PilotSpan, dynamics: Dynamics, taps: Taps) -> &[[f32; TAPS]] {
        let key = Some((pilots, dynamics, taps.clone()));
        if self.designed_for != key {
            self.design(pilots, dynamics.with_margin(), taps);
            self.designed_for = key;
        }
        &self.weights[..pilots.symbols]
    }

    /// Times are in subframes.
    fn design(&mut self, pilots: PilotSpan, dynamics: Dynamics, taps: Taps) {
        let Taps { usable, noise_factors, memory } = taps;
        let symbols = pilots.symbols as f64;
        let size = usable.len();
        let PilotSpan { first, last, .. } = pilots;
        let middle = (first + last) as f64 / 2.0 / symbols;
        let pilot_spread = if first == last { 0.0 } else { PILOT_SPREAD };
        // A tap is a mean over time. Two instants, a standard deviation to either side of its
        // middle, stand in for that. An exponential mean's ages are geometrically distributed.
        let instants: [[f64; 2]; TAPS] = std::array::from_fn(|tap| {
            let age = if tap == 0 { f64::from(memory) - 1.0 } else { 0.0 };
            let spread = (pilot_spread * pilot_spread + age * (age + 1.0)).sqrt();
            [-spread, spread].map(|offset| tap as f64 - REACH as f64 + middle - age + offset)
        });
        let tap_to_instant = |tap: usize, time: f64| match instants[tap] {
            [early, late] if early == late => dynamics.correlation(time - early),
            [early, late] => {
                dynamics.correlation(time - early).midpoint(dynamics.correlation(time - late))
            }
        };
        let mut matrix = [Complex64::ZERO; TAPS * TAPS];
        let mut rows = [[[0.0; MAX_SYMBOLS]; 2]; TAPS];
        for (i, tap) in usable.clone().enumerate() {
            for (j, other) in (usable.start..=tap).enumerate() {
                let [early, late] = instants[other].map(|time| tap_to_instant(tap, time));
                matrix[i * size + j] = early.midpoint(late).into();
            }
            matrix[i * size + i] +=
                (dynamics.noise_ratio + MIN_NOISE_RATIO) * f64::from(noise_factors[tap]);
            rows[i][0] = std::array::from_fn(|symbol| tap_to_instant(tap, symbol as f64 / symbols));
        }
        linear::solve(&mut matrix, &mut rows[..size]);
        self.weights = [[0.0; TAPS]; MAX_SYMBOLS];
        for (tap, [real, _]) in usable.zip(rows) {
            for (weights, weight) in self.weights.iter_mut().zip(real) {
                weights[tap] = weight as f32;
            }
        }
    }
}
