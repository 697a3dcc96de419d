//! Counts what was received, and what must have been missed.
//!
//! Subframes without pilots may lie before the transmission, after it, or in a fade. Their
//! failures count only once the cell is heard again.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::interference::InterferenceTally;
use super::sounding::Sounder;
use super::{AntennaTally, Lock, Measurement, RxBlock, RxSubframe, UserTally};

use crate::air::signalling::{Channel, ControlReport};
use crate::air::{SubframeTime, SystemInfo};
use crate::dsp::average::{Average, Trend};
use crate::grid::{Bandwidth, Bin, SUBFRAME_S, SUBFRAMES_PER_FRAME};
use crate::units::{db_from_power, rounded};

/// Pilots in this many subframes in a row are no accident.
const CONVINCING_RUN: usize = 3;
/// Bounds the lists that a long run could grow.
const MAX_LISTED: usize = 1000;
/// A smaller step of the carrier may be an error of the search.
const NOTABLE_STEP_HZ: f64 = 400.0;
/// The search times a cell to a sample at 1.92 Msps.
const TIMING_RESOLUTION_S: f64 = 0.55e-6;
/// Below this SNR or above this Doppler frequency, a lock's timing may be off by this much more,
/// and its clock by this share.
const WEAK_SNR: f32 = 2.0;
const FASTEST_DOPPLER_HZ: f64 = 600.0;
const WEAK_TIMING_ERROR_S: f64 = 3e-6;
const WEAK_CLOCK_ERROR: f64 = 60e-6;
const FRAME: i64 = SUBFRAMES_PER_FRAME as i64;
const FAST_DOPPLER_HZ: f64 = 100.0;
const KEPT_ACK_WORDS: usize = 40;
/// One in this many data bins is measured for EVM and SINR, for each 5 MHz of the cell.
const EVM_STRIDE: usize = 29;
/// The nearest point is nearly always the one that was sent while the squared half spacing is this
/// multiple of the noise.
const SURE_DECISION: f32 = 4.0;

/// Why the frame numbers after a gap do not follow those before it. The later cases are the surer
/// signs of another transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Discontinuity {
    /// They went back, or ahead by over half their cycle. Lost samples could explain that.
    Jump,
    /// They began again from zero during the gap.
    Restart,
    /// The master block describes another cell.
    OtherCell,
}

/// A time in which the cell was not heard.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Outage {
    pub at_s: f64,
    pub discontinuity: Option<Discontinuity>,
    /// `None` at a discontinuity.
    pub lost_subframes: Option<usize>,
    /// How much sooner than the frame numbers say the signal went on: the samples that were lost.
    pub missing_s: f64,
    pub carrier_step_hz: f64,
    timing_uncertainty_s: f64,
    carrier_uncertainty_hz: f64,
}

impl Outage {
    /// A new lock may take another path for the first, some microseconds from the old one's.
    pub fn samples_jumped(&self) -> bool {
        self.missing_s.abs() > self.timing_uncertainty_s
    }

    pub fn carrier_stepped(&self) -> bool {
        self.lost_subframes.is_some() && self.carrier_step_hz.abs() > self.carrier_uncertainty_hz
    }
}

