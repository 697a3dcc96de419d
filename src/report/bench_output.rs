//! `gridwave bench` as tables, as CSV and as a page.

use std::fmt::Write;

use super::sim_output::csv_cell;
use super::summary::{or_dash, table};
use super::{bench_plots, html};
use crate::results::{BenchReport, Latency, Speed};
use crate::units::printable;

const OPERATIONS: &str = "plan finds each user's subcarriers for a new allocation, map puts the symbols there, and demap\ntakes them out again.";
const TRANSMIT: &str = " transmit is the whole way from a new allocation to samples.";

fn microseconds(us: f64) -> String {
    format!("{us:.2}")
}

/// Of several bandwidths of a built-in survey, only the widest is shown in full.
fn detailed(survey: &BenchReport) -> impl Iterator<Item = &Latency> + Clone {
    let least = if survey.by_users.is_empty() { 0.0 } else { bench_plots::widest_mhz(survey) };
    survey.latencies.iter().filter(move |row| row.cache != "cold" && row.bandwidth_mhz >= least)
}

/// A column with no figure in it is left out.
fn latency_table(survey: &BenchReport) -> String {
    let cold = |row: &Latency| {
        let is_twin = |other: &&Latency| {
            (&other.name, other.bandwidth_mhz, &other.operation, &*other.cache)
                == (&row.name, row.bandwidth_mhz, &row.operation, "cold")
        };
        survey.latencies.iter().find(is_twin).map(|twin| &twin.spread)
    };
    type Read<'a> = &'a dyn Fn(&Latency) -> Option<String>;
    let columns: [(&str, Read); 14] = [
        ("cell", &|row| Some(printable(&row.name))),
        ("MHz", &|row| Some(row.bandwidth_mhz.to_string())),
        ("users", &|row| Some(row.users.to_string())),
        ("", &|row| Some(row.operation.clone())),
        ("median", &|row| Some(microseconds(row.spread.p50_us))),
        ("±", &|row| Some(microseconds((row.spread.p50_high_us - row.spread.p50_low_us) / 2.0))),
        ("p99", &|row| row.spread.p99_us.map(microseconds)),
        ("p99.9", &|row| row.spread.p999_us.map(microseconds)),
        ("max", &|row| Some(microseconds(row.spread.max_us))),
        ("misses", &|row| Some(row.spread.deadline_misses.to_string())),
        ("preempted", &|row| Some(row.spread.preempted.to_string())),
        ("cold", &|row| Some(microseconds(cold(row)?.p50_us))),
        ("cold p99", &|row| cold(row)?.p99_us.map(microseconds)),
        ("memcpys", &|row| Some(format!("{:.1}", row.p50_memcpys))),
    ];
    let rows = detailed(survey);
    let Some(first) = rows.clone().next() else { return String::new() };
    let columns = Vec::from_iter(
        columns.into_iter().filter(|(_, read)| rows.clone().any(|row| read(row).is_some())),
    );
    let cells =
        rows.clone().map(|row| columns.iter().map(|(_, read)| or_dash(read(row))).collect());
    let (how, cold) = match &*first.cache {
        "paced" => ("from when it was due, once every 500 µs", ""),
        _ => ("with warm caches", "cold is the median after the caches were emptied. "),
    };
    format!(
        "The grid mapper's latency for one subframe, in µs, {how} ({} samples each)\n{}{OPERATIONS}{}\n± is the median's 95% interval. A miss took over {} µs, and a preempted sample lost its core.\n{cold}memcpys is the median over the time to copy as many symbols.\n\n",
        first.spread.samples,
        table(&Vec::from_iter(columns.iter().map(|column| column.0)), cells),
        if rows.clone().any(|row| row.operation == "transmit") { TRANSMIT } else { "" },
        survey.deadline_us,
    )
}

/// The bandwidths that the first table leaves out.
fn bandwidth_table(survey: &BenchReport) -> String {
    let curves = bench_plots::plan_and_map(&survey.latencies, |row| row.bandwidth_mhz);
    let Some((_, first)) =
        curves.first().filter(|(_, points)| points.len() > 1 && !survey.by_users.is_empty())
    else {
        return String::new();
    };
    let widths = Vec::from_iter(first.iter().map(|(mhz, _)| format!("{mhz} MHz")));
    let header = Vec::from_iter(std::iter::once("cell").chain(widths.iter().map(String::as_str)));
    let rows = curves.iter().map(|(name, points)| {
        std::iter::once(name.clone())
            .chain(points.iter().map(|point| microseconds(point.1)))
            .collect()
    });
    format!("The medians of plan and map together, in µs\n{}\n", table(&header, rows))
}

