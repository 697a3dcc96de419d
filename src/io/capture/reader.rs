//! Opens any capture, and streams its samples.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::contents::{Contents, Request};
use super::context::Context;
use super::description::Description;
use super::forms::{self, Opened};
use super::packing::Packing;
use super::sigmf::Metadata;
use super::stream::Stream;
use super::{Mark, SampleFormat};
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::io::zmq::Messages;
use crate::stop::RunHandle;

/// The first bytes of samples are kept, to try other formats and rates on.
const HEAD_BYTES: usize = 12 << 20;
/// Of all channels at once.
const MAX_GATHERED_SAMPLES: usize = 4096;

/// One channel's sample bytes, without the headers between them.
struct SampleBytes {
    data: Stream,
    /// What the form says is left of the data, headers included.
    promised: Option<u64>,
    /// In the bytes of all channels' samples.
    position: u64,
    /// The position at which bytes are skipped, and how many.
    headers: VecDeque<(u64, u64)>,
    /// The bytes of one channel's sample and of all channels', and the channel's place in them.
    interleaving: Option<(usize, usize, usize)>,
    all_channels: Vec<u8>,
    picked: Vec<u8>,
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
            self.append_all_channels(
                (end - out.len()).div_ceil(own).min(MAX_GATHERED_SAMPLES) * all,
                &mut frames,
            )?;
            if frames.len() < all {
                break;
            }
            frames.chunks_exact(all).for_each(|frame| out.extend(&frame[start..start + own]));
        }
        self.all_channels = frames;
        Ok(())
    }

    /// Like [`Self::append`], into storage that is there already. Returns the count.
    fn fill(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.interleaving.is_some() {
            let mut picked = std::mem::take(&mut self.picked);
            picked.clear();
            self.append(out.len(), &mut picked)?;
            self.picked = picked;
            return self.picked.as_slice().read(out);
        }
        let mut filled = 0;
        self.advance(out.len() as u64, |data, count| {
            let start = filled;
            let end = start + count as usize;
            while filled < end {
                match data.read(&mut out[filled..end]) {
                    Ok(0) => break,
                    Ok(read) => filled += read,
                    Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                    Err(cause) => return Err(cause),
                }
            }
            Ok((filled - start) as u64)
        })?;
        Ok(filled)
    }

    fn append_all_channels(&mut self, count: usize, out: &mut Vec<u8>) -> io::Result<()> {
        self.advance(count as u64, |data, count| Ok(data.take(count).read_to_end(out)? as u64))
    }

    fn skip(&mut self, count: u64) -> io::Result<()> {
        let all_channels = self
            .interleaving
            .map_or(count, |(own, all, _)| (count / own as u64).saturating_mul(all as u64));
        self.advance(all_channels, Stream::skip)
    }

    /// Has `pass` go over the next `count` bytes of samples, a stretch at a time.
    fn advance(
        &mut self,
        count: u64,
        mut pass: impl FnMut(&mut Stream, u64) -> io::Result<u64>,
    ) -> io::Result<()> {
        let end = self.position.saturating_add(count);
        while self.position < end {
            while let Some((_, bytes)) =
                self.headers.pop_front_if(|header| header.0 <= self.position)
            {
                self.data.skip(bytes)?;
                self.promised = self.promised.map(|left| left.saturating_sub(bytes));
            }
            let until = self.headers.front().map_or(end, |header| header.0.min(end));
            let passed = pass(
                &mut self.data,
                (until - self.position).min(self.promised.unwrap_or(u64::MAX)),
            )?;
            self.position += passed;
            self.promised = self.promised.map(|left| left - passed);
            if passed == 0 {
                return self.check_end();
            }
        }
        Ok(())
    }

    fn check_end(&mut self) -> io::Result<()> {
        if self.promised > Some(0) {
            self.data.context.note("the file holds fewer samples than its header says, so it was cut short; what it holds was read");
        }
        // What follows packed data is its checksum.
        self.data.peek(1).map(drop)
    }
}

pub struct CaptureReader {
    pub name: String,
    /// Such as `sigmf`.
    pub form: &'static str,
    /// Such as `zstd`, if the whole file is compressed.
    pub compression: Option<&'static str>,
    /// From the metadata, or else from the name.
    pub description: Description,
    /// Whether its numbers have been made `cf32`, so that no other format can be meant.
    pub is_converted: bool,
    pub metadata: Option<Metadata>,
    /// In order.
    pub marks: Vec<Mark>,
    /// The files that are read, the samples' first.
    pub paths: Vec<PathBuf>,
    /// Whether it can be opened again.
    pub is_file: bool,
    /// The bytes of samples in all, if known.
    pub total_bytes: Option<u64>,
    /// Where they begin, if SigMF metadata can describe the file as it is.
    pub data_start: Option<u64>,
    gain: f32,
    source: SampleBytes,
    head: Vec<u8>,
    /// The bytes of samples that have been handed out since the head's start.
    consumed: u64,
    bytes: Vec<u8>,
}

impl CaptureReader {
    pub fn open(path: &Path, request: Request, handle: &RunHandle) -> Result<Self> {
        Self::new(
            forms::shown_name(path),
            forms::open(path, request, &Context::new(handle))?,
            request,
        )
    }

