//! What a diagnosis knows of the input.

use crate::grid::Bandwidth;
use crate::results::Warning;
use crate::rx::SearchSettings;

/// The code of the warning that a radio was set for a narrower cell than it found.
pub const WIDER_CELL: &str = "wider_cell";

/// Decodes a capture's start in other ways, so that a remedy is stated only if it works.
pub trait Trials {
    /// Whether the values have the look of a wrong format. This is cheap.
    fn looks_misread(&self) -> bool;

    /// Another format or rate that shows a cell, clearly better than with the `snr` that it has
    /// now.
    fn misreading(&self, snr: f64) -> Option<Warning>;

    /// A cell in the part of the band that was not searched.
    fn beyond_search(&self) -> Option<Warning>;
}

/// How the samples were read.
pub struct Input<'a> {
    pub search: SearchSettings,
    /// Only a capture can be read in other ways.
    pub trials: Option<&'a dyn Trials>,
    /// If the input is a radio, the widest cell that it could be set for.
    pub widest: Option<Bandwidth>,
    /// Whether all of the band was searched.
    pub was_swept: bool,
}

impl Input<'_> {
    /// Trials are costly, so they run only if decoding `has_failed`, or the values look wrong.
    pub(super) fn misreading(&self, has_failed: bool, snr: f64) -> Option<Warning> {
        self.trials.filter(|trials| has_failed || trials.looks_misread())?.misreading(snr)
    }
}
