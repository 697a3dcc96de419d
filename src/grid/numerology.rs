//! Bandwidths, cyclic prefixes and the frame's timing.

use std::fmt;
use std::ops::RangeInclusive;

use crate::dsp::simd::LANES;
use crate::error::{Error, Result};

pub const SUBCARRIER_SPACING_HZ: f64 = 15_000.0;
pub const SUBFRAME_S: f64 = 0.5e-3;
pub const SUBFRAMES_PER_FRAME: usize = 20;
pub const FRAME_S: f64 = 10e-3;
pub const CELL_ID_COUNT: u16 = 504;
pub const MAX_SYMBOLS: usize = 7;
pub const MAX_SUBCARRIERS: usize = 1200;

/// A cell's width. Subcarriers are 15 kHz apart at each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Bandwidth {
    /// 1.25 MHz: 75 subcarriers.
    Mhz1_25,
    /// 2.5 MHz: 150 subcarriers.
    Mhz2_5,
    /// 5 MHz: 300 subcarriers.
    Mhz5,
    /// 10 MHz: 600 subcarriers.
    Mhz10,
    /// 15 MHz: 900 subcarriers.
    Mhz15,
    /// 20 MHz: 1200 subcarriers.
    Mhz20,
}

impl Bandwidth {
    pub(crate) const ALL: [Self; 6] =
        [Self::Mhz1_25, Self::Mhz2_5, Self::Mhz5, Self::Mhz10, Self::Mhz15, Self::Mhz20];

    /// Makes a bandwidth from 1.25, 2.5, 5, 10, 15 or 20.
    pub fn from_mhz(mhz: f64) -> Result<Self> {
        Self::ALL.into_iter().find(|bandwidth| bandwidth.mhz() == mhz).ok_or_else(|| {
            Error::config(format!(
                "there is no {mhz} MHz cell; choose 1.25, 2.5, 5, 10, 15 or 20 (in MHz)"
            ))
        })
    }

    /// How many times wider than the narrowest.
    pub(crate) fn multiple(self) -> usize {
        [1, 2, 4, 8, 12, 16][self as usize]
    }

    /// The width in MHz.
    pub fn mhz(self) -> f64 {
        1.25 * self.multiple() as f64
    }

    /// The samples of a symbol without its prefix.
    pub fn fft_size(self) -> usize {
        128 * self.multiple()
    }

    /// The subcarriers that are occupied.
    pub fn subcarriers(self) -> usize {
        75 * self.multiple()
    }

    /// The cell's own sample rate.
    pub fn rate_hz(self) -> f64 {
        self.fft_size() as f64 * SUBCARRIER_SPACING_HZ
    }

    /// The samples of 0.5 ms at that rate.
    pub fn subframe_samples(self) -> usize {
        960 * self.multiple()
    }

    /// The distance from the centre to just beyond the outermost subcarrier.
    pub(crate) fn half_width_hz(self) -> f64 {
        self.raster(CyclicPrefix::Short).half_width_hz()
    }

    pub(crate) fn raster(self, cp: CyclicPrefix) -> Raster {
        Raster { multiple: self.multiple(), subcarriers: self.subcarriers(), cp }
    }
}

impl fmt::Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} MHz", self.mhz())
    }
}

/// The guard between symbols.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CyclicPrefix {
    /// 4.7 µs, and 7 symbols a subframe.
    Short,
    /// 16.7 µs, and 6 symbols a subframe.
    Long,
}

impl CyclicPrefix {
    pub(crate) const NAMES: [(&str, Self); 2] = [("short", Self::Short), ("long", Self::Long)];

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// The symbols in a subframe.
    pub(crate) fn symbols(self) -> usize {
        MAX_SYMBOLS - self as usize
    }

    pub(crate) fn samples(self, bandwidth: Bandwidth, symbol: usize) -> usize {
        bandwidth.raster(self).prefix_samples(symbol)
    }

    /// The samples from a subframe's start to the end of a symbol's prefix.
    pub(crate) fn body_start(self, bandwidth: Bandwidth, symbol: usize) -> usize {
        bandwidth.raster(self).body_start(symbol)
    }
}

