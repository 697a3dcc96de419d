//! The transmitter's grid mapper.
//!
//! Scattered stores cost more than scattered loads. So once a plan has come twice in a row, its
//! table is turned round, and the grid is then filled in its own order.

use std::sync::Arc;

use super::{Bin, PARTS, Plan};
use crate::dsp::Complex32;
use crate::dsp::scatter::gather_into;

#[derive(Default)]
pub struct Mapper {
    latest: Option<Arc<Plan>>,
    /// The plan that the tables below are for.
    inverted: Option<Arc<Plan>>,
    /// For each bin from `first_bin` on, its place among the symbols. Empty if that is not faster.
    sources: Vec<u16>,
    first_bin: usize,
    /// The bins among those that are no user's. Their content is put after the symbols.
    others: Vec<Bin>,
}

impl Mapper {
    /// `symbols` has each user's in turn, as [`Plan::user_range`] says, and is as long as the grid.
    pub fn map(&mut self, plan: &Arc<Plan>, symbols: &mut [Complex32], grid: &mut [Complex32]) {
        let is_this = |known: &Option<Arc<Plan>>| {
            known.as_ref().is_some_and(|known| Arc::ptr_eq(known, plan))
        };
        if is_this(&self.latest) && !is_this(&self.inverted) {
            self.invert(plan);
        }
        self.latest = Some(plan.clone());
        if is_this(&self.inverted) && !self.sources.is_empty() {
            gather_into(grid, &self.others, &mut symbols[plan.bins().len()..][..self.others.len()]);
            return gather_into(
                symbols,
                &self.sources,
                &mut grid[self.first_bin..][..self.sources.len()],
            );
        }
        for part in PARTS {
            for user in 0..plan.users() {
                plan.map(part, user, &symbols[plan.user_range(user)], grid);
            }
        }
    }

    fn invert(&mut self, plan: &Arc<Plan>) {
        self.inverted = Some(plan.clone());
        self.sources.clear();
        self.others.clear();
        let bins = plan.bins();
        let (Some(&first), Some(&last)) = (bins.iter().min(), bins.iter().max()) else { return };
        let span = usize::from(last - first) + 1;
        let breaks = bins.windows(2).filter(|pair| pair[1] != pair[0] + 1).count();
        // Long runs are copied whole, and a thinly used grid has few bins to store.
        if 8 * breaks < bins.len() || 6 * bins.len() < 5 * span {
            return;
        }
        self.first_bin = first.into();
        self.sources.resize(span, u16::MAX);
        for (place, &bin) in (0..).zip(bins) {
            self.sources[usize::from(bin - first)] = place;
        }
        for (bin, source) in
            (first..).zip(&mut self.sources).filter(|(_, source)| **source == u16::MAX)
        {
            *source = (bins.len() + self.others.len()) as u16;
            self.others.push(bin);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::Random;
    use crate::grid::{Bandwidth, Canvas, Cell, CyclicPrefix, Layout, Pilots};

    #[test]
    fn a_repeated_plan_fills_the_same_bins_and_leaves_the_others() {
        let mut random = Random::new(1);
        let cell = Cell {
            id: 0,
            bandwidth: Bandwidth::Mhz2_5,
            cp: CyclicPrefix::Short,
            pilots: Pilots::Tdm,
            options: Default::default(),
        };
        let plans = [(); 2].map(|()| {
            let mut canvas = Canvas::new(&cell);
            for symbol in 0..cell.data_symbols() {
                let marks: Vec<_> = (0..150).map(|_| random.below(20) as u16).collect();
                canvas.set_marks(symbol, 0, &marks);
            }
            let mut plan = Plan::default();
            plan.rebuild(&mut canvas, 19, &Layout::new(&cell), false);
            Arc::new(plan)
        });
        let mut mapper = Mapper::default();
        for plan in [0, 0, 0, 1, 0, 1, 1, 0].map(|index| &plans[index]) {
            let mut symbols = random.noise(cell.bins());
            let mut grid = random.noise(cell.bins());
            let mut expected = grid.clone();
            for (&bin, &symbol) in plan.bins().iter().zip(&symbols) {
                expected[usize::from(bin)] = symbol;
            }
            mapper.map(plan, &mut symbols, &mut grid);
            assert_eq!(grid, expected);
        }
        assert!(!mapper.sources.is_empty());
    }
}
