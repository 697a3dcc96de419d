//! The seed of each channel's Gold sequence, and the scrambled QPSK of the control channels.

use std::f32::consts::FRAC_1_SQRT_2;

use super::SubframeTime;
use crate::coding::gold::Gold;
use crate::dsp::Complex32;
use crate::grid::Bin;

#[derive(Debug, Clone, Copy)]
pub enum Sequence {
    Pilots,
    Preamble,
    MasterPilots,
    Master,
    Broadcast,
    Pcich,
    Dscch,
    Lscch,
    Dhich,
    AckPattern,
    Joint,
    Inline,
}

impl Sequence {
    /// `index`, below 4096, tells apart channels of one kind.
    pub fn gold(self, cell_id: u16, subframe: usize, index: usize) -> Gold {
        let channel = 1 << 16 | (self as u32) << 12 | index as u32 & 0xfff;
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

/// Negates the real part if bit 0 of `flips` is set, and the imaginary part if bit 1 is.
#[inline(always)]
pub fn flip(symbol: Complex32, flips: usize) -> Complex32 {
    const SIGN_BITS: [u64; 4] = [0, 1 << 31, 1 << 63, 1 << 31 | 1 << 63];
    bytemuck::cast(bytemuck::cast::<_, u64>(symbol) ^ SIGN_BITS[flips % 4])
}

/// Scrambles bits and maps them to QPSK.
fn qpsk(gold: Gold, mut bits: impl Iterator<Item = bool>) -> impl Iterator<Item = Complex32> {
    gold.groups::<2>().map_while(move |flips| {
        let pair = usize::from(bits.next()?) | usize::from(bits.next()?) << 1;
        Some(flip(Complex32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2), pair ^ flips))
    })
}

/// The sequence itself as QPSK.
pub fn known_qpsk(gold: Gold) -> impl Iterator<Item = Complex32> {
    qpsk(gold, std::iter::repeat(false))
}

/// Fills `bins` with scrambled QPSK.
pub fn send(gold: Gold, bits: impl Iterator<Item = bool>, bins: &[Bin], grid: &mut [Complex32]) {
    bins.iter().zip(qpsk(gold, bits)).for_each(|(&bin, symbol)| grid[usize::from(bin)] = symbol);
}

/// The soft bits of what [`send`] put in `bins`. `matched` is the grid times the channel's conjugate.
pub fn soft_bits(gold: Gold, bins: &[Bin], matched: &[Complex32]) -> impl Iterator<Item = f32> {
    bins.iter().zip(gold.groups::<2>()).flat_map(|(&bin, flips)| {
        let symbol = flip(matched[usize::from(bin)], flips);
        [symbol.re, symbol.im]
    })
}
