//! A subframe on its way from the equalizer to payloads.

use std::sync::Arc;

use super::disturbance::Disturbance;
use super::received::{Lock, LteSlot, MAX_PORTS, Measurement, ReceivedSubframe, lock_number};
use super::track::Wander;
use crate::air::signalling::{ControlReport, Received};
use crate::air::{Allocation, Grant, SubframeTime, SystemInfo};
use crate::dsp::Complex32;
use crate::dsp::average::quantile;
use crate::dsp::qam::{self, Modulation, SOFT_SCALE};
use crate::dsp::scatter::gather_rising;
use crate::dsp::simd::vectorized;
use crate::dsp::vector::overwrite;
use crate::grid::{Bin, PARTS, Plan};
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

/// One transmit port's bins after the matched filter, summed over the antennas.
#[derive(Default)]
pub struct Equalized {
    /// Each bin times the channel's conjugate, over the noise.
    pub matched: Vec<Complex32>,
    /// Each bin's signal to interference and noise ratio (SINR).
    pub sinrs: Vec<f32>,
}

pub type Ports = [Equalized; MAX_PORTS];

impl Equalized {
    /// Divides each bin's weight by a factor of its noise.
    pub fn divide(&mut self, factors: &[f32]) {
        let bins = self.matched.iter_mut().zip(&mut self.sinrs).zip(factors);
        vectorized!(_ => for ((matched, sinr), factor) in bins {
            *matched *= factor.recip();
            *sinr *= factor.recip();
        });
    }

    /// Becomes the weighted sum of its own bins and another antenna's.
    pub fn blend(&mut self, own_weight: f32, other: &Self, other_weight: f32) {
        let pairs = [
            (bytemuck::cast_slice_mut(&mut self.matched), bytemuck::cast_slice(&other.matched)),
            (&mut self.sinrs[..], &other.sinrs[..]),
        ];
        vectorized!(_ => for (sums, values) in pairs {
            for (sum, value) in sums.iter_mut().zip(values) {
                *sum = *sum * own_weight + value * other_weight;
            }
        });
    }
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
    /// The gain on each subcarrier, from the first port to the leading antenna.
    pub channel_estimate: Vec<Complex32>,
    /// See [`ReceivedSubframe::look`].
    pub look: Vec<Complex32>,
    /// What has hit that antenna, and whether any antenna has excess noise or a neighbour in some bins.
    pub disturbance: Disturbance,
    pub has_excess_noise: bool,
    /// Our own cells have only the first.
    pub ports: Ports,
    /// Each bin's noise and interference over its tile's. Empty if all is even.
    pub noise_factors: Vec<f32>,
    pub control: ControlReport,
    pub info: Option<Arc<SystemInfo>>,
    pub allocation: Allocation,
    pub plan: Option<Arc<Plan>>,
    pub blocks: Recycled<RxBlock>,
}

impl RxSubframe {
    /// Takes over all but the bins from `received`, which gets used buffers in return.
    pub fn take_over(&mut self, received: &mut ReceivedSubframe) {
        self.lock.clone_from(&received.lock);
        self.lte = received.lte;
        self.time = received.time;
        self.measurement = received.measurement;
        self.control = received.control;
        self.has_excess_noise = received
            .antennas
            .iter()
            .any(|grid| !grid.excess_noise.is_empty() || !grid.neighbour_powers.is_empty());
        let grid = &mut received.antennas[received.measurement.leading];
        std::mem::swap(&mut self.disturbance, &mut grid.disturbance);
        let gains = &mut grid.estimates[0].gains;
        match self.measurement.wander {
            wander if wander == Wander::default() => {
                std::mem::swap(&mut self.channel_estimate, gains)
            }
            wander => wander.restore(gains, &mut self.channel_estimate),
        }
        overwrite(&mut self.look, &received.look);
    }

    pub fn lock_number(&self) -> Option<u64> {
        lock_number(&self.lock, self.lte)
    }

    /// The first port's matched bins.
    pub fn matched(&self) -> &[Complex32] {
        &self.ports[0].matched
    }

    /// The first port's SINRs.
    pub fn sinrs(&self) -> &[f32] {
        &self.ports[0].sinrs
    }

    /// One port's matched bins and their weights.
    pub fn port(&self, port: usize) -> Received<'_> {
        let Equalized { matched, sinrs } = &self.ports[port];
        Received { matched, sinrs }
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
        vectorized!(_ => self.noise_factors.iter_mut().zip(factors).for_each(|(total, factor)| *total *= factor));
        self.noise_factors.extend_from_slice(&factors[self.noise_factors.len()..]);
        self.ports.iter_mut().for_each(|port| port.divide(factors));
    }

    /// The noise factor of the bins that nothing has hit, which are taken to be a fifth of them or
    /// more.
    pub fn quiet_noise_factor(&self) -> f32 {
        quantile(&self.noise_factors, 0.2)
    }

    /// What was sent in a bin, as far as the equalizer can tell.
    pub fn equalized(&self, bin: Bin) -> Complex32 {
        self.matched()[usize::from(bin)] / self.sinrs()[usize::from(bin)].max(1e-12)
    }

    pub fn demap_grid(&mut self) {
        let Some(plan) = &self.plan else { return };
        let Equalized { matched, sinrs } = &self.ports[0];
        for part in PARTS {
            self.blocks
                .iter_mut()
                .for_each(|block| plan.demap(part, block.user, matched, &mut block.matched));
        }
        for block in self.blocks.iter_mut() {
            let bins = plan.user_bins(block.user);
            if block.grant.mcs.modulation == Modulation::Qpsk {
                // QPSK needs only the mean weight, so a sample will do.
                block.sinrs.clear();
                block.sinrs.extend(
                    bins.iter()
                        .step_by(sample_step(bins.len()))
                        .map(|&bin| sinrs[usize::from(bin)]),
                );
            } else {
                block.sinrs.resize(bins.len(), 0.0);
                gather_rising(sinrs, bins, &mut block.sinrs);
            }
        }
    }

    /// Computes and descrambles the soft bits, which are log-likelihood ratios (LLRs).
    pub fn demap_soft(&mut self) {
        let seeds = self.lock.as_ref().map(|lock| lock.mib.seeds()).unwrap_or_default();
        for block in self.blocks.iter_mut() {
            soft_bits(block.grant.mcs.modulation, &block.matched, &block.sinrs, &mut block.soft);
            seeds.data(block.grant.user_id, self.time).descramble(&mut block.soft);
        }
    }
}
