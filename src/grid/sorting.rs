//! Sorts the canvas's bins by owner.

use fearless_simd::{prelude::*, u16x32};

use super::canvas::YIELDS;
use super::{Bin, Canvas};
use crate::dsp::simd::{is_wide, wide};

/// Up to this many users, a vector pass for each beats one plain pass for all.
const MOST_SIEVED_USERS: usize = 32;
const LANES: usize = 32;

/// Parts of the canvas that are sorted side by side, so that neighbours with one owner do not wait
/// for each other's counter.
const STRIPS: usize = 4;

/// Replaces `bins` with each user's in turn, and `ends` with where each user's end.
pub(super) fn sort_by_owner(
    canvas: &mut Canvas,
    data: &[Bin],
    users: usize,
    bins: &mut Vec<Bin>,
    ends: &mut Vec<u32>,
) {
    let (marks, buckets) = canvas.marks_and_buckets();
    ends.clear();
    // Room for every bin, so that a later allocation needs no more.
    bins.resize(data.len() + LANES, 0);
    if is_wide() && users <= MOST_SIEVED_USERS {
        wide!(s => sieve(s, marks, data, users, bins, ends));
        return bins.truncate(ends.last().map_or(0, |&end| end as usize));
    }
    buckets.sort(marks, data, users);
    bins.clear();
    for user in 0..users {
        buckets.of(user).for_each(|own| bins.extend_from_slice(own));
        ends.push(bins.len() as u32);
    }
}

#[inline(always)]
fn sieve<S: Simd>(
    s: S,
    marks: &[u16],
    data: &[Bin],
    users: usize,
    bins: &mut [Bin],
    ends: &mut Vec<u32>,
) {
    let (marks, last_marks) = marks.as_chunks::<LANES>();
    let (data, last_data) = data.as_chunks::<LANES>();
    let mut end = 0;
    for user in 0..users {
        for (marks, data) in marks.iter().zip(data) {
            let own = (u16x32::from_slice(s, marks) & !YIELDS).simd_eq(user as u16);
            u16x32::from_slice(s, data).compress(own).store_slice(&mut bins[end..end + LANES]);
            end += own.to_bitmask().count_ones() as usize;
        }
        for (&mark, &bin) in last_marks.iter().zip(last_data) {
            bins[end] = bin;
            end += usize::from(Canvas::user_of(mark) == user);
        }
        ends.push(end as u32);
    }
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
        let bins = &mut self.bins[..];
        let cursors = &mut self.cursors[..users + 1];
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{random::Random, simd};
    use crate::grid::{Bandwidth, Cell, CyclicPrefix, Layout, Pilots};

    #[test]
    fn every_instruction_set_sorts_as_a_filter_does() {
        let cell = Cell {
            id: 0,
            bandwidth: Bandwidth::Mhz2_5,
            cp: CyclicPrefix::Short,
            pilots: Pilots::Tdm,
            options: Default::default(),
        };
        let data = Layout::new(&cell).data;
        let mut canvas = Canvas::new(&cell);
        let mut random = Random::new(1);
        for users in [0, 1, 7, MOST_SIEVED_USERS, 80] {
            let marks: Vec<u16> = data
                .iter()
                .map(|_| random.below(users + 2) as u16 | (random.below(2) as u16 * YIELDS))
                .collect();
            canvas.set_marks(0, 0, &marks);
            let owned = |user| {
                data.iter()
                    .zip(&marks)
                    .filter(move |(_, mark)| Canvas::user_of(**mark) == user)
                    .map(|(&bin, _)| bin)
            };
            simd::for_each_level(|level| {
                let mut bins = vec![1; 3];
                let mut ends = vec![1];
                sort_by_owner(&mut canvas, &data, users, &mut bins, &mut ends);
                assert!(bins.into_iter().eq((0..users).flat_map(owned)), "{level} {users}");
                let expected = (1..=users).map(|count| (0..count).flat_map(owned).count() as u32);
                assert!(ends.into_iter().eq(expected), "{level} {users}");
            });
        }
    }
}
