//! The symbols that a receiver can predict once it has the master block: pilots, the preamble and
//! the master block itself.

use super::SubframeTime;
use super::mib::{Mib, MibCodec};
use super::scrambling::{Seeds, Sequence, known_qpsk};
use super::sync::{PSS_ROOTS, SYNC_SUBCARRIERS, pss, sss};
use crate::dsp::scatter::{gather, scatter};
use crate::dsp::{Complex32, ZERO};
use crate::grid::{Layout, MIB_SUBCARRIERS, PREAMBLE_SYMBOLS, SUBFRAMES_PER_FRAME};

/// Fills the preamble's two symbols.
pub fn write_preamble(cell_id: u16, preamble: &mut [Complex32]) {
    // Filling them over the whole band keeps the power level, and serves as pilots.
    let sequence = known_qpsk(Seeds::plain(cell_id).gold(Sequence::PREAMBLE, 0, 0));
    preamble.iter_mut().zip(sequence).for_each(|(bin, value)| *bin = value);
    let width = preamble.len() / PREAMBLE_SYMBOLS;
    let start = width / 2 - SYNC_SUBCARRIERS / 2;
    preamble[start..][..SYNC_SUBCARRIERS]
        .copy_from_slice(&sss(cell_id, false).map(Complex32::from));
    preamble[width + start..][..SYNC_SUBCARRIERS]
        .copy_from_slice(&pss(PSS_ROOTS[usize::from(cell_id % 3)]));
}

pub struct KnownSymbols {
    mib: Mib,
    layout: Layout,
    codec: MibCodec,
    /// For each subframe, the value in each of [`Layout::pilots`].
    pilots: Vec<Vec<Complex32>>,
    /// Subframe 0 of frame `first_frame`.
    first: Vec<Complex32>,
    first_frame: Option<usize>,
    mib_bins: Vec<Complex32>,
}

impl KnownSymbols {
    pub fn new(mib: Mib) -> Self {
        let cell = mib.cell();
        let layout = Layout::new(&cell);
        let sequence =
            |subframe: usize| known_qpsk(mib.seeds().gold(Sequence::PILOTS, subframe, 0));
        let pilots: Vec<Vec<_>> = (0..SUBFRAMES_PER_FRAME)
            .map(|subframe| sequence(subframe).take(layout.pilots.len()).collect())
            .collect();
        let mut first = vec![ZERO; cell.bins()];
        scatter(&pilots[0], &layout.pilots, &mut first);
        write_preamble(cell.id, &mut first[cell.bins() - PREAMBLE_SYMBOLS * cell.subcarriers()..]);
        let codec = MibCodec::new(cell.id, cell.cp);
        let mib_bins = vec![ZERO; codec.block_bins()];
        Self { mib, layout, codec, pilots, first, first_frame: None, mib_bins }
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Subframe 0 of a frame, with zeros where the content is unknown.
    pub fn first_subframe(&mut self, frame: usize) -> &[Complex32] {
        if self.first_frame.replace(frame) != Some(frame) {
            self.codec.write(&self.mib, frame, &mut self.mib_bins);
            let symbols = self.first.chunks_exact_mut(self.mib.bandwidth.subcarriers());
            for (symbol, block) in symbols.zip(self.mib_bins.chunks_exact(MIB_SUBCARRIERS)) {
                symbol[self.layout.mib_subcarriers.clone()].copy_from_slice(block);
            }
            gather(&self.first, &self.layout.pilots, &mut self.pilots[0]);
        }
        &self.first
    }

    /// What was sent in each of [`Layout::pilots`]. All have unit magnitude.
    pub fn pilots(&mut self, time: SubframeTime) -> &[Complex32] {
        if time.is_first() {
            self.first_subframe(time.frame());
        }
        &self.pilots[time.subframe()]
    }

    /// Makes `grid` a subframe, or only its first `bins`, with just the known symbols.
    pub fn write(&mut self, time: SubframeTime, bins: usize, grid: &mut Vec<Complex32>) {
        let bins = bins.min(self.first.len());
        grid.clear();
        if time.is_first() {
            grid.extend(&self.first_subframe(time.frame())[..bins]);
        } else {
            grid.resize(bins, ZERO);
            let count = self.layout.pilots.partition_point(|&bin| usize::from(bin) < bins);
            scatter(&self.pilots[time.subframe()][..count], &self.layout.pilots[..count], grid);
        }
    }
}