#[derive(Default)]
pub struct Tally {
    /// The latest lock in which the cell was really heard.
    pub lock: Option<Arc<Lock>>,
    pub info: Option<Arc<SystemInfo>>,
    pub users: Vec<UserTally>,
    /// From the first that was heard to the last, those in gaps included.
    pub subframes: u64,
    pub first: Option<(SubframeTime, f64)>,
    pub last: Option<(SubframeTime, Measurement)>,
    pub gaps: Vec<Outage>,
    pub gap_count: u64,
    /// The discontinuity just before the latest subframe, if there was one.
    pub discontinuity: Option<Discontinuity>,
    /// For each [`Channel`], the messages expected and those decoded.
    pub control: BTreeMap<Channel, (u64, u64)>,
    pub pages: BTreeMap<u16, u64>,
    pub acks: u64,
    pub nacks: u64,
    pub ack_errors: Option<u64>,
    pub first_ack_words: Vec<u16>,
    /// Sums over the subframes with pilots, and their number.
    pub signal: f64,
    pub noise: f64,
    pub measured: u64,
    pub guard_noise: f64,
    pub antennas: AntennaTally,
    /// The mean of [`Measurement::distortion_share`].
    pub distortion_share: Average,
    pub interference: InterferenceTally,
    pub sounder: Sounder,
    /// The steps in gain that were undone, and the largest.
    pub gain_steps: (u64, f64),
    pub carrier: Trend,
    /// For each neighbour that was cancelled, the sums of its power and of the cell's own.
    pub neighbours: BTreeMap<u16, [f64; 2]>,
    /// The carrier offset at the latest master block, before any step that came after it, and how
    /// far fading moved the frequency then.
    settled_cfo_hz: f64,
    settled_reach_hz: f64,
    /// The channel's power on each subcarrier, summed over the frames.
    pub response: Vec<f32>,
    gain_setting: Option<(Option<u64>, u32)>,
    usual_power: Average,
    error_energy: f64,
    error_count: u64,
    run: usize,
    /// The reports of the subframes in doubt.
    doubtful: Vec<ControlReport>,
    /// Their signal, noise and guard noise. Left out, they would make a weak cell read too strong.
    doubtful_powers: [f64; 3],
    doubtful_antennas: AntennaTally,
    current_lock: Option<u64>,
    expected: Vec<u8>,
}

impl Tally {
    pub fn evm_percent(&self) -> Option<f64> {
        (self.error_count > 0).then(|| 100.0 * (self.error_energy / self.error_count as f64).sqrt())
    }

    /// The id of each neighbour that was cancelled, and its power over the cell's own meanwhile.
    pub fn neighbours_db(&self) -> impl Iterator<Item = (u16, f64)> {
        self.neighbours
            .iter()
            .map(|(&id, [theirs, own])| (id, rounded(db_from_power(theirs / own), 0) + 0.0))
    }

    /// Returns false for a subframe that was counted before the last loss of lock.
    pub fn add(&mut self, subframe: &RxSubframe) -> bool {
        let measurement = subframe.measurement;
        self.discontinuity = None;
        if self.has_counted(subframe) {
            return false;
        }
        let heard_in_lock = self.lock.as_ref().map(|lock| lock.number) == subframe.lock_number();
        let new_lock = std::mem::replace(&mut self.current_lock, subframe.lock_number())
            != subframe.lock_number();
        // What precedes a new lock's frame 0 may be the end of a loop, with other frame numbers.
        let is_numbered = heard_in_lock || subframe.time.plus(FRAME).frame() > 0;
        self.run = if measurement.present && is_numbered { self.run + 1 } else { 0 };
        if new_lock || (!heard_in_lock && self.run <= 1) {
            self.doubtful.clear();
            self.doubtful_powers = [0.0; 3];
            self.doubtful_antennas = AntennaTally::default();
            self.interference.drop_doubtful();
            self.users.iter_mut().for_each(|user| user.doubtful_blocks = 0);
        }
        self.meet_users(subframe);
        self.doubtful.push(subframe.control);
        // The SNR is that between bursts, which are counted apart.
        if measurement.burst_noise.is_none() {
            self.doubtful_powers
                .iter_mut()
                .zip(powers(&measurement))
                .for_each(|(sum, own)| *sum += own);
            self.doubtful_antennas.add_scaled(AntennaTally::of(&measurement), 1.0);
        }
        self.interference.add_doubtful(subframe);
        for block in subframe.blocks.iter().filter(|block| block.is_new) {
            self.user(block.grant.user_id).doubtful_blocks += 1;
        }
        if self.run >= CONVINCING_RUN || subframe.blocks.iter().any(|block| block.good) {
            if !heard_in_lock {
                self.bridge_gap(subframe);
            }
            self.commit(subframe);
        }
        true
    }

