//! Reading a capture's samples.

use std::path::Path;

use toml::Table;

use super::{receiver_settings, with};
use crate::config::RxSettings;
use crate::dsp::Complex32;
use crate::error::Result;
use crate::io::SampleSource;
use crate::io::files::OutputGuard;
use crate::reception::Source;
use crate::results::{InputReport, Warning};
use crate::stop::RunHandle;

/// A file of samples in any form that `gridwave rx` reads, as a stream.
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

    /// With the format, such as `cs16`, and the rate given.
    pub fn open_as(path: impl AsRef<Path>, format: &str, rate_hz: f64) -> Result<Self> {
        Self::with_keys(path.as_ref(), with(with(Table::new(), "format", format), "rate", rate_hz))
    }

    fn with_keys(path: &Path, keys: Table) -> Result<Self> {
        Self::build(path, &receiver_settings(keys)?, &RunHandle::default())
    }

    pub(super) fn build(path: &Path, settings: &RxSettings, handle: &RunHandle) -> Result<Self> {
        let source = Source::open_capture(path, settings, handle, &mut OutputGuard::default())?;
        Ok(Self { warnings: source.all_warnings(), source })
    }

    /// Samples in a second.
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

    /// Replaces `samples` with the next ones. Returns false at the end.
    pub fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<bool> {
        let goes_on = self.source.read(samples)?;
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
