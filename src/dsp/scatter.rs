//! Moves values to and from the places that a table names.

use super::simd::unrolled;

/// Moves that share one turn of the loop.
pub const GROUP: usize = 8;

/// Puts each value in its bin.
#[inline]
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
#[inline]
pub fn gather_into<T: Copy>(grid: &[T], bins: &[u16], values: &mut [T]) {
    let ((groups, rest), (values, last)) = (bins.as_chunks::<GROUP>(), values.as_chunks_mut());
    for (values, bins) in values.iter_mut().zip(groups) {
        *values = unrolled!(i in 8 => grid[usize::from(bins[i])]);
    }
    last.iter_mut().zip(rest).for_each(|(value, &bin)| *value = grid[usize::from(bin)]);
}