    /// A transmission that has started anew may overlap what the old lock took for its own.
    fn has_counted(&self, subframe: &RxSubframe) -> bool {
        let Some((last_time, last)) = self.last else { return false };
        let behind = ((last.start_s - subframe.measurement.start_s) / SUBFRAME_S).round() as i64;
        let mib = |lock: &Option<Arc<Lock>>| lock.as_ref().map(|lock| lock.mib);
        behind >= 0
            && subframe.time.plus(behind) == last_time
            && mib(&self.lock) == mib(&subframe.lock)
    }

    fn user(&mut self, id: u16) -> &mut UserTally {
        let index = self.users.iter().position(|user| user.id == id).unwrap_or_else(|| {
            self.users.push(UserTally::new(id));
            self.users.len() - 1
        });
        &mut self.users[index]
    }

    /// Lists the users in the order broadcast.
    fn meet_users(&mut self, subframe: &RxSubframe) {
        if let Some(info) = subframe
            .info
            .as_ref()
            .filter(|info| !self.info.as_ref().is_some_and(|known| Arc::ptr_eq(known, info)))
        {
            info.users.iter().for_each(|user| _ = self.user(user.0));
            self.info = Some(info.clone());
        }
    }

    /// At a lock's first sure subframe: counts what was sent since the previous lock's last.
    fn bridge_gap(&mut self, subframe: &RxSubframe) {
        let earlier = self.doubtful.len() - 1;
        let time = subframe.time.plus(-(earlier as i64));
        let start_s = subframe.measurement.start_s - earlier as f64 * SUBFRAME_S;
        self.first.get_or_insert((time, start_s));
        let (Some(before), Some((last_time, last))) =
            (std::mem::replace(&mut self.lock, subframe.lock.clone()), self.last)
        else {
            return;
        };
        let same_cell = self.lock.as_ref().is_some_and(|lock| lock.mib == before.mib);
        // A transmitter that stalls within a subframe is heard in it twice: once on each side.
        let heard_twice = same_cell && time == last_time;
        let mut lost = if heard_twice { 0 } else { time.since(last_time.plus(1)) };
        self.subframes -= u64::from(heard_twice);
        let reported_s = subframe.measurement.lost_s - last.lost_s;
        let elapsed = ((start_s - last.start_s + reported_s) / SUBFRAME_S).round() as usize;
        let agrees_with_clock = lost.abs_diff(elapsed % SubframeTime::CYCLE) <= SUBFRAMES_PER_FRAME;
        let longest_pause = elapsed + SUBFRAMES_PER_FRAME;
        let discontinuity = if !same_cell {
            Some(Discontinuity::OtherCell)
        } else if agrees_with_clock {
            lost += elapsed / SubframeTime::CYCLE * SubframeTime::CYCLE;
            None
        } else if time.count() < longest_pause && lost > longest_pause {
            Some(Discontinuity::Restart)
        } else {
            (lost >= SubframeTime::CYCLE / 2).then_some(Discontinuity::Jump)
        };
        self.discontinuity = discontinuity;
        let lost_subframes = discontinuity.is_none().then_some(lost);
        for user in &mut self.users {
            match lost_subframes {
                Some(lost) => {
                    user.blocks += (lost as f64 * user.all_blocks() as f64 / self.subframes as f64)
                        .round() as u64
                }
                None => user.forget_counters(),
            }
        }
        self.subframes += lost_subframes.unwrap_or(0) as u64;
        let passed = if heard_twice { 0 } else { lost + 1 };
        let is_weak = |own: &Measurement| own.signal < WEAK_SNR * own.noise;
        let is_fast = last.dynamics.doppler_hz > FASTEST_DOPPLER_HZ;
        let weak_error_s = if is_fast || (is_weak(&last) && is_weak(&subframe.measurement)) {
            WEAK_TIMING_ERROR_S + WEAK_CLOCK_ERROR * (start_s - last.start_s)
        } else {
            0.0
        };
        let gap = Outage {
            at_s: last.start_s + SUBFRAME_S,
            discontinuity,
            lost_subframes,
            missing_s: passed as f64 * SUBFRAME_S / (1.0 + 1e-6 * last.clock_ppm)
                - (start_s - last.start_s),
            timing_uncertainty_s: TIMING_RESOLUTION_S + 3.0 * last.delay_spread_s + weak_error_s,
            carrier_uncertainty_hz: NOTABLE_STEP_HZ + self.settled_reach_hz,
            carrier_step_hz: subframe.measurement.cfo_hz - self.settled_cfo_hz,
        };
        // A lock may have been renewed although nothing had happened to the signal.
        if lost_subframes != Some(0) || gap.samples_jumped() || gap.carrier_stepped() {
            self.gap_count += 1;
            self.gaps.extend((self.gaps.len() < MAX_LISTED).then_some(gap));
        }
    }

