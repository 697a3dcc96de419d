//! Opens any capture, and streams its samples.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::naming::{self, extension};
use super::sigmf::{self, DATA_EXTENSION, META_EXTENSION, Metadata};
use super::{SampleFormat, archive, wav};
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::io::files::{Input, is_standard_stream, open_input};
use crate::stop::RunHandle;

/// The first bytes of samples are kept, to try other formats and rates on.
const HEAD_BYTES: usize = 12 << 20;
const COMPRESSED_MAGIC: [&[u8]; 4] =
    [b"\x1f\x8b\x08\x00", b"\x1f\x8b\x08\x08", b"\xfd7zXZ\x00", b"PK\x03\x04"];

/// What is known of a capture's samples.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Description {
    pub format: Option<SampleFormat>,
    pub rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
}

impl Description {
    /// Fills what is unknown from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            format: self.format.or(other.format),
            rate_hz: self.rate_hz.or(other.rate_hz),
            frequency_hz: self.frequency_hz.or(other.frequency_hz),
        }
    }
}

/// One channel's sample bytes, without the headers between them.
struct SampleBytes {
    reader: Box<dyn Read + Send>,
    position: u64,
    /// The position at which bytes are skipped, and how many.
    headers: VecDeque<(u64, u64)>,
    /// The bytes of one channel's sample and of all channels', and the channel's place in them.
    interleaving: Option<(usize, usize, usize)>,
    all_channels: Vec<u8>,
}

impl SampleBytes {
    /// Appends `count` bytes, or fewer at the end.
    fn append(&mut self, count: usize, out: &mut Vec<u8>) -> io::Result<()> {
        let Some((own, all, start)) = self.interleaving else {
            return self.append_all_channels(count, out);
        };
        let mut frames = std::mem::take(&mut self.all_channels);
        let end = out.len() + count;
        while out.len() < end {
            frames.clear();
            self.append_all_channels((end - out.len()).div_ceil(own).min(4096) * all, &mut frames)?;
            if frames.len() < all {
                break;
            }
            frames.chunks_exact(all).for_each(|frame| out.extend(&frame[start..start + own]));
        }
        self.all_channels = frames;
        Ok(())
    }

    fn append_all_channels(&mut self, count: usize, out: &mut Vec<u8>) -> io::Result<()> {
        let end = self.position + count as u64;
        while self.position < end {
            while let Some(&(_, skipped)) =
                self.headers.front().filter(|header| header.0 <= self.position)
            {
                io::copy(&mut self.reader.by_ref().take(skipped), &mut io::sink())?;
                self.headers.pop_front();
            }
            let until = self.headers.front().map_or(end, |header| header.0.min(end));
            match self.reader.by_ref().take(until - self.position).read_to_end(out)? {
                0 => break,
                read => self.position += read as u64,
            }
        }
        Ok(())
    }
}

pub struct CaptureReader {
    pub name: String,
    /// From the metadata, or else from the name.
    pub description: Description,
    pub metadata: Option<Metadata>,
    /// The files that are read.
    pub paths: Vec<PathBuf>,
    /// Remarks for the user on how the capture was taken.
    pub notes: Vec<String>,
    /// The bytes of samples in all, if known.
    pub total_bytes: Option<u64>,
    /// What a WAV file has in front of them.
    pub header_bytes: u64,
    source: SampleBytes,
    head: Vec<u8>,
    /// The bytes of samples that have been handed out.
    consumed: u64,
    bytes: Vec<u8>,
}

