//! Decides when to look for neighbours, fits all the cells to each subframe, and subtracts.

use std::iter::zip;

use super::cell_model::CellModel;
use super::detect::find_neighbour;
use super::impulse_response::{DelayTransform, Evidence, ImpulseResponse};
use super::remainder::Remainder;
use crate::air::SubframeTime;
use crate::air::mib::Mib;
use crate::dsp::ZERO;
use crate::dsp::vector::{self, add_products};
use crate::grid::SUBFRAMES_PER_FRAME;
use crate::rx::received::MAX_NEIGHBOURS;
use crate::rx::{ReceivedGrid, ReceivedSubframe};

/// At an SNR above 25 dB, no neighbour is worth looking for.
const MIN_NOISE_SHARE: f32 = 0.003;
/// The frames between looks double up to this, unless the noise rises by the factor that follows.
const MAX_LOOK_PERIOD_FRAMES: u32 = 32;
const NOTABLE_RISE: f32 = 1.5;
/// Above this share of noise the cells may not have begun yet, so every frame gets a look.
const UNHEARD_SHARE: f32 = 0.9;
/// A neighbour is forgotten below this share of the noise.
const NEGLIGIBLE_SHARE: f32 = 0.05;
/// A prediction that misses less than this share of a channel is good enough to decide symbols by.
const SMALL_CHANGE: f32 = 0.05;
/// The rounds through all the cells, with such a prediction and without.
const TRACKING_ROUNDS: usize = 2;
const ACQUIRING_ROUNDS: usize = 5;
/// The fit has failed, as after a step in gain, if the noise jumps by this factor and to this share
/// of the cells' power.
const FAILED_RISE: f32 = 4.0;
const FAILED_SHARE: f32 = 0.2;

/// What the tracker knows before a subframe.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub time: SubframeTime,
    /// The carrier offset that it takes out.
    pub carrier_hz: f64,
    pub doppler_hz: f64,
    /// The noise's share of the power, on the latest pilots.
    pub noise_share: f32,
}

pub struct Canceller {
    mib: Mib,
    /// The followed cell and then its neighbours, or none.
    cells: Vec<CellModel>,
    /// One for each antenna.
    remainders: Vec<Remainder>,
    /// The bins in which the followed cell's symbols are known.
    own_bins: Vec<usize>,
    transform: DelayTransform,
    evidence: Evidence,
    /// The conditions of the subframe that was fitted last.
    last: Option<Conditions>,
    frames_since_look: u32,
    look_period_frames: u32,
    /// The lowest since the last look.
    noise_share: f32,
}

impl Canceller {
    pub fn new(mib: Mib) -> Self {
        Self {
            mib,
            cells: Vec::new(),
            remainders: Vec::new(),
            own_bins: Vec::new(),
            transform: DelayTransform::new(mib.cell().raster()),
            evidence: Evidence::default(),
            last: None,
            frames_since_look: 0,
            look_period_frames: 0,
            noise_share: 0.0,
        }
    }

    fn neighbours(&self) -> &[CellModel] {
        self.cells.get(1..).unwrap_or_default()
    }

    /// Takes the neighbours out of each antenna's bins, and notes what that was.
    pub fn cancel(&mut self, conditions: Conditions, grids: &mut [ReceivedGrid]) {
        let is_first = conditions.time.is_first();
        if is_first {
            self.forget_faded();
        }
        let looks = is_first && self.is_due(conditions.noise_share);
        if looks && self.cells.is_empty() {
            self.remainders.resize_with(grids.len(), Remainder::default);
            self.add_cell(self.mib, 0, conditions, grids);
        }
        if looks || !self.neighbours().is_empty() {
            // Without neighbours the last fit may be frames old, or of noise alone.
            if self.neighbours().is_empty() {
                self.start_afresh(conditions, grids);
            } else {
                self.follow(conditions, grids);
            }
            while looks && self.look(conditions, grids) {}
            self.cells.iter_mut().for_each(CellModel::learn);
        }
        for (antenna, grid) in grids.iter_mut().enumerate() {
            self.describe(antenna, grid);
            grid.subtract_neighbours();
        }
    }

