//! How users' bins meet those of other cells, and of their own cell.

use std::collections::BTreeMap;

use serde::Serialize;

use super::schemes::{drch_lrch, dvrb};
use super::{
    Canvas, Cell, Layout, Plan, Request, Resource, SUBCARRIER_SPACING_HZ, Scheme, free_indices,
    show_resources,
};
use crate::dsp::random::Random;
use crate::error::Result;

/// How many pairs of users have each count.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Distribution {
    /// Indexed by count, without the empty entries.
    pub pairs: BTreeMap<usize, u64>,
    pub worst: usize,
    pub mean: f64,
}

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

#[derive(Debug, Clone, Serialize)]
pub struct UserSpread {
    pub resources: String,
    pub units: usize,
    /// Those used in any symbol.
    pub subcarriers: usize,
    pub span_hz: f64,
    pub rms_spread_hz: f64,
    /// The share of its bins that a neighbour uses, averaged over the neighbours.
    pub hit_share: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Collisions {
    /// The bins that overlaps are counted in.
    pub unit_bins: usize,
    /// Units shared by a user of one cell and a user of another.
    pub overlap: Distribution,
    /// Places where two users of the first cell lie side by side, counted like the units.
    pub adjacency: Distribution,
    /// The active users of the first cell.
    pub users: Vec<UserSpread>,
}

pub struct Study<'a> {
    pub scheme: &'a dyn Scheme,
    pub cell: &'a Cell,
    /// Every cell has these users.
    pub users: &'a [Vec<Resource>],
    pub neighbours: &'a [u16],
    /// Whether the neighbours are also compared with each other.
    pub all_pairs: bool,
    /// The share of each cell's users that is active, drawn at random.
    pub load: f64,
    pub seed: u64,
}

/// One user for each of the scheme's smallest resources.
pub fn unit_users(scheme: &dyn Scheme, cell: &Cell) -> Result<Vec<Vec<Resource>>> {
    let single = |kind: &'static str, values: &[usize]| {
        vec![Resource::new(kind, &values.iter().map(|&value| (value, value)).collect::<Vec<_>>())]
    };
    Ok(match scheme.name() {
        drch_lrch::NAME => {
            (0..drch_lrch::ROOTS).map(|k| single(drch_lrch::DRCH, &[drch_lrch::ROOTS, k])).collect()
        }
        dvrb::NAME => {
            let blocks = dvrb::Pool::new(cell, &[], &Canvas::new(cell))?.bitmap.count_ones();
            (0..blocks).map(|_| single(dvrb::DVRB, &[dvrb::BLOCK_SUBCARRIERS])).collect()
        }
        _ => free_indices(scheme, cell, &[])?
            .iter()
            .flat_map(|all| all.field(0).map(|index| single(all.kind(), &[index])))
            .collect(),
    })
}

/// A cell's active users, and which of them has each bin.
struct Map {
    active: Vec<usize>,
    plan: Plan,
    owners: Vec<Option<usize>>,
}

impl Study<'_> {
    /// The subcarriers and the symbols of the smallest piece that the scheme moves as one.
    fn unit(&self) -> Result<(usize, usize)> {
        Ok(match self.scheme.name() {
            "rs-subchannel" => {
                (self.cell.options.number("unit")?.unwrap_or(3), self.cell.data_symbols())
            }
            "rs-pattern" => (3, 1),
            _ => (1, 1),
        })
    }

    fn map(&self, id: u16, random: &mut Random) -> Result<Map> {
        let mut active: Vec<usize> = (0..self.users.len()).collect();
        random.shuffle(&mut active);
        active.truncate(((self.load * active.len() as f64).round() as usize).max(1));
        active.sort_unstable();
        let requests = (0..).zip(&active).flat_map(|(user, &index)| {
            self.users[index].iter().map(move |&resource| Request { user, resource })
        });
        let cell = Cell { id, ..self.cell.clone() };
        let mut canvas = Canvas::new(&cell);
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

    pub fn run(&self) -> Result<Collisions> {
        let mut random = Random::new(self.seed);
        let ids = std::iter::once(&self.cell.id).chain(self.neighbours);
        let maps: Vec<Map> = ids.map(|&id| self.map(id, &mut random)).collect::<Result<_>>()?;
        let (unit_subcarriers, unit_symbols) = self.unit()?;
        let unit_bins = unit_subcarriers * unit_symbols;
        let mut overlap = Distribution::default();
        for (index, one) in
            maps.iter().enumerate().take(if self.all_pairs { maps.len() } else { 1 })
        {
            for other in &maps[index + 1..] {
                let shared = count_pairs(
                    one.owners.iter().zip(&other.owners),
                    one.active.len(),
                    other.active.len(),
                );
                shared.iter().flatten().for_each(|bins| overlap.add(bins.div_ceil(unit_bins)));
            }
        }
        let own = &maps[0];
        let mut adjacency = Distribution::default();
        let beside = own
            .owners
            .chunks(self.cell.subcarriers())
            .flat_map(|symbol| symbol.iter().zip(&symbol[1..]));
        let touching = count_pairs(beside, own.active.len(), own.active.len());
        for (a, b) in (0..own.active.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            adjacency.add((touching[a][b] + touching[b][a]) / unit_symbols);
        }
        let users = (0..own.active.len()).map(|user| self.spread(&maps, user, unit_bins)).collect();
        Ok(Collisions {
            unit_bins,
            overlap: overlap.finish(),
            adjacency: adjacency.finish(),
            users,
        })
    }

    fn spread(&self, maps: &[Map], user: usize, unit_bins: usize) -> UserSpread {
        let bins = maps[0].plan.user_bins(user);
        let mut indices: Vec<i32> = bins
            .iter()
            .map(|&bin| {
                self.cell.bandwidth.frequency_index(usize::from(bin) % self.cell.subcarriers())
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
