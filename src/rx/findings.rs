//! What the first stages notice besides subframes. It explains a run that decoded nothing.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::front_end::Slip;
use super::search::{Found, Identity};
use crate::error::Error;

/// Bounds the list of other cells.
const MAX_CELLS: usize = 16;

/// What the front end has seen of one antenna's samples.
#[derive(Debug, Clone, Copy, Default)]
pub struct AntennaFindings {
    /// The sum of their powers as they came, without DC.
    pub energy: f64,
    /// The octaves by which the front end has scaled them up.
    pub gain_octaves: f32,
    /// Of the parts of samples that were examined, those at the capture's extreme value.
    pub clipped: u64,
    pub examined: u64,
    /// The smallest difference that was seen between two I values, which is the converter's step.
    pub step: Option<f32>,
}

#[derive(Debug, Clone, Default)]
pub struct Findings {
    /// On each antenna.
    pub samples: u64,
    /// False while every sample is zero.
    pub has_signal: bool,
    pub antennas: Vec<AntennaFindings>,
    pub not_finite: u64,
    /// Each slip of I against Q, with the time from which it was made up for.
    pub slips: Vec<(f64, Slip)>,
    /// The sum of the input's power spectra while no cell was followed, lowest frequency first.
    pub spectrum: Vec<f64>,
    /// Cells that were heard and not followed.
    pub other_cells: Vec<Found>,
    /// Why a cell that was followed could not be decoded.
    pub obstacle: Option<Error>,
}

impl Findings {
    pub fn note_other_cell(&mut self, cell: Found) {
        let is_new = !self.other_cells.iter().any(|known| known.cell_id == cell.cell_id);
        if is_new && cell.identity != Identity::Unknown && self.other_cells.len() < MAX_CELLS {
            self.other_cells.push(cell);
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct SharedFindings(Arc<Mutex<Findings>>);

impl SharedFindings {
    pub fn lock(&self) -> MutexGuard<'_, Findings> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
