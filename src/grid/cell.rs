//! The parameters of a cell.

use super::{Bandwidth, CyclicPrefix, Options, Pilots, Raster};

/// What a [`Scheme`](crate::Scheme) may know about the cell that it maps.
#[derive(Debug, Clone, PartialEq)]
pub struct Cell {
    pub(crate) id: u16,
    pub(crate) bandwidth: Bandwidth,
    pub(crate) cp: CyclicPrefix,
    pub(crate) pilots: Pilots,
    pub(crate) options: Options,
}

impl Cell {
    /// The cell's id, from 0 to 503.
    pub fn id(&self) -> u16 {
        self.id
    }

    /// The cell's width.
    pub fn bandwidth(&self) -> Bandwidth {
        self.bandwidth
    }

    /// The guard between its symbols.
    pub fn cyclic_prefix(&self) -> CyclicPrefix {
        self.cp
    }

    /// The symbols of a subframe that carry data.
    pub fn data_symbols(&self) -> usize {
        self.symbols() - self.first_data_symbol()
    }

    /// The subcarriers of each such symbol that carry data.
    pub fn data_subcarriers(&self) -> usize {
        match self.pilots {
            Pilots::Tdm => self.subcarriers(),
            Pilots::Fdm | Pilots::Scattered => 68 * self.bandwidth.multiple(),
        }
    }

    /// The scheme's own settings. The receiver learns them over the air.
    pub fn options(&self) -> &Options {
        &self.options
    }

    pub(crate) fn raster(&self) -> Raster {
        self.bandwidth.raster(self.cp)
    }

    pub(crate) fn first_data_symbol(&self) -> usize {
        usize::from(self.pilots == Pilots::Tdm)
    }

    /// All the symbols of a subframe.
    pub fn symbols(&self) -> usize {
        self.cp.symbols()
    }

    /// All the occupied subcarriers.
    pub fn subcarriers(&self) -> usize {
        self.bandwidth.subcarriers()
    }

    /// All the bins of a subframe.
    pub fn bins(&self) -> usize {
        self.symbols() * self.subcarriers()
    }
}
