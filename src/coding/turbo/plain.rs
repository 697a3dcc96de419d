//! A textbook decoder, in floating point and without windows, that the fast one is tested against.

use super::rate_match::{COLUMN_COUNT, FIRST_COLUMN, Shape};
use super::{BlockSize, TAIL_BITS, trellis};

/// Decodes soft bits of redundancy version 0.
pub fn decode(size: BlockSize, received: &[i16], iterations: usize) -> Vec<u8> {
    let k = size.bits();
    let shape = Shape::new(k + TAIL_BITS);
    let mut streams = vec![vec![0.0; k + TAIL_BITS]; 3];
    let sources = (FIRST_COLUMN[0]..).flat_map(|place| shape.sources(place % COLUMN_COUNT));
    for (&value, (stream, index)) in received.iter().zip(sources) {
        streams[stream][index] += f32::from(value);
    }
    let tail: Vec<f32> = (0..12).map(|n| streams[n % 3][k + n / 3]).collect();
    let orders: [Vec<usize>; 2] = [(0..k).collect(), size.interleaver().collect()];
    let mut prior = vec![0.0; k];
    let mut posterior = vec![0.0; k];
    for which in (0..2).cycle().take(2 * iterations) {
        let order = &orders[which];
        let mut steps: Vec<[f32; 2]> = (0..k)
            .map(|i| [streams[0][order[i]] + prior[order[i]], streams[1 + which][i]])
            .collect();
        steps.extend(tail[6 * which..][..6].as_chunks::<2>().0);
        for (i, value) in max_log_map(&steps).into_iter().take(k).enumerate() {
            posterior[order[i]] = value;
            prior[order[i]] = 0.75 * (value - steps[i][0]);
        }
    }
    let byte =
        |bits: &[f32]| bits.iter().fold(0, |byte, &value| byte << 1 | u8::from(value <= 0.0));
    posterior.chunks(8).map(byte).collect()
}

fn max_log_map(steps: &[[f32; 2]]) -> Vec<f32> {
    let mut at_rest = [f32::NEG_INFINITY; 8];
    at_rest[0] = 0.0;
    let branches = |[systematic, parity]: [f32; 2]| {
        (0..16).map(move |branch| {
            let from = branch / 2;
            let input = branch % 2;
            let (to, parity_bit) = trellis(from, input);
            (from, input, to, -systematic * input as f32 - parity * parity_bit as f32)
        })
    };
    let mut alphas = vec![at_rest];
    for (i, &step) in steps.iter().enumerate() {
        let mut next = [f32::NEG_INFINITY; 8];
        for (from, _, to, metric) in branches(step) {
            next[to] = next[to].max(alphas[i][from] + metric);
        }
        alphas.push(next);
    }
    let mut beta = at_rest;
    let mut posterior = vec![0.0; steps.len()];
    for (i, &step) in steps.iter().enumerate().rev() {
        let mut earlier = [f32::NEG_INFINITY; 8];
        let mut best = [f32::NEG_INFINITY; 2];
        for (from, input, to, metric) in branches(step) {
            earlier[from] = earlier[from].max(metric + beta[to]);
            best[input] = best[input].max(alphas[i][from] + metric + beta[to]);
        }
        beta = earlier;
        posterior[i] = best[0] - best[1];
    }
    posterior
}
