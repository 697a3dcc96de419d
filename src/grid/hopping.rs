//! Lists each user's bins without sorting every symbol, for schemes in which one pattern of owners
//! hops from symbol to symbol. The pattern is sorted once, and each user's part of it is rotated.

use std::ops::Range;

use super::marks::user_of;
use super::sorting::Buckets;
use super::{Bin, MAX_SYMBOLS};
use crate::dsp::simd::{unrolled, vectorized};

/// Copies of a fixed size need no library call, so the lists have this much room to spare.
const PIECE: usize = 16;

/// How the pattern lies in one symbol: moved up cyclically, and then perhaps mirrored.
#[derive(Debug, Clone, Copy, Default)]
pub struct Hop {
    pub shift: usize,
    pub is_reversed: bool,
}

/// What a scheme tells of its claims. A user may own less, but no more.
#[derive(Debug, Clone, Default)]
pub struct Hopping {
    /// The owner of each index of the pattern. Empty if the scheme has told nothing.
    pattern: Vec<u16>,
    /// The position in a symbol of each index, rising.
    positions: Vec<u16>,
    pub hops: [Hop; MAX_SYMBOLS],
    /// For each user outside the pattern, the positions that hold all its claims.
    bands: Vec<Range<usize>>,
    /// Whether some places have been taken from their owners since.
    pub(super) is_punctured: bool,
    indices: Vec<u16>,
}

impl Hopping {
    pub(super) fn clear(&mut self) {
        self.pattern.clear();
        self.bands.clear();
        self.is_punctured = false;
    }

    /// The `pattern` covers these `stretches` of positions, one after another.
    pub fn set_pattern(&mut self, pattern: &[u16], stretches: impl Iterator<Item = Range<usize>>) {
        self.pattern.extend(pattern);
        self.positions.clear();
        stretches
            .for_each(|stretch| self.positions.extend(stretch.start as u16..stretch.end as u16));
    }

    pub fn add_band(&mut self, user: u16, positions: Range<usize>) {
        let band = crate::stage::entry_at(&mut self.bands, user.into());
        *band = match band.end {
            0 => positions,
            _ => band.start.min(positions.start)..band.end.max(positions.end),
        };
    }

    /// Replaces `bins` with each user's in turn, and `ends` with where each user's end. Returns
    /// false if the scheme has told too little.
    pub(super) fn list(
        &mut self,
        (marks, width, buckets): (&[u16], usize, &mut Buckets),
        data: &[Bin],
        users: usize,
        (bins, ends): (&mut Vec<Bin>, &mut Vec<u32>),
    ) -> bool {
        let length = self.pattern.len();
        if length == 0 {
            return false;
        }
        self.indices.extend(self.indices.len() as u16..length as u16);
        buckets.sort_row(&self.pattern, &self.indices[..length], marks.len(), users);
        self.bands.resize(users, 0..0);
        if (0..users).any(|user| !self.bands[user].is_empty() && !buckets.of(user).is_empty()) {
            return false;
        }
        let rows = || marks.chunks_exact(width).zip(data.chunks_exact(width));
        let [first, last] = [0, length - 1].map(|index| usize::from(self.positions[index]));
        let is_contiguous =
            |(_, data): (_, &[Bin])| usize::from(data[last] - data[first]) == length - 1;
        let is_plain = !self.is_punctured && rows().all(is_contiguous);
        bins.resize(data.len() + PIECE, 0);
        ends.clear();
        let mut end = 0;
        vectorized!(_ => for user in 0..users {
            let count = buckets.of(user).len();
            let own = buckets.with_room(user);
            for ((marks, data), hop) in rows().zip(self.hops) {
                let row = Row { marks, data, user };
                end += row.add_band(self.bands[user].clone(), &mut bins[end..]);
                let unwrapped = own[..count].partition_point(|&index| usize::from(index) + hop.shift < length);
                let wrapped = (unwrapped..count, hop.shift.wrapping_sub(length) as u16);
                let mut runs = [wrapped, (0..unwrapped, hop.shift as u16)];
                if hop.is_reversed {
                    runs.reverse();
                }
                for (run, shift) in runs {
                    let out = &mut bins[end..];
                    end += match (is_plain, hop.is_reversed) {
                        (true, false) => add_moved(own, run, shift.wrapping_add(data[first]), out),
                        (true, true) => add_mirrored(&own[run], data[last].wrapping_sub(shift), out),
                        (false, false) => {
                            let indices = own[run].iter().map(|index| index.wrapping_add(shift));
                            row.add_each(indices, &self.positions, out)
                        }
                        (false, true) => {
                            let top = (length as u16 - 1).wrapping_sub(shift);
                            let indices = own[run].iter().rev().map(|&index| top.wrapping_sub(index));
                            row.add_each(indices, &self.positions, out)
                        }
                    };
                }
            }
            ends.push(end as u32);
        });
        bins.truncate(end);
        true
    }
}

/// Each of these returns the count of bins that it has put in `out`, and may spoil more.
#[inline(always)]
fn add_moved(indices: &[u16], run: Range<usize>, shift: u16, out: &mut [Bin]) -> usize {
    for done in (0..run.len()).step_by(PIECE) {
        let piece: [u16; PIECE] = indices[run.start + done..].as_chunks().0[0];
        out[done..][..PIECE].copy_from_slice(&unrolled!(n in 16 => piece[n].wrapping_add(shift)));
    }
    run.len()
}

#[inline(always)]
fn add_mirrored(indices: &[u16], top: u16, out: &mut [Bin]) -> usize {
    let Some(last) = indices.len().checked_sub(PIECE) else {
        out.iter_mut()
            .zip(indices.iter().rev())
            .for_each(|(bin, &index)| *bin = top.wrapping_sub(index));
        return indices.len();
    };
    for done in (0..indices.len()).step_by(PIECE).map(|done| done.min(last)) {
        let piece: [u16; PIECE] = indices[last - done..].as_chunks().0[0];
        out[done..][..PIECE]
            .copy_from_slice(&unrolled!(n in 16 => top.wrapping_sub(piece[PIECE - 1 - n])));
    }
    indices.len()
}

/// One symbol, of which one user's bins are wanted.
struct Row<'a> {
    marks: &'a [u16],
    data: &'a [Bin],
    user: usize,
}

impl Row<'_> {
    #[inline(always)]
    fn add_each(
        &self,
        indices: impl Iterator<Item = u16>,
        positions: &[u16],
        out: &mut [Bin],
    ) -> usize {
        let data = &self.data[..self.marks.len()];
        let mut count = 0;
        for position in indices.map(|index| usize::from(positions[usize::from(index)])) {
            out[count] = data[position];
            count += usize::from(user_of(self.marks[position]) == self.user);
        }
        count
    }

    #[inline(always)]
    fn add_band(&self, band: Range<usize>, out: &mut [Bin]) -> usize {
        let mut count = 0;
        for (&mark, &bin) in self.marks[band.clone()].iter().zip(&self.data[band]) {
            out[count] = bin;
            count += usize::from(user_of(mark) == self.user);
        }
        count
    }
}
