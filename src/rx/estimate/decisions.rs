//! What an equalized bin's distance from the nearest point says of its noise.
//!
//! In strong noise the nearest point is often not the one that was sent, so the distance reads
//! low. A table for each constellation undoes that. Logarithms are natural, and powers are
//! relative to the constellation's.

use std::sync::LazyLock;

use crate::dsp::qam::Modulation;
use crate::dsp::{Complex32, narrow, phasor};

/// Noise below this share of the squared half spacing does no harm, and is not told apart.
const HARMLESS_SHARE: f32 = 0.03;
/// The tables cover logarithms from here up, in these steps. Beyond them the slope is one.
const LEAST_LOG: f32 = -8.0;
const STEP: f32 = 0.25;
const ENTRIES: usize = 48;
/// The draws of noise behind each entry. They are spread evenly, and not at random.
const DRAWS: usize = 192;
const GOLDEN_TURNS: f64 = 0.618_033_988_75;

pub struct DecisionModel {
    modulation: Modulation,
    /// Added to every power.
    floor: f32,
    /// The mean logarithm of the squared distance, by the logarithm of the noise; and its inverse.
    distance_by_noise: [f32; ENTRIES],
    noise_by_distance: [f32; ENTRIES],
}

static MODELS: [LazyLock<DecisionModel>; 3] = [
    LazyLock::new(|| DecisionModel::new(Modulation::Qpsk)),
    LazyLock::new(|| DecisionModel::new(Modulation::Qam16)),
    LazyLock::new(|| DecisionModel::new(Modulation::Qam64)),
];

impl DecisionModel {
    pub fn of(modulation: Modulation) -> &'static Self {
        &MODELS[modulation as usize]
    }

    fn new(modulation: Modulation) -> Self {
        let floor = HARMLESS_SHARE * modulation.half_spacing().powi(2);
        let draws: [(Complex32, Complex32); DRAWS] = std::array::from_fn(|draw| {
            let radius = (-((draw as f64 + 0.5) / DRAWS as f64).ln()).sqrt();
            (
                modulation.point(draw % (1 << modulation.bits())),
                narrow(phasor(GOLDEN_TURNS * draw as f64) * radius),
            )
        });
        let log_at = |entry: usize| LEAST_LOG + STEP * entry as f32;
        let mut distance_by_noise = [0.0; ENTRIES];
        let mut previous = f32::MIN;
        for (entry, mean) in distance_by_noise.iter_mut().enumerate() {
            let deviation = (log_at(entry).exp() - floor).max(0.0).sqrt();
            let logs = draws.iter().map(|(point, noise)| {
                let received = point + noise * deviation;
                fast_ln((received - modulation.nearest_point(received)).norm_sqr() + floor)
            });
            // Kept rising, so that it has an inverse.
            *mean = (logs.sum::<f32>() / DRAWS as f32).max(previous + 1e-3);
            previous = *mean;
        }
        let noise_by_distance = std::array::from_fn(|entry| {
            let above = distance_by_noise
                .partition_point(|&mean| mean < log_at(entry))
                .clamp(1, ENTRIES - 1);
            let [low, high] = [above - 1, above].map(|entry| distance_by_noise[entry]);
            (log_at(above - 1) + STEP * (log_at(entry) - low) / (high - low)).max(floor.ln())
        });
        Self { modulation, floor, distance_by_noise, noise_by_distance }
    }

    /// Of a bin after the matched filter, with the SNR `weight`. If it `may_be_empty`, zero counts
    /// as a point too.
    #[inline]
    pub fn observe(&self, matched: Complex32, weight: f32, may_be_empty: bool) -> Observation {
        let noise = weight.max(1e-12).recip();
        let value = matched * noise;
        let distance = (value - self.modulation.nearest_point(value)).norm_sqr();
        let distance = if may_be_empty { distance.min(value.norm_sqr()) } else { distance };
        let expected = look_up(&self.distance_by_noise, fast_ln(noise + self.floor));
        Observation { expected, excess: fast_ln(distance + self.floor) - expected }
    }

    /// The noise under which a bin would have this `excess` on average, over the one assumed.
    #[inline]
    pub fn noise_factor(&self, expected: f32, excess: f32) -> f32 {
        fast_exp(
            look_up(&self.noise_by_distance, expected + excess)
                - look_up(&self.noise_by_distance, expected),
        )
    }
}

/// In logarithms of the squared distance.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    /// The mean under the noise that was assumed.
    pub expected: f32,
    pub excess: f32,
}

#[inline]
fn look_up(table: &[f32; ENTRIES], log: f32) -> f32 {
    let place = ((log - LEAST_LOG) / STEP).max(0.0);
    let entry = (place as usize).min(ENTRIES - 2);
    let share = (place - entry as f32).min(1.0);
    table[entry] + share * (table[entry + 1] - table[entry]) + STEP * (place - entry as f32 - share)
}

/// A float's bits are its binary logarithm, to within 0.09. That is ample here, and fast.
const BITS_PER_LOG: f32 = (1 << 23) as f32 / std::f32::consts::LN_2;
const BITS_OF_ONE: i32 = 127 << 23;

#[inline]
fn fast_ln(x: f32) -> f32 {
    (x.abs().to_bits() as i32 - BITS_OF_ONE) as f32 / BITS_PER_LOG
}

#[inline]
pub fn fast_exp(x: f32) -> f32 {
    f32::from_bits(((x.clamp(-20.0, 20.0) * BITS_PER_LOG) as i32 + BITS_OF_ONE) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::Random;

    #[test]
    fn the_mean_excess_gives_the_true_noise_even_where_decisions_fail() {
        let mut random = Random::new(1);
        for (_, modulation) in Modulation::NAMES {
            let model = DecisionModel::of(modulation);
            for noise in [0.1f32, 0.3, 1.0, 10.0] {
                let seen: Vec<Observation> = random
                    .noise(4000)
                    .into_iter()
                    .map(|draw| {
                        let received = modulation.point(random.below(64)) + draw * noise.sqrt();
                        model.observe(received * 10.0, 10.0, false)
                    })
                    .collect();
                let excess = seen.iter().map(|seen| seen.excess).sum::<f32>() / seen.len() as f32;
                let found = 0.1 * model.noise_factor(seen[0].expected, excess);
                assert!(
                    (0.65..1.5).contains(&(found / noise)),
                    "{modulation:?}: {found} for {noise}"
                );
            }
        }
    }
}
