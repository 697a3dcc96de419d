//! Writes samples as raw, SigMF, WAV or a NumPy array, as the name's extension says.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use super::format::Part;
use super::naming::extension;
use super::npy_header::npy_header;
use super::sigmf::{self, DATA_EXTENSION, META_EXTENSION};
use super::{Mark, MarkLog, SampleFormat, forms};
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::io::SampleSink;
use crate::io::files::{OutputGuard, OutputPath};

/// What a WAV header can count, with room for the header itself.
const MAX_WAV_BYTES: u64 = u32::MAX as u64 - 1024;

/// New marks reach the metadata this often, for a run that is killed.
const MARK_INTERVAL: Duration = Duration::from_secs(1);

/// What is said about the samples, where the container has room for it.
#[derive(Clone)]
pub struct Recording {
    pub format: Option<SampleFormat>,
    pub rate_hz: f64,
    pub frequency_hz: Option<f64>,
    /// Where a radio's tuning has put the cell.
    pub offset_hz: f64,
    pub description: String,
    /// Its gaps and retunes, which come as it is written.
    pub marks: MarkLog,
}

enum Opened {
    Raw(Box<dyn Write + Send>),
    Wav(hound::WavWriter<BufWriter<File>>),
    Npy(File),
}

pub struct CaptureWriter {
    data_path: OutputPath,
    meta_path: Option<OutputPath>,
    recording: Recording,
    format: SampleFormat,
    wav_spec: Option<hound::WavSpec>,
    is_npy: bool,
    marks: Vec<Mark>,
    /// How many of them the metadata has, and since when.
    written_marks: (usize, Instant),
    opened: Option<Opened>,
    written_bytes: u64,
    bytes: Vec<u8>,
}

impl CaptureWriter {
    /// Creates nothing until the first samples come.
    pub fn new(path: &Path, recording: Recording, guard: &mut OutputGuard) -> Result<Self> {
        let extension = extension(path);
        let by_name = extension.parse::<SampleFormat>().ok();
        if let Some((named, given)) =
            by_name.zip(recording.format).filter(|(named, given)| named != given)
        {
            let shown = path.display();
            return Err(Error::config(format!(
                "the name {shown} says {named}, but the format given is {given}; make them agree"
            )));
        }
        if extension == "sigmf" {
            return Err(Error::config(
                "SigMF archives are read but not written; end the name with .sigmf-data",
            ));
        }
        let is_npy = extension == "npy";
        if forms::is_promise(&extension) && !is_npy {
            return Err(Error::config(format!(
                ".{extension} files are read but not written; end the name with .sigmf-data, .wav, .npy or a format such as .cs16"
            )));
        }
        let is_wav = extension == "wav";
        let format = recording.format.or(by_name).unwrap_or(if is_wav {
            SampleFormat::CS16
        } else {
            SampleFormat::CF32
        });
        let wav_spec = is_wav.then(|| wav_spec(format, recording.rate_hz)).transpose()?;
        let (data_path, meta_path) = match extension.as_str() {
            DATA_EXTENSION | META_EXTENSION => (
                guard.claim(&path.with_extension(DATA_EXTENSION))?,
                Some(guard.claim(&path.with_extension(META_EXTENSION))?),
            ),
            _ => (guard.claim(path)?, None),
        };
        if is_npy && data_path.is_stream() {
            return Err(Error::config(format!(
                "a .npy file cannot go to {}; name a file",
                data_path.name()
            )));
        }
        Ok(Self {
            is_npy,
            marks: Vec::new(),
            written_marks: (0, Instant::now()),
            data_path,
            meta_path,
            recording,
            format,
            wav_spec,
            opened: None,
            written_bytes: 0,
            bytes: Vec::new(),
        })
    }

    pub fn is_stream(&self) -> bool {
        self.data_path.is_stream()
    }

    /// Those up to the last sample written.
    fn take_marks(&mut self) {
        let samples = self.written_bytes / self.format.sample_bytes() as u64;
        while let Some(mark) =
            self.recording.marks.get(self.marks.len()).filter(|mark| mark.sample < samples)
        {
            self.marks.push(mark);
        }
    }

    fn write_metadata(&mut self) -> Result<()> {
        let Some(meta_path) = &self.meta_path else { return Ok(()) };
        let Recording { rate_hz, frequency_hz, offset_hz, description, .. } = &self.recording;
        let mut metadata =
            sigmf::new_metadata(self.format, *rate_hz, *frequency_hz, *offset_hz, description);
        sigmf::add_marks(&mut metadata, &self.marks);
        self.written_marks = (self.marks.len(), Instant::now());
        meta_path.write_all(sigmf::to_text(&metadata).as_bytes())
    }

