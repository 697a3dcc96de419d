//! A cell as its preamble and its master block describe it.

use crate::grid::{Bandwidth, CyclicPrefix, MIB_SUBCARRIERS, Raster, is_same_rate};
use crate::rx::search::{Duplex, Found, Identity, LteCell};

pub const BLOCK_SUBCARRIERS: usize = 12;
/// Resource blocks and MHz (TS 36.101 table 5.6-1), in the order of [`Bandwidth::ALL`].
pub const BANDWIDTHS: [(usize, f64); 6] =
    [(6, 1.4), (15, 3.0), (25, 5.0), (50, 10.0), (75, 15.0), (100, 20.0)];
/// N_g, in sixths (TS 36.211 6.9).
const PHICH_SIXTHS: [usize; 4] = [1, 3, 6, 12];

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cell {
    pub id: u16,
    pub cp: CyclicPrefix,
    pub mib: LteCell,
}

impl Cell {
    pub fn of(found: &Found) -> Option<Self> {
        let Identity::Lte(mib) = found.identity else { return None };
        Some(Self { id: found.cell_id, cp: found.cp, mib })
    }

    pub fn blocks(self) -> usize {
        self.mib.resource_blocks
    }

    pub fn subcarriers(self) -> usize {
        BLOCK_SUBCARRIERS * self.blocks()
    }

    pub fn ports(self) -> usize {
        self.mib.antenna_ports
    }

    pub fn is_tdd(self) -> bool {
        self.mib.duplex == Duplex::Tdd
    }

    /// The master block's fourth bit.
    pub fn has_extended_phich(self) -> bool {
        self.mib.bits >> 20 & 1 == 1
    }

    /// The number of PHICH groups, which the master block's PHICH fields give.
    pub fn phich_groups(self) -> usize {
        let sixths = PHICH_SIXTHS[self.mib.bits as usize >> 18 & 3];
        (sixths * self.blocks()).div_ceil(6 * 8)
    }

    /// Whether it differs from `other` only in the frame's number.
    pub fn is_like(self, other: Self) -> bool {
        let lasting =
            |cell: Self| (cell.id, cell.cp, cell.is_tdd(), cell.ports(), cell.mib.bits >> 18);
        lasting(self) == lasting(other)
    }

    /// The raster at the rate that is usual for its width.
    pub fn usual_raster(self) -> Raster {
        let rank = BANDWIDTHS.partition_point(|&(blocks, _)| blocks < self.blocks());
        Raster { subcarriers: self.subcarriers(), ..Bandwidth::ALL[rank].raster(self.cp) }
    }

    /// The least at which a capture holds the cell, if that lies so far from its centre.
    pub fn min_rate_hz(self, offset_hz: f64) -> f64 {
        2.0 * (self.usual_raster().half_width_hz() + offset_hz.abs())
    }

    /// The raster of as much as a capture holds: the whole cell, or else the six blocks in its
    /// middle.
    pub fn raster_in(self, rate_hz: f64, offset_hz: f64) -> Raster {
        if rate_hz < self.min_rate_hz(offset_hz) {
            return Raster { multiple: 1, subcarriers: MIB_SUBCARRIERS, cp: self.cp };
        }
        let usual = self.usual_raster();
        // A smaller FFT at the capture's own rate spares the resampler.
        let mut smaller = (1..usual.multiple).map(|multiple| Raster { multiple, ..usual });
        smaller.find(|raster| is_same_rate(rate_hz, raster.rate_hz())).unwrap_or(usual)
    }
}

#[cfg(test)]
pub fn example(blocks: usize, duplex: Duplex) -> Cell {
    let mib = LteCell {
        duplex,
        resource_blocks: blocks,
        bandwidth_mhz: 0.0,
        antenna_ports: 1,
        frame: 0,
        bits: 0,
        is_test_model: false,
        reference_power: 0.0,
    };
    Cell { id: 0, cp: CyclicPrefix::Short, mib }
}
