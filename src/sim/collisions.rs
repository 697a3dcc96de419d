//! How users' bins meet those of other cells, and of their own cell.

use crate::air::{AirScheme, Design, Holding, period_of};
use crate::dsp::random::Random;
use crate::error::{Error, Result};
use crate::grid::{
    CELL_ID_COUNT, Canvas, Cell, Layout, Plan, Request, Resource, SUBCARRIER_SPACING_HZ,
    show_resources,
};
use crate::results::{CellReport, CollisionReport, Distribution, FoundSeries, UserSpread};
use crate::schemes::series;
use crate::stop::RunHandle;

impl Distribution {
    fn add(&mut self, count: usize) {
        *self.pairs.entry(count).or_default() += 1;
        self.worst = self.worst.max(count);
    }

    fn finish(mut self) -> Self {
        let sum: f64 = self.pairs.iter().map(|(&count, &pairs)| count as f64 * pairs as f64).sum();
        self.mean = sum / self.pairs.values().sum::<u64>().max(1) as f64;
        self
    }
}

/// What [`Flowgraph::collisions`](crate::Flowgraph::collisions) compares a cell with.
#[derive(Debug, Clone)]
#[must_use]
pub struct CollisionOptions {
    neighbours: Option<Vec<u16>>,
    all_pairs: bool,
    load: f64,
    seed: u64,
    search_tries: Option<u64>,
}

impl Default for CollisionOptions {
    /// The next cells until the mapping repeats, all fully loaded.
    fn default() -> Self {
        Self { neighbours: None, all_pairs: false, load: 1.0, seed: 1, search_tries: None }
    }
}

impl CollisionOptions {
    /// The other cells' ids.
    pub fn neighbours(self, ids: impl IntoIterator<Item = u16>) -> Self {
        Self { neighbours: Some(ids.into_iter().collect()), ..self }
    }

    /// Also compares the neighbours with each other.
    pub fn all_pairs(self, all_pairs: bool) -> Self {
        Self { all_pairs, ..self }
    }

    /// The share of each cell's users that is active, above 0 and up to 1.
    pub fn load(self, load: f64) -> Self {
        Self { load, ..self }
    }

    /// Picks the active users, and steers the search.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Looks for a series that collides less, trying this many swaps.
    pub fn search(self, tries: u64) -> Self {
        Self { search_tries: Some(tries), ..self }
    }
}

/// Every cell has the design's users, or else one for each of the scheme's smallest resources.
pub fn run(
    design: &Design,
    options: &CollisionOptions,
    handle: &RunHandle,
) -> Result<CollisionReport> {
    let Design { cell, scheme, .. } = design;
    if !(options.load > 0.0 && options.load <= 1.0) {
        return Err(Error::config(format!(
            "--load is a share above 0 and up to 1, such as 0.5, and not {}",
            options.load
        )));
    }
    let units = scheme.smallest_resources(cell)?;
    let given = design.users.iter().filter_map(|user| match &user.holding {
        Holding::Schedule(steps) => steps.first().cloned(),
        Holding::Rest => None,
    });
    let mut users: Vec<Vec<Resource>> = given.collect();
    if users.is_empty() {
        users = units.iter().map(|&unit| vec![unit]).collect();
    }
    if users.is_empty() {
        return Err(Error::config(format!(
            "`{}` has no resources like kind:0 to compare; name the users' resources",
            scheme.name()
        )));
    }
    let mut neighbours =
        options.neighbours.clone().or_else(|| scheme.cell_ids()).unwrap_or_else(|| {
            let last_kind = units.last().map(Resource::kind);
            let period = units
                .iter()
                .filter(|unit| Some(unit.kind()) == last_kind)
                .count()
                .clamp(2, CELL_ID_COUNT.into());
            (1..period as u16).map(|step| (cell.id + step) % CELL_ID_COUNT).collect()
        });
    neighbours.retain(|&id| id != cell.id);
    if let Some(id) = neighbours.iter().find(|&&id| id >= CELL_ID_COUNT) {
        return Err(Error::config(format!("there is no cell {id}; ids are 0 to 503")));
    }
    let study = Study { scheme: &**scheme, cell, users: &users, neighbours: &neighbours, options };
    let mut report = study.run()?;
    report.search = options
        .search_tries
        .map(|tries| study.search(tries, &report.overlap, handle))
        .transpose()?;
    Ok(report)
}

struct Study<'a> {
    scheme: &'a dyn AirScheme,
    cell: &'a Cell,
    users: &'a [Vec<Resource>],
    neighbours: &'a [u16],
    options: &'a CollisionOptions,
}

/// A cell's active users, and which of them has each bin.
struct Map {
    active: Vec<usize>,
    plan: Plan,
    owners: Vec<Option<usize>>,
}

