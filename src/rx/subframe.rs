//! A subframe on its way from the FFT to payloads.

use std::sync::Arc;

use super::disturbance::Disturbance;
use super::estimate::{Dynamics, MAX_TILES};
use super::search::Found;
use crate::air::mib::Mib;
use crate::air::signalling::{ControlReport, Received};
use crate::air::{Allocation, Grant, SubframeTime, SystemInfo, scrambling};
use crate::dsp::Complex32;
use crate::dsp::average::quantile;
use crate::dsp::qam::{self, Modulation, SOFT_SCALE};
use crate::dsp::scatter::gather_rising;
use crate::dsp::simd::vectorized;
use crate::grid::{Bin, Cell, PARTS, PilotSpan, Plan};
use crate::stage::Recycled;

/// Picks at most 32 of a block's bins, for their mean weight.
fn sample_step(bins: usize) -> usize {
    bins.div_ceil(32).max(1)
}

/// Replaces `soft` with a block's soft bits. For QPSK, a sample of the `sinrs` will do.
pub fn soft_bits(
    modulation: Modulation,
    matched: &[Complex32],
    sinrs: &[f32],
    soft: &mut Vec<i16>,
) {
    // Above this SNR the scale shrinks, so that soft bits keep their proportions.
    let ample_snr = (1 << modulation.bits()) as f32;
    let sample = sinrs.iter().step_by(sample_step(sinrs.len()));
    let mean_snr = sample.clone().sum::<f32>() / sample.len().max(1) as f32;
    let scale = SOFT_SCALE * ample_snr / mean_snr.max(ample_snr);
    soft.resize(matched.len() * modulation.bits(), 0);
    qam::soft_bits(modulation, matched, sinrs, scale, soft);
}

/// One unbroken stretch of following a cell.
#[derive(Debug, Clone, PartialEq)]
pub struct Lock {
    /// Tells one stretch from the next.
    pub number: u64,
    pub mib: Mib,
    pub cell: Cell,
    pub inverted: bool,
}

/// The same for an LTE cell, whose slots are as long as our subframes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LteLock {
    pub number: u64,
    pub found: Found,
}

/// What only such a slot has.
#[derive(Debug, Clone, Copy)]
pub struct LteSlot {
    pub lock: LteLock,
    /// Whether the stream begins or ends within it.
    pub is_cut: bool,
    /// The mean over the bins of its first symbol.
    pub first_symbol_power: f32,
}

/// LTE has up to so many transmit ports, each with pilots of its own.
pub const MAX_PORTS: usize = 4;

/// The channel estimate and the equalized bins of one of LTE's further transmit ports.
#[derive(Default)]
pub struct Port {
    pub pilots: PilotSpan,
    pub channel_estimate: Vec<Complex32>,
    pub matched: Vec<Complex32>,
    pub sinrs: Vec<f32>,
}

/// Powers are for one bin, on a scale of the receiver's own.
#[derive(Debug, Clone, Copy, Default)]
pub struct Measurement {
    /// Where the subframe begins in the capture.
    pub start_s: f64,
    /// Whether the pilots stand out of the noise.
    pub present: bool,
    pub signal: f32,
    pub noise: f32,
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
}

#[derive(Default)]
pub struct RxBlock {
    /// The user's place in the plan.
    pub user: usize,
    pub grant: Grant,
    pub matched: Vec<Complex32>,
    pub sinrs: Vec<f32>,
    pub soft: Vec<i16>,
    /// Whether this is the first that was heard of its transport block.
    pub is_new: bool,
    /// Whether the transport block was decoded in this subframe.
    pub good: bool,
    /// The best guess, if not `good`. Empty when there was nothing to decode.
    pub payload: Vec<u8>,
}

#[derive(Default)]
pub struct RxSubframe {
    pub lock: Option<Arc<Lock>>,
    pub lte: Option<LteSlot>,
    pub time: SubframeTime,
    pub measurement: Measurement,
    /// As received at first. After the equalizer, times the channel's conjugate over the noise.
    pub grid: Vec<Complex32>,
    /// After the equalizer, each bin's SNR.
    pub sinrs: Vec<f32>,
    /// The channel on each subcarrier, from this subframe's pilots alone.
    pub channel_estimate: Vec<Complex32>,
    pub pilots: PilotSpan,
    pub further_ports: Vec<Port>,
    /// The noise power in a bin of each tile.
    pub tile_noise: [f32; MAX_TILES],
    /// The noise that blanking, excision and bursts add to each bin. Empty if there is none.
    pub excess_noise: Vec<f32>,
    /// After the equalizer, each bin's noise and interference over its tile's. Empty if all is even.
    pub noise_factors: Vec<f32>,
    pub disturbance: Disturbance,
    /// Changes when the radio's gain steps, as channel estimates from before and after do not mix.
    pub gain_epoch: u32,
    pub control: ControlReport,
    pub info: Option<Arc<SystemInfo>>,
    pub allocation: Allocation,
    pub plan: Option<Arc<Plan>>,
    pub blocks: Recycled<RxBlock>,
}

