//! From one subframe's pilots to the channel on every subcarrier, a tile of 75 at a time.

use super::DelayProfile;
use super::least_squares::LeastSquares;
use super::tile_filter::{Geometry, TileFilter, Workspace};
use super::tile_weights::Inputs;
use crate::dsp::simd::vectorized;
use crate::dsp::{Complex32, Complex64, ZERO};
use crate::grid::{Bandwidth, PilotPattern, TILE_SUBCARRIERS};

/// Of the widest cell.
pub const MOST_TILES: usize = 16;
/// A tile's filter also takes so many pilot tones on either side: a whole tile of the sparsest
/// layout.
const OVERLAP_TONES: usize = 7;
/// The filter over time will remove more noise but no bias, so this one is designed for less.
const DESIGN_NOISE_SHARE: f64 = 0.5;
/// No SNR is taken to be above 60 dB, where the filter's rounding errors lie.
const LEAST_NOISE_SHARE: f32 = 1e-6;
/// Keeps silence from dividing by zero.
const LEAST_NOISE: f32 = 1e-30;
/// Pilots count as present if they stand this many standard deviations above what noise gives.
const PRESENCE_SIGMAS: f32 = 4.0;

struct Tile {
    filter: usize,
    first_tone: usize,
}

/// Powers are for one bin.
#[derive(Debug, Clone, Copy, Default)]
pub struct SnapshotQuality {
    pub signal: f32,
    pub noise: f32,
    pub tile_noise: [f32; MOST_TILES],
    /// The noise that is left in the snapshot.
    pub snapshot_noise: f32,
    /// Whether the pilots stand out of the noise.
    pub present: bool,
}

pub struct FrequencyFilter {
    least_squares: LeastSquares,
    inputs: Inputs,
    filters: Vec<TileFilter>,
    tiles: Vec<Tile>,
    /// Of the channel, by lag in subcarriers.
    correlation: Vec<Complex64>,
    workspace: Workspace,
}

impl FrequencyFilter {
    pub fn new(bandwidth: Bandwidth, pattern: &PilotPattern) -> Self {
        let least_squares = LeastSquares::new(pattern);
        let tones = &least_squares.tones;
        let tile_count = pattern.subcarriers / TILE_SUBCARRIERS;
        let per_tile = tones.len() / tile_count;
        let window = (per_tile + 2 * OVERLAP_TONES).min(tones.len());
        let mut filters: Vec<TileFilter> = Vec::new();
        let mut tiles = Vec::new();
        for tile in 0..tile_count {
            let first_tone =
                (tile * per_tile).saturating_sub(OVERLAP_TONES).min(tones.len() - window);
            let start = tile * TILE_SUBCARRIERS;
            let relative = |subcarrier: usize| {
                bandwidth.frequency_index(subcarrier) - bandwidth.frequency_index(start)
            };
            let geometry = Geometry {
                tones: tones[first_tone..][..window]
                    .iter()
                    .map(|tone| (relative(tone.subcarrier), tone.count))
                    .collect(),
                outputs: std::array::from_fn(|k| relative(start + k)),
            };
            let known = filters.iter().position(|filter| filter.geometry == geometry);
            tiles.push(Tile { filter: known.unwrap_or(filters.len()), first_tone });
            filters.extend(known.is_none().then(|| TileFilter::new(geometry)));
        }
        // A window spans at most three tiles and DC.
        let correlation = vec![Complex64::ZERO; 3 * TILE_SUBCARRIERS + 2];
        Self {
            least_squares,
            inputs: Inputs::default(),
            filters,
            tiles,
            correlation,
            workspace: Workspace::new(window),
        }
    }

    /// Computes the Wiener weights for a profile.
    pub fn design(&mut self, profile: &mut DelayProfile) {
        profile.correlation(&mut self.correlation);
        let correlation = |lag: i32| {
            let value = self.correlation[lag.unsigned_abs() as usize];
            if lag < 0 { value.conj() } else { value }
        };
        let noise = f64::from(profile.noise_ratio) * DESIGN_NOISE_SHARE;
        for filter in &mut self.filters {
            filter.design(correlation, noise, &mut self.workspace);
        }
    }

    /// Replaces `snapshot` with the channel that the pilots in `grid` show.
    pub fn estimate(
        &mut self,
        grid: &[Complex32],
        sent: &[Complex32],
        snapshot: &mut Vec<Complex32>,
    ) -> SnapshotQuality {
        self.least_squares.update(grid, sent);
        self.inputs.set(&self.least_squares.estimates);
        snapshot.resize(self.tiles.len() * TILE_SUBCARRIERS, ZERO);
        vectorized!(s => for (tile, out) in self.tiles.iter().zip(snapshot.as_chunks_mut().0) {
            self.filters[tile.filter].weights.apply(s, &self.inputs, tile.first_tone, out);
        });
        self.quality(snapshot)
    }

    /// What the filter leaves of the LS estimates is noise, and what it explains is signal.
    fn quality(&self, snapshot: &[Complex32]) -> SnapshotQuality {
        let LeastSquares { tones, estimates, .. } = &self.least_squares;
        let power = self.least_squares.mean_power();
        let tiles = self.tiles.len() as f32;
        let per_tile = tones.len() / self.tiles.len();
        let mut quality = SnapshotQuality::default();
        let mut explained = 0.0;
        let mut freedom = 0.0;
        let mut noise_gain = 0.0;
        for (index, tile) in self.tiles.iter().enumerate() {
            let filter = &self.filters[tile.filter];
            let own = index * per_tile..(index + 1) * per_tile;
            let mut residual = 0.0;
            for (tone, estimate) in tones[own.clone()].iter().zip(&estimates[own.clone()]) {
                residual += tone.count * (estimate - snapshot[tone.subcarrier]).norm_sqr();
                explained += tone.count * (estimate * snapshot[tone.subcarrier].conj()).re;
            }
            // Tones that repeat in every symbol are too few for their residual to show the noise.
            let noise = self
                .least_squares
                .noise_from_repeats(own)
                .unwrap_or(residual / filter.residual_gain.max(1.0));
            quality.tile_noise[index] = noise.max(LEAST_NOISE_SHARE * power).max(LEAST_NOISE);
            quality.noise += quality.tile_noise[index] / tiles;
            freedom += filter.freedom;
            noise_gain += filter.noise_gain / tiles;
        }
        quality.signal = (power - quality.noise).max(0.0);
        quality.snapshot_noise = quality.noise * noise_gain;
        // In noise alone the explained energy is gamma-distributed, with a mean and a variance of
        // one for each degree of freedom. The last term covers its long tail when those are few.
        let threshold = freedom + PRESENCE_SIGMAS * freedom.sqrt() + PRESENCE_SIGMAS;
        quality.present = explained > quality.noise * threshold;
        quality
    }
}
