//! Pairs I and Q values rightly again, after one of the two has slipped by a sample.

use super::block::{CleanBlock, restore_image};
use super::moments::Moments;
use super::offsets::Offsets;
use crate::dsp::simd::LANES;
use crate::dsp::{Complex32, ZERO};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Slip {
    /// Each Q has been paired with the next I, and has taken its place.
    LostValue,
    EarlyQ,
    LateQ,
}

/// Delays I or Q by one sample for each slip.
#[derive(Default)]
pub struct Realigner {
    /// The values of the input's I and Q that are still to come out.
    delayed: [Vec<f32>; 2],
    is_swapped: bool,
}

impl Realigner {
    pub fn add(&mut self, slip: Slip) {
        let delays_q = slip != Slip::LateQ;
        self.delayed[usize::from(delays_q != self.is_swapped)].push(0.0);
        self.is_swapped ^= slip == Slip::LostValue;
    }

    /// What was measured as `image` under the wrong pairing was none, so it is put back.
    pub fn apply(&mut self, samples: &mut [Complex32], image: Complex32) {
        let [i, q] = &mut self.delayed;
        i.extend(samples.iter().map(|&sample| restore_image(sample, image).re));
        q.extend(samples.iter().map(|&sample| restore_image(sample, image).im));
        let [first, second] = if self.is_swapped { [q, i] } else { [i, q] };
        let pairs = first.drain(..samples.len()).zip(second.drain(..samples.len()));
        samples.iter_mut().zip(pairs).for_each(|(sample, (re, im))| *sample = Complex32 { re, im });
    }
}

#[derive(Default)]
pub struct SlipRepair {
    realigner: Realigner,
    /// The front end measures the I/Q imbalance under the wrong pairing, so it is measured again.
    offsets: Offsets,
}

impl SlipRepair {
    pub fn add(&mut self, slip: Slip) {
        self.realigner.add(slip);
        self.offsets = Offsets::default();
    }

    pub fn apply(&mut self, CleanBlock { samples, image, removed, .. }: &mut CleanBlock) {
        self.realigner.apply(samples, *image);
        let count = samples.len();
        samples.resize(count.next_multiple_of(LANES), ZERO);
        self.offsets.learn(Moments::of(samples, 1.0));
        let correction = self.offsets.correction();
        correction.apply(1.0, samples);
        samples.truncate(count);
        *image = correction.image;
        removed.clear();
    }
}
