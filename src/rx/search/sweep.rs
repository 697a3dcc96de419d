//! Searches the whole of a stream's band.
//!
//! Searching one band of ±150 kHz in one frame takes several milliseconds, and a wide capture has
//! dozens of bands and thousands of frames. So a band is searched only while it stands above the
//! noise, the loudest first, and again when it has grown louder. A budget bounds the total.

use std::ops::Range;

use super::found::{Found, Identity, NARROW};
use super::{BAND_REACH_HZ, Searcher};
use crate::dsp::periodogram::Periodogram;
use crate::grid::{FRAME_S, SUBFRAMES_PER_FRAME};
use crate::rx::front_end::{FrontEnd, Histories, History};
use crate::rx::settings::SearchSettings;
use crate::rx::{HeardCell, SharedFindings};
use crate::samples::SampleBlock;

/// The bin width of the spectrogram, at most.
const BIN_HZ: f64 = 100e3;
/// Its rows last half a subframe, so that two hold most of any subframe 0.
const ROWS: usize = 2 * SUBFRAMES_PER_FRAME;
/// A cell covers this much on either side of a band's centre, wherever in the band it lies.
const SURE_HZ: f64 = 420e3;
/// Noise stays under this multiple of its quietest bin, and a cell at -4 dB of SNR passes it.
const ABOVE_NOISE: f32 = 1.45;
/// A band that is this much louder than when it was last searched holds something new.
const RISE: f32 = 1.5;
/// In searches of the whole band: the budget, and the part of it that is kept for what is new.
const BUDGET: f64 = 1.7;
const RESERVE: f64 = 0.6;
/// The budget is never fewer searches than this, and grows back by this many in a second of signal.
const MIN_BUDGET: f64 = 60.0;
const SEARCHES_PER_S: f64 = 5.0;
/// Two finds with one id are one cell if they lie this near.
const SAME_CELL_HZ: f64 = 30e3;

#[derive(Default)]
struct Band {
    centre_hz: f64,
    /// In the current window, and the highest that it was searched at.
    level: f32,
    searched_level: f32,
    /// Since it last rose.
    tries: u32,
}

pub struct Sweep {
    settings: SearchSettings,
    /// Whether it ends with the first cell that a receiver would take.
    first_only: bool,
    front_end: FrontEnd,
    history: Histories,
    searcher: Searcher,
    periodogram: Periodogram,
    bands: Vec<Band>,
    /// The work that it may still do, in searches of one band.
    credit: f64,
    cells: Vec<Found>,
}

impl Sweep {
    pub fn new(settings: SearchSettings, first_only: bool, findings: SharedFindings) -> Self {
        let limit_hz = settings.rate_hz / 2.0 - NARROW.half_width_hz();
        let side_bands = ((limit_hz / BAND_REACH_HZ - 1.0) / 2.0).ceil().max(0.0) as i32;
        let band = |index: i32| Band {
            centre_hz: 2.0 * BAND_REACH_HZ * f64::from(index),
            ..Band::default()
        };
        let mut sweep = Self {
            settings,
            first_only,
            front_end: FrontEnd::new(&settings, findings),
            history: Histories::default(),
            searcher: Searcher::new(&SearchSettings { cfo_range_hz: BAND_REACH_HZ, ..settings }),
            periodogram: Periodogram::new(
                ((settings.rate_hz / BIN_HZ) as usize).next_power_of_two(),
            ),
            bands: (-side_bands..=side_bands).map(band).collect(),
            credit: 0.0,
            cells: Vec::new(),
        };
        sweep.credit = sweep.budget();
        sweep
    }

    fn budget(&self) -> f64 {
        (BUDGET * self.bands.len() as f64).max(MIN_BUDGET)
    }

    /// The cell that a receiver would take, once there is one.
    pub fn wanted(&self) -> Option<&Found> {
        self.cells.iter().find(|found| self.settings.wants(found))
    }

    /// `goes_on` is asked before each band.
    pub fn push(&mut self, block: &mut SampleBlock, goes_on: &dyn Fn() -> bool) {
        self.front_end.accept(block);
        while self.front_end.advance().map(|blocks| self.history.exchange(blocks)).is_some() {
            self.search(false, goes_on);
        }
    }

    pub fn finish(&mut self, goes_on: &dyn Fn() -> bool) {
        self.history.exchange(self.front_end.flush());
        self.search(true, goes_on);
    }

    /// The cells that a CRC has confirmed, strongest first.
    pub fn cells(&self) -> Vec<HeardCell> {
        // A receiver's I/Q imbalance shows a cell again, mirrored about the centre.
        let is_image = |found: &Found| {
            self.cells.iter().any(|other| {
                other.cell_id == found.cell_id
                    && other.inverted != found.inverted
                    && other.power > found.power
                    && (other.frequency_hz() + found.frequency_hz()).abs() < SAME_CELL_HZ
            })
        };
        let mut cells: Vec<_> = self
            .cells
            .iter()
            .filter(|found| !is_image(found))
            .map(|found| HeardCell::new(found, self.settings.offset_hz))
            .collect();
        cells.sort_by(|a, b| b.power.total_cmp(&a.power));
        cells
    }

