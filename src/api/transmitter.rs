//! A transmitter to pull samples from.

use std::collections::VecDeque;
use std::io::Read;

use super::{CellConfig, settings, with};
use crate::air::Design;
use crate::diagnosis;
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::link::file::FileSource;
use crate::results::{TxReport, Warning};
use crate::tx::{DirectTransmitter, Shaping};

/// Makes a cell's samples on demand, with no thread and no end. Users are sent the test pattern
/// until they are given a file.
///
/// ```
/// use gridwave::{Bandwidth, CellConfig, Complex32, Transmitter};
///
/// let mut transmitter = Transmitter::new(&CellConfig::new(Bandwidth::Mhz1_25))?;
/// transmitter.send_file(0, &b"hello"[..])?;
/// let mut samples = Vec::new();
/// while !transmitter.is_done() {
///     samples.extend_from_slice(transmitter.next_subframe()?);
/// }
/// assert_eq!(samples.len(), 19_200); // One frame.
///
/// let mut buffer = [Complex32::ZERO; 1000];
/// transmitter.pull(&mut buffer)?;
/// # Ok::<(), gridwave::Error>(())
/// ```
pub struct Transmitter {
    direct: DirectTransmitter,
    rate_hz: f64,
    warnings: Vec<Warning>,
    samples: Vec<Complex32>,
    /// Those of `samples` that have been given out.
    taken: usize,
    /// The samples given out in all.
    given: u64,
    /// How many those are at the end of the first frame with no file left to send.
    ends_at: Option<u64>,
    /// One for each user.
    queues: Vec<FileQueue>,
}

#[derive(Default)]
struct FileQueue {
    waiting: VecDeque<FileSource>,
    /// The bytes of the files before the one that is being sent.
    sent_bytes: u64,
}

impl Transmitter {
    /// At the bandwidth's own rate, unfiltered.
    pub fn new(config: &CellConfig) -> Result<Self> {
        let design = config.design()?;
        Self::build(&design, design.cell.bandwidth.rate_hz(), None)
    }

    /// As for a radio: filtered, at any rate that holds the cell, and `offset_hz` above the centre.
    pub fn shaped(config: &CellConfig, rate_hz: f64, offset_hz: f64) -> Result<Self> {
        let tx = with(with(toml::Table::new(), "rate", rate_hz), "offset", offset_hz);
        let design = settings(with(config.table(), "tx", tx), &config.schemes()?)?.cell.design;
        Self::build(
            &design,
            rate_hz,
            Some(Shaping::new(design.cell.bandwidth, rate_hz, offset_hz)?),
        )
    }

    pub(super) fn build(design: &Design, rate_hz: f64, shaping: Option<Shaping>) -> Result<Self> {
        let mut direct = DirectTransmitter::new(design, shaping)?;
        let warnings = diagnosis::of_formats(direct.source.check_blocks()?);
        Ok(Self {
            queues: design.users.iter().map(|_| FileQueue::default()).collect(),
            direct,
            rate_hz,
            warnings,
            samples: Vec::new(),
            taken: 0,
            given: 0,
            ends_at: None,
        })
    }

    /// Of the samples.
    pub fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    /// Sends a file to the user with this id: from the next subframe on, or after its earlier files.
    pub fn send_file(&mut self, user_id: u16, file: impl Read + Send + 'static) -> Result<()> {
        let user = self.direct.source.downlink().info.user_index(user_id);
        let user = user.ok_or_else(|| Error::config(format!("the cell has no user {user_id}")))?;
        let file = FileSource::once("the payload".to_owned(), Box::new(file));
        self.queues[user].waiting.push_back(file);
        self.begin_waiting_files();
        self.ends_at = None;
        Ok(())
    }

    fn begin_waiting_files(&mut self) {
        let source = &mut self.direct.source;
        for (user, queue) in self.queues.iter_mut().enumerate() {
            let progress = source.payload(user).progress();
            let is_free = progress.is_none_or(|progress| progress.complete);
            if let Some(file) = queue.waiting.pop_front_if(|_| is_free) {
                queue.sent_bytes += progress.map_or(0, |progress| progress.bytes);
                source.set_payload(user, Box::new(file));
            }
        }
    }

    /// Whether every file has been sent, and the frame that ends it has been given out. With no file,
    /// that is so after the first frame.
    pub fn is_done(&self) -> bool {
        self.ends_at.is_some_and(|end| self.given >= end)
    }

    /// The next 0.5 ms, or what [`pull`](Self::pull) has left of them.
    pub fn next_subframe(&mut self) -> Result<&[Complex32]> {
        self.take(usize::MAX)
    }

    /// Fills a buffer of any length with the next samples.
    pub fn pull(&mut self, mut buffer: &mut [Complex32]) -> Result<()> {
        while !buffer.is_empty() {
            let samples = self.take(buffer.len())?;
            let (filled, rest) = buffer.split_at_mut(samples.len());
            filled.copy_from_slice(samples);
            buffer = rest;
        }
        Ok(())
    }

    fn take(&mut self, most: usize) -> Result<&[Complex32]> {
        if self.taken == self.samples.len() {
            self.direct.next(&mut self.samples)?;
            self.taken = 0;
            self.begin_waiting_files();
            let source = &self.direct.source;
            if source.time().is_first() && source.totals().all(|user| user.complete != Some(false))
            {
                self.ends_at.get_or_insert(self.given + self.samples.len() as u64);
            }
        }
        let rest = &self.samples[self.taken..];
        let count = rest.len().min(most);
        self.taken += count;
        self.given += count as u64;
        Ok(&rest[..count])
    }

    /// What has been sent so far.
    pub fn report(&self) -> TxReport {
        let mut report = TxReport::new(&self.direct.source, self.rate_hz);
        report.warnings.clone_from(&self.warnings);
        for (user, queue) in report.users.iter_mut().zip(&self.queues) {
            user.bytes += queue.sent_bytes;
        }
        report
    }
}
