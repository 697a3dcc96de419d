//! Measures speed and latency, for `gridwave bench` and for the criterion benchmarks.
//!
//! Machines differ and clocks wander, so each figure is also given as a ratio to a reference that
//! is measured in turn with it: the FFT floor, or a `memcpy` of the same data.

mod chains;
mod kernels;
mod mapping;
mod survey;

pub use survey::{Latency, Survey, SurveyOptions, survey};

use std::time::{Duration, Instant};

use crate::error::Result;
use crate::grid::{Bandwidth, Schemes};

/// Does its work once, and returns the time of the part that counts.
pub type Job = Box<dyn FnMut() -> Duration>;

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
    Box::new(move || timed(&mut work))
}

/// All the benchmarks, at 20 MHz.
pub fn workloads() -> Vec<Workload> {
    let wide = Bandwidth::Mhz20;
    let mut all = kernels::workloads();
    for scheme in Schemes::default().names() {
        for (index, operation) in mapping::OPERATIONS.into_iter().enumerate() {
            all.push(Workload::new(operation, scheme, 7200, move || {
                mapping::jobs(scheme, wide).map(|mut set| set.jobs.swap_remove(index))
            }));
        }
    }
    for case in chains::targets() {
        all.push(Workload::new(
            "chain",
            case.name.clone(),
            20 * case.bandwidth.subframe_samples(),
            move || case.job(),
        ));
    }
    all
}
