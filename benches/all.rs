//! Every kernel, each scheme's planner, mapper and demapper, and both whole chains.
//!
//! `cargo bench -- turbo` runs those with "turbo" in their name. Compare with `reference/...` from
//! the same run, not with times from another.

use std::time::Duration;

use criterion::{Criterion, Throughput};

fn main() {
    let brief = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    let mut criterion = brief.sample_size(20).configure_from_args();
    for workload in gridwave::workloads() {
        let mut job = None;
        criterion
            .benchmark_group(workload.group)
            .throughput(Throughput::Elements(workload.elements))
            .bench_function(&workload.name, |bencher| {
                let job = job.get_or_insert_with(|| {
                    (workload.prepare)().expect("a built-in workload is valid")
                });
                bencher.iter_custom(|count| {
                    (0..count).map(|_| job().expect("a built-in workload runs")).sum()
                });
            });
    }
    criterion.final_summary();
}
