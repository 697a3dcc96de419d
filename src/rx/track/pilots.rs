//! The pilots, as the steps see them that come before a channel estimate.

use std::iter::zip;

use crate::air::SubframeTime;
use crate::dsp::Complex32;
use crate::grid::Bin;

pub trait KnownPilots {
    /// What the first port sends in each bin of its pattern.
    fn at(&mut self, time: SubframeTime) -> &[Complex32];
}

/// The pilots of a subframe's first symbol.
pub struct FirstPilots {
    pub subcarriers: Vec<Bin>,
}

impl FirstPilots {
    /// `pattern` has the bins of all the pilots.
    pub fn new(pattern: &[Bin], width: usize) -> Self {
        let count = pattern.partition_point(|&bin| usize::from(bin) < width);
        Self { subcarriers: pattern[..count].to_vec() }
    }

    /// The gains in a subframe's `bins`.
    pub fn gains_in(&self, bins: &[Complex32], sent: &[Complex32], gains: &mut Vec<Complex32>) {
        let pilots = zip(&self.subcarriers, sent);
        gains.clear();
        gains.extend(pilots.map(|(&k, sent)| bins[usize::from(k)] * sent.conj()));
    }
}
