//! Averages the noise in each tile, and tells a burst from a step in the radio's gain.

use crate::dsp::Complex32;
use crate::dsp::average::Average;
use crate::dsp::vector::correlate;
use crate::grid::TILE_SUBCARRIERS;
use crate::rx::estimate::{EstimateQuality, MAX_TILES};

const MEMORY_SUBFRAMES: f32 = 24.0;
/// Noise that changes by this factor (5.4 dB) from one subframe to the next has stepped.
const STEP: f32 = 3.5;
/// It is the gain that has stepped if the signal has moved the same way by this factor.
const SIGNAL_STEP: f32 = 2.0;
/// Noise that stays high for more subframes than this is no burst, and becomes the usual.
const LONGEST_BURST: u32 = 4;
/// Fewer are no measure of the usual noise.
const SETTLED_SUBFRAMES: f32 = 2.0;

/// The noise's share of the power in rows of evenly spaced gains, by how the channel seems to change
/// from one to the next. Roots are averaged, so that a tone counts little.
pub fn noise_share<'a>(rows: impl Iterator<Item = &'a [Complex32]>) -> f32 {
    let mut steps = 0.0;
    let mut magnitudes = f32::MIN_POSITIVE;
    for gains in rows {
        let turn = Complex32::cis(correlate(&gains[1..], &gains[..gains.len() - 1]).arg());
        let step = |pair: &[Complex32]| (pair[1] - pair[0] * turn).norm_sqr().sqrt();
        steps += gains.windows(2).map(step).sum::<f32>();
        magnitudes += gains.iter().map(|gain| gain.norm_sqr().sqrt()).sum::<f32>();
    }
    (steps / magnitudes).powi(2) / 2.0
}

/// What a subframe's pilots show against the earlier ones.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Change {
    None,
    /// The radio's gain has stepped by this ratio of powers.
    Gain(f32),
    /// The pilots have this multiple of the usual noise, which says nothing of the other symbols.
    Burst(f32),
}

pub struct NoiseTracker {
    tiles: usize,
    averages: [Average; MAX_TILES],
    signal: f32,
    burst_subframes: u32,
    has_dipped: bool,
}

impl NoiseTracker {
    pub fn new(subcarriers: usize) -> Self {
        Self {
            tiles: subcarriers.div_ceil(TILE_SUBCARRIERS),
            averages: Default::default(),
            signal: 0.0,
            burst_subframes: 0,
            has_dipped: false,
        }
    }

    /// Zero at first.
    fn usual(&self) -> f32 {
        self.averages[..self.tiles].iter().map(|noise| noise.value).sum::<f32>() / self.tiles as f32
    }

    pub fn has_risen(&self, quality: &EstimateQuality) -> bool {
        quality.noise > STEP * self.usual()
    }

    /// Fills `out` with each tile's noise.
    pub fn update(
        &mut self,
        quality: &EstimateQuality,
        present: bool,
        out: &mut [f32; MAX_TILES],
    ) -> Change {
        let usual = self.usual();
        let ratio = quality.noise / usual;
        let stepped = !(1.0 / STEP..STEP).contains(&ratio);
        let rose = stepped && usual > 0.0 && ratio > 1.0;
        let signal_ratio = quality.signal / self.signal;
        // A burst's own power leaks into the measure of the signal, by a share of its noise.
        let signal_moved = if rose {
            signal_ratio > SIGNAL_STEP && signal_ratio > ratio / STEP
        } else {
            signal_ratio < 1.0 / SIGNAL_STEP
        };
        let is_gain_step = stepped && present && usual > 0.0 && signal_moved;
        let is_settled = self.averages[0].count >= SETTLED_SUBFRAMES;
        self.burst_subframes = if rose && is_settled && !is_gain_step {
            self.burst_subframes.saturating_add(1)
        } else {
            0
        };
        if (1..=LONGEST_BURST).contains(&self.burst_subframes) {
            *out = self.averages.map(|average| average.value);
            return Change::Burst(ratio);
        }
        // A neighbour in step may spare one subframe's pilots, and not the bins between them.
        self.has_dipped =
            stepped && usual > 0.0 && !rose && present && !is_gain_step && !self.has_dipped;
        if self.has_dipped {
            *out = self.averages.map(|average| average.value);
            return Change::None;
        }
        if stepped && !present {
            *out = quality.tile_noise;
            return if rose { Change::Burst(ratio) } else { Change::None };
        }
        if stepped {
            self.averages = Default::default();
        }
        self.signal = quality.signal;
        for ((average, out), &noise) in
            self.averages.iter_mut().zip(out).zip(&quality.tile_noise[..self.tiles])
        {
            average.add(noise, MEMORY_SUBFRAMES);
            // Until a tile has been seen a few times, the whole band tells more about it.
            *out =
                average.value + (quality.noise - average.value) / (average.count * average.count);
        }
        if is_gain_step { Change::Gain(ratio) } else { Change::None }
    }
}
