//! From one subframe's pilots to the channel on every subcarrier, a tile of 75 at a time.

use super::DelayProfile;
use super::tile_weights::{Inputs, PADDED, TileWeights};
use crate::dsp::linear::{self, Row};
use crate::dsp::simd::vectorized;
use crate::dsp::{Complex32, Complex64, ZERO, vector};
use crate::grid::{Bin, Cell, Layout, Pilots, TILE_SUBCARRIERS, gather};

pub const MOST_TILES: usize = 16;

/// A subcarrier that carries pilots.
#[derive(Debug, Clone, Copy)]
struct Tooth {
    subcarrier: usize,
    /// In how many symbols.
    count: f32,
}

/// Tiles whose teeth lie alike share a filter. Only the band's edges and DC differ.
struct Shape {
    /// Each tooth's frequency in subcarrier spacings from the tile's start, and its count.
    teeth: Vec<(i32, f32)>,
    outputs: [i32; TILE_SUBCARRIERS],
    weights: TileWeights,
    /// The sum of the weights of the tile's own teeth in their own outputs.
    freedom: f32,
    /// What its own teeth differ from their outputs by, for unit noise in a bin.
    residual_gain: f32,
    /// The mean power of the noise in an output, for unit noise in a bin.
    noise_gain: f32,
}

struct Tile {
    shape: usize,
    first_tooth: usize,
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
    teeth: Vec<Tooth>,
    pilot_bins: Vec<Bin>,
    pilot_teeth: Vec<u16>,
    /// Each pilot as received, and the gain that it shows.
    received: Vec<Complex32>,
    gains: Vec<Complex32>,
    kind: Pilots,
    shapes: Vec<Shape>,
    tiles: Vec<Tile>,
    /// For each tooth: its pilots' mean, their trend in time, and the energy that these two leave.
    means: Vec<Complex32>,
    trends: Vec<Complex32>,
    scatters: Vec<f32>,
    inputs: Inputs,
    correlation: Vec<Complex64>,
    matrix: Vec<Complex64>,
    rows: Vec<Row<PADDED>>,
    /// Of the shape that is being designed: each tooth's weight in each output.
    weights: Vec<[Complex32; PADDED]>,
}

impl FrequencyFilter {
    pub fn new(cell: &Cell, layout: &Layout) -> Self {
        let width = cell.subcarriers();
        let mut counts = vec![0.0; width];
        layout.pilots.iter().for_each(|&bin| counts[usize::from(bin) % width] += 1.0);
        let teeth = counts.into_iter().enumerate().filter(|(_, count)| *count > 0.0);
        let teeth: Vec<Tooth> =
            teeth.map(|(subcarrier, count)| Tooth { subcarrier, count }).collect();
        let pilot_teeth = layout.pilots.iter().map(|&bin| {
            teeth.partition_point(|tooth| tooth.subcarrier < usize::from(bin) % width) as u16
        });
        let per_tile = teeth.len() / cell.bandwidth.multiple();
        let window = (per_tile + 14).min(teeth.len());
        let mut shapes = Vec::<Shape>::new();
        let mut tiles = Vec::new();
        for tile in 0..cell.bandwidth.multiple() {
            let first = (tile * per_tile).saturating_sub(7).min(teeth.len() - window);
            let start = tile * TILE_SUBCARRIERS;
            let relative = |subcarrier: usize| {
                cell.bandwidth.frequency_index(subcarrier) - cell.bandwidth.frequency_index(start)
            };
            let shape = Shape {
                teeth: teeth[first..first + window]
                    .iter()
                    .map(|tooth| (relative(tooth.subcarrier), tooth.count))
                    .collect(),
                outputs: std::array::from_fn(|k| relative(start + k)),
                weights: TileWeights::new(window),
                freedom: 0.0,
                residual_gain: 0.0,
                noise_gain: 0.0,
            };
            let known = shapes
                .iter()
                .position(|known| known.teeth == shape.teeth && known.outputs == shape.outputs);
            tiles.push(Tile { shape: known.unwrap_or(shapes.len()), first_tooth: first });
            shapes.extend(known.is_none().then_some(shape));
        }
        Self {
            pilot_bins: layout.pilots.clone(),
            pilot_teeth: pilot_teeth.collect(),
            received: Vec::new(),
            gains: vec![ZERO; layout.pilots.len()],
            kind: cell.pilots,
            shapes,
            tiles,
            means: vec![ZERO; teeth.len()],
            trends: vec![ZERO; teeth.len()],
            scatters: vec![0.0; teeth.len()],
            correlation: vec![Complex64::ZERO; 3 * TILE_SUBCARRIERS + 2],
            matrix: vec![Complex64::ZERO; window * window],
            rows: vec![[[0.0; PADDED]; 2]; window],
            weights: vec![[ZERO; PADDED]; window],
            inputs: Inputs::default(),
            teeth,
        }
    }

