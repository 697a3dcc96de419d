//! Lists the cells in a stream.

use super::found::{Found, Identity};
use super::{Occupancy, SearchSettings, Searcher};
use crate::grid::FRAME_S;
use crate::rx::SharedFindings;
use crate::rx::front_end::{FrontEnd, Histories};
use crate::rx::track::{frame_reader, slip};
use crate::samples::SampleBlock;

/// Two preambles this close in the frame overlap, and the stronger casts ghosts there.
const OVERLAP_S: f64 = 150e-6;

#[derive(Debug, Clone, Copy)]
pub struct HeardCell {
    /// The first frame that was decoded, or else the first preamble.
    pub first: Found,
    pub sightings: usize,
    /// Means over the sightings.
    pub cfo_hz: f64,
    pub power: f64,
    pub snr: f64,
}

impl HeardCell {
    pub fn new(found: &Found, offset_hz: f64) -> Self {
        Self {
            first: *found,
            sightings: 1,
            cfo_hz: found.cfo_from(offset_hz),
            power: found.power.into(),
            snr: found.snr.into(),
        }
    }
}

pub struct Scanner {
    settings: SearchSettings,
    searcher: Searcher,
    front_end: FrontEnd,
    history: Histories,
    occupancy: Occupancy,
    findings: SharedFindings,
    found: Vec<Found>,
    cells: Vec<HeardCell>,
}

impl Scanner {
    pub fn new(settings: SearchSettings, findings: SharedFindings) -> Self {
        let mut searcher = Searcher::new(&settings);
        searcher.set_idling(true);
        Self {
            searcher,
            settings,
            front_end: FrontEnd::new(&settings, findings.clone()),
            history: Histories::default(),
            occupancy: Occupancy::new(settings.rate_hz),
            findings,
            found: Vec::new(),
            cells: Vec::new(),
        }
    }

    /// The time searched since a cell was first decoded.
    pub fn listened_s(&self) -> f64 {
        let decoded = self.cells.iter().filter(|cell| cell.first.identity != Identity::Unknown);
        decoded.map(|cell| self.searcher.position_s() - cell.first.start_s).fold(0.0, f64::max)
    }

    pub fn push(&mut self, block: &mut SampleBlock) {
        self.front_end.accept(block);
        while self.front_end.advance().map(|blocks| self.history.exchange(blocks)).is_some() {
            self.search(false);
        }
    }

    /// The cells, strongest first.
    pub fn finish(mut self) -> Vec<HeardCell> {
        self.history.exchange(self.front_end.flush());
        self.search(true);
        let brief = self.searcher.position_s() < 2.5 * FRAME_S;
        let all = self.cells.clone();
        self.cells.retain(|cell| {
            let overlaps = |other: &HeardCell| {
                let apart_s = (cell.first.start_s - other.first.start_s).rem_euclid(FRAME_S / 2.0);
                apart_s.min(FRAME_S / 2.0 - apart_s) < OVERLAP_S
            };
            let ghost = all.iter().any(|other| other.power > cell.power && overlaps(other));
            cell.first.identity != Identity::Unknown || (!ghost && (brief || cell.sightings > 1))
        });
        self.cells.sort_by(|a, b| b.power.total_cmp(&a.power));
        self.cells
    }

    fn search(&mut self, ended: bool) {
        while self.searcher.is_ready(&self.history, ended) {
            let start_s = self.searcher.position_s();
            self.occupancy.add(&self.history, start_s, &self.findings);
            self.searcher.search(&self.history, &|_| false, &mut self.found);
            let is_first = self.cells.iter().all(|cell| cell.first.identity == Identity::Unknown);
            let slip_in = |found: &Found| {
                let mut reader = frame_reader(0, found, &self.settings)?;
                slip::find(&self.history, found, &mut *reader, &self.settings)
            };
            if is_first && let Some(slip) = self.found.iter().find_map(slip_in) {
                self.findings.lock().slips.push((start_s, slip));
                self.history.undo_slip(slip);
                self.searcher.resume_at(start_s);
                self.searcher.search(&self.history, &|_| false, &mut self.found);
            }
            for found in &self.found {
                merge(&mut self.cells, found, self.settings.offset_hz);
                self.searcher.set_idling(false);
            }
            let keep_from_s = self.searcher.position_s() - FRAME_S / 4.0;
            self.history.forget_before((keep_from_s * self.settings.rate_hz) as i64);
        }
    }
}

fn merge(cells: &mut Vec<HeardCell>, found: &Found, offset_hz: f64) {
    let fresh = HeardCell::new(found, offset_hz);
    let Some(cell) = cells.iter_mut().find(|cell| cell.first.cell_id == found.cell_id) else {
        return cells.push(fresh);
    };
    match (cell.first.identity == Identity::Unknown, found.identity == Identity::Unknown) {
        (true, false) => *cell = fresh,
        (false, true) => {}
        _ => {
            cell.sightings += 1;
            let share = 1.0 / cell.sightings as f64;
            cell.cfo_hz += (fresh.cfo_hz - cell.cfo_hz) * share;
            cell.power += (fresh.power - cell.power) * share;
            cell.snr += (fresh.snr - cell.snr) * share;
        }
    }
}
