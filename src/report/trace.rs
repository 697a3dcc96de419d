//! What a page or a monitor shows of the subframes, in bounded memory.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::air::{Allocation, SubframeTime, SystemInfo};
use crate::dsp::Complex32;
use crate::dsp::qam::Modulation;
use crate::rx::{Lock, RxSubframe};
use crate::units::db_from_power;

const MOST_PERIODS: usize = 500;
const RECENT_SUBFRAMES: f64 = 200.0;
const KEPT_SYMBOLS: usize = 2500;
const SYMBOLS_PER_SUBFRAME: usize = 128;

/// Sums over some subframes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Period {
    subframes: f64,
    time_s: f64,
    signal: f64,
    noise: f64,
    cfo_hz: f64,
    blocks: f64,
    good: f64,
}

impl Period {
    fn plus(&self, other: &Self) -> Self {
        Self {
            subframes: self.subframes + other.subframes,
            time_s: self.time_s + other.time_s,
            signal: self.signal + other.signal,
            noise: self.noise + other.noise,
            cfo_hz: self.cfo_hz + other.cfo_hz,
            blocks: self.blocks + other.blocks,
            good: self.good + other.good,
        }
    }

    pub fn time_s(&self) -> f64 {
        self.time_s / self.subframes
    }

    pub fn snr_db(&self) -> f64 {
        db_from_power(self.signal / self.noise).max(-20.0)
    }

    pub fn cfo_hz(&self) -> f64 {
        self.cfo_hz / self.subframes
    }

    pub fn lost_percent(&self) -> f64 {
        100.0 * (self.blocks - self.good).max(0.0) / self.blocks
    }
}

/// An ordinary subframe, as the control channels described it.
pub struct Sample {
    pub lock: Arc<Lock>,
    pub info: Arc<SystemInfo>,
    pub time: SubframeTime,
    pub allocation: Allocation,
}

#[derive(Default)]
pub struct Trace {
    /// Pairs are merged when there are too many.
    pub periods: Vec<Period>,
    /// The latest equalized symbols. Without grants they are of unknown modulation.
    pub symbols: VecDeque<(Option<Modulation>, Complex32)>,
    /// The latest snapshot of the channel.
    pub response: Vec<Complex32>,
    pub sample: Option<Sample>,
    /// The last [`RECENT_SUBFRAMES`] that are complete, and those since.
    pub recent: Option<Period>,
    gathering: Period,
    merges: i32,
}

impl Trace {
    pub fn add(&mut self, subframe: &RxSubframe) {
        let measurement = &subframe.measurement;
        if self.periods.len() == MOST_PERIODS {
            self.periods = self
                .periods
                .as_chunks()
                .0
                .iter()
                .map(|[first, second]: &[Period; 2]| first.plus(second))
                .collect();
            self.merges += 1;
        }
        let (blocks, good) = subframe.block_counts();
        let period = Period {
            subframes: 1.0,
            time_s: measurement.start_s,
            signal: measurement.signal.into(),
            noise: measurement.noise.into(),
            cfo_hz: measurement.cfo_hz,
            blocks: blocks as f64,
            good: good as f64,
        };
        self.gathering = self.gathering.plus(&period);
        if self.gathering.subframes >= RECENT_SUBFRAMES
            || self.recent.is_none_or(|recent| recent.subframes < self.gathering.subframes)
        {
            self.recent = Some(self.gathering);
        }
        if self.gathering.subframes >= RECENT_SUBFRAMES {
            self.gathering = Period::default();
        }
        match self.periods.last_mut().filter(|last| last.subframes < 2f64.powi(self.merges)) {
            Some(last) => *last = last.plus(&period),
            None => self.periods.push(period),
        }
        if !subframe.time.is_first() {
            self.add_pictures(subframe);
        }
    }

    fn add_pictures(&mut self, subframe: &RxSubframe) {
        self.response.clone_from(&subframe.snapshot);
        let stride = subframe.blocks.iter().map(|block| block.matched.len()).sum::<usize>()
            / SYMBOLS_PER_SUBFRAME
            + 1;
        for block in subframe.blocks.iter() {
            let bins = subframe.bins_of(block).iter().step_by(stride);
            self.symbols.extend(
                bins.map(|&bin| (Some(block.grant.mcs.modulation), subframe.equalized(bin))),
            );
        }
        if subframe.info.is_none() {
            let bins = (0..subframe.grid.len() as u16)
                .step_by(subframe.grid.len() / SYMBOLS_PER_SUBFRAME + 1);
            self.symbols.extend(bins.map(|bin| (None, subframe.equalized(bin))));
        }
        self.symbols.drain(..self.symbols.len().saturating_sub(KEPT_SYMBOLS));
        if let (None, Some(lock), Some(info), false) =
            (&self.sample, &subframe.lock, &subframe.info, subframe.blocks.is_empty())
        {
            self.sample = Some(Sample {
                lock: lock.clone(),
                info: info.clone(),
                time: subframe.time,
                allocation: subframe.allocation.clone(),
            });
        }
    }
}