    /// Computes the Wiener weights for a profile.
    pub fn design(&mut self, profile: &mut DelayProfile) {
        profile.correlation(&mut self.correlation);
        let correlation = |lag: i32| {
            let value = self.correlation[lag.unsigned_abs() as usize];
            if lag < 0 { value.conj() } else { value }
        };
        // Averaging over time will remove more noise but no bias, so the filter assumes less.
        let noise = f64::from(profile.noise_ratio) / 2.0;
        let size = self.rows.len();
        for shape in &mut self.shapes {
            for (i, &(frequency, count)) in shape.teeth.iter().enumerate() {
                (0..=i).for_each(|j| {
                    self.matrix[i * size + j] = correlation(frequency - shape.teeth[j].0)
                });
                self.matrix[i * size + i] += noise / f64::from(count);
                for (k, output) in shape.outputs.iter().enumerate() {
                    let value = correlation(frequency - output);
                    (self.rows[i][0][k], self.rows[i][1][k]) = (value.re, value.im);
                }
            }
            linear::solve(&mut self.matrix, &mut self.rows);
            shape.freedom = 0.0;
            shape.noise_gain = 0.0;
            for ((weights, [re, im]), (frequency, count)) in
                self.weights.iter_mut().zip(&self.rows).zip(&shape.teeth)
            {
                *weights = std::array::from_fn(|k| Complex32::new(re[k] as f32, -im[k] as f32));
                shape.freedom +=
                    shape.outputs.binary_search(frequency).map_or(0.0, |k| weights[k].re);
                shape.noise_gain += vector::energy(weights) / count / TILE_SUBCARRIERS as f32;
            }
            // Under the halved noise, this lies midway between 1 - w and |1 - w|² for each tooth.
            let own = shape.teeth.iter().filter_map(|(frequency, count)| {
                Some((shape.outputs.binary_search(frequency).ok()?, count))
            });
            let passed = |k: usize| {
                self.weights
                    .iter()
                    .zip(&shape.teeth)
                    .map(|(weights, (_, count))| weights[k].norm_sqr() / count)
                    .sum::<f32>()
            };
            shape.residual_gain = own.map(|(k, count)| 1.0 + 0.5 * count * passed(k)).sum::<f32>()
                - 1.5 * shape.freedom;
            shape.weights.set(&self.weights);
        }
    }

    /// Replaces `snapshot` with the channel that the pilots in `grid` show.
    pub fn estimate(
        &mut self,
        grid: &[Complex32],
        sent: &[Complex32],
        snapshot: &mut Vec<Complex32>,
    ) -> SnapshotQuality {
        gather(grid, &self.pilot_bins, &mut self.received);
        vector::multiply_conjugate(&self.received, sent, &mut self.gains);
        self.average_teeth();
        self.inputs.set(&self.means);
        snapshot.resize(self.tiles.len() * TILE_SUBCARRIERS, ZERO);
        vectorized!(s => for (tile, out) in self.tiles.iter().zip(snapshot.as_chunks_mut().0) {
            self.shapes[tile.shape].weights.apply(s, &self.inputs, tile.first_tooth, out);
        });
        self.judge(snapshot, vector::energy(&self.gains) / self.gains.len() as f32)
    }

    fn average_teeth(&mut self) {
        match self.kind {
            Pilots::Tdm => return self.means.copy_from_slice(&self.gains),
            Pilots::Fdm => vectorized!(_ => self.sum_repeats()),
            Pilots::Scattered => {
                self.means.fill(ZERO);
                for (&tooth, gain) in self.pilot_teeth.iter().zip(&self.gains) {
                    self.means[usize::from(tooth)] += gain;
                }
            }
        }
        self.means
            .iter_mut()
            .zip(&self.teeth)
            .for_each(|(mean, tooth)| *mean *= tooth.count.recip());
    }

    /// Sums each tooth's pilots, and finds the energy that a straight line through them leaves.
    #[inline(always)]
    fn sum_repeats(&mut self) {
        let symbols = self.gains.chunks_exact(self.teeth.len());
        let count = symbols.len() as f32;
        self.means.fill(ZERO);
        self.trends.fill(ZERO);
        self.scatters.fill(0.0);
        for (symbol, gains) in symbols.enumerate() {
            let time = symbol as f32 - (count - 1.0) / 2.0;
            self.means.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += gain);
            self.trends.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += gain * time);
            self.scatters.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += gain.norm_sqr());
        }
        let trend_weight = 12.0 / (count * (count * count - 1.0));
        for ((scatter, sum), trend) in self.scatters.iter_mut().zip(&self.means).zip(&self.trends) {
            *scatter -= sum.norm_sqr() / count + trend.norm_sqr() * trend_weight;
        }
    }

    fn judge(&self, snapshot: &[Complex32], power: f32) -> SnapshotQuality {
        let mut quality = SnapshotQuality::default();
        let tiles = self.tiles.len() as f32;
        let per_tile = self.teeth.len() / self.tiles.len();
        let mut explained = 0.0;
        let mut freedom = 0.0;
        let mut noise_gain = 0.0;
        for (index, tile) in self.tiles.iter().enumerate() {
            let shape = &self.shapes[tile.shape];
            let own = index * per_tile..(index + 1) * per_tile;
            let mut residual = 0.0;
            for (&Tooth { subcarrier, count }, mean) in
                self.teeth[own.clone()].iter().zip(&self.means[own.clone()])
            {
                residual += count * (mean - snapshot[subcarrier]).norm_sqr();
                explained += count * (mean * snapshot[subcarrier].conj()).re;
            }
            // With `fdm` the teeth are too few to show the noise, but each is seen in every symbol.
            let noise = if self.kind == Pilots::Fdm {
                self.scatters[own].iter().sum::<f32>()
                    / (per_tile as f32 * (self.teeth[0].count - 2.0))
            } else {
                residual / shape.residual_gain.max(1.0)
            };
            quality.tile_noise[index] = noise.max(1e-6 * power).max(1e-30);
            quality.noise += quality.tile_noise[index] / tiles;
            freedom += shape.freedom;
            noise_gain += shape.noise_gain / tiles;
        }
        quality.signal = (power - quality.noise).max(0.0);
        quality.snapshot_noise = quality.noise * noise_gain;
        // Noise alone explains its share for each degree of freedom, and passes this rarely.
        quality.present = explained > quality.noise * (freedom + 4.0 * freedom.sqrt() + 4.0);
        quality
    }
}
