//! The table of each user's bins, which the one mapper and demapper execute.

use std::ops::Range;

use super::{Bin, Canvas, Layout};
use crate::dsp::scatter::{GROUP, gather_rising, scatter_rising};
use crate::dsp::{Complex32, ZERO};

/// All users take their turn in one part of the subframe before the next. Scattered users share
/// cache lines, and half of the widest grid just fits in the first-level cache.
pub const PARTS: Range<usize> = 0..2;

/// Each user's bins, symbol by symbol and lowest subcarrier first.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Plan {
    bins: Vec<Bin>,
    /// Where each user's bins end.
    ends: Vec<u32>,
}

impl Plan {
    /// Reads the owners off `canvas`. In subframe 0 (`first`) users lose the bins under the
    /// preamble and the master block.
    pub fn rebuild(&mut self, canvas: &mut Canvas, users: usize, layout: &Layout, first: bool) {
        if first {
            let places = (0..).zip(&layout.data).filter(|(_, bin)| !layout.is_open(**bin, true));
            canvas.reserve(places.map(|(place, _)| place));
        }
        canvas.list(&layout.data, users, &mut self.bins, &mut self.ends);
    }

    pub fn users(&self) -> usize {
        self.ends.len()
    }

    /// Each user's in turn.
    pub fn bins(&self) -> &[Bin] {
        &self.bins
    }

    /// Where a user's bins lie among all.
    pub fn user_range(&self, user: usize) -> Range<usize> {
        let start = user.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        start as usize..self.ends[user] as usize
    }

    pub fn user_bins(&self, user: usize) -> &[Bin] {
        &self.bins[self.user_range(user)]
    }

    /// Puts a user's symbols in its bins, within one of the [`PARTS`].
    ///
    /// Its time is one store for each bin, so dropping the bounds checks, copying a unit's bins at
    /// once or storing one-byte labels gains under 10%.
    pub fn map(&self, part: usize, user: usize, symbols: &[Complex32], grid: &mut [Complex32]) {
        let range = part_of(symbols.len(), part);
        scatter_rising(&symbols[range.clone()], &self.user_bins(user)[range], grid);
    }

    /// The demapper: fills `values` from a user's bins, within one of the [`PARTS`].
    pub fn demap(&self, part: usize, user: usize, grid: &[Complex32], values: &mut Vec<Complex32>) {
        let bins = self.user_bins(user);
        let range = part_of(bins.len(), part);
        values.resize(bins.len(), ZERO);
        gather_rising(grid, &bins[range.clone()], &mut values[range]);
    }
}

/// Few bins are not worth splitting.
fn part_of(len: usize, part: usize) -> Range<usize> {
    let step = len.div_ceil(PARTS.end).next_multiple_of(GROUP).max(128);
    (part * step).min(len)..((part + 1) * step).min(len)
}
