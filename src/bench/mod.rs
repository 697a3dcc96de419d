//! Measures speed and latency, for `gridwave bench` and for the criterion benchmarks.
//!
//! Machines differ and clocks wander, so each figure is also given as a ratio to a reference that
//! is measured in turn with it: the FFT floor, or a `memcpy` of the same data.

mod chains;
mod kernels;
mod latency;
mod mapping;
mod survey;

pub use latency::time_cell;
pub use survey::Survey;
use survey::surveyed_schemes;

use std::time::{Duration, Instant};

use crate::error::Result;
use crate::grid::{Bandwidth, SUBFRAME_S};
use crate::results::BenchReport;
use crate::units::rounded;
use mapping::JobSet;

/// Does its work once, and returns the time of the part that counts.
pub type Job = Box<dyn FnMut() -> Result<Duration>>;

/// How [`Flowgraph::bench`](crate::Flowgraph::bench) measures.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct BenchOptions {
    quick: bool,
}

impl BenchOptions {
    /// Takes a tenth of the samples.
    pub fn quick(self, quick: bool) -> Self {
        Self { quick }
    }

    fn count(&self, in_full: usize) -> usize {
        if self.quick { (in_full / 10).max(3) } else { in_full }
    }
}

/// One benchmark.
pub struct Workload {
    /// Such as `kernel`.
    pub group: &'static str,
    /// Within the group.
    pub name: String,
    /// The bits, bins or samples that the job handles.
    pub elements: u64,
    /// Sets the job up.
    pub prepare: Box<dyn Fn() -> Result<Job>>,
}

impl Workload {
    fn new(
        group: &'static str,
        name: impl Into<String>,
        elements: usize,
        prepare: impl Fn() -> Result<Job> + 'static,
    ) -> Self {
        Self { group, name: name.into(), elements: elements as u64, prepare: Box::new(prepare) }
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    std::hint::black_box(work());
    start.elapsed()
}

/// A job of which all counts.
fn job<T>(mut work: impl FnMut() -> T + 'static) -> Job {
    Box::new(move || Ok(timed(&mut work)))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// In seconds.
fn median_time(job: &mut Job, count: usize) -> Result<f64> {
    (0..count).map(|_| Ok(job()?.as_secs_f64())).collect::<Result<_>>().map(median)
}

/// With what describes the machine, and no measurements of gridwave yet.
fn empty_report() -> Result<BenchReport> {
    let floor_s = median_time(&mut kernels::fft_floor(Bandwidth::Mhz20), 1001)?;
    Ok(BenchReport {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        simd: crate::dsp::simd::level_name().to_owned(),
        subframe_us: 1e6 * SUBFRAME_S,
        fft_floor_us: rounded(1e6 * floor_s, 1),
        ..BenchReport::default()
    })
}

/// All the benchmarks, at 20 MHz.
pub fn workloads() -> Vec<Workload> {
    let wide = Bandwidth::Mhz20;
    let mut all = kernels::workloads();
    for scheme in surveyed_schemes() {
        for (index, operation) in mapping::OPERATIONS.into_iter().enumerate() {
            all.push(Workload::new(operation, scheme, 7200, move || {
                JobSet::full_load(scheme, wide).map(|mut set| set.jobs.swap_remove(index))
            }));
        }
    }
    for case in [chains::radio_path(), chains::targets()].concat() {
        all.push(Workload::new(
            "chain",
            case.name.clone(),
            20 * case.bandwidth.subframe_samples(),
            move || case.job(),
        ));
    }
    all
}
