//! Moves values to and from the places that a table names.

use super::simd::{unrolled, vectorized};

/// The moves that share one turn of a loop, and one test for adjacency.
pub const GROUP: usize = 8;

/// Puts each value in its bin.
#[inline(always)]
pub fn scatter<T: Copy>(values: &[T], bins: &[u16], grid: &mut [T]) {
    let (groups, rest) = bins[..values.len().min(bins.len())].as_chunks::<GROUP>();
    for (values, bins) in values.as_chunks::<GROUP>().0.iter().zip(groups) {
        (0..GROUP).for_each(|i| grid[usize::from(bins[i])] = values[i]);
    }
    for (&value, &bin) in values[GROUP * groups.len()..].iter().zip(rest) {
        grid[usize::from(bin)] = value;
    }
}

/// Replaces `values` with the content of these bins.
pub fn gather<T: Copy + Default>(grid: &[T], bins: &[u16], values: &mut Vec<T>) {
    values.resize(bins.len(), T::default());
    gather_into(grid, bins, values);
}

/// Like [`gather`], for as many `values` as bins.
#[inline(always)]
pub fn gather_into<T: Copy>(grid: &[T], bins: &[u16], values: &mut [T]) {
    let (groups, rest) = bins.as_chunks::<GROUP>();
    let (values, last) = values.as_chunks_mut();
    for (values, bins) in values.iter_mut().zip(groups) {
        *values = unrolled!(i in 8 => grid[usize::from(bins[i])]);
    }
    last.iter_mut().zip(rest).for_each(|(value, &bin)| *value = grid[usize::from(bin)]);
}

/// Like [`scatter`] for bins that rise, of which adjacent ones are copied as a whole.
#[inline]
pub fn scatter_rising<T: Copy>(values: &[T], bins: &[u16], grid: &mut [T]) {
    if !has_runs(bins) {
        return scatter(values, bins, grid);
    }
    let (runs, last_bins) = bins.as_chunks::<GROUP>();
    let (values, last) = values.as_chunks::<GROUP>();
    vectorized!(_ => {
        for (values, bins) in values.iter().zip(runs) {
            match adjacent(bins) {
                Some(first) => grid[first..first + GROUP].copy_from_slice(values),
                None => scatter(values, bins, grid),
            }
        }
        scatter(last, last_bins, grid);
    })
}

/// The inverse of [`scatter_rising`].
#[inline]
pub fn gather_rising<T: Copy>(grid: &[T], bins: &[u16], values: &mut [T]) {
    if !has_runs(bins) {
        return gather_into(grid, bins, values);
    }
    let span = usize::from(bins[0])..usize::from(bins[bins.len() - 1]) + 1;
    if span.len() == bins.len() {
        return values.copy_from_slice(&grid[span]);
    }
    let (runs, last_bins) = bins.as_chunks::<GROUP>();
    let (values, last) = values.as_chunks_mut::<GROUP>();
    vectorized!(_ => {
        for (values, bins) in values.iter_mut().zip(runs) {
            match adjacent(bins) {
                Some(first) => values.copy_from_slice(&grid[first..first + GROUP]),
                None => gather_into(grid, bins, values),
            }
        }
        gather_into(grid, last_bins, last);
    })
}

/// Judges by a sample, so that scattered bins are spared the tests.
#[inline(always)]
fn has_runs(bins: &[u16]) -> bool {
    bins.as_chunks().0.iter().take(4).filter_map(adjacent).count() >= 3
}

#[inline(always)]
fn adjacent(bins: &[u16; GROUP]) -> Option<usize> {
    let first = usize::from(bins[0]);
    (usize::from(bins[GROUP - 1]) == first + GROUP - 1).then_some(first)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_and_single_bins_reach_their_places() {
        let bins: Vec<u16> =
            (0..400).filter(|bin| bin % 97 != 5 && (*bin < 300 || bin % 3 == 0)).collect();
        crate::dsp::simd::for_each_level(|level| {
            let mut grid = vec![u16::MAX; 400];
            let mut read = vec![0; bins.len()];
            scatter_rising(&bins, &bins, &mut grid);
            assert!(
                (0..400)
                    .map(|bin| if bins.contains(&bin) { bin } else { u16::MAX })
                    .eq(grid.clone()),
                "{level}"
            );
            gather_rising(&grid, &bins, &mut read);
            assert_eq!(read, bins, "{level}");
        });
    }
}
