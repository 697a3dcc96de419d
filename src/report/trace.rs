//! What a page or a monitor shows of the subframes, in bounded memory.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::air::{Allocation, SubframeTime, SystemInfo};
use crate::dsp::Complex32;
use crate::dsp::qam::Modulation;
use crate::dsp::vector::overwrite;
use crate::lte;
use crate::rx::{Lock, Measurement, RxSubframe};
use crate::units::db_from_power;

const MAX_PERIODS: usize = 500;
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
    /// The latest equalized symbols of each modulation. Without grants it is unknown.
    pub symbols: BTreeMap<Option<Modulation>, VecDeque<Complex32>>,
    /// For each period and subcarrier, the sum over the subframes of the interference in dB.
    interference: Vec<Vec<f32>>,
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
        self.add_period(&subframe.measurement, subframe.block_counts());
        self.add_interference(subframe);
        if !subframe.time.is_first() {
            self.add_pictures(subframe);
        }
    }

    pub fn add_lte(&mut self, subframe: &lte::Subframe) {
        let [slot, _] = &subframe.slots;
        if !slot.measurement.present {
            return;
        }
        self.add_period(&slot.measurement, subframe.block_counts());
        overwrite(&mut self.response, &slot.channel_estimate);
        for block in subframe.blocks.iter() {
            self.symbols.entry(block.modulation).or_default().extend(&block.sample);
        }
        self.trim_symbols();
    }

    fn trim_symbols(&mut self) {
        for symbols in self.symbols.values_mut() {
            symbols.drain(..symbols.len().saturating_sub(KEPT_SYMBOLS));
        }
    }

    /// Adds a period with the blocks that began, and those that were decoded.
    fn add_period(&mut self, measurement: &Measurement, (blocks, good): (usize, usize)) {
        if self.periods.len() == MAX_PERIODS {
            self.periods = self
                .periods
                .as_chunks()
                .0
                .iter()
                .map(|[first, second]: &[Period; 2]| first.plus(second))
                .collect();
            self.merges += 1;
            let add =
                |pair: &[Vec<f32>]| pair[0].iter().zip(&pair[1]).map(|(a, b)| a + b).collect();
            self.interference = self.interference.chunks_exact(2).map(add).collect();
        }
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
    }

    /// The interference in dB, for each period and subcarrier.
    pub fn interference_rows(&self) -> impl Iterator<Item = impl Iterator<Item = f64>> {
        self.interference
            .iter()
            .zip(&self.periods)
            .map(|(row, period)| row.iter().map(|&sum| f64::from(sum) / period.subframes))
    }

    /// A subcarrier counts with the mean noise of its bins, over that of the quiet ones.
    fn add_interference(&mut self, subframe: &RxSubframe) {
        let width = subframe.channel_estimate.len();
        self.interference.resize_with(self.periods.len(), || vec![0.0; width]);
        let factors = &subframe.noise_factors;
        let Some(row) =
            self.interference.last_mut().filter(|row| row.len() == width && !factors.is_empty())
        else {
            return;
        };
        let quiet = subframe.quiet_noise_factor() * (factors.len() / width) as f32;
        for (subcarrier, sum) in row.iter_mut().enumerate() {
            let ratio = factors[subcarrier..].iter().step_by(width).sum::<f32>() / quiet;
            *sum += db_from_power(ratio.into()).max(0.0) as f32;
        }
    }

    fn add_pictures(&mut self, subframe: &RxSubframe) {
        overwrite(&mut self.response, &subframe.channel_estimate);
        for block in subframe.blocks.iter() {
            let modulation = block.grant.mcs.modulation;
            let alike =
                subframe.blocks.iter().filter(|other| other.grant.mcs.modulation == modulation);
            let stride =
                alike.map(|other| other.matched.len()).sum::<usize>() / SYMBOLS_PER_SUBFRAME + 1;
            let bins = subframe.bins_of(block).iter().step_by(stride);
            self.symbols
                .entry(Some(modulation))
                .or_default()
                .extend(bins.map(|&bin| subframe.equalized(bin)));
        }
        if subframe.info.is_none() {
            let bins = (0..subframe.matched().len() as u16)
                .step_by(subframe.matched().len() / SYMBOLS_PER_SUBFRAME + 1);
            self.symbols.entry(None).or_default().extend(bins.map(|bin| subframe.equalized(bin)));
        } else {
            self.symbols.remove(&None);
        }
        self.trim_symbols();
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