    pub fn of_socket(
        name: &Path,
        messages: Messages,
        request: Request,
        handle: &RunHandle,
    ) -> Result<Self> {
        let format = request.format.unwrap_or(SampleFormat::CF32);
        let contents = forms::messages::open(messages, format, &Context::new(handle));
        Self::new(
            forms::shown_name(name),
            Opened { contents, paths: Vec::new(), packing: None, is_file: false },
            request,
        )
    }

    fn new(name: String, opened: Opened, request: Request) -> Result<Self> {
        let Opened { contents, paths, packing, is_file } = opened;
        let Contents {
            form, description, data, data_bytes, channels, headers, is_converted, ..
        } = contents;
        if let Some(channel) = request.channel.filter(|&channel| channel as u64 >= channels) {
            let known = if channels == 1 {
                "only channel 0".to_owned()
            } else {
                format!("channels 0 to {}, not {channel}", channels - 1)
            };
            return Err(Error::config(format!("{name} has {known}")).at_key("rx.channel"));
        }
        let own = description.format.map_or(1, SampleFormat::sample_bytes);
        let picked = contents.interleaved_channel.filter(|_| channels > 1);
        let interleaved = if picked.is_some() { channels } else { 1 };
        let all = own as u64 * interleaved;
        let header_bytes = headers.iter().fold(0, |sum: u64, header| sum.saturating_add(header.1));
        let available = [data_bytes, data.remaining()].into_iter().flatten().min();
        let is_as_it_is = data.remaining().is_some()
            && is_file
            && paths.iter().all(|path| path.is_file())
            && (contents.metadata.is_some() && paths.len() > 1
                || contents.metadata.is_none() && headers.is_empty() && channels == 1);
        Ok(Self {
            name,
            form,
            compression: packing.map(Packing::name),
            description,
            is_converted,
            metadata: contents.metadata,
            marks: contents.marks,
            paths,
            is_file,
            total_bytes: available.map(|bytes| bytes.saturating_sub(header_bytes) / interleaved),
            data_start: is_as_it_is.then_some(data.position()),
            gain: contents.gain,
            source: SampleBytes {
                data,
                promised: data_bytes,
                position: 0,
                headers: headers
                    .iter()
                    .map(|&(sample, bytes)| (sample.saturating_mul(all), bytes))
                    .collect(),
                interleaving: picked.map(|channel| (own, all as usize, own * channel as usize)),
                all_channels: Vec::new(),
                picked: Vec::new(),
            },
            head: Vec::new(),
            consumed: 0,
            bytes: Vec::new(),
        })
    }

    fn failed(&self, cause: io::Error) -> Error {
        forms::failure(&self.name, cause)
    }

    /// Remarks for the user on how the capture was taken. More may come as it is read.
    pub fn notes(&self) -> Vec<String> {
        self.source.data.context.notes()
    }

    /// Passes over `count` samples, and begins the head anew after them.
    pub fn skip(&mut self, format: SampleFormat, count: u64) -> Result<()> {
        let bytes = count.saturating_mul(format.sample_bytes() as u64);
        let in_head = (self.head.len() as u64).saturating_sub(self.consumed);
        let passed = self.consumed.saturating_add(bytes).min(self.head.len() as u64);
        self.head.drain(..passed as usize);
        self.consumed = 0;
        self.source.skip(bytes.saturating_sub(in_head)).map_err(|cause| self.failed(cause))
    }

    /// Reads ahead by up to `count` bytes, before any samples are taken or after a skip.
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
        // Samples that need no conversion are read into their place.
        let is_native = format == SampleFormat::CF32;
        let bytes: &mut [u8] = if is_native {
            samples.resize(count, Complex32::ZERO);
            bytemuck::cast_slice_mut(samples)
        } else {
            self.bytes.resize(wanted, 0);
            &mut self.bytes
        };
        let old = wanted.min(peeked.len());
        bytes[..old].copy_from_slice(&peeked[..old]);
        let fresh = self
            .source
            .fill(&mut bytes[old..])
            .map_err(|cause| forms::failure(&self.name, cause))?;
        let filled = old + fresh;
        if self.head.len() < HEAD_BYTES && self.consumed + old as u64 == self.head.len() as u64 {
            self.head.reserve_exact(HEAD_BYTES + wanted - self.head.len());
            self.head.extend_from_slice(&bytes[old..filled]);
        }
        self.consumed += filled as u64;
        if is_native {
            samples.truncate(filled / format.sample_bytes())
        } else {
            format.decode(&self.bytes[..filled], samples)
        }
        if self.gain != 1.0 {
            samples.iter_mut().for_each(|sample| *sample *= self.gain);
        }
        if !filled.is_multiple_of(format.sample_bytes()) {
            self.source.data.context.note(cut_sample(&self.name, format));
        }
        Ok(!samples.is_empty())
    }

    /// Notes at once what would otherwise show at the end.
    pub fn check_length(&self, format: SampleFormat) {
        if self.total_bytes.is_some_and(|bytes| !bytes.is_multiple_of(format.sample_bytes() as u64))
        {
            self.source.data.context.note(cut_sample(&self.name, format));
        }
    }
}

fn cut_sample(name: &str, format: SampleFormat) -> String {
    format!(
        "{name} ends in the middle of a {format} sample; it was cut short, or its format is another"
    )
}
