//! An experiment's results as a table, CSV, a plot and a page.

use super::chart::Chart;
use super::sim_plot::{chart, label, read, shown};
use super::{escape, html, summary};
use crate::error::choose;
use crate::results::{ExperimentReport, Metric, Point};
use crate::units::{printable, rounded};

fn rate(value: f64) -> String {
    if value == 0.0 || value >= 0.001 { format!("{value:.4}") } else { format!("{value:.1e}") }
}

pub fn has(results: &ExperimentReport, metric: Metric) -> bool {
    results.points.iter().any(|point| read(point, metric).is_some())
}

fn is_on_air(results: &ExperimentReport) -> bool {
    results.points.iter().any(|point| point.measured_snr_db.is_some())
}

/// The columns that only some experiments have.
type Column = (&'static str, fn(&Point) -> Option<String>);
const FURTHER_COLUMNS: [Column; 6] = [
    ("SNR dB", |point| point.measured_snr_db.map(|db| format!("{db:.2}"))),
    ("against first, %", |point| {
        let ratio = point.relative_throughput?;
        Some(format!(
            "{:+.1} ± {:.1}",
            100.0 * (ratio.value - 1.0),
            100.0 * (ratio.high - ratio.value)
        ))
    }),
    ("edge kbit/s", |point| Some(with_bounds(read(point, Metric::CellEdge)?, 0))),
    ("late %", |point| point.late_packets.map(|late| format!("{:.2}", 100.0 * late.value))),
    ("outage %", |point| Some(with_bounds(read(point, Metric::Outage)?, 1))),
    ("feedback kbit/s", |point| point.feedback_bps.map(|bps| format!("{:.0}", bps / 1e3))),
];

fn with_bounds([value, low, high]: [f64; 3], decimals: usize) -> String {
    format!("{value:.decimals$} ({low:.decimals$} to {high:.decimals$})")
}

fn further_columns(results: &ExperimentReport) -> Vec<Column> {
    let is_filled = |column: &Column| results.points.iter().any(|point| column.1(point).is_some());
    FURTHER_COLUMNS.into_iter().filter(is_filled).collect()
}

fn key_name(results: &ExperimentReport) -> &str {
    results.sweep_key.rsplit('.').next().unwrap_or_default()
}

fn header(results: &ExperimentReport) -> Vec<&str> {
    let usual = [
        "variant",
        key_name(results),
        "drops",
        "blocks",
        "errors",
        "BLER",
        "low",
        "high",
        "BER",
        "uncoded",
        "Mbit/s",
        "±",
    ];
    usual.into_iter().chain(further_columns(results).into_iter().map(|column| column.0)).collect()
}

fn rows(results: &ExperimentReport) -> impl Iterator<Item = Vec<String>> {
    let further = further_columns(results);
    results.points.iter().map(move |point| {
        let counts =
            [point.drops as u64, point.blocks, point.block_errors].map(|count| count.to_string());
        let rates =
            [point.bler, point.bler_low, point.bler_high, point.ber, point.uncoded_ber].map(rate);
        let throughput = [point.throughput_bps, point.throughput_high_bps - point.throughput_bps]
            .map(|bps| format!("{:.3}", bps / 1e6));
        let name = Some(label(point)).filter(|name| !name.is_empty());
        let names = [summary::or_dash(name), printable(&shown(&point.value))];
        let rest = further.iter().map(|column| summary::or_dash(column.1(point)));
        names.into_iter().chain(counts).chain(rates).chain(throughput).chain(rest).collect()
    })
}

/// Each user's rate, where users have channels of their own.
fn user_table(results: &ExperimentReport) -> Option<String> {
    let variants = results.config["variant"].as_array().into_iter().flatten();
    let mut users =
        variants.chain([&results.config]).filter_map(|table| table["user"].as_array()).flatten();
    let differ =
        users.any(|user| user.get("channel").is_some()) || results.sweep_key.starts_with("user.");
    let rows = results.points.iter().map(|point| {
        let rates = point.users.iter().map(|user| format!("{:.3}", user.throughput_bps / 1e6));
        vec![label(point), printable(&shown(&point.value)), Vec::from_iter(rates).join("  ")]
    });
    differ.then(|| summary::table(&["variant", key_name(results), "each user's Mbit/s"], rows))
}

fn threshold_lines(results: &ExperimentReport) -> impl Iterator<Item = String> {
    results.thresholds.iter().map(|threshold| {
        let variant = if threshold.variant.is_empty() {
            String::new()
        } else {
            format!(", {}", threshold.variant)
        };
        let bounds = threshold
            .low
            .zip(threshold.high)
            .map_or(String::new(), |(low, high)| format!(" ({low} to {high})"));
        let snr = threshold
            .measured_snr_db
            .map_or(String::new(), |db| format!(", a measured SNR of {db} dB"));
        printable(&format!(
            "10% block errors at {} = {}{bounds}{snr}{variant}",
            results.sweep_key, threshold.value
        ))
    })
}

fn provenance(results: &ExperimentReport) -> String {
    printable(&format!("gridwave {}, seed {}; intervals are 95%", results.version, results.seed))
}

pub fn text(results: &ExperimentReport) -> String {
    let thresholds: String = threshold_lines(results).map(|line| line + "\n").collect();
    format!(
        "{}\n{}{}{thresholds}{}",
        printable(&results.title),
        summary::table(&header(results), rows(results)),
        user_table(results).unwrap_or_default(),
        provenance(results)
    )
    .trim_start_matches('\n')
    .to_owned()
}

pub fn csv_cell(value: &serde_json::Value) -> String {
    let mut text = if value.is_null() { String::new() } else { shown(value) };
    // A spreadsheet would run such text as a formula.
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula && !value.is_number() {
        text.insert(0, '\'');
    }
    if text.contains([',', ';', '"', '\t', '\n', '\r']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}

/// Every row carries the seed and the version, and the first the configuration too.
pub fn csv(results: &ExperimentReport) -> String {
    let is_scheduled = results.points.iter().any(|point| point.feedback_bps.is_some());
    let mut later = vec![
        (Metric::BitsPerBin, "bits_per_bin", 1.0),
        (Metric::RelativeThroughput, "relative_throughput", 0.01),
        (Metric::CellEdge, "cell_edge_bps", 1e3),
        (Metric::Outage, "outage", 0.01),
    ];
    later.retain(|column| {
        has(results, column.0) && (is_scheduled || column.0 != Metric::BitsPerBin)
    });
    let mut csv = String::new();
    for (row, point) in results.points.iter().enumerate() {
        let Ok(serde_json::Value::Object(all)) = serde_json::to_value(point) else {
            continue;
        };
        let released = all.keys().position(|key| key == "measured_snr_db").unwrap_or(all.len());
        let mut fields = Vec::from_iter(all.into_iter().take(released));
        let config = if row == 0 { results.config.to_string() } else { String::new() };
        let extra = [
            ("sweep_key", results.sweep_key.clone()),
            ("seed", results.seed.to_string()),
            ("version", results.version.clone()),
            ("config", config),
        ];
        fields.extend(extra.map(|(key, text)| (key.to_owned(), text.into())));
        // Later columns go last, and earlier ones keep their places.
        fields.extend(
            is_on_air(results)
                .then(|| ("measured_snr_db".to_owned(), point.measured_snr_db.into())),
        );
        fields.extend(is_scheduled.then(|| ("feedback_bps".to_owned(), point.feedback_bps.into())));
        for &(metric, name, scale) in &later {
            let values = read(point, metric)
                .map_or([None; 3], |values| values.map(|value| Some(rounded(value * scale, 6))));
            fields.extend(
                ["", "_low", "_high"]
                    .into_iter()
                    .zip(values)
                    .map(|(end, value)| (format!("{name}{end}"), value.into())),
            );
        }
        if row == 0 {
            csv += &(Vec::from_iter(fields.iter().map(|field| field.0.as_str())).join(",") + "\n");
        }
        let cells = fields.iter().map(|field| csv_cell(&field.1));
        csv += &(cells.collect::<Vec<_>>().join(",") + "\n");
    }
    csv
}

/// The points that were heard, with the measured SNR as their value.
pub fn against_snr(results: &ExperimentReport) -> Option<ExperimentReport> {
    let moved =
        |point: &Point| Some(Point { value: point.measured_snr_db?.into(), ..point.clone() });
    is_on_air(results).then(|| ExperimentReport {
        sweep_key: "measured_snr_db".to_owned(),
        points: results.points.iter().filter_map(moved).collect(),
        ..results.clone()
    })
}

pub fn main_metric(results: &ExperimentReport) -> Metric {
    results.config["sweep"]["plot"]
        .as_str()
        .and_then(|name| choose("plot", name, &Metric::NAMES).ok())
        .unwrap_or(Metric::Bler)
}

pub fn svg(results: &ExperimentReport) -> String {
    let description = format!(
        "<desc>{}</desc>\n</svg>",
        escape(&format!("{}. {}", provenance(results), results.config))
    );
    let moved = against_snr(results).filter(|_| results.config["sweep"]["axis"] == "snr");
    chart(moved.as_ref().unwrap_or(results), main_metric(results)).svg().replacen(
        "</svg>",
        &description,
        1,
    )
}

pub fn page(results: &ExperimentReport) -> String {
    let first = main_metric(results);
    let metrics = std::iter::once(first).chain(
        Metric::NAMES
            .map(|metric| metric.1)
            .into_iter()
            .filter(|&metric| metric != first && has(results, metric)),
    );
    let mut body = html::element("p", &provenance(results));
    body.extend(threshold_lines(results).map(|line| html::element("p class=\"good\"", &line)));
    body.extend(
        results
            .warnings
            .iter()
            .map(|warning| html::element("p class=\"warning\"", &printable(&warning.message))),
    );
    let moved = against_snr(results);
    let mut plots: Vec<_> = metrics.map(|metric| (results, metric)).collect();
    plots.splice(1..1, moved.iter().map(|moved| (moved, first)));
    body.extend(plots.into_iter().map(|(results, metric)| {
        html::figure(&Chart { title: String::new(), ..chart(results, metric) }.svg())
    }));
    body += &(html::element("h2", "Points") + &html::table(&header(results), rows(results)));
    body += &(html::element("h2", "Configuration")
        + &html::element(
            "pre",
            &toml::to_string(&results.config).unwrap_or_else(|_| results.config.to_string()),
        ));
    html::page(if results.title.is_empty() { "Experiment" } else { &results.title }, &body)
}
