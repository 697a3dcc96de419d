//! The latest samples of every antenna.

use std::ops::{Deref, Range};

use super::block::CleanBlock;
use super::{History, Slip};
use crate::dsp::Complex32;

/// One history for each antenna. There is at least one.
pub struct Histories(Vec<History>);

impl Default for Histories {
    fn default() -> Self {
        History::default().into()
    }
}

impl From<History> for Histories {
    fn from(history: History) -> Self {
        Self(vec![history])
    }
}

impl Deref for Histories {
    type Target = [History];

    fn deref(&self) -> &[History] {
        &self.0
    }
}

impl Histories {
    /// The samples that all of them hold.
    pub fn range(&self) -> Range<i64> {
        let ranges = self.iter().map(History::range);
        ranges.reduce(|all, own| all.start.max(own.start)..all.end.min(own.end)).unwrap_or(0..0)
    }

    /// Takes the block's samples.
    pub fn push(&mut self, block: &mut CleanBlock) {
        self.0.resize_with(block.antennas, History::default);
        self.0[block.antenna].push(block);
    }

    pub fn spare_buffer(&mut self, antenna: usize) -> Vec<Complex32> {
        self.0[antenna].spare_buffer()
    }

    /// Pushes the blocks, and leaves used buffers in them.
    pub fn exchange<'a>(&mut self, blocks: impl Iterator<Item = &'a mut CleanBlock>) {
        for block in blocks {
            self.push(block);
            block.samples = self.spare_buffer(block.antenna);
        }
    }

    pub fn undo_slip(&mut self, slip: Slip) {
        self.0.iter_mut().for_each(|history| history.undo_slip(slip));
    }

    pub fn forget_before(&mut self, index: i64) {
        self.0.iter_mut().for_each(|history| history.forget_before(index));
    }
}
