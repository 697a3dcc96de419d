//! Where the pilots lie.

use super::{Bin, MAX_SYMBOLS};

/// Every pilot layout repeats after this many subcarriers, and every bandwidth is a multiple.
pub const TILE_SUBCARRIERS: usize = 75;

/// The pilot layouts of paper D 5.1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pilots {
    /// Every third subcarrier of symbol 0, which carries no data.
    Tdm,
    /// Seven of every 75 subcarriers, the same in every symbol.
    Fdm,
    /// There are as many, moved from symbol to symbol.
    Scattered,
}

impl Pilots {
    pub(crate) const NAMES: [(&str, Self); 3] =
        [("tdm", Self::Tdm), ("fdm", Self::Fdm), ("scattered", Self::Scattered)];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// The share of the subcarriers that have a pilot in a subframe.
    pub(crate) fn subcarrier_share(self) -> f64 {
        let has_pilot = |&k: &usize| (0..MAX_SYMBOLS).any(|symbol| self.contains(0, symbol, k));
        (0..TILE_SUBCARRIERS).filter(has_pilot).count() as f64 / TILE_SUBCARRIERS as f64
    }

    /// Neighbouring cells have their pilots in different places.
    pub(super) fn contains(self, cell_id: u16, symbol: usize, subcarrier: usize) -> bool {
        let id = usize::from(cell_id);
        let seven_in_75 = |shift: usize| (7 * (subcarrier + shift) + 37) % 75 < 7;
        match self {
            Self::Tdm => symbol == 0 && subcarrier % 3 == id % 3,
            Self::Fdm => seven_in_75(id % 3 * 25),
            Self::Scattered => seven_in_75((id + symbol) % 3 * 25),
        }
    }
}

/// All that a channel estimator knows of a subframe's pilots.
#[derive(Debug, Clone, PartialEq)]
pub struct PilotPattern {
    pub subcarriers: usize,
    pub symbols: usize,
    /// Rising.
    pub bins: Vec<Bin>,
}

impl PilotPattern {
    /// Each subcarrier that has pilots, rising, with the number of symbols that it has them in.
    pub fn pilot_subcarriers(&self) -> Vec<(usize, usize)> {
        let mut counts = vec![0; self.subcarriers];
        for &bin in &self.bins {
            counts[usize::from(bin) % self.subcarriers] += 1;
        }
        counts.into_iter().enumerate().filter(|(_, count)| *count > 0).collect()
    }

    pub fn span(&self) -> PilotSpan {
        let symbol_of =
            |bin: Option<&Bin>| bin.map_or(0, |&bin| usize::from(bin) / self.subcarriers);
        PilotSpan {
            symbols: self.symbols,
            first: symbol_of(self.bins.first()),
            last: symbol_of(self.bins.last()),
            count: self.bins.len(),
        }
    }
}

/// How a subframe's pilots lie in time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PilotSpan {
    /// The number of symbols of the subframe.
    pub symbols: usize,
    /// The first and the last symbol that have pilots.
    pub first: usize,
    pub last: usize,
    pub count: usize,
}
