//! Lists each user's bins without sorting every symbol, for schemes in which one pattern of owners
//! hops from symbol to symbol. Each user's part of the pattern is listed once, and then rotated.

use std::ops::Range;

use fearless_simd::{prelude::*, u16x8};

use super::marks::{YIELDS, user_of};
use super::sorting::Buckets;
use super::{Bin, MAX_SUBCARRIERS, MAX_SYMBOLS};
use crate::dsp::simd::{unrolled, vectorized};
use crate::stage::entry_at;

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
    /// The owner of each index of the pattern, who does not yield. Empty if nothing was told.
    pattern: Vec<u16>,
    /// The position in a symbol of each index, rising.
    positions: Vec<u16>,
    pub hops: [Hop; MAX_SYMBOLS],
    shares: Vec<Share>,
    /// Each user's indices, rising. Unless the scheme has listed each at once, they are sorted out.
    indices: Vec<u16>,
    is_listed: bool,
    /// Whether some places have been taken from the pattern's owners since.
    pub(super) is_punctured: bool,
}

/// What one user has. It is planned here if it has only one of the two.
#[derive(Debug, Clone, Default)]
struct Share {
    /// The positions that hold all its claims outside the pattern.
    band: Range<usize>,
    /// Its part of [`Hopping::indices`].
    indices: Range<usize>,
}

impl Hopping {
    pub(super) fn clear(&mut self) {
        self.pattern.clear();
        self.shares.clear();
        self.indices.clear();
        self.is_listed = true;
        self.is_punctured = false;
    }

    /// The `pattern` covers these `stretches` of positions, one after another.
    pub fn set_pattern(&mut self, pattern: &[u16], stretches: impl Iterator<Item = Range<usize>>) {
        self.pattern.extend(pattern);
        self.positions.clear();
        stretches
            .for_each(|stretch| self.positions.extend(stretch.start as u16..stretch.end as u16));
    }

    /// A scheme that tells some rising indices of the pattern in this way tells all.
    pub fn add_indices(&mut self, user: u16, indices: &[u16]) {
        let own = &mut entry_at(&mut self.shares, user.into()).indices;
        self.is_listed &= own.end == 0;
        *own = self.indices.len()..self.indices.len() + indices.len();
        self.indices.extend(indices);
    }

    pub fn add_band(&mut self, user: u16, positions: Range<usize>) {
        let band = &mut entry_at(&mut self.shares, user.into()).band;
        *band = match band.end {
            0 => positions,
            _ => band.start.min(positions.start)..band.end.max(positions.end),
        };
    }

