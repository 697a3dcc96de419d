//! From one subframe's pilots to the channel on every subcarrier, a tile of 75 at a time.

use std::ops::Range;

use super::least_squares::LeastSquares;
use super::pilot_weights::{MAX_TILES, PilotWeights};
use super::tile_filter::{Geometry, TileFilter, Workspace};
use super::tile_weights::Inputs;
use super::{DelayProfile, Prior};
use crate::dsp::average::Average;
use crate::dsp::simd::vectorized;
use crate::dsp::{Complex32, Complex64, ZERO};
use crate::grid::{Bin, PilotPattern, PilotSpan, Raster, TILE_SUBCARRIERS};
use crate::rx::ReceivedGrid;

/// A tile's filter also takes this many pilot tones on either side: a whole tile of the sparsest
/// layout.
const OVERLAP_TONES: usize = 7;
/// The filter over time will remove more noise but no bias, so this one is designed for less.
const DESIGN_NOISE_SHARE: f64 = 0.5;
/// Where interference keeps hitting some of the pilots, the others and much of the data are far
/// cleaner than the mean noise says, and bias would be the main error. The design then assumes this
/// share. It applies once more than the second share of all pilots has been distrusted lately.
const UNEVEN_NOISE_SHARE: f64 = 0.02;
const NOTABLE_DISTRUST: f32 = 0.05;
const DISTRUST_MEMORY_SUBFRAMES: f32 = 40.0;
/// No SNR is taken to be above 60 dB, where the filter's rounding errors lie.
const MIN_NOISE_SHARE: f32 = 1e-6;
/// Keeps silence from dividing by zero.
const MIN_NOISE: f32 = 1e-30;
/// Pilots count as present if they stand this many standard deviations above what noise gives.
const PRESENCE_SIGMAS: f32 = 4.0;
/// A pilot tone is an outlier at this multiple of the usual residual, which Gaussian noise reaches
/// once in 10⁶. It must also be within 25 dB of the signal, or it does no harm.
const OUTLIER_RATIO: f32 = 14.0;
const SUSPECT_RATIO: f32 = 7.0;
const MIN_OUTLIER_SHARE: f32 = 3e-3;
const REFINING_ROUNDS: usize = 4;
const ROUNDS_FROM_PRIOR: usize = 2;

/// Whether pilots stand out of the noise, by the energy that a filter has `explained`.
pub fn stands_out(explained: f32, noise: f32, freedom: f32) -> bool {
    // In noise alone the explained energy is gamma-distributed, with a mean and a variance of one
    // for each degree of freedom. The last term covers its long tail when those are few.
    explained > noise * (freedom + PRESENCE_SIGMAS * freedom.sqrt() + PRESENCE_SIGMAS)
}

struct Tile {
    filter: usize,
    /// The first tone that the filter takes, and those that lie in the tile itself.
    first_tone: usize,
    own_tones: Range<usize>,
}

/// Powers are for one bin.
#[derive(Debug, Clone, Copy, Default)]
pub struct EstimateQuality {
    pub signal: f32,
    /// The same before it was kept from going below zero.
    pub raw_signal: f32,
    pub noise: f32,
    pub tile_noise: [f32; MAX_TILES],
    /// The noise that is left in the channel estimate.
    pub estimate_noise: f32,
    /// Whether the pilots stand out of the noise.
    pub present: bool,
    /// Whether some of them stray much further than the rest.
    pub has_outliers: bool,
}

impl EstimateQuality {
    /// The quality of two transmit ports together.
    pub fn merged(self, other: Self) -> Self {
        Self {
            signal: self.signal.midpoint(other.signal),
            raw_signal: self.raw_signal.midpoint(other.raw_signal),
            noise: self.noise.midpoint(other.noise),
            tile_noise: std::array::from_fn(|tile| {
                self.tile_noise[tile].midpoint(other.tile_noise[tile])
            }),
            estimate_noise: self.estimate_noise.midpoint(other.estimate_noise),
            present: self.present || other.present,
            has_outliers: self.has_outliers || other.has_outliers,
        }
    }
}

