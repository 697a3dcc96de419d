//! Looks for a series whose cells collide less, by simulated annealing.

use super::Series;
use crate::air::{AirScheme, SeriesUse};
use crate::dsp::random::Random;
use crate::error::{Error, Result};
use crate::grid::Cell;
use crate::stop::RunHandle;

/// Each further unit that two users share counts this many times as much.
const SEVERITY: f64 = 12.0;

/// Two resources of cells `d` apart share a unit wherever their labels differ by `d`.
struct Scorer {
    /// The entries of the series that resource 0 uses.
    entries: Vec<usize>,
    /// How many pairs of cells lie each distance apart, modulo the series' length.
    cell_pairs: Vec<f64>,
    penalties: Vec<f64>,
    counts: Vec<usize>,
    differences: Vec<usize>,
}

impl Scorer {
    fn cost(&mut self, series: &[u32]) -> f64 {
        let n = series.len();
        let mut cost = 0.0;
        for apart in 1..n {
            self.differences.clear();
            self.differences.extend(
                (0..n).map(|i| (series[i] as usize + n - series[(i + apart) % n] as usize) % n),
            );
            self.differences.extend_from_within(..);
            for window in self.differences.windows(n).take(n) {
                for &entry in &self.entries {
                    let difference = window[entry];
                    cost += self.cell_pairs[difference] * self.penalties[self.counts[difference]];
                    self.counts[difference] += 1;
                }
                self.entries.iter().for_each(|&entry| self.counts[window[entry]] = 0);
            }
        }
        cost
    }
}

/// The best series found in `tries` swaps, starting from the cell's own. `distances` are the
/// differences of the ids of the pairs of cells that matter.
pub fn search(
    scheme: &dyn AirScheme,
    cell: &Cell,
    distances: &[i32],
    tries: u64,
    seed: u64,
    handle: &RunHandle,
) -> Result<Vec<u32>> {
    let no_series = || {
        Error::config(format!(
            "`{}` uses no series; --search is for rs-subchannel, rs-pattern and rs-split",
            scheme.name()
        ))
    };
    let SeriesUse { subcarriers: resource_subcarriers, entries } =
        scheme.series_use(cell)?.ok_or_else(no_series)?;
    let start = Series::new(&Cell { id: 0, ..cell.clone() }, resource_subcarriers)?;
    let n = start.group_width;
    let mut series: Vec<u32> = start
        .places(0)
        .take(start.len)
        .map(|place| (place % n) as u32)
        .chain(start.len as u32..n as u32)
        .collect();
    let mut scorer = Scorer {
        penalties: (0..entries.len() as i32).map(|shared| SEVERITY.powi(shared) - 1.0).collect(),
        entries: entries.into_iter().map(|entry| entry % n).collect(),
        cell_pairs: vec![0.0; n],
        counts: vec![0; n],
        differences: Vec::new(),
    };
    distances
        .iter()
        .for_each(|distance| scorer.cell_pairs[distance.rem_euclid(n as i32) as usize] += 1.0);
    let mut random = Random::new(seed);
    let mut cost = scorer.cost(&series);
    let mut best = (cost, series.clone());
    for done in (0..tries).take_while(|_| !handle.is_stopped()) {
        handle.set_progress(done as f64, Some(tries as f64));
        let a = random.below(n);
        let b = random.below(n);
        series.swap(a, b);
        let new_cost = scorer.cost(&series);
        let temperature = 0.6 / n as f64 * (1.0 - done as f64 / tries as f64);
        if new_cost > cost * (1.0 - temperature * random.uniform().ln()) {
            series.swap(a, b);
            continue;
        }
        cost = new_cost;
        if cost < best.0 {
            best = (cost, series.clone());
        }
    }
    Ok(best.1)
}
