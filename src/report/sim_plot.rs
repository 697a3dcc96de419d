//! One measure of an experiment against its sweep.

use super::chart::{Chart, Series, Style};
use crate::results::{Estimate, ExperimentReport, Metric, Point, by_value};
use crate::units::printable;

/// What an axis calls the usual keys, by their ends.
const KEY_NAMES: [(&str, &str); 15] = [
    ("measured_snr_db", "measured SNR (dB)"),
    ("snr_db", "SNR, Es/N0 (dB)"),
    ("sir_db", "signal-to-interference ratio (dB)"),
    ("speed_kmh", "speed (km/h)"),
    ("doppler_hz", "Doppler frequency (Hz)"),
    ("cfo_hz", "frequency offset (Hz)"),
    (".load", "load (share of resources in use)"),
    ("sim.users", "users"),
    ("feedback_delay", "feedback delay (subframes)"),
    ("feedback_period", "time between reports (subframes)"),
    ("tx.gain", "transmit gain (dB)"),
    ("rx.gain", "receive gain (dB)"),
    ("level_dbfs", "transmit level (dBFS)"),
    ("bandwidth", "bandwidth (MHz)"),
    (".mcs", "modulation and code rate"),
];

/// The value and its bounds, in the axis's unit.
pub fn read(point: &Point, metric: Metric) -> Option<[f64; 3]> {
    let parts = |estimate: Option<Estimate>| {
        estimate.map(|estimate| [estimate.value, estimate.low, estimate.high])
    };
    let (values, scale) = match metric {
        Metric::Bler => ([point.bler, point.bler_low, point.bler_high], 1.0),
        Metric::Ber => ([point.ber, point.ber_low, point.ber_high], 1.0),
        Metric::UncodedBer => {
            ([point.uncoded_ber, point.uncoded_ber_low, point.uncoded_ber_high], 1.0)
        }
        Metric::Throughput => {
            ([point.throughput_bps, point.throughput_low_bps, point.throughput_high_bps], 1e-6)
        }
        Metric::RelativeThroughput => (parts(point.relative_throughput)?, 100.0),
        Metric::BitsPerBin => (parts(point.bits_per_bin)?, 1.0),
        Metric::CellEdge => {
            ([point.cell_edge_bps?, point.cell_edge_low_bps?, point.cell_edge_high_bps?], 1e-3)
        }
        Metric::Outage => (parts(point.outage)?, 100.0),
    };
    Some(values.map(|value| value * scale))
}

fn y_label(results: &ExperimentReport, metric: Metric) -> String {
    let first = results.points.first().map(label).unwrap_or_default();
    match metric {
        Metric::Bler => "block error rate",
        Metric::Ber => "bit error rate",
        Metric::UncodedBer => "uncoded bit error rate",
        Metric::Throughput => "throughput (Mbit/s)",
        Metric::RelativeThroughput => return format!("throughput (% of {first})"),
        Metric::BitsPerBin => "spectral efficiency (bits per resource element)",
        Metric::CellEdge => "cell-edge throughput, 5th percentile (kbit/s)",
        Metric::Outage => "outage: users with over 2% late packets (%)",
    }
    .to_owned()
}

pub fn x_label(results: &ExperimentReport) -> String {
    let key = &results.sweep_key;
    let given = results.config["sweep"]["label"].as_str().filter(|_| key != "measured_snr_db");
    let known = KEY_NAMES.iter().find(|(end, _)| key.ends_with(end)).map(|(_, name)| *name);
    given.or(known).unwrap_or(key).to_owned()
}

pub fn chart(results: &ExperimentReport, metric: Metric) -> Chart {
    let variants = results.points.chunk_by(|a, b| a.variant == b.variant);
    let numeric = results.points.iter().all(|point| point.value.is_number());
    // The others are measured against the first variant.
    let reference = |point: &Point| {
        let is_first = point.variant == results.points[0].variant;
        (is_first && metric == Metric::RelativeThroughput).then_some([100.0; 3])
    };
    let series = variants.clone().map(|points| {
        let measured = (1..).zip(by_value(points)).filter_map(|(place, point)| {
            Some((
                point.value.as_f64().filter(|_| numeric).unwrap_or(f64::from(place)),
                read(point, metric).or_else(|| reference(point))?,
            ))
        });
        Series {
            name: label(&points[0]),
            points: measured.clone().map(|(x, [y, ..])| (x, y)).collect(),
            intervals: measured.map(|(x, [_, low, high])| (x, low, high)).collect(),
            is_discrete: false,
        }
    });
    let first = variants.clone().next().filter(|_| !numeric).unwrap_or_default();
    let values = || results.points.iter().filter_map(|point| point.value.as_f64());
    let least = values().fold(f64::MAX, f64::min);
    let most = values().fold(0.0, f64::max);
    Chart {
        log_x: numeric && least > 0.0 && most > 30.0 * least && !results.sweep_key.ends_with("_db"),
        log_y: matches!(metric, Metric::Bler | Metric::Ber | Metric::UncodedBer),
        style: Style::LinesWithMarks,
        x_names: first.iter().map(|point| shown(&point.value)).collect(),
        size: (680, 400),
        ..Chart::new(&results.title, &x_label(results), &y_label(results, metric), series.collect())
    }
}

pub fn shown(value: &serde_json::Value) -> String {
    value
        .as_f64()
        .map(|number| number.to_string())
        .or(value.as_str().map(str::to_owned))
        .unwrap_or_else(|| value.to_string())
}

pub fn label(point: &Point) -> String {
    match (point.variant.as_str(), point.receiver.as_str()) {
        ("", "real") => String::new(),
        ("", receiver) => format!("{receiver} receiver"),
        (variant, receiver) if receiver == "real" || variant.contains("perfect") => {
            printable(variant)
        }
        (variant, receiver) => format!("{} ({receiver})", printable(variant)),
    }
}