impl RxSubframe {
    pub fn lock_number(&self) -> Option<u64> {
        self.lock.as_ref().map(|lock| lock.number).or(self.lte.map(|slot| slot.lock.number))
    }

    /// Each port's.
    pub fn channel_estimates(&self) -> impl Iterator<Item = &Vec<Complex32>> {
        [&self.channel_estimate]
            .into_iter()
            .chain(self.further_ports.iter().map(|port| &port.channel_estimate))
    }

    /// One port's matched bins and their weights, after the equalizer.
    pub fn port(&self, port: usize) -> Received<'_> {
        match port.checked_sub(1).map(|index| &self.further_ports[index]) {
            Some(port) => Received { matched: &port.matched, sinrs: &port.sinrs },
            None => Received { matched: &self.grid, sinrs: &self.sinrs },
        }
    }

    pub fn is_heard(&self) -> bool {
        self.measurement.present || self.blocks.iter().any(|block| block.good)
    }

    /// The blocks that begin in this subframe, and those that were decoded in it.
    pub fn block_counts(&self) -> (usize, usize) {
        (
            self.blocks.iter().filter(|block| block.is_new).count(),
            self.blocks.iter().filter(|block| block.good).count(),
        )
    }

    pub fn bins_of(&self, block: &RxBlock) -> &[Bin] {
        self.plan.as_ref().map_or(&[], |plan| plan.user_bins(block.user))
    }

    /// Divides each bin's weight by a factor of its noise.
    pub fn add_noise_factors(&mut self, factors: &[f32]) {
        self.noise_factors.resize(self.grid.len(), 1.0);
        vectorized!(_ => self.noise_factors.iter_mut().zip(factors).for_each(|(total, factor)| *total *= factor));
        let further =
            self.further_ports.iter_mut().map(|port| (&mut port.matched, &mut port.sinrs));
        for (matched, sinrs) in [(&mut self.grid, &mut self.sinrs)].into_iter().chain(further) {
            vectorized!(_ => for ((matched, sinr), factor) in matched.iter_mut().zip(sinrs).zip(factors) {
                *matched *= factor.recip();
                *sinr *= factor.recip();
            });
        }
    }

    /// That of the bins which nothing has hit, taken to be a fifth of them or more.
    pub fn quiet_noise_factor(&self) -> f32 {
        quantile(&self.noise_factors, 0.2)
    }

    /// What was sent in a bin, as far as the equalizer can tell.
    pub fn equalized(&self, bin: Bin) -> Complex32 {
        self.grid[usize::from(bin)] / self.sinrs[usize::from(bin)].max(1e-12)
    }

    pub fn demap_grid(&mut self) {
        let Some(plan) = &self.plan else { return };
        for part in PARTS {
            self.blocks
                .iter_mut()
                .for_each(|block| plan.demap(part, block.user, &self.grid, &mut block.matched));
        }
        for block in self.blocks.iter_mut() {
            let bins = plan.user_bins(block.user);
            if block.grant.mcs.modulation == Modulation::Qpsk {
                // QPSK needs only the mean weight, so a sample will do.
                block.sinrs.clear();
                block.sinrs.extend(
                    bins.iter()
                        .step_by(sample_step(bins.len()))
                        .map(|&bin| self.sinrs[usize::from(bin)]),
                );
            } else {
                block.sinrs.resize(bins.len(), 0.0);
                gather_rising(&self.sinrs, bins, &mut block.sinrs);
            }
        }
    }

    /// Computes and descrambles the soft bits, which are log-likelihood ratios (LLRs).
    pub fn demap_soft(&mut self) {
        let cell_id = self.lock.as_ref().map_or(0, |lock| lock.cell.id);
        for block in self.blocks.iter_mut() {
            soft_bits(block.grant.mcs.modulation, &block.matched, &block.sinrs, &mut block.soft);
            scrambling::data(cell_id, block.grant.user_id, self.time).descramble(&mut block.soft);
        }
    }
}
