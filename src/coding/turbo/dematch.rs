//! From the circular buffer to one stream in the decoder's layout.
//!
//! The sub-block interleaver and the cut into windows are each a transposition, which vectors do
//! much faster than a table can.

use fearless_simd::{i16x32, prelude::*};

use super::circular_buffer::{CircularBuffer, Soft};
use super::layout::Layout;
use super::{LARGEST_BLOCK_BITS, TAIL_BITS};
use crate::coding::{INTERLEAVER_COLUMNS as COLUMNS, permuted_column};
use crate::dsp::simd::{riffle, unrolled, vectorized};

/// A tile has this many lines of one vector each.
const LINES: usize = 16;
const LINE_LEN: usize = 32;
/// The sub-block interleaver's matrix, in whole tiles.
pub const MATRIX_LEN: usize = (LARGEST_BLOCK_BITS + TAIL_BITS).next_multiple_of(COLUMNS * LINE_LEN);

/// `matrix` is scratch space. `out` may be filled beyond the stream, up to a whole tile.
pub fn dematch(
    circular: &CircularBuffer,
    layout: &Layout,
    soft: Soft,
    stream: usize,
    matrix: &mut [i16; MATRIX_LEN],
    out: &mut [i16],
) {
    if let Some(places) = &layout.places {
        return out
            .iter_mut()
            .zip(&places[stream])
            .for_each(|(out, &place)| *out = soft.at(place.into()));
    }
    // The second parity stream is read one bit ahead.
    let natural = circular.shape.dummies - stream / 2..;
    vectorized!(s => fill_matrix(s, circular, soft, stream, matrix));
    vectorized!(s => cut_into_windows(s, layout, &matrix[natural], out));
}

#[inline(always)]
fn fill_matrix<S: Simd>(
    s: S,
    circular: &CircularBuffer,
    soft: Soft,
    stream: usize,
    matrix: &mut [i16],
) {
    let origins = &circular.origins[COLUMNS * stream.min(1)..][..COLUMNS];
    // The permutation is its own inverse.
    let origins: [usize; COLUMNS] = std::array::from_fn(|column| origins[permuted_column(column)]);
    let bands = matrix.chunks_exact_mut(COLUMNS * LINE_LEN);
    for (first_row, band) in (0..circular.shape.rows).step_by(LINE_LEN).zip(bands) {
        for (half, origins) in origins.as_chunks::<LINES>().0.iter().enumerate() {
            let lines = if stream == 0 {
                unrolled!(line in 16 => read_soft(s, soft, origins[line] + first_row))
            } else {
                unrolled!(line in 16 => {
                    let start = origins[line] + 2 * first_row + stream - 1;
                    read_soft(s, soft, start).unzip_low(read_soft(s, soft, start + LINE_LEN))
                })
            };
            write_transposed(lines, COLUMNS, &mut band[half * LINES..]);
        }
    }
}

#[inline(always)]
fn cut_into_windows<S: Simd>(s: S, layout: &Layout, natural: &[i16], out: &mut [i16]) {
    let Layout { lanes, rows, .. } = *layout;
    for first_row in (0..rows).step_by(LINE_LEN) {
        for lane in (0..lanes).step_by(LINES) {
            let lines = unrolled!(line in 16 => read(s, natural, (lane + line) * rows + first_row));
            write_transposed(lines, lanes, &mut out[first_row * lanes + lane..]);
        }
    }
}

#[inline(always)]
fn read<S: Simd>(s: S, values: &[i16], start: usize) -> i16x32<S> {
    i16x32::from_slice(s, &values[start..start + LINE_LEN])
}

#[inline(always)]
fn read_soft<S: Simd>(s: S, soft: Soft, place: usize) -> i16x32<S> {
    let start = place.wrapping_sub(soft.first_place);
    match soft.values.get(start..).and_then(<[i16]>::first_chunk) {
        Some(line) => i16x32::load_array_ref(s, line),
        None if start.wrapping_add(LINE_LEN) >= soft.values.len() + LINE_LEN => i16x32::splat(s, 0),
        None => i16x32::load_array(s, partial_line(soft, place)),
    }
}

#[cold]
#[inline(always)]
fn partial_line(soft: Soft, place: usize) -> [i16; LINE_LEN] {
    let mut line = [0; LINE_LEN];
    let skipped = soft.first_place.saturating_sub(place);
    let start = place.saturating_sub(soft.first_place);
    let len = (LINE_LEN - skipped).min(soft.values.len() - start);
    line[skipped..][..len].copy_from_slice(&soft.values[start..][..len]);
    line
}

/// Each line becomes a column of `out`, whose rows lie `stride` apart.
#[inline(always)]
fn write_transposed<S: Simd>(lines: [i16x32<S>; LINES], stride: usize, out: &mut [i16]) {
    let pairs = riffle(riffle(riffle(riffle(lines))));
    let out = &mut out[..(LINE_LEN - 1) * stride + LINES];
    unrolled!(pair in 16 => {
        let (even, odd) = pairs[pair].split();
        even.store_slice(&mut out[2 * pair * stride..][..LINES]);
        odd.store_slice(&mut out[(2 * pair + 1) * stride..][..LINES]);
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coding::turbo::{BlockSize, SIZE_COUNT};

    #[test]
    fn every_bit_of_every_size_reaches_its_window() {
        let mut matrix = [0; MATRIX_LEN];
        let mut streams = [[0; LARGEST_BLOCK_BITS]; 3];
        crate::dsp::simd::for_each_level(|level| {
            for size in (0..SIZE_COUNT).map(BlockSize) {
                let circular = CircularBuffer::of(size);
                let places: Vec<i16> = (0..circular.buffer_len() as i16).collect();
                let held = size.0..circular.buffer_len() - size.0 % 4 * size.bits() / 2;
                let soft = Soft { first_place: held.start, values: &places[held.clone()] };
                for layout in [false, true].map(|short| Layout::of(size, short)) {
                    for (stream, out) in streams.iter_mut().enumerate() {
                        dematch(circular, layout, soft, stream, &mut matrix, out);
                    }
                    for (place, stream, index) in
                        circular.contents().filter(|bit| bit.2 < size.bits())
                    {
                        let slot = index % layout.rows * layout.lanes + index / layout.rows;
                        assert_eq!(
                            streams[stream][slot],
                            if held.contains(&place) { place as i16 } else { 0 },
                            "{level} {size:?}"
                        );
                    }
                }
            }
        });
    }
}