impl Study<'_> {
    fn map(&self, id: u16, subframe: usize, random: &mut Random) -> Result<Map> {
        let mut active: Vec<usize> = (0..self.users.len()).collect();
        random.shuffle(&mut active);
        active.truncate(((self.options.load * active.len() as f64).round() as usize).max(1));
        active.sort_unstable();
        let requests = (0..).zip(&active).flat_map(|(user, &index)| {
            self.users[index].iter().map(move |&resource| Request { user, resource })
        });
        let cell = Cell { id, ..self.cell.clone() };
        let mut canvas = Canvas::new(&cell).in_subframe(subframe % period_of(self.scheme, &cell)?);
        let mut plan = Plan::default();
        let mut owners = vec![None; cell.bins()];
        canvas.clear(active.iter().map(|&index| index as u16));
        self.scheme.assign(&cell, &requests.collect::<Vec<_>>(), &mut canvas)?;
        plan.rebuild(&mut canvas, active.len(), &Layout::new(&cell), false);
        (0..active.len()).for_each(|user| {
            plan.user_bins(user).iter().for_each(|&bin| owners[usize::from(bin)] = Some(user))
        });
        Ok(Map { active, plan, owners })
    }

    /// The cells whose users are compared with those of all later ones.
    fn first_cells(&self) -> usize {
        if self.options.all_pairs { 1 + self.neighbours.len() } else { 1 }
    }

    fn ids(&self) -> impl Iterator<Item = u16> {
        std::iter::once(self.cell.id).chain(self.neighbours.iter().copied())
    }

    /// Each subframe of the scheme's period adds its pairs. The spread is that of the first.
    fn run(&self) -> Result<CollisionReport> {
        let (unit_subcarriers, unit_symbols) = self.scheme.unit_shape(self.cell)?;
        let unit_bins = unit_subcarriers * unit_symbols;
        let mut overlap = Distribution::default();
        let mut adjacency = Distribution::default();
        let mut users = Vec::new();
        for subframe in 0..period_of(self.scheme, self.cell)? {
            let mut random = Random::new(self.options.seed);
            let maps: Vec<Map> =
                self.ids().map(|id| self.map(id, subframe, &mut random)).collect::<Result<_>>()?;
            for (index, one) in maps.iter().enumerate().take(self.first_cells()) {
                for other in &maps[index + 1..] {
                    let shared = count_pairs(
                        one.owners.iter().zip(&other.owners),
                        one.active.len(),
                        other.active.len(),
                    );
                    shared.iter().flatten().for_each(|bins| overlap.add(bins.div_ceil(unit_bins)));
                }
            }
            let count = maps[0].active.len();
            let beside = maps[0]
                .owners
                .chunks(self.cell.subcarriers())
                .flat_map(|symbol| symbol.iter().zip(&symbol[1..]));
            let touching = count_pairs(beside, count, count);
            for (a, b) in (0..count).flat_map(|a| (0..a).map(move |b| (a, b))) {
                adjacency.add((touching[a][b] + touching[b][a]) / unit_symbols);
            }
            if subframe == 0 {
                users = (0..count).map(|user| self.spread(&maps, user, unit_bins)).collect();
            }
        }
        Ok(CollisionReport {
            cell: CellReport::new(self.cell, self.scheme.name()),
            neighbours: self.neighbours.to_vec(),
            load: self.options.load,
            unit_bins,
            overlap: overlap.finish(),
            adjacency: adjacency.finish(),
            users,
            search: None,
        })
    }

    fn search(&self, tries: u64, before: &Distribution, handle: &RunHandle) -> Result<FoundSeries> {
        let ids: Vec<i32> = self.ids().map(i32::from).collect();
        let firsts = ids.iter().enumerate().take(self.first_cells());
        let distances: Vec<i32> = firsts
            .flat_map(|(index, first)| ids[index + 1..].iter().map(move |other| other - first))
            .collect();
        let found =
            series::search(self.scheme, self.cell, &distances, tries, self.options.seed, handle)?;
        let mut cell = self.cell.clone();
        series::set(&mut cell, found.clone());
        let overlap = Study { cell: &cell, ..*self }.run()?.overlap;
        let better = overlap.pairs.iter().rev().lt(before.pairs.iter().rev());
        Ok(FoundSeries { better, series: found, overlap })
    }

    fn spread(&self, maps: &[Map], user: usize, unit_bins: usize) -> UserSpread {
        let bins = maps[0].plan.user_bins(user);
        let mut indices: Vec<i32> = bins
            .iter()
            .map(|&bin| {
                self.cell.raster().frequency_index(usize::from(bin) % self.cell.subcarriers())
            })
            .collect();
        let mean = |power: i32| {
            indices.iter().map(|&index| f64::from(index).powi(power)).sum::<f64>()
                / bins.len().max(1) as f64
        };
        let rms_spread_hz =
            ((mean(2) - mean(1).powi(2)).max(0.0).sqrt() * SUBCARRIER_SPACING_HZ).round();
        indices.sort_unstable();
        indices.dedup();
        let hits = maps[1..]
            .iter()
            .flat_map(|map| bins.iter().filter(|&&bin| map.owners[usize::from(bin)].is_some()))
            .count();
        UserSpread {
            resources: show_resources(&self.users[maps[0].active[user]]),
            units: bins.len() / unit_bins,
            subcarriers: indices.len(),
            span_hz: indices
                .last()
                .map_or(0.0, |last| f64::from(last - indices[0] + 1) * SUBCARRIER_SPACING_HZ),
            rms_spread_hz,
            hit_share: hits as f64 / (bins.len() * (maps.len() - 1)).max(1) as f64,
        }
    }
}

fn count_pairs<'a>(
    owners: impl Iterator<Item = (&'a Option<usize>, &'a Option<usize>)>,
    rows: usize,
    columns: usize,
) -> Vec<Vec<usize>> {
    let mut counts = vec![vec![0; columns]; rows];
    owners.filter_map(|(a, b)| a.zip(*b)).for_each(|(a, b)| counts[a][b] += 1);
    counts
}