    fn commit(&mut self, subframe: &RxSubframe) {
        self.subframes += self.doubtful.len() as u64;
        self.last = Some((subframe.time, subframe.measurement));
        let mut reports = std::mem::take(&mut self.doubtful);
        reports.drain(..).for_each(|report| self.count_control(&report));
        self.doubtful = reports;
        self.users
            .iter_mut()
            .for_each(|user| user.blocks += std::mem::take(&mut user.doubtful_blocks));
        subframe.blocks.iter().for_each(|block| self.count_block(subframe, block));
        self.measure(subframe);
    }

    fn count_control(&mut self, report: &ControlReport) {
        for count in report.counts.iter().flatten() {
            let (expected, decoded) = self.control.entry(count.channel).or_default();
            *expected += u64::from(count.expected);
            *decoded += u64::from(count.decoded);
        }
        report.pages.iter().flatten().for_each(|&id| *self.pages.entry(id).or_default() += 1);
        for &word in report.acks.iter().flatten() {
            self.acks += u64::from(word.count_ones());
            self.nacks += u64::from(word.count_zeros());
            if self.first_ack_words.len() < KEPT_ACK_WORDS {
                self.first_ack_words.push(word);
            }
        }
        if let Some(errors) = report.ack_errors {
            *self.ack_errors.get_or_insert(0) += u64::from(errors);
        }
    }

    fn count_block(&mut self, subframe: &RxSubframe, block: &RxBlock) {
        let mut expected = std::mem::take(&mut self.expected);
        let subframes = self.subframes;
        let is_scheduled = subframe.info.as_ref().is_some_and(|info| info.is_scheduled());
        let is_in_order = !is_scheduled || block.grant.harq.attempt == 0;
        self.user(block.grant.user_id).count(
            subframe.time,
            block,
            is_in_order,
            subframes,
            &mut expected,
        );
        self.expected = expected;
    }

