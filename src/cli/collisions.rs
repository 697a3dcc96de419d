//! `gridwave collisions`.

use clap::Args;
use serde::Serialize;

use super::flags::CellSource;
use super::progress::{stop_on_interrupt, with_progress};
use super::{Outcome, Output, summary};
use crate::air::{Design, Holding};
use crate::error::{Error, Result};
use crate::flowgraph::CellReport;
use crate::grid::collisions::{Collisions, Distribution, Study, unit_users};
use crate::grid::{CELL_ID_COUNT, Cell, OptionValue, Resource, series_search};
use crate::stop::RunHandle;

#[derive(Args)]
pub struct Arguments {
    /// The other cells' ids, such as 1-6,12 [default: the next ids, until the mapping repeats]
    #[arg(long, value_name = "IDS", alias = "neighbors", alias = "cells")]
    neighbours: Option<String>,
    /// Also compare the neighbours with each other
    #[arg(long)]
    all_pairs: bool,
    /// The share of each cell's users that is active, above 0 and up to 1
    #[arg(long, default_value_t = 1.0)]
    load: f64,
    /// Picks the active users, and steers the search
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Look for a series that collides less, trying this many swaps
    #[arg(long, value_name = "TRIES", num_args = 0..=1, default_missing_value = "20000")]
    search: Option<u64>,
    #[command(flatten)]
    cell: CellSource,
}

#[derive(Serialize)]
struct Report {
    cell: CellReport,
    neighbours: Vec<u16>,
    load: f64,
    #[serde(flatten)]
    collisions: Collisions,
    search: Option<Found>,
}

#[derive(Serialize)]
struct Found {
    /// Whether its worst overlaps are smaller, or fewer.
    better: bool,
    series: Vec<u32>,
    overlap: Distribution,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    if !(arguments.load > 0.0 && arguments.load <= 1.0) {
        return Err(Error::config(format!(
            "--load is a share above 0 and up to 1, such as 0.5, and not {}",
            arguments.load
        )));
    }
    let flowgraph = arguments.cell.flowgraph()?;
    let report = study(&arguments, &flowgraph.settings()?.cell.design)
        .map_err(|error| flowgraph.document.locate(error))?;
    output.result(&report, readable);
    Ok(true)
}

fn study(arguments: &Arguments, Design { cell, scheme, users, .. }: &Design) -> Result<Report> {
    let units = unit_users(&**scheme, cell)?;
    let given = users.iter().filter_map(|user| {
        if let Holding::Schedule(steps) = &user.holding { steps.first().cloned() } else { None }
    });
    let given: Vec<Vec<Resource>> = given.collect();
    let neighbours = match &arguments.neighbours {
        Some(list) => parse_ids(list)?.into_iter().filter(|&id| id != cell.id).collect(),
        None => {
            let last_kind = units.last().map(|user| user[0].kind());
            let period =
                units.iter().filter(|user| Some(user[0].kind()) == last_kind).count().max(2);
            (1..period as u16).map(|step| (cell.id + step) % CELL_ID_COUNT).collect::<Vec<_>>()
        }
    };
    let users = if given.is_empty() { &units } else { &given };
    let Arguments { all_pairs, load, seed, .. } = *arguments;
    let study =
        Study { scheme: &**scheme, cell, users, neighbours: &neighbours, all_pairs, load, seed };
    let collisions = study.run()?;
    let search =
        arguments.search.map(|tries| search(&study, tries, &collisions.overlap)).transpose()?;
    Ok(Report { cell: CellReport::new(cell, scheme.name()), neighbours, load, collisions, search })
}

fn search(study: &Study, tries: u64, before: &Distribution) -> Result<Found> {
    let ids: Vec<i32> =
        std::iter::once(&study.cell.id).chain(study.neighbours).map(|&id| id.into()).collect();
    let firsts = ids.iter().enumerate().take(if study.all_pairs { ids.len() } else { 1 });
    let distances: Vec<i32> = firsts
        .flat_map(|(index, first)| ids[index + 1..].iter().map(move |other| other - first))
        .collect();
    let handle = RunHandle::default();
    stop_on_interrupt(&handle);
    let series = with_progress(&handle, "swaps", || {
        series_search::search(study.scheme, study.cell, &distances, tries, study.seed, &handle)
    })?;
    let mut cell: Cell = study.cell.clone();
    cell.options.set("series", OptionValue::List(series.clone()));
    let overlap = Study { cell: &cell, ..*study }.run()?.overlap;
    Ok(Found { better: overlap.pairs.iter().rev().lt(before.pairs.iter().rev()), series, overlap })
}

fn parse_ids(list: &str) -> Result<Vec<u16>> {
    let id = |text: &str| text.trim().parse::<u16>().ok().filter(|&id| id < CELL_ID_COUNT);
    let ranges = list.split(',').map(|item| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        Some(id(first)?..=id(last)?).filter(|range| !range.is_empty())
    });
    let wrong = || {
        Error::config(format!(
            "`{list}` is not a list of cell ids; write ids from 0 to 503 like 1-6,12"
        ))
    };
    let ids: std::collections::BTreeSet<u16> =
        ranges.collect::<Option<Vec<_>>>().ok_or_else(wrong)?.into_iter().flatten().collect();
    Ok(ids.into_iter().collect())
}

fn distribution(title: &str, column: &str, distribution: &Distribution) -> String {
    let total = distribution.pairs.values().sum::<u64>() as f64;
    let rows = distribution.pairs.iter().map(|(count, &pairs)| {
        vec![count.to_string(), pairs.to_string(), format!("{:.2}", 100.0 * pairs as f64 / total)]
    });
    format!(
        "{title}: worst {}, mean {:.3}\n{}\n",
        distribution.worst,
        distribution.mean,
        summary::table(&[column, "pairs", "%"], rows)
    )
}

fn readable(report: &Report) -> String {
    let Collisions { unit_bins, overlap, adjacency, users } = &report.collisions;
    let mut text = format!(
        "{}, against {} other cell(s) at {:.0}% load. A unit is {unit_bins} bin(s).\n\n",
        summary::cell(&report.cell),
        report.neighbours.len(),
        100.0 * report.load
    );
    text += &distribution("Overlap between users of different cells", "units", overlap);
    text += &distribution("Adjacency between users of this cell", "places", adjacency);
    let rows = users.iter().map(|user| {
        let numbers = [
            user.units as f64,
            user.subcarriers as f64,
            user.span_hz / 1e3,
            user.rms_spread_hz / 1e3,
            100.0 * user.hit_share,
        ];
        std::iter::once(user.resources.clone())
            .chain(numbers.map(|number| format!("{number:.0}")))
            .collect()
    });
    text += &format!(
        "Frequency spread\n{}\n",
        summary::table(&["user", "units", "subcarriers", "span kHz", "RMS kHz", "hit %"], rows)
    );
    match &report.search {
        Some(Found { better: true, series, overlap }) => {
            let entries: Vec<String> = series.iter().map(u32::to_string).collect();
            text + &distribution("Overlap with the series found", "units", overlap)
                + &format!("Use it with --set 'cell.series=[{}]'", entries.join(","))
        }
        Some(_) => {
            text + "The search found no series that collides less; more tries or another --seed may."
        }
        None => text,
    }
}