    fn search(&mut self, ended: bool, goes_on: &dyn Fn() -> bool) {
        while self.searcher.is_ready(&self.history, ended) {
            let floor = self.measure_levels();
            self.credit = (self.credit + SEARCHES_PER_S * FRAME_S).min(self.budget());
            for band in self.bands.iter_mut().filter(|band| band.level > RISE * band.searched_level)
            {
                band.tries = 0;
            }
            self.bands.sort_by(|a, b| a.tries.cmp(&b.tries).then(b.level.total_cmp(&a.level)));
            for index in 0..self.bands.len() {
                let is_done = self.first_only && self.wanted().is_some();
                if self.is_due(&self.bands[index], floor) && !is_done && goes_on() {
                    self.search_band(index);
                }
            }
            self.searcher.advance();
            let keep_from_s = self.searcher.position_s() - FRAME_S / 4.0;
            self.history.forget_before((keep_from_s * self.settings.rate_hz) as i64);
        }
    }

    fn is_due(&self, band: &Band, floor: f32) -> bool {
        let reserve = if band.tries == 0 { 0.0 } else { RESERVE / BUDGET * self.budget() };
        // Where a cell has been found, only its own centre could hide another.
        let is_covered = self.cells.iter().any(|cell| {
            (cell.frequency_hz() - band.centre_hz).abs() < cell.identity.half_width_hz()
        });
        band.level > ABOVE_NOISE * floor
            && self.credit >= reserve + 1.0
            && !(is_covered && band.tries > 0)
    }

    fn search_band(&mut self, index: usize) {
        let band = &mut self.bands[index];
        band.tries += 1;
        band.searched_level = band.searched_level.max(band.level);
        self.credit -= 1.0;
        let mut heard = Vec::new();
        self.searcher.load(&self.history, band.centre_hz);
        // A preamble with no master block is mostly the ghost of a cell in the next band.
        self.searcher.search_window(
            &self.history,
            band.centre_hz,
            &|found| found.identity == Identity::Unknown,
            &mut heard,
        );
        for found in heard.into_iter().filter(|found| found.identity != Identity::Unknown) {
            let is_same = |known: &Found| {
                known.cell_id == found.cell_id
                    && (known.frequency_hz() - found.frequency_hz()).abs() < SAME_CELL_HZ
            };
            if !self.cells.iter().any(is_same) {
                self.cells.push(found);
            }
        }
    }

    /// Gives each band the level that stands highest over an antenna's noise. Returns that noise.
    fn measure_levels(&mut self) -> f32 {
        let spectrograms: Vec<_> =
            (0..self.history.len()).map(|own| self.spectrogram(own)).collect();
        let floors: Vec<f32> = spectrograms.iter().map(|rows| self.quietest_bin(rows)).collect();
        let highest = floors.iter().copied().fold(0.0, f32::max);
        self.bands.iter_mut().for_each(|band| band.level = 0.0);
        for (rows, floor) in spectrograms.iter().zip(floors) {
            self.raise_levels(rows, if floor > 0.0 { highest / floor } else { 1.0 });
        }
        highest
    }

    /// A band's level is the highest power that both its halves have for a subframe.
    fn raise_levels(&mut self, rows: &[Vec<f32>], gain: f32) {
        let size = self.periodogram.size();
        let bin_of = |hz: f64| {
            ((hz / self.settings.rate_hz + 0.5) * size as f64).round().clamp(0.0, size as f64)
                as usize
        };
        for band in &mut self.bands {
            let [low, middle, high] =
                [-SURE_HZ, 0.0, SURE_HZ].map(|hz| bin_of(band.centre_hz + hz));
            let mean = |pair: &[Vec<f32>], bins: Range<usize>| {
                pair.iter().flat_map(|row| &row[bins.clone()]).sum::<f32>()
                    / (2 * bins.len()).max(1) as f32
            };
            band.level = rows
                .windows(2)
                .map(|pair| gain * mean(pair, low..middle).min(mean(pair, middle..high)))
                .fold(band.level, f32::max);
        }
    }

    fn quietest_bin(&self, rows: &[Vec<f32>]) -> f32 {
        let column =
            |bin: usize| rows.iter().map(|row| row[bin]).sum::<f32>() / rows.len().max(1) as f32;
        (0..self.periodogram.size()).map(column).fold(f32::INFINITY, f32::min)
    }

    /// Measures an antenna's spectrogram of the current window, as far as there are samples.
    fn spectrogram(&mut self, antenna: usize) -> Vec<Vec<f32>> {
        let history: &History = &self.history[antenna];
        let size = self.periodogram.size();
        let row_samples = (FRAME_S / ROWS as f64 * self.settings.rate_hz) as i64;
        let first = (self.searcher.position_s() * self.settings.rate_hz) as i64;
        // The subframe that ends in the window's first PSS begins two rows before it.
        let ranges =
            (-2..ROWS as i64).map(|row| first + row * row_samples..first + (row + 1) * row_samples);
        let held = ranges.filter(|range| {
            range.start >= history.range().start && range.end <= history.range().end
        });
        let mut scratch = Vec::new();
        let row = |range: Range<i64>| {
            let frames = history.view(range, &mut scratch).windows(size).step_by(size / 2);
            let weight = (frames.len() as f32).recip();
            let mut row = vec![0.0; size];
            for frame in frames {
                row.iter_mut()
                    .zip(self.periodogram.measure(frame))
                    .for_each(|(sum, power)| *sum += weight * power);
            }
            row
        };
        held.map(row).collect()
    }
}
