//! `gridwave bench` as tables and as a picture.

use super::chart::{Chart, Series, Style};
use super::summary::table;
use crate::bench::{Latency, Survey};

fn latency_table(survey: &Survey, cache: &str) -> String {
    let rows = || survey.latencies.iter().filter(|row| row.cache == cache);
    let cells = rows().map(|row| {
        let spread = &row.spread;
        let numbers = [
            spread.p50_us,
            spread.p99_us,
            spread.p999_us,
            spread.max_us,
            row.p50_memcpys,
            row.p50_floors,
            row.p99_subframe_percent,
        ];
        [row.scheme.to_owned(), row.bandwidth_mhz.to_string(), row.operation.to_owned()]
            .into_iter()
            .chain(numbers.map(|number| format!("{number:.2}")))
            .collect()
    });
    let header = ["scheme", "MHz", "", "p50", "p99", "p99.9", "max", "memcpys", "floors", "p99 %"];
    let samples = rows().next().map_or(0, |row| row.spread.samples);
    format!(
        "Latency in µs with {cache} caches ({samples} samples each; up to 16 users). p50 is also given in\nmemcpys and FFT floors, and p99 in percent of the 500 µs subframe.\n{}\n",
        table(&header, cells)
    )
}

pub fn text(survey: &Survey) -> String {
    let mut text = latency_table(survey, "warm") + &latency_table(survey, "cold");
    if !survey.chains.is_empty() {
        let rows = survey.chains.iter().map(|speed| {
            vec![
                speed.name.clone(),
                format!("{:.0}", speed.us_per_ms),
                format!("{:.2}", speed.floors),
                format!("{:.1}", speed.times_real_time),
            ]
        });
        text += &format!(
            "Whole chains on one core, at 20 MHz unless named\n{}\n",
            table(&["", "µs per ms", "floors", "× real time"], rows)
        );
    }
    for direction in &survey.pipeline {
        let latency = &direction.latency;
        let rows = direction
            .stages
            .iter()
            .map(|(name, percent)| vec![(*name).to_owned(), format!("{percent:.1}")]);
        let waiting = if direction.look_ahead_us > 0.0 {
            format!(", after waiting {} µs for later pilots", direction.look_ahead_us)
        } else {
            String::new()
        };
        text += &format!("{}\n{}", direction.name, table(&["stage", "% of time"], rows));
        text += &format!(
            "  A subframe takes {:.0} µs (p99 {:.0}, max {:.0}){waiting}.\n\n",
            latency.p50_us, latency.p99_us, latency.max_us
        );
    }
    let turbo = survey
        .turbo_decoder
        .iter()
        .map(|speed| format!("{:.0} Mbit/s at K = {}", speed.mbit_per_s, speed.block_bits));
    text += &format!("Turbo decoder, 6 iterations: {}\n", turbo.collect::<Vec<_>>().join(", "));
    text += &format!("First lock over ±120 kHz: {:.0} ms of CPU time\n", 1e3 * survey.first_lock_s);
    text += &format!(
        "FFT floor: {} µs for each ms at 20 MHz. Vector instructions: {}\n",
        survey.fft_floor_us, survey.simd
    );
    text + &survey.widest_live_mhz.map_or("No cell was shown to hold live.".to_owned(), |mhz| {
        format!("The widest cell that one core holds live is {mhz} MHz.")
    })
}

/// One chart for each operation and state of the caches, at the widest bandwidth measured.
pub fn svg(survey: &Survey) -> String {
    let widest = survey.latencies.iter().map(|row| row.bandwidth_mhz).fold(0.0, f64::max);
    let mut rows: Vec<&Latency> =
        survey.latencies.iter().filter(|row| row.bandwidth_mhz == widest).collect();
    rows.sort_by_key(|row| std::cmp::Reverse((row.operation, row.cache)));
    let charts = rows
        .chunk_by(|a, b| (a.operation, a.cache) == (b.operation, b.cache))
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
