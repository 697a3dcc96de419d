//! Averages the noise in each tile, and tells a step in the radio's gain by it.

use crate::dsp::average::Average;
use crate::grid::TILE_SUBCARRIERS;
use crate::rx::estimate::{MOST_TILES, SnapshotQuality};

const MEMORY_SUBFRAMES: f32 = 24.0;
/// Noise that changes by this factor (5.4 dB) from one subframe to the next means a step in gain.
const GAIN_STEP: f32 = 3.5;

pub struct NoiseTracker {
    tiles: usize,
    averages: [Average; MOST_TILES],
}

impl NoiseTracker {
    pub fn new(subcarriers: usize) -> Self {
        Self { tiles: subcarriers / TILE_SUBCARRIERS, averages: Default::default() }
    }

    /// Fills `out` with each tile's noise. After a step in gain it returns the ratio of powers.
    pub fn update(
        &mut self,
        quality: &SnapshotQuality,
        present: bool,
        out: &mut [f32; MOST_TILES],
    ) -> Option<f32> {
        let usual = self.averages[..self.tiles].iter().map(|noise| noise.value).sum::<f32>()
            / self.tiles as f32;
        let ratio = quality.noise / usual;
        let stepped = !(1.0 / GAIN_STEP..GAIN_STEP).contains(&ratio);
        if stepped && !present {
            *out = quality.tile_noise;
            return None;
        }
        let step = (stepped && usual > 0.0).then_some(ratio);
        if step.is_some() {
            self.averages = Default::default();
        }
        for ((average, out), &noise) in
            self.averages.iter_mut().zip(out).zip(&quality.tile_noise[..self.tiles])
        {
            average.add(noise, MEMORY_SUBFRAMES);
            // Until a tile has been seen a few times, the whole band tells more about it.
            *out =
                average.value + (quality.noise - average.value) / (average.count * average.count);
        }
        step
    }
}
