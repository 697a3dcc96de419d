//! Undoes the steps that a radio's gain has made.

use crate::dsp::Complex32;

/// What is read for one subframe spans no more steps than this.
const KEPT_STEPS: usize = 4;

/// The gain that holds from each sample's index on, oldest first.
pub struct Levelling([(i64, Complex32); KEPT_STEPS]);

impl Default for Levelling {
    fn default() -> Self {
        Self([(i64::MIN, Complex32::ONE); KEPT_STEPS])
    }
}

impl Levelling {
    pub fn latest(&self) -> Complex32 {
        self.0[KEPT_STEPS - 1].1
    }

    pub fn has_steps(&self) -> bool {
        self.0[KEPT_STEPS - 1].0 > i64::MIN
    }

    /// The samples from `index` on are `step` times as large as they should be.
    pub fn add(&mut self, index: i64, step: Complex32) {
        let gain = self.latest() / step;
        self.0.rotate_left(1);
        self.0[KEPT_STEPS - 1] = (index, gain);
    }

    /// `first` is the index of the first of the samples.
    pub fn apply(&self, first: i64, mut samples: &mut [Complex32]) {
        for (age, &(index, gain)) in self.0.iter().enumerate().rev() {
            let skipped = if age == 0 { 0 } else { index.saturating_sub(first).max(0) as usize };
            let (earlier, own) = samples.split_at_mut(skipped.min(samples.len()));
            own.iter_mut().for_each(|sample| *sample *= gain);
            samples = earlier;
        }
    }
}
