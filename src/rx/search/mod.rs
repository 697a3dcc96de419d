//! Cell search: finds gridwave and LTE cells by their preamble, one frame's length at a time.

pub mod centre;
mod found;
mod identify;
mod idle;
mod lte_cells;

mod occupancy;
mod pss;
mod scanner;
mod sweep;

pub use centre::MibReader;
pub use found::{Antennas, Found, Identity};
pub use lte_cells::{Duplex, LteCell, Slots};
pub use occupancy::Occupancy;
pub use scanner::{HeardCell, Scanner};
pub use sweep::Sweep;

use std::ops::Range;

use super::front_end::{Excisor, Histories, Tuner};
use super::settings::SearchSettings;
use crate::dsp::Complex32;
use crate::dsp::covariance::PerAntenna;
use crate::dsp::vector::{energy, overwrite};
use found::{FRAME_SAMPLES, LEAD_SAMPLES, NARROW, TRAIL_SAMPLES};
use identify::Identifier;
use idle::IdleWatch;
use pss::PssDetector;

/// The offsets that one band covers on either side of its centre.
const BAND_REACH_HZ: f64 = 150e3;
/// How many times found cells are subtracted to uncover weaker ones.
const MAX_ROUNDS: usize = 4;
/// A cell covers this many subcarriers about a band's centre, wherever in the band it lies.
const SURE_SUBCARRIERS: usize = 56;
/// A window is cut out in pieces of this length, whose input stays in the cache.
const PIECE_SAMPLES: usize = 1024;

pub struct Searcher {
    settings: SearchSettings,
    /// The centre of each band, and whether it has been quiet on each antenna.
    bands: Vec<(f64, Option<PerAntenna<IdleWatch>>)>,
    tuner: Tuner,
    excisor: Excisor,
    detector: PssDetector,
    identifier: Identifier,
    /// One antenna's samples in the band that is being searched, and each one's after excision.
    samples: Vec<Complex32>,
    windows: Vec<Vec<Complex32>>,
    /// The first place for a PSS in the next window, in samples at the search rate.
    next: i64,
}

impl Searcher {
    pub fn new(settings: &SearchSettings) -> Self {
        let side_bands =
            ((settings.cfo_range_hz / BAND_REACH_HZ - 1.0) / 2.0).ceil().max(0.0) as i32;
        let reach_hz = settings.cfo_range_hz / f64::from(2 * side_bands + 1);
        let centres = (-side_bands..=side_bands)
            .map(|band| settings.centre_hz + 2.0 * reach_hz * f64::from(band));
        Self {
            settings: *settings,
            bands: centres.map(|centre_hz| (centre_hz, None)).collect(),
            tuner: Tuner::new(
                settings.rate_hz,
                NARROW.rate_hz(),
                0.0,
                NARROW.half_width_hz() + reach_hz,
            ),
            excisor: Excisor::new(NARROW.fft_size(), SURE_SUBCARRIERS),
            detector: PssDetector::new(reach_hz, settings.combining),
            identifier: Identifier::new(settings),
            samples: Vec::new(),
            windows: Vec::new(),
            next: 0,
        }
    }

    /// Whether it passes over most windows of a band that stays quiet.
    pub fn set_idling(&mut self, idling: bool) {
        for (_, watch) in &mut self.bands {
            *watch = idling.then(Default::default);
        }
    }

    /// Where in the capture the next window begins.
    pub fn position_s(&self) -> f64 {
        self.next as f64 / NARROW.rate_hz()
    }

    pub fn resume_at(&mut self, position_s: f64) {
        self.next = (position_s * NARROW.rate_hz()) as i64;
        self.set_idling(self.bands[0].1.is_some());
    }

    fn span(&self) -> Range<i64> {
        self.next - LEAD_SAMPLES as i64..self.next + (FRAME_SAMPLES + TRAIL_SAMPLES) as i64
    }

