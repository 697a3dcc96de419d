//! The places in a stream of samples where it was retuned or lost some.

use std::sync::{Arc, Mutex};

use crate::stage::lock;

/// Keeps a recording's metadata within what we read.
const MAX_LOGGED: usize = 20_000;

/// A sample at which a recording changes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mark {
    pub sample: u64,
    /// The new centre.
    pub frequency_hz: Option<f64>,
    /// The samples lost before it, if any were and their number is known.
    pub lost: u64,
    /// Whether an unknown number was lost.
    pub is_break: bool,
}

/// A source's marks so far, in order, counted in the samples that it has given. Clones share them.
#[derive(Clone, Default)]
pub struct MarkLog(Arc<Mutex<Vec<Mark>>>);

impl MarkLog {
    pub fn add(&self, mark: Mark) {
        let mut marks = lock(&self.0);
        if marks.len() < MAX_LOGGED {
            marks.push(mark);
        }
    }

    pub fn get(&self, index: usize) -> Option<Mark> {
        lock(&self.0).get(index).copied()
    }

    pub fn clear(&self) {
        lock(&self.0).clear();
    }

    /// The centre at `sample`, if it has changed by then.
    pub fn frequency_at(&self, sample: u64) -> Option<f64> {
        let marks = lock(&self.0);
        marks[..marks.partition_point(|mark| mark.sample <= sample)]
            .iter()
            .rev()
            .find_map(|mark| mark.frequency_hz)
    }
}