impl CaptureReader {
    /// `channel` picks one of a SigMF recording's interleaved channels.
    pub fn open(path: &Path, channel: Option<usize>, handle: &RunHandle) -> Result<Self> {
        let name = if is_standard_stream(path) {
            "standard input".to_owned()
        } else {
            path.display().to_string()
        };
        let source = SampleBytes {
            reader: Box::new(io::empty()),
            position: 0,
            headers: VecDeque::new(),
            interleaving: None,
            all_channels: Vec::new(),
        };
        let mut reader = Self {
            name,
            description: naming::describe(path),
            metadata: None,
            paths: vec![path.to_owned()],
            notes: Vec::new(),
            total_bytes: None,
            header_bytes: 0,
            source,
            head: Vec::new(),
            consumed: 0,
            bytes: Vec::new(),
        };
        match sigmf_meta_path(path) {
            Some(meta_path) => reader.open_sigmf(&meta_path, path, channel, handle)?,
            None => reader.open_single(
                open_input(path, handle)?,
                extension(path) == "sigmf",
                channel,
            )?,
        }
        if reader.metadata.is_none() && channel.is_some_and(|channel| channel > 0) {
            return Err(
                Error::config(format!("{} has only channel 0", reader.name)).at_key("rx.channel")
            );
        }
        Ok(reader)
    }

    fn failed(&self, cause: io::Error) -> Error {
        Error::io(format_args!("read {}", self.name), cause)
    }

    fn open_sigmf(
        &mut self,
        meta_path: &Path,
        given: &Path,
        channel: Option<usize>,
        handle: &RunHandle,
    ) -> Result<()> {
        let metadata =
            sigmf::read_metadata(open_input(meta_path, handle)?, &meta_path.display().to_string())?;
        let data_path = match &metadata.dataset {
            Some(dataset) => meta_path.with_file_name(dataset),
            None if extension(given) == DATA_EXTENSION => given.to_owned(),
            None => meta_path.with_extension(DATA_EXTENSION),
        };
        let input = open_input(&data_path, handle).map_err(|error| {
            error.within(format_args!("the samples of {}", meta_path.display()))
        })?;
        self.paths = vec![data_path, meta_path.to_owned()];
        self.total_bytes = input.len();
        self.use_sigmf(metadata, Box::new(input), channel)
    }

    fn use_sigmf(
        &mut self,
        metadata: Metadata,
        data: Box<dyn Read + Send>,
        channel: Option<usize>,
    ) -> Result<()> {
        let own = metadata.description.format.map_or(1, SampleFormat::sample_bytes);
        let channels = metadata.channels;
        let all = own * metadata.channels;
        match channel {
            Some(channel) if channel >= channels => {
                return Err(Error::config(format!("{} has channels 0 to {}, not {channel}", self.name, channels - 1)).at_key("rx.channel"));
            }
            None if channels > 1 => self.notes.push(format!("the recording has {channels} channels, and channel 0 was read; --channel picks another")),
            _ => {}
        }
        let data_bytes =
            self.total_bytes.map(|bytes| bytes.saturating_sub(metadata.trailing_bytes));
        let header_bytes =
            metadata.headers.iter().fold(0, |sum: u64, header| sum.saturating_add(header.1));
        self.total_bytes =
            data_bytes.map(|bytes| bytes.saturating_sub(header_bytes) / channels as u64);
        self.source.reader = Box::new(data.take(data_bytes.unwrap_or(u64::MAX)));
        self.source.headers = metadata
            .headers
            .iter()
            .map(|&(sample, bytes)| (sample.saturating_mul(all as u64), bytes))
            .collect();
        self.source.interleaving = (channels > 1).then_some((own, all, own * channel.unwrap_or(0)));
        self.description = metadata.description.or(self.description);
        self.metadata = Some(metadata);
        Ok(())
    }

    /// An archive, a WAV file or raw samples.
    fn open_single(
        &mut self,
        mut input: Input,
        is_archive: bool,
        channel: Option<usize>,
    ) -> Result<()> {
        let mut magic = Vec::new();
        input
            .by_ref()
            .take(wav::MAGIC_BYTES as u64)
            .read_to_end(&mut magic)
            .map_err(|cause| self.failed(cause))?;
        if self.description.format.is_none()
            && COMPRESSED_MAGIC.iter().any(|known| magic.starts_with(known))
        {
            return Err(Error::input(format!(
                "{} is compressed; unpack it first, or pipe it in unpacked",
                self.name
            )));
        }
        self.total_bytes = input.len();
        match input {
            Input::File(mut file, length) if is_archive && length > 0 => {
                file.rewind().map_err(|cause| self.failed(cause))?;
                let (metadata, place) =
                    archive::find_recording(&file, &self.name, &mut self.notes)?;
                file.seek(SeekFrom::Start(place.start)).map_err(|cause| self.failed(cause))?;
                self.total_bytes = Some(place.end.min(length).saturating_sub(place.start));
                return self.use_sigmf(metadata, Box::new(file), channel);
            }
            _ if wav::is_wav(&magic) => self.open_wav(input)?,
            _ => self.source.reader = Box::new(io::Cursor::new(magic).chain(input)),
        }
        Ok(())
    }

