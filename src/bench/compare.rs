//! Sets a run's medians beside those of a stored one.

use std::path::Path;

use crate::error::Result;
use crate::io::files::text::read_results;
use crate::results::{BenchReport, Comparison, Latency, Warning};
use crate::units::rounded;

/// From one process to the next, the places of code and data move a median by up to this share,
/// which no run shows by itself. The second is for caches that are not warm.
const WARM_SCATTER: f64 = 0.06;
const COLD_SCATTER: f64 = 0.25;

pub fn read(path: &Path) -> Result<BenchReport> {
    BenchReport::parse(&read_results(path)?, &path.display().to_string())
}

pub fn add_to(report: &mut BenchReport, stored: &BenchReport) {
    let has_one_cell =
        |run: &BenchReport| run.latencies.iter().all(|row| row.name == run.latencies[0].name);
    // A mapping that was changed may have a new file, too.
    let ignores_names = has_one_cell(report) && has_one_cell(stored);
    let compare = |row: &Latency| {
        let is_match = |old: &&Latency| {
            (ignores_names || old.name == row.name)
                && (old.bandwidth_mhz, &old.operation, &old.cache)
                    == (row.bandwidth_mhz, &row.operation, &row.cache)
                && old.spread.p50_us > 0.0
        };
        Some(comparison(row, stored.latencies.iter().find(is_match)?, report.timer_us))
    };
    report.comparison = report.latencies.iter().filter_map(compare).collect();
    if report.comparison.is_empty() {
        let message = "the stored run has no cell of the same name and bandwidth, timed in the same way, so nothing was compared";
        report.warnings.push(Warning::new("nothing_compared", message));
    } else if !stored.machine.cpu.is_empty()
        && (&stored.machine.cpu, &stored.simd) != (&report.machine.cpu, &report.simd)
    {
        let message = format!(
            "the stored run is from another machine ({}, {}), so the differences are not the mapping's alone",
            stored.machine.cpu, stored.simd
        );
        report.warnings.push(Warning::new("other_machine", message));
    }
}

fn comparison(new: &Latency, old: &Latency, timer_us: f64) -> Comparison {
    let ratio = new.spread.p50_us / old.spread.p50_us;
    // Release 0.1 stored no interval.
    let width = |row: &Latency| {
        Some((row.spread.p50_high_us / row.spread.p50_low_us).ln())
            .filter(|width| width.is_finite())
    };
    let own = width(new).unwrap_or(0.0);
    let scatter = if new.cache == "warm" { WARM_SCATTER } else { COLD_SCATTER };
    let parts = [own, width(old).unwrap_or(own), scatter, timer_us / 2.0 / new.spread.p50_us];
    let margin = parts.iter().map(|part| part * part).sum::<f64>().sqrt().exp();
    let [low, high] = [ratio / margin, ratio * margin].map(|bound| rounded(bound, 3));
    Comparison {
        name: new.name.clone(),
        bandwidth_mhz: new.bandwidth_mhz,
        operation: new.operation.clone(),
        cache: new.cache.clone(),
        ratio: rounded(ratio, 3),
        low,
        high,
        differs: low > 1.0 || high < 1.0,
    }
}
