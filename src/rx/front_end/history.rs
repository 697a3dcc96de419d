//! The latest input samples, addressed by their index in the stream.

use std::collections::VecDeque;
use std::ops::Range;

use crate::dsp::{Complex32, ZERO};

/// Forgotten blocks that are kept for their storage.
const MOST_SPARE: usize = 4;

/// Keeps the buffers that it is given, and copies only what spans two.
#[derive(Default)]
pub struct History {
    /// Each with the index of its first sample.
    blocks: VecDeque<(i64, Vec<Complex32>)>,
    spare: Vec<Vec<Complex32>>,
    range: Range<i64>,
}

impl History {
    pub fn range(&self) -> Range<i64> {
        self.range.clone()
    }

    /// Takes the samples, and leaves a used buffer in their place.
    pub fn push(&mut self, samples: &mut Vec<Complex32>) {
        let block = std::mem::replace(samples, self.spare.pop().unwrap_or_default());
        let start = self.range.end;
        self.range.end += block.len() as i64;
        self.blocks.push_back((start, block));
    }

    pub fn forget_before(&mut self, index: i64) {
        self.range.start = index.clamp(self.range.start, self.range.end);
        while let Some((_, block)) = self
            .blocks
            .pop_front_if(|(start, block)| *start + block.len() as i64 <= self.range.start)
        {
            self.spare.extend((self.spare.len() < MOST_SPARE).then_some(block));
        }
    }

    /// The samples in `range`, with zeros for those not held. Uses `scratch` if it has to copy.
    pub fn view<'a>(
        &'a self,
        range: Range<i64>,
        scratch: &'a mut Vec<Complex32>,
    ) -> &'a [Complex32] {
        let first = range.start.max(self.range.start);
        let len = (range.end - range.start) as usize;
        let skipped =
            self.blocks.partition_point(|(start, block)| start + block.len() as i64 <= first);
        scratch.clear();
        scratch.resize(len.min((first - range.start) as usize), ZERO);
        for (start, block) in self.blocks.range(skipped..) {
            let rest = &block[(first - start).max(0) as usize..];
            if scratch.is_empty() && rest.len() >= len {
                return &rest[..len];
            }
            scratch.extend(&rest[..rest.len().min(len - scratch.len())]);
            if scratch.len() == len {
                break;
            }
        }
        scratch.resize(len, ZERO);
        scratch
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn views_are_right_across_blocks_and_beyond_both_ends() {
        let mut history = History::default();
        let mut scratch = Vec::new();
        for block in 0..20 {
            let mut samples: Vec<_> =
                (7 * block..7 * block + 7).map(|n| Complex32::from(n as f32 + 1.0)).collect();
            history.push(&mut samples);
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