    /// Whether the next window can be searched. Once the stream has `ended`, part of one will do.
    pub fn is_ready(&self, history: &Histories, ended: bool) -> bool {
        if ended {
            (self.next as f64 * self.tuner.ratio()) < history.range().end as f64
        } else {
            self.tuner.inputs_for(self.span()).end <= history.range().end
        }
    }

    /// Searches the next window for cells, strongest first. It looks beneath those that it has
    /// found until one `suffices`, and no other is in sight.
    pub fn search(
        &mut self,
        history: &Histories,
        suffices: &dyn Fn(&Found) -> bool,
        found: &mut Vec<Found>,
    ) {
        found.clear();
        for band in 0..self.bands.len() {
            let centre_hz = self.bands[band].0;
            self.load(history, centre_hz);
            let is_any_due = |watches: &mut PerAntenna<IdleWatch>| {
                let pairs = watches.iter_mut().zip(&self.windows);
                pairs.fold(false, |any, (watch, window)| any | watch.is_due(window))
            };
            if self.bands[band].1.as_mut().is_none_or(is_any_due) {
                self.search_window(history, centre_hz, suffices, found);
            }
        }
        found.sort_by(|a, b| b.power.total_cmp(&a.power));
        // The sectors of one site send their preambles together, and share them out badly.
        let reference_power = |found: &Found| match found.identity {
            Identity::Lte(cell) if self.settings.follows_lte => cell.reference_power,
            _ => 0.0,
        };
        found.sort_by(|a, b| reference_power(b).total_cmp(&reference_power(a)));
        self.advance();
    }

    fn advance(&mut self) {
        self.next += FRAME_SAMPLES as i64;
    }

    /// Cuts one band of the next window out, without any strong carriers.
    fn load(&mut self, history: &Histories, centre_hz: f64) {
        let span = self.span();
        self.tuner.retune(centre_hz / self.settings.rate_hz);
        self.windows.resize_with(history.len(), Vec::new);
        for (history, window) in history.iter().zip(&mut self.windows) {
            self.samples.clear();
            for start in span.clone().step_by(PIECE_SAMPLES) {
                let piece = start..span.end.min(start + PIECE_SAMPLES as i64);
                self.samples.extend(self.tuner.fetch(history, piece));
            }
            overwrite(window, &self.samples);
            // In subframe 0 a cell fills the band evenly, so each frame shows its own level.
            self.excisor.excise(&self.samples, 0.0, window, |_, _, _| {});
        }
    }

    fn search_window(
        &mut self,
        history: &Histories,
        band_hz: f64,
        suffices: &dyn Fn(&Found) -> bool,
        found: &mut Vec<Found>,
    ) {
        let mut powers = PerAntenna::default();
        for (power, window) in powers.iter_mut().zip(&self.windows) {
            *power = energy(window) / window.len() as f32;
        }
        let span = self.span();
        self.identifier.begin_window();
        for round in 0..MAX_ROUNDS {
            let peaks = self.detector.detect(&self.windows);
            let mut cell = self.identifier.strongest_cell(peaks, &mut self.windows);
            // On real air, spurs and other cells can crowd a faint one out of the best peaks.
            if self.settings.follows_lte
                && cell.is_none_or(|cell| cell.identity == Identity::Unknown)
            {
                let near =
                    self.identifier.strongest_cell(self.detector.near_peaks(), &mut self.windows);
                cell = near.or(cell);
            }
            let Some(mut cell) = cell else { break };
            // Without noise, even the alias of a cell in another band can be read.
            let is_alias =
                |(history, power): (_, f32)| power <= self.tuner.leakage(history, span.clone());
            if round == 0 && history.iter().zip(powers).all(is_alias) {
                break;
            }
            cell.band_hz = band_hz;
            cell.start_s += self.span().start as f64 / NARROW.rate_hz();
            self.settings
                .lte
                .iter()
                .for_each(|lte| lte.complete(&mut cell, history, &self.settings));
            found.push(cell);
            if found.iter().any(suffices) && !self.identifier.has_rival() {
                break;
            }
        }
    }
}
