//! Saves a receiver's raw samples as SigMF. A full disk ends the recording, and not the reception.

use std::path::Path;
use std::sync::{Arc, Mutex};

use super::source::Source;
use crate::dsp::Complex32;
use crate::error::Result;
use crate::io::SampleSink;
use crate::io::capture::{CaptureWriter, Recording, SampleFormat, sigmf};
use crate::io::files::OutputGuard;
use crate::pipeline::Samples;
use crate::results::Warning;
use crate::stage::{Named, lock};
use crate::stop::RunHandle;

/// The writer, or the error that ended the recording.
pub struct Recorder(Arc<Mutex<Result<CaptureWriter>>>);

impl Recorder {
    pub fn new(path: &Path, source: &Source, guard: &mut OutputGuard) -> Result<Self> {
        let recording = Recording {
            // A radio's samples have at most 16 bits, and other input may have any scale.
            format: source.radio.as_ref().map(|_| SampleFormat::CS16),
            rate_hz: source.report.sample_rate_hz,
            frequency_hz: source.report.frequency_hz,
            offset_hz: source.search.offset_hz,
            description: format!("Recorded from {}", source.report.name),
            marks: source.marks.clone(),
        };
        let is_sigmf = path
            .extension()
            .is_some_and(|extension| extension.to_string_lossy().starts_with("sigmf"));
        let path = if is_sigmf {
            path.with_extension(sigmf::DATA_EXTENSION)
        } else {
            path.with_added_extension(sigmf::DATA_EXTENSION)
        };
        let writer = CaptureWriter::new(&path, recording, guard)?;
        Ok(Self(Arc::new(Mutex::new(Ok(writer)))))
    }

    pub fn tap(&self, samples: Samples, handle: &RunHandle) -> Samples {
        let recorder = self.0.clone();
        let handle = handle.clone();
        samples.then(Named::in_place("recorder", 30, move |samples: &mut Vec<Complex32>| {
            let mut recorder = lock(&recorder);
            if let Ok(Err(error)) = recorder.as_mut().map(|writer| writer.write(samples)) {
                handle.announce(&format!("the recording has stopped: {error}"));
                *recorder = Err(error);
            }
        }))
    }

    /// A warning if the recording is not whole.
    pub fn finish(self) -> Option<Warning> {
        let error = lock(&self.0)
            .as_mut()
            .map_err(|error| error.clone())
            .and_then(SampleSink::finish)
            .err()?;
        let message = format!("{error}. The recording ends there, and opens; decoding went on");
        Some(Warning::new("recording", message))
    }
}