/// How a signal's subcarriers and symbols lie in its samples. Ours and LTE's differ only in this.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Raster {
    /// The sample rate, as a multiple of 1.92 Msps.
    pub multiple: usize,
    pub subcarriers: usize,
    pub cp: CyclicPrefix,
}

impl Raster {
    pub fn fft_size(self) -> usize {
        128 * self.multiple
    }

    pub fn rate_hz(self) -> f64 {
        self.fft_size() as f64 * SUBCARRIER_SPACING_HZ
    }

    pub fn subframe_samples(self) -> usize {
        960 * self.multiple
    }

    pub fn symbols(self) -> usize {
        self.cp.symbols()
    }

    pub fn bins(self) -> usize {
        self.symbols() * self.subcarriers
    }

    /// The distance from the centre to just beyond the outermost subcarrier.
    pub fn half_width_hz(self) -> f64 {
        (self.subcarriers.div_ceil(2) + 1) as f64 * SUBCARRIER_SPACING_HZ
    }

    /// How many subcarrier spacings above DC a subcarrier lies.
    pub fn frequency_index(self, subcarrier: usize) -> i32 {
        let index = subcarrier as i32 - self.subcarriers as i32 / 2;
        index + i32::from(index >= 0)
    }

    /// TS 36.211 table 6.12-1.
    pub fn prefix_samples(self, symbol: usize) -> usize {
        let at_narrowest = match (self.cp, symbol) {
            (CyclicPrefix::Long, _) => 32,
            (CyclicPrefix::Short, 0) => 10,
            (CyclicPrefix::Short, _) => 9,
        };
        at_narrowest * self.multiple
    }

    /// The length of the shortest prefix.
    pub fn prefix_s(self) -> f64 {
        self.prefix_samples(1) as f64 / self.rate_hz()
    }

    /// The samples from a subframe's start to the end of a symbol's prefix.
    pub fn body_start(self, symbol: usize) -> usize {
        self.prefix_samples(0) + symbol * (self.fft_size() + self.prefix_samples(1))
    }
}

/// The share of a path's amplitude that stays in its own bin, if its prefix begins `delay_s` after
/// the earliest time that the FFT window allows. The rest of its power is inter-symbol and
/// inter-carrier interference.
pub fn share_in_window(delay_s: f64, prefix_s: f64) -> f64 {
    let outside_s = (delay_s - prefix_s).max(-delay_s).max(0.0);
    (1.0 - outside_s * SUBCARRIER_SPACING_HZ).max(0.0)
}

/// Whether two rates differ by less than a crystal drifts. A B2xx reads back 30720000.024, and such
/// a rate is not worth a resampler.
pub fn is_same_rate(a_hz: f64, b_hz: f64) -> bool {
    const TOLERANCE: f64 = 0.1e-6;
    (a_hz / b_hz - 1.0).abs() < TOLERANCE
}

/// A cell's own rate, if it is the same as this one.
pub fn nominal_rate_hz(rate_hz: f64) -> f64 {
    let mut own = Bandwidth::ALL.into_iter().map(Bandwidth::rate_hz);
    own.find(|&own_hz| is_same_rate(rate_hz, own_hz)).unwrap_or(rate_hz)
}

/// The samples in each block that a receiver's front end works on. A source that uses it too saves
/// a copy.
pub fn block_samples(rate_hz: f64) -> usize {
    ((rate_hz * SUBFRAME_S) as usize).next_multiple_of(LANES).max(LANES)
}

/// How far from where a cell is expected a receiver looks for it, unless it is told otherwise.
pub const DEFAULT_CFO_RANGE_HZ: f64 = 120e3;
/// Sample rates range from the narrowest cell's width to beyond any radio that we know.
pub const RATES_HZ: RangeInclusive<f64> = 1.17e6..=250e6;
/// The rates of a capture that is only read.
pub const ANY_RATES_HZ: RangeInclusive<f64> = 1.0..=1e12;