fn comparison_table(survey: &BenchReport) -> String {
    let differing = survey.comparison.iter().filter(|row| row.differs);
    let rows = differing.clone().map(|row| {
        let percent = |ratio: f64| format!("{:+.0}%", 100.0 * (ratio - 1.0));
        vec![
            printable(&row.name),
            row.bandwidth_mhz.to_string(),
            row.operation.clone(),
            row.cache.clone(),
            format!("{} ({} to {})", percent(row.ratio), percent(row.low), percent(row.high)),
            if row.ratio > 1.0 { "slower" } else { "faster" }.to_owned(),
        ]
    });
    match (differing.count(), survey.comparison.len()) {
        (_, 0) => String::new(),
        (0, all) => format!(
            "None of the {all} medians differs from the stored run's by more than the noise.\n\n"
        ),
        (count, all) => format!(
            "{count} of the {all} medians differ from the stored run's by more than the noise\n{}\n",
            table(&["cell", "MHz", "", "caches", "time", ""], rows)
        ),
    }
}

fn speed_table(title: &str, speeds: &[Speed]) -> String {
    if speeds.is_empty() {
        return String::new();
    }
    let rows = speeds.iter().map(|speed| {
        vec![
            speed.name.clone(),
            format!("{:.0}", speed.us_per_ms),
            format!("{:.2}", speed.floors),
            format!("{:.1}", speed.times_real_time),
        ]
    });
    let table = table(&["", "µs per ms", "FFT floors", "× real time"], rows);
    format!("{title} on one core, at 20 MHz unless named\n{table}\n")
}

fn chains(survey: &BenchReport, first_lock_s: f64) -> String {
    let mut text = speed_table("Whole chains", &survey.chains);
    for direction in &survey.pipeline {
        let latency = &direction.latency;
        let rows = direction
            .stages
            .iter()
            .map(|(name, percent)| vec![name.clone(), format!("{percent:.1}")]);
        let waiting = if direction.look_ahead_us > 0.0 {
            format!(", after waiting {} µs for later pilots", direction.look_ahead_us)
        } else {
            String::new()
        };
        text += &format!("{}\n{}", direction.name, table(&["stage", "% of time"], rows));
        text += &format!(
            "  A subframe takes {:.0} µs (p99 {}, max {:.0}){waiting}.\n\n",
            latency.p50_us,
            or_dash(latency.p99_us.map(f64::round)),
            latency.max_us
        );
    }
    let turbo = survey
        .turbo_decoder
        .iter()
        .map(|speed| format!("{:.0} Mbit/s at K = {}", speed.mbit_per_s, speed.block_bits));
    text += &format!("Turbo decoder, 6 iterations: {}\n", turbo.collect::<Vec<_>>().join(", "));
    text += &format!("First lock over ±120 kHz: {:.0} ms of CPU time\n", 1e3 * first_lock_s);
    text
}

/// What the figures were measured on.
pub fn provenance(survey: &BenchReport) -> String {
    let pinned = survey.pinned_core.map_or(String::new(), |core| format!(", on core {core}"));
    let date = survey.started.split('T').next().unwrap_or_default();
    printable(&format!(
        "{}, {}{pinned}; gridwave {}, {date}",
        survey.machine.cpu, survey.simd, survey.version
    ))
}

/// The whole chains are long, and only shown if it `has_chains`.
pub fn text(survey: &BenchReport, has_chains: bool) -> String {
    let mut text = latency_table(survey) + &bandwidth_table(survey) + &comparison_table(survey);
    if let Some(first_lock_s) = survey.first_lock_s {
        text += &speed_table("A radio's path", &survey.radio_path);
        text.extend(has_chains.then(|| chains(survey, first_lock_s)));
        text += &format!(
            "An FFT floor is the time of the bare FFTs for the same signal: {} µs for each ms at 20 MHz.\n",
            survey.fft_floor_us
        );
        text +=
            &survey.widest_live_mhz.map_or("No cell was shown to hold live.\n".to_owned(), |mhz| {
                format!("The widest cell that one core holds live is {mhz} MHz.\n")
            });
    }
    format!(
        "{text}Each sample includes the timer's own {} µs. {}",
        survey.timer_us,
        provenance(survey)
    )
}

/// A row for each raw sample.
pub fn csv(survey: &BenchReport) -> String {
    let mut csv =
        "name,bandwidth_mhz,users,operation,cache,sample,latency_us,preempted\n".to_owned();
    for row in &survey.latencies {
        let Latency { bandwidth_mhz, users, operation, cache, spread, .. } = row;
        let name = csv_cell(&row.name.as_str().into());
        for (index, us) in spread.raw_us.iter().enumerate() {
            let preempted = u8::from(spread.raw_preempted.binary_search(&index).is_ok());
            let _cannot_fail = writeln!(
                csv,
                "{name},{bandwidth_mhz},{users},{operation},{cache},{index},{us:.3},{preempted}"
            );
        }
    }
    csv
}

pub fn page(survey: &BenchReport) -> String {
    let warnings = survey
        .warnings
        .iter()
        .map(|warning| html::element("p class=\"warning\"", &warning.message));
    let body = warnings.collect::<String>()
        + &html::figure(&bench_plots::svg(survey))
        + &html::element("pre", &text(survey, true));
    html::page("The grid mapper's latency", &body)
}
