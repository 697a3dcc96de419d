//! One antenna's latest samples, addressed by their index in the stream.

use std::collections::VecDeque;
use std::ops::Range;

use super::block::CleanBlock;
use super::slip_repair::{Realigner, Slip, SlipRepair};
use crate::dsp::{Complex32, ZERO};

/// This many forgotten blocks are kept for their storage. A lock may hold two frames, and then let
/// go of them at once.
const MAX_SPARE: usize = 64;

struct Block {
    /// The index of its first sample.
    start: i64,
    samples: Vec<Complex32>,
    /// The I/Q imbalance that was taken out of it.
    image: Complex32,
}

impl Block {
    fn end(&self) -> i64 {
        self.start + self.samples.len() as i64
    }
}

/// Keeps the buffers that it is given, and copies only what spans two.
#[derive(Default)]
pub struct History {
    blocks: VecDeque<Block>,
    /// The stretches that impulses were cut out of, rising.
    blanked: VecDeque<Range<i64>>,
    /// The samples that those lack, each with its index, if they may be peaks of the signal.
    removed: VecDeque<(i64, Complex32)>,
    spare: Vec<Vec<Complex32>>,
    range: Range<i64>,
    repair: Option<SlipRepair>,
}

impl History {
    pub fn range(&self) -> Range<i64> {
        self.range.clone()
    }

    /// The buffer that was forgotten last, which is the likeliest to be in the cache.
    pub fn spare_buffer(&mut self) -> Vec<Complex32> {
        self.spare.pop().unwrap_or_default()
    }

    /// Takes the block's samples.
    pub fn push(&mut self, block: &mut CleanBlock) {
        if let Some(repair) = &mut self.repair {
            repair.apply(block);
        }
        let start = self.range.end;
        let in_stream = |index: usize| start + index as i64;
        let samples = std::mem::take(&mut block.samples);
        self.range.end = in_stream(samples.len());
        self.blocks.push_back(Block { start, samples, image: block.image });
        self.blanked
            .extend(block.blanked.iter().map(|cut| in_stream(cut.start)..in_stream(cut.end)));
        self.removed
            .extend(block.removed.iter().map(|&(index, sample)| (in_stream(index), sample)));
    }

    /// Undoes it in the samples held and in all that follow.
    pub fn undo_slip(&mut self, slip: Slip) {
        let mut repair = self.repair.take().unwrap_or_default();
        repair.add(slip);
        *self = Self { repair: Some(repair), ..self.with_slip_undone(Some(slip), self.range()) };
    }

    fn removed_in(&self, range: Range<i64>) -> impl Iterator<Item = &(i64, Complex32)> {
        let skipped = self.removed.partition_point(|(index, _)| *index < range.start);
        self.removed.range(skipped..).take_while(move |(index, _)| *index < range.end)
    }

    /// Whether some of the blanking in `range` can be undone.
    pub fn has_removed(&self, range: Range<i64>) -> bool {
        self.removed_in(range).next().is_some()
    }

    /// The samples that undo it, with zeros between them.
    pub fn view_removed<'a>(
        &self,
        range: Range<i64>,
        scratch: &'a mut Vec<Complex32>,
    ) -> &'a [Complex32] {
        scratch.clear();
        scratch.resize((range.end - range.start) as usize, ZERO);
        for &(index, sample) in self.removed_in(range.clone()) {
            scratch[(index - range.start) as usize] = sample;
        }
        scratch
    }

    /// The blanked stretches, cut to `range`.
    pub fn blanked(&self, range: Range<i64>) -> impl Iterator<Item = Range<i64>> {
        let skipped = self.blanked.partition_point(|stretch| stretch.end <= range.start);
        let within =
            self.blanked.range(skipped..).take_while(move |stretch| stretch.start < range.end);
        within.map(move |stretch| stretch.start.max(range.start)..stretch.end.min(range.end))
    }

    /// A copy of the blocks that `range` touches, with their I/Q imbalance and without the slip.
    pub fn with_slip_undone(&self, slip: Option<Slip>, range: Range<i64>) -> Self {
        let mut realigner = Realigner::default();
        slip.into_iter().for_each(|slip| realigner.add(slip));
        let touched =
            self.blocks.iter().filter(|block| block.end() > range.start && block.start < range.end);
        let blocks: VecDeque<Block> = touched
            .map(|block| {
                let mut samples = block.samples.clone();
                realigner.apply(&mut samples, block.image);
                Block { start: block.start, samples, image: ZERO }
            })
            .collect();
        let end = blocks.back().map_or(self.range.end, Block::end);
        let start = blocks.front().map_or(end, |block| block.start.max(self.range.start));
        Self { blocks, blanked: self.blanked.clone(), range: start..end, ..Self::default() }
    }

    pub fn forget_before(&mut self, index: i64) {
        self.range.start = index.clamp(self.range.start, self.range.end);
        while let Some(block) = self.blocks.pop_front_if(|block| block.end() <= self.range.start) {
            self.spare.extend((self.spare.len() < MAX_SPARE).then_some(block.samples));
        }
        while self.blanked.pop_front_if(|stretch| stretch.end <= self.range.start).is_some() {}
        while self.removed.pop_front_if(|(index, _)| *index < self.range.start).is_some() {}
    }

    /// The samples in `range`, with zeros for those not held. Uses `scratch` if it has to copy.
    pub fn view<'a>(
        &'a self,
        range: Range<i64>,
        scratch: &'a mut Vec<Complex32>,
    ) -> &'a [Complex32] {
        let first = range.start.max(self.range.start);
        let len = (range.end - range.start) as usize;
        let skipped = self.blocks.partition_point(|block| block.end() <= first);
        scratch.clear();
        scratch.resize(len.min((first - range.start) as usize), ZERO);
        for Block { start, samples, .. } in self.blocks.range(skipped..) {
            let rest = &samples[(first - start).max(0) as usize..];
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
            let samples =
                (7 * block..7 * block + 7).map(|n| Complex32::from(n as f32 + 1.0)).collect();
            history.push(&mut CleanBlock { samples, ..CleanBlock::default() });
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