    fn open_wav(&mut self, mut input: Input) -> Result<()> {
        let header = wav::read_header(&mut input).map_err(|error| error.within(&self.name))?;
        self.description = header.description.or(self.description);
        self.header_bytes = header.data_start;
        if let Input::File(file, length) = &mut input {
            let tag_at = |offset: u64| {
                let mut tag = [0; 4];
                file.seek(SeekFrom::Start(header.data_start + offset))
                    .and_then(|_| file.read_exact(&mut tag))
                    .ok()
                    .map(|()| tag)
            };
            self.total_bytes = Some(wav::true_data_bytes(
                header.data_bytes,
                length.saturating_sub(header.data_start),
                tag_at,
            ));
            file.seek(SeekFrom::Start(header.data_start)).map_err(|cause| self.failed(cause))?;
        }
        self.source.reader = Box::new(input.take(self.total_bytes.unwrap_or(u64::MAX)));
        Ok(())
    }

    /// Reads ahead by up to `count` bytes, before any samples are taken.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        let wanted = count.min(HEAD_BYTES).saturating_sub(self.head.len());
        self.source.append(wanted, &mut self.head).map_err(|cause| self.failed(cause))?;
        Ok(&self.head)
    }

    /// The first bytes of samples, as far as they have been read.
    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// Replaces `samples` with up to `count`. Returns false at the end.
    pub fn read(
        &mut self,
        format: SampleFormat,
        count: usize,
        samples: &mut Vec<Complex32>,
    ) -> Result<bool> {
        let wanted = count * format.sample_bytes();
        let peeked = &self.head[self.consumed.min(self.head.len() as u64) as usize..];
        self.bytes.clear();
        self.bytes.extend_from_slice(&peeked[..wanted.min(peeked.len())]);
        let old = self.bytes.len();
        self.source.append(wanted - old, &mut self.bytes).map_err(|cause| self.failed(cause))?;
        if self.head.len() < HEAD_BYTES && self.consumed + old as u64 == self.head.len() as u64 {
            self.head.reserve_exact(HEAD_BYTES + wanted - self.head.len());
            self.head.extend_from_slice(&self.bytes[old..]);
        }
        self.consumed += self.bytes.len() as u64;
        format.decode(&self.bytes, samples);
        Ok(!samples.is_empty())
    }
}

/// The metadata that goes with either file of a pair, with their common stem, or with a data
/// file of another name.
fn sigmf_meta_path(path: &Path) -> Option<PathBuf> {
    let mut appended = path.as_os_str().to_owned();
    appended.push(format!(".{META_EXTENSION}"));
    let sibling = path.with_extension(META_EXTENSION);
    let names_this_file = |meta_path: &PathBuf| {
        let metadata = std::fs::File::open(meta_path)
            .ok()
            .and_then(|file| sigmf::read_metadata(file, "").ok());
        metadata
            .and_then(|metadata| metadata.dataset)
            .is_some_and(|dataset| path.file_name().is_some_and(|name| *name == *dataset))
    };
    match extension(path).as_str() {
        _ if is_standard_stream(path) => None,
        META_EXTENSION => Some(path.to_owned()),
        DATA_EXTENSION => Some(sibling).filter(|meta_path| meta_path.exists()),
        _ if path.is_file() => {
            Some(sibling).filter(|meta_path| meta_path.is_file()).filter(names_this_file)
        }
        _ => Some(PathBuf::from(appended)).filter(|meta_path| meta_path.exists()),
    }
}
