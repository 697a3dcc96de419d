//! The seed of each channel's Gold sequence, and the scrambled QPSK of the control channels.

use super::SubframeTime;
use crate::coding::convolutional::level;
use crate::coding::gold::Gold;
use crate::dsp::scatter::{gather_into, scatter};
use crate::dsp::{Complex32, ZERO, vector};
use crate::grid::Bin;

/// A kind of channel, by its number in the seed. Those not named here belong to schemes.
#[derive(Debug, Clone, Copy)]
pub struct Sequence(pub u32);

impl Sequence {
    pub const PILOTS: Self = Self(0);
    pub const PREAMBLE: Self = Self(1);
    pub const MIB_PILOTS: Self = Self(2);
    pub const MIB: Self = Self(3);
    pub const BROADCAST: Self = Self(4);
    pub const COMPACT: Self = Self(12);

    /// `index`, below 4096, tells apart channels of one kind.
    pub fn gold(self, cell_id: u16, subframe: usize, index: usize) -> Gold {
        let channel = 1 << 16 | self.0 << 12 | index as u32 & 0xfff;
        Gold::new(channel << 14 | (subframe as u32) << 9 | u32::from(cell_id))
    }
}

/// Scrambles a user's coded bits.
pub fn data(cell_id: u16, user_id: u16, time: SubframeTime) -> Gold {
    Gold::new(u32::from(user_id) << 14 | (time.subframe() as u32) << 9 | u32::from(cell_id))
}

/// The test payload of a block first sent at `time`.
pub fn prbs(user_id: u16, time: SubframeTime) -> Gold {
    Gold::new(u32::from(user_id) << 15 | (time.frame() as u32) << 5 | time.subframe() as u32)
}

/// The bins that are scrambled at once.
const PIECE_BINS: usize = 128;

/// The sequence itself as QPSK.
pub fn known_qpsk(gold: Gold) -> impl Iterator<Item = Complex32> {
    gold.groups::<2>().map(|pair| Complex32::new(level(pair & 1 != 0), level(pair & 2 != 0)))
}

/// Fills `bins` with scrambled QPSK, going round `levels` from entry `start`.
pub fn send(mut gold: Gold, levels: &[f32], start: usize, bins: &[Bin], grid: &mut [Complex32]) {
    let mut symbols = [ZERO; PIECE_BINS];
    for (piece, bins) in bins.chunks(PIECE_BINS).enumerate() {
        let parts = bytemuck::cast_slice_mut(&mut symbols[..bins.len()]);
        vector::repeat(levels, start + 2 * PIECE_BINS * piece, parts);
        gold.negate(parts);
        scatter(&symbols, bins, grid);
    }
}

/// Adds the soft bits of what [`send`] put in `bins` to `sums`, one for each of its levels.
/// `matched` is the grid times the channel's conjugate.
pub fn accumulate(
    mut gold: Gold,
    bins: &[Bin],
    matched: &[Complex32],
    start: usize,
    sums: &mut [f32],
) {
    let mut symbols = [ZERO; PIECE_BINS];
    for (piece, bins) in bins.chunks(PIECE_BINS).enumerate() {
        gather_into(matched, bins, &mut symbols[..bins.len()]);
        let parts = bytemuck::cast_slice_mut(&mut symbols[..bins.len()]);
        gold.negate(parts);
        vector::fold(parts, start + 2 * PIECE_BINS * piece, sums);
    }
}
