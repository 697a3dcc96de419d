//! The Wiener filter of one tile of subcarriers.
//!
//! With R the channel's correlation over frequency and σ² the noise in an LS estimate, the weights
//! are R(outputs, tones) · (R(tones, tones) + σ²)⁻¹.

use super::tile_weights::{PADDED, TileWeights};
use crate::dsp::linear::{self, Row};
use crate::dsp::{Complex32, Complex64, ZERO, vector};
use crate::grid::TILE_SUBCARRIERS;

/// Where a tile's inputs and outputs lie, in subcarrier spacings from its start. Tiles that are
/// alike in this share a filter: only the band's edges and DC differ.
#[derive(PartialEq)]
pub struct Geometry {
    /// Each pilot tone's frequency, and the pilots that it averages.
    pub tones: Vec<(i32, f32)>,
    pub outputs: [i32; TILE_SUBCARRIERS],
}

/// Gains are for unit noise in a bin.
pub struct TileFilter {
    pub geometry: Geometry,
    pub weights: TileWeights,
    /// The fit's effective degrees of freedom: the trace of its hat matrix, which sums the weight
    /// of each of the tile's own tones in its own output.
    pub freedom: f32,
    /// The expected energy by which its own tones differ from their outputs.
    pub residual_gain: f32,
    /// The mean power of the noise in an output.
    pub noise_gain: f32,
}

/// Shared by all of an estimator's filters, so that a design allocates nothing.
pub struct Workspace {
    matrix: Vec<Complex64>,
    rows: Vec<Row<PADDED>>,
    /// Each tone's weight in each output.
    weights: Vec<[Complex32; PADDED]>,
}

impl Workspace {
    pub fn new(tones: usize) -> Self {
        Self {
            matrix: vec![Complex64::ZERO; tones * tones],
            rows: vec![[[0.0; PADDED]; 2]; tones],
            weights: vec![[ZERO; PADDED]; tones],
        }
    }
}

impl TileFilter {
    pub fn new(geometry: Geometry) -> Self {
        Self {
            weights: TileWeights::new(geometry.tones.len()),
            geometry,
            freedom: 0.0,
            residual_gain: 0.0,
            noise_gain: 0.0,
        }
    }

    /// `correlation` takes a lag in subcarriers, and `noise` is relative to the channel's power.
    pub fn design(
        &mut self,
        correlation: impl Fn(i32) -> Complex64,
        noise: f64,
        work: &mut Workspace,
    ) {
        let Geometry { tones, outputs } = &self.geometry;
        let size = tones.len();
        for (i, &(frequency, count)) in tones.iter().enumerate() {
            for (j, other) in tones[..=i].iter().enumerate() {
                work.matrix[i * size + j] = correlation(frequency - other.0);
            }
            work.matrix[i * size + i] += noise / f64::from(count);
            let [re, im] = &mut work.rows[i];
            for (k, output) in outputs.iter().enumerate() {
                let value = correlation(frequency - output);
                re[k] = value.re;
                im[k] = value.im;
            }
        }
        linear::solve(&mut work.matrix, &mut work.rows);
        for (weights, [re, im]) in work.weights.iter_mut().zip(&work.rows) {
            *weights = std::array::from_fn(|k| Complex32::new(re[k] as f32, -im[k] as f32));
        }
        self.weights.set(&work.weights);
        self.measure_gains(&work.weights);
    }

    fn measure_gains(&mut self, all: &[[Complex32; PADDED]]) {
        let Geometry { tones, outputs } = &self.geometry;
        self.freedom = 0.0;
        self.noise_gain = 0.0;
        for (weights, (frequency, count)) in all.iter().zip(tones) {
            self.freedom += outputs.binary_search(frequency).map_or(0.0, |k| weights[k].re);
            self.noise_gain += vector::energy(weights) / count / TILE_SUBCARRIERS as f32;
        }
        // A tone with weight w in its own output leaves 1 - w of its noise if the filter is
        // matched, and |1 - w|² if the channel is still. The design halves the noise, so the
        // mean of the two is taken: 1 - 1.5·w + 0.5·Σ|w|².
        let noise_in = |k: usize| {
            all.iter()
                .zip(tones)
                .map(|(weights, (_, count))| weights[k].norm_sqr() / count)
                .sum::<f32>()
        };
        let own = tones
            .iter()
            .filter_map(|(frequency, count)| Some((outputs.binary_search(frequency).ok()?, count)));
        self.residual_gain =
            own.map(|(k, count)| 1.0 + 0.5 * count * noise_in(k)).sum::<f32>() - 1.5 * self.freedom;
    }
}
