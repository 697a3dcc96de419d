//! How much a benchmark measures, and the report that it starts from.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use super::kernels;
use super::timing::{job, median_time};
use crate::air::Schemes;
use crate::error::{Error, Result};
use crate::grid::{Bandwidth, SUBFRAME_S};
use crate::results::{BenchReport, Machine, timestamp};
use crate::units::rounded;

/// More would take many hours.
const MAX_SAMPLES: usize = 1_000_000_000;
const DEADLINES_US: RangeInclusive<f64> = 0.001..=60e6;

/// How a [`Survey`](crate::Survey) or [`Flowgraph::bench`](crate::Flowgraph::bench) measures.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct BenchOptions {
    quick: bool,
    pub(super) samples: Option<usize>,
    pub(super) deadline_us: Option<f64>,
    pub(super) is_paced: bool,
    pub(super) core: Option<usize>,
    pub(super) keeps_raw: bool,
    pub(super) stored: Option<PathBuf>,
    pub(super) chains: Option<bool>,
}

impl BenchOptions {
    /// Takes a tenth of the samples.
    pub fn quick(self, quick: bool) -> Self {
        Self { quick, ..self }
    }

    /// Times each operation this often. With cold caches it is at most 2000 times.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples: Some(samples), ..self }
    }

    /// Counts misses against this time and not 500 µs, and also times the whole way to samples.
    pub fn deadline_us(self, deadline_us: f64) -> Self {
        Self { deadline_us: Some(deadline_us), ..self }
    }

    /// Runs each operation once every 500 µs, and counts its time from when it was due.
    pub fn paced(self, is_paced: bool) -> Self {
        Self { is_paced, ..self }
    }

    /// Keeps the measuring thread on this core, on Linux.
    pub fn pin(self, core: usize) -> Self {
        Self { core: Some(core), ..self }
    }

    /// Keeps every sample, at four bytes each.
    pub fn raw(self, keeps_raw: bool) -> Self {
        Self { keeps_raw, ..self }
    }

    /// Sets the medians beside those in the JSON of an earlier run.
    pub fn compare(self, path: impl Into<PathBuf>) -> Self {
        Self { stored: Some(path.into()), ..self }
    }

    /// Whether a survey also times the whole chains of every scheme. By default it does, unless it
    /// has cells of your own, a count of samples, a deadline, a pace or a comparison.
    pub fn chains(self, chains: bool) -> Self {
        Self { chains: Some(chains), ..self }
    }

    pub(super) fn is_for_mappers(&self) -> bool {
        self.samples.is_some()
            || self.deadline_us.is_some()
            || self.is_paced
            || self.stored.is_some()
    }

    pub(super) fn count(&self, in_full: usize) -> usize {
        if self.quick { (in_full / 10).max(3) } else { in_full }
    }

    pub(super) fn deadline(&self) -> Duration {
        Duration::from_secs_f64(self.deadline_us.map_or(SUBFRAME_S, |us| us / 1e6))
    }

    pub(super) fn check(&self) -> Result<()> {
        if let Some(samples) = self.samples.filter(|samples| !(1..=MAX_SAMPLES).contains(samples)) {
            return Err(Error::config(format!(
                "it takes 1 to {MAX_SAMPLES} samples, not {samples}"
            )));
        }
        match self.deadline_us.filter(|us| !DEADLINES_US.contains(us)) {
            Some(us) => Err(Error::config(format!(
                "a deadline lies between a nanosecond and a minute, and {us} µs does not"
            ))),
            None => Ok(()),
        }
    }
}

/// Makes a report with what describes the machine, and no measurements of gridwave yet.
pub fn empty_report(options: &BenchOptions) -> Result<BenchReport> {
    let floor_s = median_time(&mut kernels::fft_floor(Bandwidth::Mhz20), 1001)?;
    Ok(BenchReport {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        started: timestamp(),
        machine: Machine::this(),
        simd: crate::dsp::simd::level_name().to_owned(),
        subframe_us: 1e6 * SUBFRAME_S,
        fft_floor_us: rounded(1e6 * floor_s, 1),
        deadline_us: options.deadline_us.unwrap_or(1e6 * SUBFRAME_S),
        timer_us: rounded(1e6 * median_time(&mut job(|| ()), 1001)?, 3),
        pinned_core: options.core,
        ..BenchReport::default()
    })
}

/// The built-in schemes that need no file.
pub fn surveyed_schemes() -> Vec<&'static str> {
    Schemes::default().names(|scheme| scheme.file_key().is_none())
}
