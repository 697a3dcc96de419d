//! The latest input samples, addressed by their index in the stream.

use std::collections::VecDeque;
use std::ops::Range;

use crate::dsp::{Complex32, ZERO};

#[derive(Default)]
pub struct History {
    samples: VecDeque<Complex32>,
    start: i64,
}

impl History {
    pub fn range(&self) -> Range<i64> {
        self.start..self.start + self.samples.len() as i64
    }

    pub fn push(&mut self, samples: &[Complex32]) {
        // Growing by less than double keeps the peak memory close to what is held.
        if self.samples.capacity() < self.samples.len() + samples.len() {
            self.samples.reserve_exact(samples.len().max(self.samples.len() / 4));
        }
        self.samples.extend(samples);
    }

    pub fn forget_before(&mut self, index: i64) {
        let count = (index - self.start).clamp(0, self.samples.len() as i64);
        self.samples.drain(..count as usize);
        self.start += count;
    }

    /// The samples in `range`, with zeros for those not held. Uses `scratch` if it has to copy.
    pub fn view<'a>(
        &'a self,
        range: Range<i64>,
        scratch: &'a mut Vec<Complex32>,
    ) -> &'a [Complex32] {
        let (older, newer) = self.samples.as_slices();
        let parts = [(self.start, older), (self.start + older.len() as i64, newer)];
        let len = (range.end - range.start) as usize;
        for (start, part) in parts {
            if let Some(whole) = usize::try_from(range.start - start)
                .ok()
                .and_then(|first| part.get(first..first + len))
            {
                return whole;
            }
        }
        scratch.clear();
        scratch.resize(len, ZERO);
        for (start, part) in parts {
            let (first, end) = (range.start.max(start), range.end.min(start + part.len() as i64));
            if first < end {
                let count = (end - first) as usize;
                scratch[(first - range.start) as usize..][..count]
                    .copy_from_slice(&part[(first - start) as usize..][..count]);
            }
        }
        scratch
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn views_are_right_across_the_wrap_and_beyond_both_ends() {
        let (mut history, mut scratch) = (History::default(), Vec::new());
        for block in 0..20 {
            let samples: Vec<_> =
                (7 * block..7 * block + 7).map(|n| Complex32::from(n as f32 + 1.0)).collect();
            history.push(&samples);
            history.forget_before(7 * block - 10);
            let held = history.range();
            for first in held.start - 8..held.end + 2 {
                let expected = (first..first + 6)
                    .map(|n| if held.contains(&n) { n as f32 + 1.0 } else { 0.0 });
                assert!(
                    history.view(first..first + 6, &mut scratch).iter().map(|x| x.re).eq(expected)
                );
            }
        }
    }
}