    /// A neighbour that has gone may soon be back, so the looks begin anew.
    fn forget_faded(&mut self) {
        let count = self.cells.len();
        self.cells.retain(|cell| {
            let is_heard = |(response, remainder): (&ImpulseResponse, &Remainder)| {
                response.power() > NEGLIGIBLE_SHARE * remainder.noise
            };
            cell.mib == self.mib || zip(&cell.responses, &self.remainders).any(is_heard)
        });
        if self.cells.len() < count {
            self.look_period_frames = 0;
        }
    }

    fn is_due(&mut self, noise_share: f32) -> bool {
        self.frames_since_look = self.frames_since_look.saturating_add(1);
        self.noise_share = self.noise_share.min(noise_share);
        let has_risen = noise_share > NOTABLE_RISE * self.noise_share;
        let is_due = noise_share > MIN_NOISE_SHARE
            && (has_risen || self.frames_since_look >= self.look_period_frames);
        if is_due {
            self.frames_since_look = 0;
            self.look_period_frames = if noise_share > UNHEARD_SHARE {
                1
            } else {
                (2 * self.look_period_frames).clamp(1, MAX_LOOK_PERIOD_FRAMES)
            };
            self.noise_share = noise_share;
        }
        is_due
    }

    fn add_cell(
        &mut self,
        mib: Mib,
        ahead_subframes: i64,
        conditions: Conditions,
        grids: &[ReceivedGrid],
    ) {
        let responses =
            grids.iter().map(|grid| ImpulseResponse::new(&self.transform, self.level_of(grid)));
        self.cells.push(CellModel::new(
            mib,
            ahead_subframes,
            conditions.carrier_hz,
            responses.collect(),
        ));
    }

    /// The mean power in the bins of the first symbol.
    fn level_of(&self, grid: &ReceivedGrid) -> f32 {
        let width = self.mib.bandwidth.subcarriers();
        vector::energy(&grid.bins[..width]) / width as f32
    }

    /// Returns whether it has found a further neighbour.
    fn look(&mut self, conditions: Conditions, grids: &[ReceivedGrid]) -> bool {
        if self.neighbours().len() == MAX_NEIGHBOURS {
            return false;
        }
        let is_known = |cell_id: u16| self.cells.iter().any(|cell| cell.mib.cell_id == cell_id);
        let Some((mib, frame)) = find_neighbour(&self.remainders, &self.mib, is_known) else {
            return false;
        };
        let ahead_frames = frame as i64 - conditions.time.frame() as i64;
        self.add_cell(mib, ahead_frames * SUBFRAMES_PER_FRAME as i64, conditions, grids);
        // The others' channels have some of the newcomer in them.
        self.start_afresh(conditions, grids);
        true
    }

    fn start_afresh(&mut self, conditions: Conditions, grids: &[ReceivedGrid]) {
        for (antenna, grid) in grids.iter().enumerate() {
            let level = self.level_of(grid);
            self.cells.iter_mut().for_each(|cell| cell.responses[antenna].flatten_profile(level));
        }
        self.last = None;
        self.fit(conditions, grids);
    }

    fn follow(&mut self, conditions: Conditions, grids: &[ReceivedGrid]) {
        let total_noise = |own: &Self| own.remainders.iter().map(|own| own.noise).sum::<f32>();
        let usual_noise = total_noise(self);
        self.fit(conditions, grids);
        let power: f32 =
            self.cells.iter().flat_map(|cell| &cell.responses).map(ImpulseResponse::power).sum();
        if self.cells[0].age > 1.0
            && total_noise(self) > (FAILED_RISE * usual_noise).max(FAILED_SHARE * power)
        {
            self.start_afresh(conditions, grids);
        }
    }

    /// Estimates each cell's channels and symbols in turn, with the other cells taken out.
    fn fit(&mut self, conditions: Conditions, grids: &[ReceivedGrid]) {
        let change = self.predict(conditions);
        self.expect(conditions, grids);
        let Self { cells, remainders, own_bins, transform, evidence, .. } = self;
        let is_tracking = change < SMALL_CHANGE;
        for round in 0..if is_tracking { TRACKING_ROUNDS } else { ACQUIRING_ROUNDS } {
            let is_predicted = is_tracking && round == 0;
            if !is_predicted {
                remainders.iter_mut().for_each(|remainder| remainder.measure_noise(own_bins));
            }
            for cell in cells.iter_mut() {
                cell.subtract(-1.0, remainders);
                if !is_predicted {
                    cell.estimate(remainders, transform, evidence);
                }
                cell.decide(remainders);
                cell.subtract(1.0, remainders);
            }
        }
        remainders.iter_mut().for_each(|remainder| remainder.measure_noise(own_bins));
    }

