//! A subframe as the FFT and the filters over frequency leave it.

use std::sync::Arc;

use super::disturbance::Disturbance;
use super::estimate::{Dynamics, MAX_TILES};
use super::search::Found;
use super::track::Wander;
use crate::air::SubframeTime;
use crate::air::mib::Mib;
use crate::air::signalling::ControlReport;
use crate::dsp::Complex32;
use crate::dsp::covariance::PerAntenna;
use crate::dsp::vector::overwrite;
use crate::grid::{Cell, PilotSpan};

/// One unbroken stretch of following a cell.
#[derive(Debug, Clone, PartialEq)]
pub struct Lock {
    /// Tells one stretch from the next.
    pub number: u64,
    pub mib: Mib,
    pub cell: Cell,
    pub inverted: bool,
}

/// A lock on an LTE cell, whose slots are as long as our subframes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LteLock {
    pub number: u64,
    pub found: Found,
}

/// What an LTE slot has beyond a subframe of ours.
#[derive(Debug, Clone, Copy)]
pub struct LteSlot {
    pub lock: LteLock,
    /// Whether the stream begins or ends within it.
    pub is_cut: bool,
    /// On each antenna, the power of its pilots, and the mean power in its first symbol's bins.
    pub reference_powers: PerAntenna<f32>,
    pub first_symbol_powers: PerAntenna<f32>,
}

/// LTE has up to this many transmit ports, each with pilots of its own.
pub const MAX_PORTS: usize = 4;
/// The most neighbouring cells that are cancelled.
pub const MAX_NEIGHBOURS: usize = 3;

/// The channel from one transmit port to one antenna.
#[derive(Default)]
pub struct PortEstimate {
    pub pilots: PilotSpan,
    /// The gain on each subcarrier, from this subframe's pilots alone.
    pub gains: Vec<Complex32>,
    /// The noise in those gains, over that in a bin.
    pub noise_gain: f32,
}

/// Powers are for one bin, on a scale of the receiver's own. Of several antennas, the noise is
/// the leading one's, and the signal is that which gives the SNR after combining.
#[derive(Debug, Clone, Copy, Default)]
pub struct Measurement {
    /// Where the subframe begins in the capture.
    pub start_s: f64,
    /// How much later than the end of each prefix its FFT windows begin. It is mostly negative.
    pub window_offset_s: f64,
    /// The time that the source has lost before it, by its own reports.
    pub lost_s: f64,
    /// Changes when the radio's gain steps, as channel estimates from before and after do not mix.
    pub gain_epoch: u32,
    /// The step in gain that was undone within it, as a ratio of powers.
    pub gain_step: Option<f32>,
    /// Whether the pilots stand out of the noise.
    pub present: bool,
    pub signal: f32,
    /// The same, but in noise it may fall below zero. Only this one has the right mean.
    pub raw_signal: f32,
    pub noise: f32,
    /// Each antenna's own raw signal and noise.
    pub antennas: PerAntenna<[f32; 2]>,
    /// The antenna with the best SNR.
    pub leading: usize,
    /// If a burst has hit the pilots: their noise over the usual.
    pub burst_noise: Option<f32>,
    /// The noise just beside the cell's band.
    pub guard_noise: f32,
    /// In subframe 0, the share of the preamble's error that a compressing amplifier explains.
    pub distortion_share: Option<f32>,
    pub cfo_hz: f64,
    pub clock_ppm: f64,
    pub delay_spread_s: f64,
    pub dynamics: Dynamics,
    /// The noise in the leading antenna's channel estimate.
    pub estimate_noise: f32,
    pub wander: Wander,
    /// The factor by which powers are scaled now, to undo the steps of the gain.
    pub levelling: f32,
    /// The power in all of the cell's subcarriers together. Not every subframe measures it.
    pub power: Option<f32>,
    /// The id of each neighbour that was cancelled, and its power on the leading antenna.
    pub neighbours: [Option<(u16, f32)>; MAX_NEIGHBOURS],
}

/// What one antenna has received in a subframe.
#[derive(Default)]
pub struct ReceivedGrid {
    /// The FFT's output, symbol by symbol.
    pub bins: Vec<Complex32>,
    /// The channel from each transmit port.
    pub estimates: Vec<PortEstimate>,
    /// The noise power in a bin of each tile.
    pub tile_noise: [f32; MAX_TILES],
    /// The noise that blanking, excision and bursts add to each bin. Empty if there is none.
    pub excess_noise: Vec<f32>,
    /// What was cancelled of neighbouring cells in the first `bins`, and what their data may add to
    /// the noise on each subcarrier. Both are empty if there are none.
    pub neighbour_bins: Vec<Complex32>,
    pub neighbour_powers: Vec<f32>,
    pub disturbance: Disturbance,
    /// If a burst has hit the pilots: their noise over the usual.
    pub burst_noise: Option<f32>,
    /// Only with several antennas: the gain that each pilot of the first two ports shows, and by
    /// how much that differs from the channel estimate.
    pub pilots: Vec<Complex32>,
    pub residuals: Vec<Complex32>,
}

impl ReceivedGrid {
    pub(super) fn subtract_neighbours(&mut self) {
        self.bins.iter_mut().zip(&self.neighbour_bins).for_each(|(bin, other)| *bin -= other);
    }

    /// Replaces `out` with the first port's channel estimate. Neighbouring subcarriers are alike,
    /// so every other one speaks for the second port, if there is one.
    pub(super) fn weave_ports(&self, out: &mut Vec<Complex32>) {
        overwrite(out, &self.estimates[0].gains);
        if let Some(second) = self.estimates.get(1) {
            let pairs = out.as_chunks_mut::<2>().0.iter_mut();
            pairs.zip(second.gains.as_chunks::<2>().0).for_each(|(own, other)| own[1] = other[1]);
        }
    }
}

#[derive(Default)]
pub struct ReceivedSubframe {
    pub lock: Option<Arc<Lock>>,
    pub lte: Option<LteSlot>,
    pub time: SubframeTime,
    pub measurement: Measurement,
    pub control: ControlReport,
    pub antennas: Vec<ReceivedGrid>,
    /// In some subframes, the gain that each known bin shows on the leading antenna. Our preamble
    /// gives two rows of subcarriers. LTE's pilots give one, with zeros between them.
    pub look: Vec<Complex32>,
    /// The subcarrier of each of their `pilots`.
    pub pilot_subcarriers: Vec<u16>,
    /// The share of the noise's power that the filter leaves in their `residuals`.
    pub residual_share: f32,
}

impl ReceivedSubframe {
    pub fn lock_number(&self) -> Option<u64> {
        lock_number(&self.lock, self.lte)
    }
}

pub(super) fn lock_number(lock: &Option<Arc<Lock>>, lte: Option<LteSlot>) -> Option<u64> {
    lock.as_ref().map(|lock| lock.number).or(lte.map(|slot| slot.lock.number))
}
