//! Moves values to and from the places that a table names.

const GROUP: usize = 4;

/// Puts each value in its bin.
pub fn scatter<T: Copy>(values: &[T], bins: &[u16], grid: &mut [T]) {
    let (groups, rest) = bins[..values.len().min(bins.len())].as_chunks::<GROUP>();
    for (values, &bins) in values.as_chunks::<GROUP>().0.iter().zip(groups) {
        values.iter().zip(unpack(bins)).for_each(|(&value, bin)| grid[bin] = value);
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
pub fn gather_into<T: Copy>(grid: &[T], bins: &[u16], values: &mut [T]) {
    let ((groups, rest), (values, last)) = (bins.as_chunks(), values.as_chunks_mut::<GROUP>());
    for (values, &bins) in values.iter_mut().zip(groups) {
        *values = unpack(bins).map(|bin| grid[bin]);
    }
    last.iter_mut().zip(rest).for_each(|(value, &bin)| *value = grid[usize::from(bin)]);
}

/// Loads are what limits the mapper, so four bins are fetched with one.
#[inline(always)]
fn unpack(bins: [u16; GROUP]) -> [usize; GROUP] {
    let word: u64 = bytemuck::cast(bins);
    std::array::from_fn(|i| usize::from((word >> (16 * i)) as u16))
}
