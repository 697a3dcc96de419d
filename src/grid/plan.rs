//! The table of each user's bins, and the one mapper and demapper that execute it.

use super::{Bin, Canvas, Layout};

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
        // A counting sort, with one more bucket for the bins that are nobody's.
        self.ends.clear();
        self.ends.resize(users + 1, 0);
        canvas.owners(users).for_each(|owner| self.ends[owner] += 1);
        let mut total = 0;
        for cursor in &mut self.ends {
            (*cursor, total) = (total, total + *cursor);
        }
        self.bins.resize(layout.data.len(), 0);
        for (owner, &bin) in canvas.owners(users).zip(&layout.data) {
            self.bins[self.ends[owner] as usize] = bin;
            self.ends[owner] += 1;
        }
        self.ends.pop();
    }

    pub fn user_bins(&self, user: usize) -> &[Bin] {
        let start = user.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bins[start as usize..self.ends[user] as usize]
    }
}

/// The mapper: puts each value in its bin.
pub fn scatter<T: Copy>(values: &[T], bins: &[Bin], grid: &mut [T]) {
    for (&value, &bin) in values.iter().zip(bins) {
        grid[usize::from(bin)] = value;
    }
}

/// The demapper: replaces `values` with the content of these bins.
pub fn gather<T: Copy>(grid: &[T], bins: &[Bin], values: &mut Vec<T>) {
    values.clear();
    values.extend(bins.iter().map(|&bin| grid[usize::from(bin)]));
}
