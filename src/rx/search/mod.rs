//! Cell search: finds gridwave and LTE cells by their preamble, one frame's length at a time.

pub mod centre;
mod foreign;
mod identify;
mod idle;

mod pss;
mod scanner;

pub use centre::{Centre, MasterReader};
pub use foreign::{ForeignMaster, LteCell, Slots};
pub use scanner::{HeardCell, Scanner};

use super::SearchSettings;
use super::front_end::{History, Tuner};
use crate::air::master::Master;
use crate::dsp::Complex32;
use crate::grid::{Bandwidth, CyclicPrefix};
use identify::Identifier;
use idle::IdleWatch;
use pss::PssDetector;

/// The search runs at the narrowest cell's rate.
const NARROW: Bandwidth = Bandwidth::Mhz1_25;
const FRAME_SAMPLES: usize = 19_200;
/// Around a window lies the rest of a subframe 0 that ends in it, and LTE's next slot.
const MARGIN_SAMPLES: usize = 1280;
/// The offsets that one band covers on either side of its centre.
const BAND_REACH_HZ: f64 = 150e3;
/// How many times found cells are subtracted to uncover weaker ones.
const MOST_ROUNDS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Identity {
    Gridwave {
        master: Master,
        frame: usize,
    },
    OtherVersion(u64),
    Lte(LteCell),
    /// The preamble alone was heard.
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Found {
    pub cell_id: u16,
    pub cp: CyclicPrefix,
    /// Where subframe 0 begins in the capture.
    pub start_s: f64,
    /// The centre of the band searched, as it lies in the capture.
    pub band_hz: f64,
    /// From there, once any inversion is undone.
    pub cfo_hz: f64,
    /// Whether I and Q are swapped.
    pub inverted: bool,
    pub power: f32,
    /// The preamble's power over that of all else in its bins.
    pub snr: f32,
    pub identity: Identity,
}

impl Found {
    /// The offset from where the cell was expected.
    pub fn cfo_from(&self, offset_hz: f64) -> f64 {
        self.cfo_hz
            + if self.inverted { offset_hz - self.band_hz } else { self.band_hz - offset_hz }
    }
}

pub struct Searcher {
    bands: Vec<(f64, Tuner)>,
    detector: PssDetector,
    identifier: Identifier,
    window: Vec<Complex32>,
    /// One for each band, or none if every window is to be searched.
    watches: Vec<IdleWatch>,
    /// The first place for a PSS in the next window, in samples at the search rate.
    next: i64,
}

impl Searcher {
    pub fn new(settings: &SearchSettings) -> Self {
        let side_bands =
            ((settings.cfo_range_hz / BAND_REACH_HZ - 1.0) / 2.0).ceil().max(0.0) as i32;
        let reach_hz = settings.cfo_range_hz / f64::from(2 * side_bands + 1);
        let bands = (-side_bands..=side_bands).map(|band| {
            let centre_hz = settings.offset_hz + 2.0 * reach_hz * f64::from(band);
            (
                centre_hz,
                Tuner::new(
                    settings.rate_hz,
                    NARROW.rate_hz(),
                    centre_hz,
                    NARROW.half_width_hz() + reach_hz,
                ),
            )
        });
        Self {
            bands: bands.collect(),
            detector: PssDetector::new(reach_hz),
            identifier: Identifier::new(settings.foreign),
            window: Vec::new(),
            watches: Vec::new(),
            next: 0,
        }
    }

    /// Lets it pass over most windows of a band that stays quiet.
    pub fn idling(self) -> Self {
        Self { watches: vec![IdleWatch::default(); self.bands.len()], ..self }
    }

    /// Where in the capture the next window begins.
    pub fn position_s(&self) -> f64 {
        self.next as f64 / NARROW.rate_hz()
    }

    pub fn resume_at(&mut self, position_s: f64) {
        self.next = (position_s * NARROW.rate_hz()) as i64;
        self.watches.fill(IdleWatch::default());
    }

    fn span(&self) -> std::ops::Range<i64> {
        self.next - MARGIN_SAMPLES as i64..self.next + (FRAME_SAMPLES + MARGIN_SAMPLES) as i64
    }

    /// Whether the next window can be searched. Once the stream has `ended`, part of one will do.
    pub fn is_ready(&self, history: &History, ended: bool) -> bool {
        let tuner = &self.bands[0].1;
        match ended {
            true => (self.next as f64 * tuner.ratio()) < history.range().end as f64,
            false => tuner.inputs_for(self.span()).end <= history.range().end,
        }
    }

    /// Searches the next window for cells, strongest first. It looks beneath those that it has
    /// found until one `suffices`.
    pub fn search(
        &mut self,
        history: &History,
        suffices: impl Fn(&Found) -> bool,
        found: &mut Vec<Found>,
    ) {
        let span = self.span();
        found.clear();
        for (band, (band_hz, tuner)) in self.bands.iter_mut().enumerate() {
            crate::dsp::vector::overwrite(&mut self.window, tuner.fetch(history, span.clone()));
            if self.watches.get_mut(band).is_some_and(|watch| !watch.is_due(&self.window)) {
                continue;
            }
            for _ in 0..MOST_ROUNDS {
                let peaks = self.detector.detect(&self.window);
                let Some(mut cell) = self.identifier.strongest_cell(peaks, &mut self.window) else {
                    break;
                };
                cell.band_hz = *band_hz;
                cell.start_s += span.start as f64 / NARROW.rate_hz();
                found.push(cell);
                if suffices(&cell) {
                    break;
                }
            }
        }
        found.sort_by(|a, b| b.power.total_cmp(&a.power));
        self.next += FRAME_SAMPLES as i64;
    }
}