    /// Returns the share of a channel that is unforeseen.
    fn predict(&mut self, conditions: Conditions) -> f32 {
        let last =
            self.last.replace(conditions).filter(|last| last.time.plus(1) == conditions.time);
        if last.is_none() {
            self.cells.iter_mut().for_each(|cell| cell.age = 0.0);
        }
        let carrier_hz = last.unwrap_or(conditions).carrier_hz;
        self.cells
            .iter_mut()
            .map(|cell| cell.predict(carrier_hz, conditions.doppler_hz))
            .fold(0.0, f32::max)
    }

    /// Starts the remainders, with the cells' known symbols taken out.
    fn expect(&mut self, Conditions { time, carrier_hz, .. }: Conditions, grids: &[ReceivedGrid]) {
        let is_one_symbol =
            !time.is_first() && self.cells.iter().all(CellModel::has_reference_symbol);
        let bins =
            if is_one_symbol { self.mib.bandwidth.subcarriers() } else { grids[0].bins.len() };
        let Some((own, neighbours)) = self.cells.split_first_mut() else { return };
        own.expect(time, bins, carrier_hz, None);
        neighbours.iter_mut().for_each(|cell| cell.expect(time, bins, carrier_hz, Some(own)));
        self.own_bins.clear();
        self.own_bins.extend((0..bins).filter(|&bin| own.sent[bin] != ZERO));
        zip(&mut self.remainders, grids)
            .for_each(|(remainder, grid)| remainder.start(&grid.bins[..bins]));
        self.cells.iter().for_each(|cell| cell.subtract(1.0, &mut self.remainders));
    }

    /// Fills in what the neighbours have put on one antenna.
    fn describe(&self, antenna: usize, grid: &mut ReceivedGrid) {
        let ReceivedGrid { neighbour_bins, neighbour_powers, .. } = grid;
        neighbour_bins.clear();
        neighbour_powers.clear();
        for cell in self.neighbours() {
            let gains = &cell.responses[antenna].gains;
            let symbols = &cell.beliefs.means;
            neighbour_bins.resize(symbols.len(), ZERO);
            for (symbols, sums) in
                zip(symbols.chunks_exact(gains.len()), neighbour_bins.chunks_exact_mut(gains.len()))
            {
                add_products(symbols, gains, sums);
            }
            neighbour_powers.resize(gains.len(), 0.0);
            zip(&mut *neighbour_powers, gains).for_each(|(sum, gain)| *sum += gain.norm_sqr());
        }
        if !neighbour_powers.is_empty() {
            // A soft decision takes as much noise out of the pilots as it leaves in doubt.
            let doubt = self.remainders[antenna].doubt_in(&self.own_bins);
            neighbour_powers.iter_mut().for_each(|sum| *sum += doubt);
        }
    }

    /// Lists the neighbours in the subframe's measurement. With several antennas it also puts them
    /// back into the pilots' residuals, from which the equalizer learns where their data comes from.
    pub fn report(&mut self, subframe: &mut ReceivedSubframe) {
        let ReceivedSubframe { antennas, measurement, pilot_subcarriers, residual_share, .. } =
            subframe;
        for (cell, entry) in zip(self.cells.iter_mut().skip(1), &mut measurement.neighbours) {
            *entry = Some((cell.mib.cell_id, cell.responses[measurement.leading].power()));
            // Any symbols of unit power will do, if they are this neighbour's own.
            let symbols = cell.known.pilots(subframe.time.plus(cell.ahead_subframes));
            for (grid, response) in zip(&mut *antennas, &cell.responses) {
                for ((residual, &subcarrier), symbol) in
                    zip(zip(&mut grid.residuals, &*pilot_subcarriers), symbols.iter().cycle())
                {
                    *residual +=
                        response.gains[usize::from(subcarrier)] * symbol * residual_share.sqrt();
                }
            }
        }
    }
}
