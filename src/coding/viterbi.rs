//! The Viterbi algorithm, over 32 butterflies at a time.

use fearless_simd::{i16x32, prelude::*};

use crate::dsp::simd::vectorized;

const LANES: usize = 32;
/// Constraint length 9.
const MAX_VECTORS: usize = 8;
const IMPOSSIBLE: i16 = -8000;

/// A state holds the latest input bits, the newest in the lowest place.
pub struct Viterbi {
    states: usize,
    outputs: usize,
    /// For each vector of butterflies and each output: +1 where input 0 sends a 0, else -1.
    signs: Vec<[i16; LANES]>,
    /// For each step and vector of butterflies: which even and which odd successors came from
    /// the upper half of the states.
    choices: Vec<[u32; 2]>,
}

impl Viterbi {
    /// Each generator taps the newest input in its lowest bit, and must tap the oldest too.
    pub fn new(memory: usize, generators: &[u32]) -> Self {
        let states = 1 << memory;
        let signs = (0..states / 2).step_by(LANES).flat_map(|first| {
            generators.iter().map(move |taps| {
                std::array::from_fn(|lane| {
                    1 - 2 * ((((first + lane) as u32) << 1 & taps).count_ones() % 2) as i16
                })
            })
        });
        Self { states, outputs: generators.len(), signs: signs.collect(), choices: Vec::new() }
    }

    /// Finds the best path through `soft` (at most ±127 each, one for each output and step) and
    /// reports its inputs, last first. A `terminated` path begins and ends in state 0.
    pub fn search(&mut self, soft: &[i16], terminated: bool, mut report: impl FnMut(usize, bool)) {
        let vectors = self.states / 2 / LANES;
        self.choices.resize(soft.len() / self.outputs * vectors, [0; 2]);
        let mut metrics = [[if terminated { IMPOSSIBLE } else { 0 }; LANES]; MAX_VECTORS];
        metrics[0][0] = 0;
        vectorized!(s => match vectors {
            1 => self.advance::<_, 1>(s, soft, &mut metrics),
            _ => self.advance::<_, 4>(s, soft, &mut metrics),
        });
        let metrics = metrics.as_flattened();
        let mut state =
            if terminated { 0 } else { (0..self.states).max_by_key(|&s| metrics[s]).unwrap_or(0) };
        for (step, choices) in self.choices.chunks_exact(vectors).enumerate().rev() {
            let butterfly = state / 2;
            let input = state % 2;
            report(step, input == 1);
            let upper = choices[butterfly / LANES][input] >> (butterfly % LANES) & 1;
            state = butterfly + upper as usize * (self.states / 2);
        }
    }

    #[inline(always)]
    fn advance<S: Simd, const VECTORS: usize>(
        &mut self,
        s: S,
        soft: &[i16],
        metrics: &mut [[i16; LANES]; MAX_VECTORS],
    ) {
        let mut old = [i16x32::splat(s, 0); MAX_VECTORS];
        for (old, metrics) in old.iter_mut().zip(metrics.iter()) {
            *old = i16x32::load_array_ref(s, metrics);
        }
        let steps = soft.chunks_exact(self.outputs).zip(self.choices.as_chunks_mut::<VECTORS>().0);
        for (step, (soft, choices)) in steps.enumerate() {
            let mut new = old;
            for (vector, choices) in choices.iter_mut().enumerate() {
                let mut branch = i16x32::splat(s, 0);
                for (signs, &value) in self.signs[vector * self.outputs..].iter().zip(soft) {
                    branch += i16x32::load_array_ref(s, signs) * value;
                }
                let lower = old[vector];
                let upper = old[vector + VECTORS];
                let even = [lower + branch, upper - branch];
                let odd = [lower - branch, upper + branch];
                *choices = [
                    even[1].simd_gt(even[0]).to_bitmask() as u32,
                    odd[1].simd_gt(odd[0]).to_bitmask() as u32,
                ];
                (new[2 * vector], new[2 * vector + 1]) =
                    even[0].max(even[1]).interleave(odd[0].max(odd[1]));
            }
            old = new;
            // Sixteen steps move a metric by at most 6096.
            if step % 16 == 15 {
                let centre = old[0].as_slice()[0];
                for old in &mut old[..2 * VECTORS] {
                    *old -= centre;
                }
            }
        }
        for (old, metrics) in old.iter().zip(metrics) {
            old.store_array(metrics);
        }
    }
}
