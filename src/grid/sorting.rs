//! Sorts the canvas's bins by owner.

use super::Bin;
use super::marks::user_of;
use crate::dsp::simd::{unrolled, vectorized};

/// Copies of a fixed size need no library call, so each bucket has this much room to spare.
const PIECE: usize = 16;
/// Neighbours with one owner are moved together: the papers' units of three, or else eights.
const UNIT: usize = 3;
const STRETCH: usize = 8;
const BATCH: usize = 4;

/// Replaces `bins` with each user's in turn, and `ends` with where each user's end.
pub(super) fn sort_by_owner(
    (marks, width, buckets): (&[u16], usize, &mut Buckets),
    data: &[Bin],
    users: usize,
    bins: &mut Vec<Bin>,
    ends: &mut Vec<u32>,
) {
    buckets.clear(marks.len(), users);
    let mut previous = None;
    for (marks, data) in marks.chunks_exact(width).zip(data.chunks_exact(width)) {
        match previous.and_then(|previous| shift_between(previous, (marks, data))) {
            Some(shift) => buckets.repeat_symbol(shift),
            None => buckets.add_symbol(marks, data),
        }
        previous = Some((marks, data));
    }
    ends.clear();
    bins.clear();
    // Room for every bin, so that a later allocation needs no more.
    bins.reserve(data.len());
    for user in 0..users {
        bins.extend_from_slice(buckets.of(user));
        ends.push(bins.len() as u32);
    }
}

/// If a symbol's marks and bins are those of an earlier one, how far its bins lie beyond those.
fn shift_between(earlier: (&[u16], &[Bin]), (marks, data): (&[u16], &[Bin])) -> Option<Bin> {
    let shift = data[0] - earlier.1[0];
    let differences = |any: Bin, (old, new): (&Bin, &Bin)| any | (old.wrapping_add(shift) ^ new);
    (earlier.0 == marks && vectorized!(_ => earlier.1.iter().zip(data).fold(0, differences)) == 0)
        .then_some(shift)
}

/// Scratch space that sorts bins by owner in one pass. Each user's bucket could hold every bin, and
/// one more takes those that are nobody's.
#[derive(Debug, Clone, Default)]
pub(super) struct Buckets {
    bins: Vec<Bin>,
    stride: usize,
    /// Where each bucket is filled to, and where it was before the latest symbol.
    cursors: Vec<u32>,
    symbol_starts: Vec<u32>,
}

impl Buckets {
    fn clear(&mut self, places: usize, users: usize) {
        // An odd number of cache lines, so that the buckets do not compete for cache sets.
        self.stride = (places + PIECE).next_multiple_of(64) + 32;
        if self.bins.len() < (users + 1) * self.stride {
            self.bins = vec![0; (users + 1) * self.stride];
        }
        self.cursors.clear();
        self.cursors.extend((0..=users).map(|user| (user * self.stride) as u32));
    }

    fn add_symbol(&mut self, marks: &[u16], data: &[Bin]) {
        self.symbol_starts.clone_from(&self.cursors);
        let sample = &marks[..marks.len().min(STRETCH * UNIT)];
        let has_units = !is_even(sample) && sample.chunks(UNIT).all(is_even);
        let mut filler = Filler { bins: &mut self.bins, cursors: &mut self.cursors };
        let done = if has_units {
            filler.add_units(marks, data)
        } else {
            filler.add_stretches(marks, data)
        };
        for (&mark, &bin) in marks[done..].iter().zip(&data[done..]) {
            let at = filler.take(mark, 1);
            filler.bins[at] = bin;
        }
    }

    fn repeat_symbol(&mut self, shift: Bin) {
        let bins = &mut self.bins[..];
        vectorized!(_ => for (cursor, start) in self.cursors.iter_mut().zip(&mut self.symbol_starts) {
            let count = (*cursor - *start) as usize;
            for from in (*start as usize..*cursor as usize).step_by(PIECE) {
                let piece: [Bin; PIECE] = bins[from..].as_chunks().0[0];
                bins[from + count..][..PIECE].copy_from_slice(&unrolled!(n in 16 => piece[n].wrapping_add(shift)));
            }
            *start = *cursor;
            *cursor += count as u32;
        })
    }

    /// Sorts one row of `values` by their marks. There is room for this many `places`.
    pub fn sort_row(&mut self, marks: &[u16], values: &[u16], places: usize, users: usize) {
        self.clear(places, users);
        self.add_symbol(marks, values);
    }

    pub fn of(&self, user: usize) -> &[Bin] {
        &self.bins[user * self.stride..self.cursors[user] as usize]
    }
}

/// A load waits for the address of each earlier store, and that of a bin hangs on a cursor. So a
/// [`BATCH`] of cursors is moved before any of their bins is stored.
struct Filler<'a> {
    bins: &'a mut [Bin],
    cursors: &'a mut [u32],
}