    fn sort_pattern(&mut self, buckets: &mut Buckets, places: usize) {
        self.indices.clear();
        self.indices.extend(0..self.pattern.len() as u16);
        buckets.sort_row(&self.pattern, &self.indices, places, self.shares.len());
        self.indices.clear();
        for (user, share) in self.shares.iter_mut().enumerate() {
            let start = self.indices.len();
            self.indices.extend(buckets.of(user));
            share.indices = start..self.indices.len();
        }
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
        self.shares.resize(users, Share::default());
        if !self.is_listed || self.indices.is_empty() {
            self.sort_pattern(buckets, marks.len());
        }
        if self.shares.iter().any(|share| !share.band.is_empty() && !share.indices.is_empty()) {
            return false;
        }
        self.indices.resize(MAX_SUBCARRIERS + PIECE, 0);
        let rows = || marks.chunks_exact(width).zip(data.chunks_exact(width));
        let [first, last] = [0, length - 1].map(|index| usize::from(self.positions[index]));
        let is_unbroken = !self.is_punctured && last - first == length - 1;
        let has_no_pilots =
            |(_, data): (_, &[Bin])| usize::from(data[last] - data[first]) == length - 1;
        let is_plain = is_unbroken && rows().all(has_no_pilots);
        bins.resize(data.len() + PIECE, 0);
        ends.clear();
        let bins_of = &mut bins[..];
        let mut end = 0;
        vectorized!(simd => for (user, share) in self.shares.iter().enumerate() {
            let rows = rows().map(|(marks, data)| Row { marks, data, user });
            let count = share.indices.len();
            if count == 0 {
                for row in rows {
                    end += row.add_band(simd, share.band.clone(), &mut bins_of[end..]);
                }
                ends.push(end as u32);
                continue;
            }
            let own = &self.indices[share.indices.start..];
            // Side by side, these searches do not wait for each other.
            let mut wraps = [0; MAX_SYMBOLS];
            for (wrap, hop) in wraps.iter_mut().zip(&self.hops).take(rows.len()) {
                *wrap = own[..count].partition_point(|&index| usize::from(index) + hop.shift < length);
            }
            for (row, (hop, &wrap)) in rows.zip(self.hops.iter().zip(&wraps)) {
                let wrapped = (wrap..count, hop.shift.wrapping_sub(length) as u16);
                let mut runs = [wrapped, (0..wrap, hop.shift as u16)];
                if hop.is_reversed {
                    runs.reverse();
                }
                for (run, shift) in runs {
                    let out = &mut bins_of[end..];
                    let top = (length as u16 - 1).wrapping_sub(shift);
                    end += match (is_plain, hop.is_reversed) {
                        (true, false) => add_moved(own, run, shift.wrapping_add(row.data[first]), out),
                        (true, true) => add_mirrored(&own[run], top.wrapping_add(row.data[first]), out),
                        (false, false) if is_unbroken => {
                            row.add_all(&own[run], shift.wrapping_add(first as u16), out)
                        }
                        (false, false) => {
                            let indices = own[run].iter().map(|index| index.wrapping_add(shift));
                            row.add_owned(indices.map(|index| self.position(index)), out)
                        }
                        (false, true) => {
                            let indices = own[run].iter().rev().map(|&index| top.wrapping_sub(index));
                            row.add_owned(indices.map(|index| self.position(index)), out)
                        }
                    };
                }
            }
            ends.push(end as u32);
        });
        bins.truncate(end);
        true
    }

    #[inline(always)]
    fn position(&self, index: u16) -> usize {
        self.positions[usize::from(index)].into()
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
    fn add_all(&self, indices: &[u16], shift: u16, out: &mut [Bin]) -> usize {
        for (bin, index) in out.iter_mut().zip(indices) {
            *bin = self.data[usize::from(index.wrapping_add(shift))];
        }
        indices.len()
    }

    #[inline(always)]
    fn add_owned(&self, positions: impl Iterator<Item = usize>, out: &mut [Bin]) -> usize {
        let mut count = 0;
        for position in positions {
            out[count] = self.data[position];
            count += usize::from(user_of(self.marks[position]) == self.user);
        }
        count
    }

    /// A load waits for the address of each earlier store, so four vectors are read at once.
    #[inline(always)]
    fn add_band<S: Simd>(&self, simd: S, band: Range<usize>, out: &mut [Bin]) -> usize {
        let (marks, rest) = self.marks[band.clone()].as_chunks::<8>();
        let data = &self.data[band.clone()].as_chunks::<8>().0[..marks.len()];
        let mut count = 0;
        let mut store = |(bins, own): (u16x8<S>, usize)| {
            bins.store_slice(&mut out[count..][..8]);
            count += own;
        };
        for (marks, data) in marks.as_chunks::<4>().0.iter().zip(data.as_chunks::<4>().0) {
            let owned = unrolled!(n in 4 => self.owned(simd, marks[n], data[n]));
            unrolled!(n in 4 => store(owned[n]));
        }
        for n in marks.len() / 4 * 4..marks.len() {
            store(self.owned(simd, marks[n], data[n]));
        }
        count + self.add_owned(band.end - rest.len()..band.end, &mut out[count..])
    }

    /// Moves the user's bins to the front, and counts them.
    #[inline(always)]
    fn owned<S: Simd>(&self, simd: S, marks: [u16; 8], bins: [Bin; 8]) -> (u16x8<S>, usize) {
        let is_own = (u16x8::load_array(simd, marks) & !YIELDS).simd_eq(self.user as u16);
        (u16x8::load_array(simd, bins).compress(is_own), is_own.to_bitmask().count_ones() as usize)
    }
}