pub struct FrequencyFilter {
    pub span: PilotSpan,
    subcarriers: usize,
    least_squares: LeastSquares,
    inputs: Inputs,
    pilot_weights: PilotWeights,
    /// The mean share of the pilots' weight that interference has taken.
    distrust: Average,
    filters: Vec<TileFilter>,
    tiles: Vec<Tile>,
    /// The correlation of the channel, by lag in subcarriers.
    correlation: Vec<Complex64>,
    workspace: Workspace,
}

impl FrequencyFilter {
    /// The last tile may reach beyond the band's edge.
    pub fn new(raster: Raster, pattern: &PilotPattern) -> Self {
        let least_squares = LeastSquares::new(pattern);
        let tones = &least_squares.tones;
        let tones_below = |end: usize| tones.partition_point(|tone| tone.subcarrier < end);
        let starts = (0..pattern.subcarriers).step_by(TILE_SUBCARRIERS);
        let own_tones = |start: usize| tones_below(start)..tones_below(start + TILE_SUBCARRIERS);
        let per_tile = starts.clone().map(|start| own_tones(start).len()).max().unwrap_or(0);
        let window = (per_tile + 2 * OVERLAP_TONES).min(tones.len());
        let mut filters: Vec<TileFilter> = Vec::new();
        let mut tiles = Vec::new();
        for start in starts {
            let own_tones = own_tones(start);
            let first_tone =
                own_tones.start.saturating_sub(OVERLAP_TONES).min(tones.len() - window);
            let relative = |subcarrier: usize| {
                raster.frequency_index(subcarrier) - raster.frequency_index(start)
            };
            let geometry = Geometry {
                tones: tones[first_tone..][..window]
                    .iter()
                    .map(|tone| (relative(tone.subcarrier), tone.count))
                    .collect(),
                outputs: std::array::from_fn(|k| relative(start + k)),
            };
            let known = filters.iter().position(|filter| filter.geometry == geometry);
            tiles.push(Tile { filter: known.unwrap_or(filters.len()), first_tone, own_tones });
            filters.extend(known.is_none().then(|| TileFilter::new(geometry)));
        }
        // A window spans at most three tiles and DC.
        let correlation = vec![Complex64::ZERO; 3 * TILE_SUBCARRIERS + 2];
        Self {
            span: pattern.span(),
            subcarriers: pattern.subcarriers,
            least_squares,
            inputs: Inputs::default(),
            pilot_weights: PilotWeights::new(pattern),
            distrust: Average::default(),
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
        let is_uneven = self.distrust.value > NOTABLE_DISTRUST;
        let share = if is_uneven { UNEVEN_NOISE_SHARE } else { DESIGN_NOISE_SHARE };
        let noise = f64::from(profile.noise_ratio) * share;
        for filter in &mut self.filters {
            filter.design(correlation, noise, &mut self.workspace);
        }
    }

    /// Lets a profile that is measured on pilots look at those in `grid`.
    pub fn show(&mut self, grid: &[Complex32], sent: &[Complex32], profile: &mut DelayProfile) {
        self.least_squares.update(grid, sent);
        let LeastSquares { tones, estimates, .. } = &self.least_squares;
        profile.look_at_pilots(tones.iter().map(|tone| tone.subcarrier).zip(estimates));
    }

    /// Replaces `channel_estimate` with the channel that the pilots in `grid` show.
    pub fn estimate(
        &mut self,
        grid: &[Complex32],
        sent: &[Complex32],
        channel_estimate: &mut Vec<Complex32>,
    ) -> EstimateQuality {
        self.least_squares.update(grid, sent);
        self.filter(channel_estimate);
        self.distrust.add(0.0, DISTRUST_MEMORY_SUBFRAMES);
        self.quality(channel_estimate)
    }

    /// Adds to the `pilots` and the `residuals` of a grid whose `port` it has just estimated.
    pub fn append_pilots(&self, port: usize, sent: &[Complex32], grid: &mut ReceivedGrid) {
        let ReceivedGrid { pilots, residuals, estimates, .. } = grid;
        let LeastSquares { tones, tone_of_pilot, .. } = &self.least_squares;
        self.least_squares.append_unmended(sent, pilots);
        let fitted = tone_of_pilot
            .iter()
            .map(|&tone| estimates[port].gains[tones[usize::from(tone)].subcarrier]);
        let new = &pilots[residuals.len()..];
        residuals.extend(new.iter().zip(fitted).map(|(pilot, fitted)| pilot - fitted));
    }

    pub fn pilot_bins(&self) -> &[Bin] {
        &self.least_squares.bins
    }

    pub fn append_pilot_subcarriers(&self, out: &mut Vec<u16>) {
        let LeastSquares { tones, tone_of_pilot, .. } = &self.least_squares;
        out.extend(tone_of_pilot.iter().map(|&tone| tones[usize::from(tone)].subcarrier as u16));
    }

    /// Those of the fit, and those that are left in the pilots' residuals.
    pub fn degrees_of_freedom(&self) -> (f32, f32) {
        let LeastSquares { tones, bins, .. } = &self.least_squares;
        let filters = self.tiles.iter().map(|tile| &self.filters[tile.filter]);
        let on_tones: f32 = filters.clone().map(|filter| filter.residual_gain.max(1.0)).sum();
        (filters.map(|filter| filter.freedom).sum(), (bins.len() - tones.len()) as f32 + on_tones)
    }

    fn filter(&mut self, channel_estimate: &mut Vec<Complex32>) {
        self.inputs.set(&self.least_squares.estimates);
        channel_estimate.resize(self.tiles.len() * TILE_SUBCARRIERS, ZERO);
        vectorized!(s => for (tile, out) in self.tiles.iter().zip(channel_estimate.as_chunks_mut().0) {
            self.filters[tile.filter].weights.apply(s, &self.inputs, tile.first_tone, out);
        });
        channel_estimate.truncate(self.subcarriers);
    }

    /// Estimates again without the pilots that interference has hit, by iteratively reweighted
    /// least squares. The filter's weights are fixed, so a distrusted pilot is replaced by the best
    /// guess at the channel there. `None` if all can be trusted, which leaves the channel estimate
    /// alone.
    pub fn refine(
        &mut self,
        excess_noise: &[f32],
        prior: Prior,
        channel_estimate: &mut Vec<Complex32>,
    ) -> Option<EstimateQuality> {
        let min_noise = (MIN_OUTLIER_SHARE * prior.level / OUTLIER_RATIO).max(MIN_NOISE);
        self.pilot_weights.start(&self.least_squares.gains, prior.level);
        let mut is_changed = self.pilot_weights.mean_weight() < 1.0;
        if is_changed {
            self.filter_mended(Some(prior.channel_estimate), channel_estimate);
        }
        for round in 0..REFINING_ROUNDS {
            let bins = &self.least_squares.bins;
            let damage_of =
                |pilot: usize| excess_noise.get(usize::from(bins[pilot])).copied().unwrap_or(0.0);
            self.pilot_weights.update(channel_estimate, min_noise, damage_of);
            is_changed |= self.pilot_weights.mean_weight() < 1.0;
            if !is_changed {
                return None;
            }
            // The first channel estimates hold the interference still, and the earlier one does
            // not.
            let earlier = Some(prior.channel_estimate)
                .filter(|earlier| round < ROUNDS_FROM_PRIOR && !earlier.is_empty());
            self.filter_mended(earlier, channel_estimate);
        }
        // This replaces the zero that the first estimate has added.
        self.distrust.value += (1.0 - self.pilot_weights.mean_weight()) / self.distrust.count;
        Some(self.mended_quality(channel_estimate))
    }

    fn filter_mended(
        &mut self,
        earlier: Option<&[Complex32]>,
        channel_estimate: &mut Vec<Complex32>,
    ) {
        let gains = &mut self.least_squares.gains;
        match earlier {
            Some([]) => self.pilot_weights.mend(|_| ZERO, gains),
            Some(earlier) => {
                let alignment = self.pilot_weights.alignment(earlier);
                self.pilot_weights.mend(|subcarrier| earlier[subcarrier] * alignment, gains);
            }
            None => self.pilot_weights.mend(|subcarrier| channel_estimate[subcarrier], gains),
        }
        self.least_squares.combine();
        self.filter(channel_estimate);
    }

    /// Mended pilots show too little noise, and prove nothing of the cell's presence.
    fn mended_quality(&self, channel_estimate: &[Complex32]) -> EstimateQuality {
        let mut quality = self.quality(channel_estimate);
        let tiles = self.tiles.len();
        let kept = self.pilot_weights.mean_weight().max(f32::EPSILON);
        quality.noise /= kept;
        quality.estimate_noise /= kept * kept;
        for (noise, share) in
            quality.tile_noise[..tiles].iter_mut().zip(self.pilot_weights.kept_shares())
        {
            *noise += (1.0 - share).max(0.0) * quality.noise;
        }
        let (explained, expected) = self.pilot_weights.correlate(channel_estimate);
        quality.present &= explained.re > 0.5 * expected;
        quality
    }

    /// What the filter leaves of the LS estimates is noise, and what it explains is signal.
    fn quality(&self, channel_estimate: &[Complex32]) -> EstimateQuality {
        let LeastSquares { tones, estimates, .. } = &self.least_squares;
        let power = self.least_squares.mean_power();
        let tiles = self.tiles.len() as f32;
        let mut quality = EstimateQuality::default();
        let mut explained = 0.0;
        let mut worst = 0.0f32;

        let mut freedom = 0.0;
        let mut noise_gain = 0.0;
        for (index, tile) in self.tiles.iter().enumerate() {
            let filter = &self.filters[tile.filter];
            let own = tile.own_tones.clone();
            let mut residual = 0.0;
            for index in own.clone() {
                let tone = tones[index];
                let estimate = estimates[index];
                let own_residual =
                    tone.count * (estimate - channel_estimate[tone.subcarrier]).norm_sqr();
                residual += own_residual;
                let misfit = own_residual + self.least_squares.scatter(index);
                worst = if misfit > worst { misfit } else { worst };
                explained += tone.count * (estimate * channel_estimate[tone.subcarrier].conj()).re;
            }
            // Tones that repeat in every symbol are too few for their residual to show the noise.
            let noise = self
                .least_squares
                .noise_from_repeats(own)
                .unwrap_or(residual / filter.residual_gain.max(1.0));
            quality.tile_noise[index] = noise.max(MIN_NOISE_SHARE * power).max(MIN_NOISE);
            quality.noise += quality.tile_noise[index] / tiles;
            freedom += filter.freedom;
            noise_gain += filter.noise_gain / tiles;
        }
        quality.raw_signal = power - quality.noise;
        quality.signal = quality.raw_signal.max(0.0);
        quality.estimate_noise = quality.noise * noise_gain;
        quality.present = stands_out(explained, quality.noise, freedom);
        // An outlier raises the mean too, so that is only a first, cheap test.
        quality.has_outliers = worst
            > (SUSPECT_RATIO * quality.noise).max(MIN_OUTLIER_SHARE * power)
            && worst > OUTLIER_RATIO * self.usual_misfit(channel_estimate);
        quality
    }

    /// From the mean of the roots, which outliers hardly move, and which is √(π/4) of the noise's
    /// root.
    fn usual_misfit(&self, channel_estimate: &[Complex32]) -> f32 {
        let LeastSquares { tones, estimates, .. } = &self.least_squares;
        let roots = tones.iter().zip(estimates).enumerate().map(|(index, (tone, estimate))| {
            (tone.count * (estimate - channel_estimate[tone.subcarrier]).norm_sqr()
                + self.least_squares.scatter(index))
            .sqrt()
        });
        (roots.sum::<f32>() / tones.len() as f32).powi(2) / std::f32::consts::FRAC_PI_4
    }
}