impl Filler<'_> {
    /// Makes room in the bucket of the mark's owner.
    #[inline(always)]
    fn take(&mut self, mark: u16, count: usize) -> usize {
        let cursor = &mut self.cursors[user_of(mark).min(self.cursors.len() - 1)];
        std::mem::replace(cursor, *cursor + count as u32) as usize
    }

    #[inline(always)]
    fn add_singly(&mut self, marks: &[u16], data: &[Bin]) {
        let batches = marks.as_chunks::<BATCH>().0.iter().zip(data.as_chunks::<BATCH>().0);
        for (&marks, &data) in batches {
            let places = unrolled!(n in 4 => self.take(marks[n], 1));
            unrolled!(n in 4 => self.bins[places[n]] = data[n]);
        }
    }

    /// Returns how many it has added, as does [`Self::add_stretches`].
    fn add_units(&mut self, marks: &[u16], data: &[Bin]) -> usize {
        const STEP: usize = BATCH * UNIT;
        let mut done = 0;
        // A unit is copied with the next bin, which makes one word.
        while let (Some(own), Some(data)) =
            (marks[done..].first_chunk::<STEP>(), data[done..].first_chunk::<{ STEP + 1 }>())
        {
            let is_unit = |n: usize| own[n * UNIT..][..UNIT - 1] == own[n * UNIT + 1..][..UNIT - 1];
            if is_unit(0) & is_unit(1) & is_unit(2) & is_unit(3) {
                let owners = unrolled!(n in 4 => own[n * UNIT]);
                let places = unrolled!(n in 4 => self.take(owners[n], UNIT));
                unrolled!(n in 4 => self.bins[places[n]..places[n] + UNIT + 1].copy_from_slice(&data[n * UNIT..][..UNIT + 1]));
            } else {
                self.add_singly(own, data);
            }
            done += STEP;
        }
        done
    }

    fn add_stretches(&mut self, marks: &[u16], data: &[Bin]) -> usize {
        let stretches = marks.as_chunks::<STRETCH>().0;
        for (own, data) in stretches.iter().zip(data.as_chunks::<STRETCH>().0) {
            if own[..STRETCH - 1] == own[1..] {
                let at = self.take(own[0], STRETCH);
                self.bins[at..at + STRETCH].copy_from_slice(data);
            } else {
                self.add_singly(own, data);
            }
        }
        stretches.len() * STRETCH
    }
}

fn is_even(marks: &[u16]) -> bool {
    marks.iter().all(|&mark| mark == marks[0])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{random::Random, simd};
    use crate::grid::Canvas;
    use crate::grid::marks::YIELDS;
    use crate::grid::{Bandwidth, Cell, CyclicPrefix, Layout, Pilots};

    #[test]
    fn every_instruction_set_sorts_as_a_filter_does() {
        let mut random = Random::new(1);
        let cases = [0, 1, 7, 80].into_iter().flat_map(|users| [1, 3, 25].map(|run| (users, run)));
        for ((users, run), pilots) in
            cases.flat_map(|case| Pilots::NAMES.map(|pilots| (case, pilots.1)))
        {
            let cell = Cell {
                id: 0,
                bandwidth: Bandwidth::Mhz2_5,
                cp: CyclicPrefix::Short,
                pilots,
                options: Default::default(),
            };
            let data = Layout::new(&cell).data;
            let width = cell.data_subcarriers();
            let mut canvas = Canvas::new(&cell);
            let mut marks = Vec::new();
            for symbol in 0..cell.data_symbols() {
                let mut mark = |_| {
                    vec![random.below(users + 2) as u16 | (random.below(2) as u16 * YIELDS); run]
                };
                let mut row: Vec<u16> = (0..width).flat_map(&mut mark).take(width).collect();
                row[40] = mark(0)[0];
                match symbol {
                    1 | 2 | 5 => marks.extend_from_within(marks.len() - width..),
                    _ => marks.extend(row),
                }
            }
            marks
                .chunks(width)
                .enumerate()
                .for_each(|(symbol, row)| canvas.set_marks(symbol, 0, row));
            let owned = |user| {
                data.iter()
                    .zip(&marks)
                    .filter(move |(_, mark)| user_of(**mark) == user)
                    .map(|(&bin, _)| bin)
            };
            simd::for_each_level(|level| {
                let mut bins = vec![1; 3];
                let mut ends = vec![1];
                canvas.list(&data, users, &mut bins, &mut ends);
                assert!(bins.into_iter().eq((0..users).flat_map(owned)), "{level} {users}");
                let expected = (1..=users).map(|count| (0..count).flat_map(owned).count() as u32);
                assert!(ends.into_iter().eq(expected), "{level} {users}");
            });
        }
    }
}
