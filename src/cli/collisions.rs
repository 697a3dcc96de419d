//! `gridwave collisions`.

use clap::Args;

use super::Output;
use super::flags::CellSource;
use super::output::{Outcome, remark};
use super::progress::{stop_on_interrupt, with_progress};
use crate::error::{Error, Result};
use crate::grid::CELL_ID_COUNT;
use crate::sim::collisions::CollisionOptions;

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

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let mut options = CollisionOptions::default()
        .all_pairs(arguments.all_pairs)
        .load(arguments.load)
        .seed(arguments.seed);
    if let Some(list) = &arguments.neighbours {
        options = options.neighbours(parse_ids(list)?);
    }
    let mut flowgraph = arguments.cell.flowgraph()?;
    flowgraph.guard = output.guard()?;
    let (options, unit) = match arguments.search {
        Some(tries) => (options.search(tries), "swaps"),
        None => (options, "subframes"),
    };
    let handle = flowgraph.handle();
    stop_on_interrupt(&handle);
    let report = with_progress(&handle, unit, || flowgraph.collisions(&options))?;
    output.result(&report, crate::report::collisions::text)?;
    let is_partial = handle.is_stopped() && report.search.is_none();
    if is_partial {
        remark("interrupted: only the first subframes of the mapping's period are counted");
    }
    Ok(!is_partial)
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
