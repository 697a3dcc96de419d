//! The table of each user's bins, which the one mapper and demapper execute.

use std::ops::Range;

use super::{Bin, Canvas, Layout};
use crate::dsp::scatter::{gather_into, scatter};

/// All users take their turn in one part of the subframe before the next. Scattered users share
/// cache lines, and a third of the widest grid stays in the first-level cache.
pub const PARTS: Range<usize> = 0..3;

/// Parts of the canvas that are sorted side by side, so that neighbours with one owner do not wait
/// for each other's counter.
const STRIPS: usize = 4;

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
        self.bins.clear();
        self.ends.clear();
        // Room for every bin, so that a later allocation needs no more.
        self.bins.reserve(layout.data.len());
        let (marks, buckets) = canvas.marks_and_buckets();
        buckets.sort(marks, &layout.data, users);
        for user in 0..users {
            buckets.of(user).for_each(|bins| self.bins.extend_from_slice(bins));
            self.ends.push(self.bins.len() as u32);
        }
    }

    pub fn user_bins(&self, user: usize) -> &[Bin] {
        let start = user.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bins[start as usize..self.ends[user] as usize]
    }

    /// The mapper: puts a user's symbols in its bins, within one of the [`PARTS`].
    pub fn map<T: Copy>(&self, part: usize, user: usize, symbols: &[T], grid: &mut [T]) {
        let range = part_of(symbols.len(), part);
        scatter(&symbols[range.clone()], &self.user_bins(user)[range], grid);
    }

    /// The demapper: fills `values` from a user's bins, within one of the [`PARTS`].
    pub fn demap<T: Copy + Default>(
        &self,
        part: usize,
        user: usize,
        grid: &[T],
        values: &mut Vec<T>,
    ) {
        let bins = self.user_bins(user);
        let range = part_of(bins.len(), part);
        values.resize(bins.len(), T::default());
        gather_into(grid, &bins[range.clone()], &mut values[range]);
    }
}

/// Few bins are not worth splitting.
fn part_of(len: usize, part: usize) -> Range<usize> {
    let step = len.div_ceil(PARTS.end).next_multiple_of(4).max(128);
    (part * step).min(len)..((part + 1) * step).min(len)
}

/// Scratch space that sorts bins by owner in one pass. Each user's bucket could hold every bin, and
/// one more takes those that are nobody's.
#[derive(Debug, Clone, Default)]
pub(super) struct Buckets {
    bins: Vec<Bin>,
    /// Where each bucket's part for each strip is filled to.
    cursors: Vec<[u32; STRIPS]>,
    places: usize,
}

impl Buckets {
    fn start(&self, user: usize, strip: usize) -> usize {
        user * self.places + strip * (self.places / STRIPS)
    }

    fn sort(&mut self, marks: &[u16], data: &[Bin], users: usize) {
        self.places = marks.len();
        if self.bins.len() < (users + 1) * self.places {
            self.bins = vec![0; (users + 1) * self.places];
        }
        self.cursors.clear();
        for user in 0..=users {
            self.cursors.push(std::array::from_fn(|strip| self.start(user, strip) as u32));
        }
        let (bins, cursors) = (&mut self.bins[..], &mut self.cursors[..users + 1]);
        let mut put = |strip: usize, mark: u16, bin: Bin| {
            let cursor = &mut cursors[Canvas::user_of(mark).min(users)][strip];
            bins[*cursor as usize] = bin;
            *cursor += 1;
        };
        let strip_len = marks.len() / STRIPS;
        let strips: [_; STRIPS] = std::array::from_fn(|strip| {
            (&marks[strip * strip_len..][..strip_len], &data[strip * strip_len..][..strip_len])
        });
        for offset in 0..strip_len {
            for (strip, (marks, data)) in strips.iter().enumerate() {
                put(strip, marks[offset], data[offset]);
            }
        }
        (STRIPS * strip_len..marks.len())
            .for_each(|place| put(STRIPS - 1, marks[place], data[place]));
    }

    fn of(&self, user: usize) -> impl Iterator<Item = &[Bin]> {
        (0..STRIPS).map(move |strip| {
            &self.bins[self.start(user, strip)..self.cursors[user][strip] as usize]
        })
    }
}
