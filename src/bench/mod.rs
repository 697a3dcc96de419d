//! Measures speed and latency, for `gridwave bench` and for the criterion benchmarks.
//!
//! Machines differ and clocks wander, so each figure is also given as a ratio to a reference that
//! is measured in turn with it: the FFT floor, or a `memcpy` of the same data.

mod chains;
mod compare;
mod core;
mod kernels;
mod latency;
mod mapping;
mod options;
mod recorder;
mod speed;
mod survey;
mod timing;

pub use options::BenchOptions;
pub use speed::keeps_up;
pub use survey::Survey;
pub use timing::Workload;

use crate::grid::Bandwidth;
use mapping::TimedCell;
use options::surveyed_schemes;

/// All the benchmarks, at 20 MHz.
pub fn workloads() -> Vec<Workload> {
    let wide = Bandwidth::Mhz20;
    let mut all = kernels::workloads();
    for scheme in surveyed_schemes() {
        for (index, operation) in mapping::OPERATIONS.into_iter().enumerate().take(3) {
            all.push(Workload::new(operation, scheme, 7200, move || {
                let set = TimedCell::full_load(scheme, wide, mapping::MAX_USERS);
                set?.jobs(0).map(|mut jobs| jobs.swap_remove(index))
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