    /// Floats make a complex vector, and integers two columns.
    fn npy_header(&self, samples: u64) -> Vec<u8> {
        let order = if self.format.big_endian { '>' } else { '<' };
        let sample_bytes = self.format.sample_bytes();
        match self.format.part {
            Part::F32 | Part::F64 => npy_header(&format!("{order}c{sample_bytes}"), &[samples]),
            Part::U8 | Part::U16 | Part::U32 => {
                npy_header(&format!("{order}u{}", sample_bytes / 2), &[samples, 2])
            }
            _ => npy_header(&format!("{order}i{}", sample_bytes / 2), &[samples, 2]),
        }
    }

    /// The metadata comes first, so that a killed run or a full disk leaves a recording that opens.
    fn open(&mut self) -> Result<Opened> {
        self.write_metadata()?;
        if self.is_npy {
            let mut file = self.data_path.create_file()?;
            file.write_all(&self.npy_header(0)).map_err(|cause| self.data_path.failed(cause))?;
            return Ok(Opened::Npy(file));
        }
        let Some(spec) = self.wav_spec else { return Ok(Opened::Raw(self.data_path.create()?)) };
        let writer = hound::WavWriter::new(BufWriter::new(self.data_path.create_file()?), spec);
        Ok(Opened::Wav(writer.map_err(|cause| self.data_path.failed(cause))?))
    }
}

fn wav_spec(format: SampleFormat, rate_hz: f64) -> Result<hound::WavSpec> {
    let sample_format = match format.part {
        _ if format.big_endian => None,
        Part::F32 => Some(hound::SampleFormat::Float),
        Part::U8 | Part::I16 | Part::I32 => Some(hound::SampleFormat::Int),
        _ => None,
    };
    let sample_format = sample_format.ok_or_else(|| {
        Error::config(format!("WAV cannot hold {format}; choose cs16, cs32, cf32 or cu8"))
    })?;
    Ok(hound::WavSpec {
        channels: 2,
        sample_rate: rate_hz.round() as u32,
        bits_per_sample: 4 * format.sample_bytes() as u16,
        sample_format,
    })
}

fn write_wav(
    writer: &mut hound::WavWriter<BufWriter<File>>,
    part: Part,
    bytes: &[u8],
) -> hound::Result<()> {
    match part {
        Part::U8 => bytes.iter().try_for_each(|byte| writer.write_sample((byte ^ 0x80) as i8)),
        Part::I16 => bytes
            .as_chunks()
            .0
            .iter()
            .try_for_each(|bytes| writer.write_sample(i16::from_le_bytes(*bytes))),
        Part::I32 => bytes
            .as_chunks()
            .0
            .iter()
            .try_for_each(|bytes| writer.write_sample(i32::from_le_bytes(*bytes))),
        _ => bytes
            .as_chunks()
            .0
            .iter()
            .try_for_each(|bytes| writer.write_sample(f32::from_le_bytes(*bytes))),
    }
}

impl SampleSink for CaptureWriter {
    fn write(&mut self, samples: &[Complex32]) -> Result<bool> {
        let opened = match self.opened.take() {
            Some(opened) => opened,
            None => self.open()?,
        };
        self.format.encode(samples, &mut self.bytes);
        self.written_bytes += self.bytes.len() as u64;
        let outcome = match self.opened.insert(opened) {
            Opened::Raw(writer) => writer.write_all(&self.bytes).and_then(|()| writer.flush()),
            Opened::Npy(file) => file.write_all(&self.bytes),
            Opened::Wav(_) if self.written_bytes > MAX_WAV_BYTES => {
                Err(io::Error::other("WAV ends at 4 GiB; write SigMF for more"))
            }
            Opened::Wav(writer) => {
                write_wav(writer, self.format.part, &self.bytes).map_err(io::Error::other)
            }
        };
        outcome.map_err(|cause| self.data_path.failed(cause))?;
        self.take_marks();
        if self.marks.len() > self.written_marks.0 && self.written_marks.1.elapsed() > MARK_INTERVAL
        {
            self.write_metadata()?;
        }
        Ok(!self.data_path.is_closed())
    }

    fn finish(&mut self) -> Result<()> {
        if self.opened.is_some() && self.marks.len() > self.written_marks.0 {
            self.write_metadata()?;
        }
        let outcome = match self.opened.take() {
            Some(Opened::Raw(mut writer)) => writer.flush(),
            Some(Opened::Npy(mut file)) => {
                let header =
                    self.npy_header(self.written_bytes / self.format.sample_bytes() as u64);
                file.rewind().and_then(|()| file.write_all(&header))
            }
            Some(Opened::Wav(writer)) => writer.finalize().map_err(io::Error::other),
            None => Ok(()),
        };
        outcome.map_err(|cause| self.data_path.failed(cause))
    }
}
