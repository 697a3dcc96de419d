//! From the snapshots of neighbouring subframes to the channel in each symbol.

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::sync::LazyLock;

use crate::dsp::Complex64;
use crate::dsp::linear;
use crate::grid::{Cell, MOST_SYMBOLS, Pilots, SUBFRAME_S};

/// The subframes on either side whose snapshots are used. It delays the receiver by as many.
pub const REACH: usize = 2;
pub const TAPS: usize = 2 * REACH + 1;

/// How fast the channel changes: classical Doppler fading, times an oscillator's phase noise.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Variation {
    pub doppler_hz: f64,
    pub linewidth_hz: f64,
    /// The noise in a snapshot, over the signal.
    pub noise_ratio: f64,
}

/// Each candidate, with 1 - its correlation at each of [`Variation::LAGS`].
static CANDIDATES: LazyLock<Vec<(Variation, [f32; 3])>> = LazyLock::new(|| {
    let grid = (0..28).flat_map(|doppler| (0..12).map(move |linewidth| (doppler, linewidth)));
    let candidates = grid.map(|(doppler, linewidth)| Variation {
        doppler_hz: 5.0 * 1.2f64.powi(doppler),
        linewidth_hz: 0.02 * 2.2f64.powi(linewidth),
        noise_ratio: 0.0,
    });
    let changes = |variation: Variation| {
        Variation::LAGS.map(|lag| (1.0 - variation.correlation(lag as f64)) as f32)
    };
    candidates.map(|variation| (variation, changes(variation))).collect()
});

impl Variation {
    /// In subframes.
    pub const LAGS: [usize; 3] = [1, 2, 4];

    fn correlation(&self, lag_subframes: f64) -> f64 {
        let lag_s = lag_subframes.abs() * SUBFRAME_S;
        libm::j0(TAU * self.doppler_hz * lag_s) * (-PI * self.linewidth_hz * lag_s).exp()
    }

    /// The best fit to half the mean squared difference between snapshots at each lag. Both
    /// arguments are relative to the signal's power.
    pub fn fit(differences: [f32; 3], noise_ratio: f32) -> Self {
        let misfit = |changes: &[f32; 3]| -> f32 {
            let errors = changes
                .iter()
                .zip(differences)
                .map(|(change, seen)| (change + noise_ratio - seen) / (seen + 1e-6));
            // The nearest neighbours matter most to the filter.
            errors.zip([4.0, 2.0, 1.0]).map(|(error, weight)| weight * error * error).sum()
        };
        let best = CANDIDATES
            .iter()
            .map(|(variation, changes)| (misfit(changes), variation))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        Self { noise_ratio: noise_ratio.into(), ..best.map(|best| *best.1).unwrap_or_default() }
    }
}

#[derive(Default)]
pub struct TimeFilter {
    designed_for: Option<(Variation, Range<usize>)>,
    /// For each symbol, the weight of each snapshot.
    weights: [[f32; TAPS]; MOST_SYMBOLS],
}

impl TimeFilter {
    pub fn forget(&mut self) {
        self.designed_for = None;
    }

    /// The Wiener weights when only the snapshots in `usable` exist. Tap [`REACH`] is the
    /// subframe's own.
    pub fn weights(
        &mut self,
        cell: &Cell,
        variation: Variation,
        usable: Range<usize>,
    ) -> &[[f32; TAPS]] {
        let key = Some((variation, usable.clone()));
        if self.designed_for != key {
            self.design(cell, variation, usable);
            self.designed_for = key;
        }
        &self.weights[..cell.symbols()]
    }

    fn design(&mut self, cell: &Cell, variation: Variation, usable: Range<usize>) {
        // Assuming too little change costs much more than assuming too much.
        let cautious = Variation {
            doppler_hz: 1.1 * variation.doppler_hz + 5.0,
            linewidth_hz: variation.linewidth_hz + 2e-5 * variation.doppler_hz.powi(2),
            ..variation
        };
        let symbols = cell.symbols() as f64;
        let size = usable.len();
        // A snapshot is symbol 0, or the mean of all symbols, for which two instants stand in.
        let (middle, half_spread) = if cell.pilots == Pilots::Tdm {
            (0.0, 0.0)
        } else {
            ((symbols - 1.0) / 2.0 / symbols, 0.286)
        };
        let with_instant = |lag: f64| {
            (cautious.correlation(lag - half_spread) + cautious.correlation(lag + half_spread))
                / 2.0
        };
        let mut matrix = [Complex64::ZERO; TAPS * TAPS];
        let mut rows = [[[0.0; MOST_SYMBOLS]; 2]; TAPS];
        for (i, tap) in usable.clone().enumerate() {
            for j in 0..=i {
                let lag = (i - j) as f64;
                matrix[i * size + j] =
                    ((with_instant(lag - half_spread) + with_instant(lag + half_spread)) / 2.0)
                        .into();
            }
            matrix[i * size + i] += variation.noise_ratio + 1e-6;
            rows[i][0] = std::array::from_fn(|symbol| {
                with_instant(tap as f64 - REACH as f64 + middle - symbol as f64 / symbols)
            });
        }
        linear::solve(&mut matrix, &mut rows[..size]);
        self.weights = std::array::from_fn(|symbol| {
            std::array::from_fn(|tap| {
                if usable.contains(&tap) { rows[tap - usable.start][0][symbol] as f32 } else { 0.0 }
            })
        });
    }
}
