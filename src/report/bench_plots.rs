//! The grid mappers' latencies as one figure.

use super::bench_output::provenance;
use super::chart::{Chart, Series, Style};
use super::marks::label;
use crate::results::{BenchReport, Latency};
use crate::units::printable;

const CHART_SIZE: (u32, u32) = (480, 280);
const CAPTION_HEIGHT: u32 = 24;

pub fn widest_mhz(survey: &BenchReport) -> f64 {
    survey.latencies.iter().map(|row| row.bandwidth_mhz).fold(0.0, f64::max)
}

/// Each of `values` once, in the order in which they come.
fn distinct<T: PartialEq>(values: impl Iterator<Item = T>) -> Vec<T> {
    values.fold(Vec::new(), |mut all, value| {
        all.extend((!all.contains(&value)).then_some(value));
        all
    })
}

/// For each cell's name, the sum of the warm medians of planning and mapping at each `x`, rising.
pub fn plan_and_map(rows: &[Latency], x: fn(&Latency) -> f64) -> Vec<(String, Vec<(f64, f64)>)> {
    let curve = |name: &String| {
        let own = |operation: &'static str| {
            rows.iter().filter(move |row| {
                row.name == *name && row.cache == "warm" && row.operation == operation
            })
        };
        let sums = own("plan")
            .zip(own("map"))
            .map(|(plan, map)| (x(plan), plan.spread.p50_us + map.spread.p50_us));
        let mut points = Vec::from_iter(sums);
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        (name.clone(), points)
    };
    distinct(rows.iter().map(|row| &row.name)).into_iter().map(curve).collect()
}

/// A chart for each operation and state of the caches, of each cell at its widest.
fn distributions(survey: &BenchReport) -> Vec<Chart> {
    let rows = &survey.latencies;
    let widest = |name: &String| {
        let own = rows.iter().filter(|row| row.name == *name);
        own.map(|row| row.bandwidth_mhz).fold(0.0, f64::max)
    };
    let cells = distinct(rows.iter().map(|row| (&row.name, widest(&row.name))));
    let is_mixed = cells.iter().any(|cell| cell.1 != cells[0].1);
    let caches = distinct(rows.iter().map(|row| &row.cache));
    let chart = |operation: &String, cache: &String| {
        let series = cells.iter().map(|&(name, mhz)| {
            let is_own = |row: &&Latency| {
                (&row.name, row.bandwidth_mhz, &row.operation, &row.cache)
                    == (name, mhz, operation, cache)
            };
            Series {
                name: if is_mixed { format!("{name}, {mhz} MHz") } else { name.clone() },
                points: rows
                    .iter()
                    .find(is_own)
                    .map(|row| row.spread.distribution.clone())
                    .unwrap_or_default(),
                ..Series::default()
            }
        });
        let state = if cache == "paced" { cache.clone() } else { format!("{cache} caches") };
        let width = if is_mixed { String::new() } else { format!(", {} MHz", cells[0].1) };
        Chart {
            log_y: true,
            limit: Some((survey.deadline_us, format!("deadline, {} µs", survey.deadline_us))),
            ..Chart::new(
                &format!("{operation}, {state}{width}"),
                "latency (µs)",
                "fraction that took longer",
                series.collect(),
            )
        }
    };
    let operations = distinct(rows.iter().map(|row| &row.operation));
    operations
        .into_iter()
        .flat_map(|operation| caches.iter().map(|cache| chart(operation, cache)))
        .collect()
}

/// Charts against the count of users and the bandwidth, where there is more than one.
fn scaling(survey: &BenchReport) -> Vec<Chart> {
    let widest = survey.latencies.iter().filter(|row| row.bandwidth_mhz == widest_mhz(survey));
    let by_users = Vec::from_iter(widest.chain(&survey.by_users).cloned());
    let against = [
        (
            format!("plan and map, {} MHz", widest_mhz(survey)),
            "users",
            plan_and_map(&by_users, |row| row.users as f64),
        ),
        (
            "plan and map".to_owned(),
            "bandwidth (MHz)",
            plan_and_map(&survey.latencies, |row| row.bandwidth_mhz),
        ),
    ];
    let has_curve =
        |(.., curves): &(_, _, Vec<(_, Vec<_>)>)| curves.iter().any(|(_, points)| points.len() > 1);
    let chart = |(title, x_label, curves): (String, &str, Vec<(String, Vec<_>)>)| {
        let series =
            curves.into_iter().map(|(name, points)| Series { name, points, ..Series::default() });
        Chart::new(&title, x_label, "median latency (µs)", series.collect())
    };
    against.into_iter().filter(has_curve).map(chart).collect()
}

/// The charts stand in pairs, and the second of each has the legend.
fn figure(survey: &BenchReport, caption: &str) -> String {
    let mut charts = [distributions(survey), scaling(survey)].concat();
    let count = charts.len();
    for (index, chart) in charts.iter_mut().enumerate() {
        *chart = Chart {
            log_x: true,
            style: Style::LinesWithMarks,
            size: CHART_SIZE,
            ..std::mem::take(chart)
        };
        if index % 2 == 0 && index + 1 < count {
            chart.series.iter_mut().for_each(|series| series.name.clear());
        }
    }
    let mut body = String::new();
    let [mut width, mut height] = [2 * CHART_SIZE.0, 0];
    for pair in charts.chunks(2) {
        for (chart, left) in pair.iter().zip([0, CHART_SIZE.0]) {
            width = width.max(left + chart.outer_size().0);
            body += &format!(
                "<g transform=\"translate({left} {height})\">{}</g>\n",
                chart.clone().svg()
            );
        }
        height += pair.iter().map(|chart| chart.outer_size().1).max().unwrap_or(0);
    }
    body += &label((12, (height + CAPTION_HEIGHT / 2) as i32), caption);
    height += CAPTION_HEIGHT;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    )
}

pub fn svg(survey: &BenchReport) -> String {
    figure(survey, &provenance(survey))
}

/// Several runs, each with its name in the legend. There is at least one, whose deadline is drawn.
pub fn overlay(runs: Vec<(String, BenchReport)>, title: Option<&str>) -> String {
    let caption = distinct(runs.iter().map(|(_, run)| provenance(run))).join(" · ");
    let has_several = runs.len() > 1;
    let mut joined = BenchReport { deadline_us: runs[0].1.deadline_us, ..BenchReport::default() };
    for (name, mut run) in runs {
        for row in run.latencies.iter_mut().chain(&mut run.by_users).filter(|_| has_several) {
            row.name = printable(&format!("{name}: {}", row.name));
        }
        joined.latencies.extend(run.latencies);
        joined.by_users.extend(run.by_users);
    }
    figure(&joined, title.unwrap_or(&caption))
}
