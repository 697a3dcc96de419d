//! Several stored experiments in one plot.

use super::chart::{Chart, Series};
use super::sim_output::{against_snr, has, main_metric};
use super::sim_plot::{chart, x_label};
use crate::error::{Error, Result};
use crate::results::{ExperimentReport, Metric};
use crate::units::printable;

/// Each of `all` comes with its name in the legend, and there is at least one. Without a `metric`
/// it shows what the first one's own plot does.
pub fn experiments(all: &[(String, ExperimentReport)], metric: Option<Metric>) -> Result<Chart> {
    let metric = metric.unwrap_or(main_metric(&all[0].1));
    // A sweep on radios steps a gain, and meets a simulation on the SNR that it has measured.
    let is_by_snr = |results: &ExperimentReport| {
        results.sweep_key.ends_with("snr_db") || results.config["sweep"]["axis"] == "snr"
    };
    let is_same_key = all.iter().all(|(_, results)| results.sweep_key == all[0].1.sweep_key);
    let meets_on_snr = !is_same_key || all.iter().any(|(_, results)| is_by_snr(results));
    let mut charts = Vec::new();
    for (name, results) in all {
        let moved = against_snr(results).filter(|_| meets_on_snr);
        let results = moved.as_ref().unwrap_or(results);
        if !is_same_key && !results.sweep_key.ends_with("snr_db") {
            let keys =
                all.iter().map(|(name, results)| format!("{name} sweeps `{}`", results.sweep_key));
            return Err(Error::input(format!(
                "one plot has one x axis, but {}; plot them apart",
                Vec::from_iter(keys).join(" and ")
            )));
        }
        if !has(results, metric) {
            return Err(Error::input(format!(
                "{name} has no point with that measure; choose another with --metric"
            )));
        }
        let mut own = chart(results, metric);
        own.x_label = if is_same_key { x_label(results) } else { "SNR, Es/N0 (dB)".to_owned() };
        for Series { name: variant, .. } in own.series.iter_mut().filter(|_| all.len() > 1) {
            let separator = if variant.is_empty() { "" } else { ": " };
            *variant = printable(&format!("{name}{separator}{variant}"));
        }
        charts.push(own);
    }
    let mut joined = charts.remove(0);
    for other in charts {
        if other.x_names != joined.x_names {
            return Err(Error::input(
                "the results sweep different lists of names; plot them apart",
            ));
        }
        joined.log_x &= other.log_x;
        joined.series.extend(other.series);
        if other.title != joined.title {
            joined.title.clear();
        }
    }
    Ok(joined)
}
