//! `gridwave bench` as tables and as a picture.

use super::chart::{Chart, Series, Style};
use super::summary::{or_dash, table};
use crate::results::{BenchReport, Latency, Speed};

/// A column with no figure in it is left out.
fn latency_table(survey: &BenchReport, cache: &str) -> String {
    type Column = (&'static str, fn(&Latency) -> Option<f64>);
    let columns: [Column; 7] = [
        ("p50", |row| Some(row.spread.p50_us)),
        ("p99", |row| row.spread.p99_us),
        ("p99.9", |row| row.spread.p999_us),
        ("max", |row| Some(row.spread.max_us)),
        ("memcpys", |row| Some(row.p50_memcpys)),
        ("floors", |row| Some(row.p50_floors)),
        ("p99 %", |row| row.p99_subframe_percent),
    ];
    let rows = || survey.latencies.iter().filter(|row| row.cache == cache);
    let columns = || columns.iter().filter(|(_, read)| rows().any(|row| read(row).is_some()));
    let cells = rows().map(|row| {
        let labels = [
            row.scheme.clone(),
            row.bandwidth_mhz.to_string(),
            row.users.to_string(),
            row.operation.clone(),
        ];
        let numbers =
            columns().map(|(_, read)| or_dash(read(row).map(|number| format!("{number:.2}"))));
        labels.into_iter().chain(numbers).collect()
    });
    let header: Vec<&str> = ["scheme", "MHz", "users", ""]
        .into_iter()
        .chain(columns().map(|column| column.0))
        .collect();
    let samples = rows().next().map_or(0, |row| row.spread.samples);
    format!(
        "Latency in µs with {cache} caches ({samples} samples each). The median is also given in memcpys\nand FFT floors. Percent are of the 500 µs subframe.\n{}\n",
        table(&header, cells)
    )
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
    let table = table(&["", "µs per ms", "floors", "× real time"], rows);
    format!("{title} on one core, at 20 MHz unless named\n{table}\n")
}

pub fn text(survey: &BenchReport) -> String {
    let mut text = speed_table("A radio's path", &survey.radio_path)
        + &latency_table(survey, "warm")
        + &latency_table(survey, "cold");
    let floor = format!(
        "FFT floor: {} µs for each ms at 20 MHz. Vector instructions: {}\n",
        survey.fft_floor_us, survey.simd
    );
    let Some(first_lock_s) = survey.first_lock_s else { return text + &floor };
    text += &speed_table("Whole chains", &survey.chains);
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
    text += &floor;
    text + &survey.widest_live_mhz.map_or("No cell was shown to hold live.".to_owned(), |mhz| {
        format!("The widest cell that one core holds live is {mhz} MHz.")
    })
}

/// One chart for each operation and state of the caches, at the widest bandwidth measured.
pub fn svg(survey: &BenchReport) -> String {
    let widest = survey.latencies.iter().map(|row| row.bandwidth_mhz).fold(0.0, f64::max);
    let mut rows: Vec<&Latency> =
        survey.latencies.iter().filter(|row| row.bandwidth_mhz == widest).collect();
    rows.sort_by_key(|row| std::cmp::Reverse((row.operation.clone(), row.cache.clone())));
    let charts = rows
        .chunk_by(|a, b| a.operation == b.operation && a.cache == b.cache)
        .enumerate()
        .map(|(index, rows)| {
            let named = index % 2 == 1;
            let series = rows.iter().map(|row| Series {
                name: if named { row.scheme.to_owned() } else { String::new() },
                points: row.spread.distribution.clone(),
                ..Series::default()
            });
            let title = format!("{}, {} caches, {widest} MHz", rows[0].operation, rows[0].cache);
            let chart = Chart {
                log_x: true,
                log_y: true,
                style: Style::LinesWithMarks,
                size: (480, 280),
                ..Chart::new(
                    &title,
                    "µs (a subframe lasts 500)",
                    "share that took longer",
                    series.collect(),
                )
            };
            format!(
                "<g transform=\"translate({} {})\">{}</g>\n",
                index % 2 * 480,
                index / 2 * 280,
                chart.svg()
            )
        });
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"1100\" height=\"840\" viewBox=\"0 0 1100 840\">\n{}</svg>\n",
        charts.collect::<String>()
    )
}
