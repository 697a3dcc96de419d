//! Where and what a receiver looks for.

use super::search::{Duplex, Found, Identity, LteCell, Slots};
use super::track::FrameReader;
use super::{Histories, LteLock};
use crate::dsp::covariance::{Covariance, Whitener};
use crate::grid::{CyclicPrefix, DEFAULT_CFO_RANGE_HZ};

/// How several antennas are combined.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Combining {
    /// Interference rejection combining nulls what the antennas' noise has in common.
    #[default]
    Irc,
    /// Maximum-ratio combining takes each antenna's noise to be its own.
    Mrc,
}

impl Combining {
    pub const NAMES: [(&str, Self); 2] = [("irc", Self::Irc), ("mrc", Self::Mrc)];

    /// The branches that it combines, for noise of this covariance.
    pub(super) fn whitener(self, noise: &Covariance, antennas: usize) -> Whitener {
        match self {
            Self::Irc => noise.whitener(antennas),
            Self::Mrc => noise.diagonal().whitener(antennas),
        }
    }
}

/// Where and what a receiver looks for.
#[derive(Debug, Clone, Copy)]
pub struct SearchSettings {
    pub rate_hz: f64,
    /// How far above the capture's centre the cell is expected.
    pub offset_hz: f64,
    /// Where it is looked for: there, unless a search of the whole band has found it elsewhere.
    pub centre_hz: f64,
    /// How far from there it may lie.
    pub cfo_range_hz: f64,
    pub cell_id: Option<u16>,
    /// Without it, an LTE cell is only a preamble.
    pub lte: Option<&'static dyn LteDetector>,
    /// Whether those are the cells to follow, and not ours.
    pub follows_lte: bool,
    pub combining: Combining,
}

impl SearchSettings {
    /// Whether a receiver would follow this cell.
    pub fn wants(&self, found: &Found) -> bool {
        let is_of_the_kind = match found.identity {
            Identity::Gridwave { .. } => !self.follows_lte,
            Identity::Lte(_) => self.follows_lte,
            Identity::OtherVersion(_) | Identity::Unknown => false,
        };
        is_of_the_kind && self.cell_id.is_none_or(|id| id == found.cell_id)
    }

    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz: crate::grid::nominal_rate_hz(rate_hz),
            offset_hz: 0.0,
            centre_hz: 0.0,
            cfo_range_hz: DEFAULT_CFO_RANGE_HZ,
            cell_id: None,
            lte: None,
            follows_lte: false,
            combining: Combining::default(),
        }
    }
}

/// Cells that are not ours. The search turns to it where it finds a preamble but cannot read our
/// own master block.
pub trait LteDetector: std::fmt::Debug + Sync {
    /// What such a cell is known to send around its master block, and zero elsewhere.
    fn known_symbols(&self, cell_id: u16, cp: CyclicPrefix) -> Slots;

    fn read(
        &self,
        received: &Slots,
        cell_id: u16,
        cp: CyclicPrefix,
        duplex: Duplex,
    ) -> Option<LteCell>;

    /// Takes a test model's width from its reference signals.
    fn complete(&self, found: &mut Found, history: &Histories, settings: &SearchSettings);

    /// `None` if the lock is not on such a cell.
    fn frame_reader(
        &self,
        lock: LteLock,
        settings: &SearchSettings,
    ) -> Option<Box<dyn FrameReader>>;
}
