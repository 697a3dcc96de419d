//! A signal generator's test model (TS 36.141 6.1.1) sends zeros in place of the master block, which
//! reads as the narrowest cell. Its reference signals show how wide it is.

use super::Cell;
use super::cell::{BANDWIDTHS, BLOCK_SUBCARRIERS};
use super::frame_reader::LteFrameReader;
use super::references::SPACING;
use crate::rx::search::centre::coherence;
use crate::rx::search::{Found, LteCell};
use crate::rx::{Histories, LteLock, SearchSettings};

/// Noise reaches this coherence once in 10⁶ tries. The narrowest step in width has 64 products.
const MIN_COHERENCE: f32 = 14.0;

/// The cell at the width of its reference signals, if its master block is zeros and says less.
pub fn widened(found: &Found, history: &Histories, settings: &SearchSettings) -> Option<Cell> {
    let cell = Cell::of(found).filter(|cell| cell.mib.bits == 0)?;
    let at_width = |(resource_blocks, bandwidth_mhz)| Cell {
        mib: LteCell { resource_blocks, bandwidth_mhz, is_test_model: true, ..cell.mib },
        ..cell
    };
    let is_held = |cell: &Cell| cell.min_rate_hz(found.frequency_hz()) <= settings.rate_hz;
    let cells = Vec::from_iter(BANDWIDTHS.into_iter().map(at_width).take_while(is_held));
    let widest = *cells.last()?;
    let lock = LteLock { number: 0, found: *found };
    let gains = LteFrameReader::new(lock, widest, settings).first_gains(history);
    let per_side = |cell: &Cell| cell.blocks() * BLOCK_SUBCARRIERS / SPACING / 2;
    let middle = per_side(&widest);
    // Neighbouring pilots show nearly the same gain wherever they are sent.
    let has_pilots_between = |pair: &&[Cell]| {
        let [inner, outer] = [per_side(&pair[0]), per_side(&pair[1])];
        let sides = gains.chunks_exact(2 * middle).flat_map(|row| {
            [&row[middle - outer..middle - inner], &row[middle + inner..middle + outer]]
        });
        coherence(sides.flat_map(|side| side.windows(2).map(|pair| (&pair[1], pair[0]))))
            > MIN_COHERENCE
    };
    cells.windows(2).take_while(has_pilots_between).last().map(|pair| pair[1])
}