    fn measure(&mut self, subframe: &RxSubframe) {
        let measurement = &subframe.measurement;
        // Relative to the usual power at this gain, so that a step in gain does not tilt the mean.
        let setting = Some((subframe.lock_number(), measurement.gain_epoch));
        if std::mem::replace(&mut self.gain_setting, setting) != setting {
            self.usual_power = Average::default();
            // The subframes before this one may have been at another gain, or before the signal.
            self.doubtful_powers = powers(measurement);
            self.doubtful_antennas = AntennaTally::of(measurement);
            // The gain may have risen within the last one, whose errors would outweigh all others.
            self.users.iter_mut().for_each(|user| user.powers = user.earlier_powers);
        }
        self.users.iter_mut().for_each(|user| user.earlier_powers = user.powers);
        self.measured += 1;
        self.carrier.add(measurement.start_s, measurement.cfo_hz);
        if let Some(ratio) = measurement.gain_step {
            let (count, largest_db) = self.gain_steps;
            self.gain_steps = (count + 1, largest_db.max(db_from_power(ratio.into()).abs()));
        }
        if let Some(lock) = &subframe.lock {
            let (blocks, good) = subframe.block_counts();
            self.sounder.add(subframe, lock.cell.cp, good < blocks || blocks == 0);
        }
        if subframe.time.is_first() || self.measured == 1 {
            self.settled_cfo_hz = measurement.cfo_hz;
            self.settled_reach_hz = measurement.dynamics.frequency_reach_hz();
        }
        measurement
            .distortion_share
            .into_iter()
            .for_each(|share| self.distortion_share.add(share, f32::MAX));
        let is_hit = measurement.burst_noise.is_some() && self.usual_power.count > 0.0;
        if !is_hit {
            self.usual_power.add(measurement.signal + measurement.noise, f32::MAX);
        }
        let total = f64::from(self.usual_power.value).max(f64::MIN_POSITIVE);
        let [signal, noise, guard_noise] = std::mem::take(&mut self.doubtful_powers);
        self.signal = (self.signal + signal / total).max(0.0);
        self.noise += noise / total;
        self.guard_noise += guard_noise / total;
        self.antennas.add_scaled(std::mem::take(&mut self.doubtful_antennas), total.recip());
        self.interference.commit(
            subframe,
            total * self.signal.max(f64::MIN_POSITIVE) / (self.signal + self.noise),
        );
        if subframe.time.subframe() == 1 && !is_hit {
            self.response.resize(subframe.channel_estimate.len(), 0.0);
            self.response
                .iter_mut()
                .zip(&subframe.channel_estimate)
                .for_each(|(sum, gain)| *sum += gain.norm_sqr() / total as f32);
        }
        for (id, power) in measurement.neighbours.into_iter().flatten() {
            let [theirs, own] = self.neighbours.entry(id).or_default();
            *theirs += f64::from(power) / total;
            *own += f64::from(measurement.antennas[measurement.leading][0]) / total;
        }
        for block in subframe.blocks.iter().filter(|block| !block.payload.is_empty()) {
            self.measure_block(subframe, block, total);
        }
    }

    /// `usual_power` is that of the signal and the noise at the present gain.
    fn measure_block(&mut self, subframe: &RxSubframe, block: &RxBlock, usual_power: f64) {
        let width = subframe.channel_estimate.len();
        let stride = EVM_STRIDE * width.div_ceil(Bandwidth::Mhz5.subcarriers()).max(1);
        let modulation = block.grant.mcs.modulation;
        let sure_sinr = SURE_DECISION / modulation.half_spacing().powi(2);
        let bins = subframe.bins_of(block);
        // The equalizer is wary of bins that a neighbour may hit, and overrates their noise. A
        // block that has decoded is clear enough to show by how much.
        let [_, measured, assumed] = self.user(block.grant.user_id).powers;
        let wariness = if block.good { (assumed / measured).max(1.0) as f32 } else { 1.0 };
        let [mut signal, mut noise, mut assumed_noise] = [0.0; 3];
        for &bin in bins.iter().skip(subframe.time.subframe() % bins.len().max(1)).step_by(stride) {
            let symbol = subframe.equalized(bin);
            let error = (symbol - modulation.nearest_point(symbol)).norm_sqr();
            self.error_energy += f64::from(error.min(4.0));
            self.error_count += 1;
            // Where decisions fail, the distance from the nearest point reads low.
            let sinr = subframe.sinrs()[usize::from(bin)].max(1e-6);
            // A fast channel has left the estimate behind, and the SINR tells its power better.
            let power = if subframe.measurement.dynamics.doppler_hz > FAST_DOPPLER_HZ {
                let factor = subframe.noise_factors.get(usize::from(bin)).unwrap_or(&1.0);
                sinr * factor * subframe.measurement.noise
            } else {
                subframe.channel_estimate[usize::from(bin % width as Bin)].norm_sqr()
            };
            signal += power;
            noise += power
                * if sinr > sure_sinr {
                    error
                } else {
                    modulation.expected_error(symbol, wariness * sinr)
                };
            assumed_noise += power / sinr;
        }
        let sums = &mut self.user(block.grant.user_id).powers;
        for (sum, own) in sums.iter_mut().zip([signal, noise, assumed_noise]) {
            *sum += f64::from(own) / usual_power;
        }
    }
}

fn powers(measurement: &Measurement) -> [f64; 3] {
    [measurement.raw_signal, measurement.noise, measurement.guard_noise].map(f64::from)
}
