//! Reading a capture's samples.

use std::path::Path;

use toml::Table;

use super::{receiver_settings, with};
use crate::config::InputSettings;
use crate::dsp::Complex32;
use crate::error::Result;
use crate::io::SampleSource;
use crate::io::files::OutputGuard;
use crate::reception::Source;
use crate::results::{InputReport, Warning};
use crate::samples::SampleBlock;
use crate::stop::RunHandle;

/// A file of samples in any form that `gridwave rx` reads and at any rate, as a stream.
///
/// ```
/// let mut capture = gridwave::Capture::open("captures/hello")?;
/// assert_eq!((capture.rate_hz(), capture.report().frequency_hz), (2.4e6, Some(915e6)));
/// let mut samples = Vec::new();
/// let mut count = 0;
/// while capture.read(&mut samples)? {
///     count += samples.len();
/// }
/// assert!(count > 24_000);
/// # Ok::<(), gridwave::Error>(())
/// ```
pub struct Capture {
    source: Source,
    warnings: Vec<Warning>,
}

impl Capture {
    /// The rate and the format come from its metadata or its name, or else are found by trial.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::with_keys(path.as_ref(), Table::new())
    }

    /// Opens a capture with the format, such as `cs16`, and the rate given.
    pub fn open_as(path: impl AsRef<Path>, format: &str, rate_hz: f64) -> Result<Self> {
        Self::with_keys(path.as_ref(), with(with(Table::new(), "format", format), "rate", rate_hz))
    }

    /// Opens all the channels of a capture, or of a set of files that has one in each.
    pub fn open_channels(path: impl AsRef<Path>) -> Result<Self> {
        Self::with_keys(path.as_ref(), with(Table::new(), "channel", "all"))
    }

    fn with_keys(path: &Path, keys: Table) -> Result<Self> {
        Self::build(path, &receiver_settings(keys)?.input, &RunHandle::default())
    }

    pub(super) fn build(path: &Path, settings: &InputSettings, handle: &RunHandle) -> Result<Self> {
        let source =
            Source::open_capture(path, settings, false, handle, &mut OutputGuard::default())?;
        Ok(Self { warnings: source.all_warnings(), source })
    }

    /// The sample rate.
    pub fn rate_hz(&self) -> f64 {
        self.source.report.sample_rate_hz
    }

    /// Its format, its centre frequency, and how far from that its metadata puts the cell.
    pub fn report(&self) -> &InputReport {
        &self.source.report
    }

    /// Remarks on the file, such as that its rate was guessed. That it was cut short may show only
    /// once it has been read to its end.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The numbers of the channels that are read.
    pub fn channels(&self) -> &[usize] {
        &self.source.channels
    }

    /// Replaces `samples` with the next ones of the first channel. Returns false at the end.
    pub fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<bool> {
        let mut channels = vec![std::mem::take(samples)];
        let outcome = self.read_channels(&mut channels);
        *samples = channels.swap_remove(0);
        outcome
    }

    /// Replaces `channels` with the next samples of each. Returns false at the end.
    pub fn read_channels(&mut self, channels: &mut Vec<Vec<Complex32>>) -> Result<bool> {
        let mut block = SampleBlock { channels: std::mem::take(channels), ..Default::default() };
        block.with_channels(self.channels().len());
        let outcome = self.source.read(&mut block);
        *channels = block.channels;
        let goes_on = outcome?;
        if !goes_on {
            self.warnings = self.source.all_warnings();
        }
        Ok(goes_on)
    }
}

impl SampleSource for Capture {
    fn rate_hz(&self) -> f64 {
        self.rate_hz()
    }

    fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<bool> {
        self.read(samples)
    }
}
