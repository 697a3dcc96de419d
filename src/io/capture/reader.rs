//! Opens any capture, and streams its samples.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::SampleFormat;
use super::contents::{Contents, Request};
use super::context::Context;
use super::description::Description;
use super::forms::{self, Opened};
use super::packing::Packing;
use super::sigmf::Metadata;
use super::stream::Stream;
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::io::zmq::Messages;
use crate::samples::{Channels, Mark};
use crate::stop::RunHandle;

/// Other formats and rates are tried on this many of the first bytes of samples.
pub const HEAD_BYTES: usize = 12 << 20;
/// The most samples of all channels at once.
const MAX_GATHERED_SAMPLES: usize = 4096;

/// Gives `count` bytes of `buffer` that begin a cache line. A large allocation begins 16 bytes into
/// a page, and on a Zen 3 the kernel copies to there several times more slowly.
fn aligned(buffer: &mut Vec<u8>, count: usize) -> &mut [u8] {
    const LINE_BYTES: usize = 64;
    buffer.resize(count + LINE_BYTES, 0);
    let padding = buffer.as_ptr().addr().wrapping_neg() % LINE_BYTES;
    &mut buffer[padding..][..count]
}

/// How the channels of a capture take turns.
struct Interleaving {
    sample_bytes: usize,
    channels: usize,
    /// Those that are read, in the order in which they are given.
    picked: Vec<usize>,
}

impl Interleaving {
    fn leaves_none_out(&self) -> bool {
        self.picked.iter().copied().eq(0..self.channels)
    }
}

/// The picked channels' sample bytes, without the headers between them.
struct SampleBytes {
    data: Stream,
    /// What the form says is left of the data, headers included.
    promised: Option<u64>,
    /// The position in the bytes of all channels' samples.
    position: u64,
    /// The position at which bytes are skipped, and how many.
    headers: VecDeque<(u64, u64)>,
    interleaving: Option<Interleaving>,
    all_channels: Vec<u8>,
    picked: Vec<u8>,
}

impl SampleBytes {
    /// The channels that it gives in turn.
    fn width(&self) -> usize {
        self.interleaving.as_ref().map_or(1, |interleaving| interleaving.picked.len())
    }

    /// Whether some bytes have to be left out or put in another order.
    fn gathers(&self) -> bool {
        self.interleaving.as_ref().is_some_and(|interleaving| !interleaving.leaves_none_out())
    }

    /// Appends `count` bytes, or fewer at the end.
    fn append(&mut self, count: usize, out: &mut Vec<u8>) -> io::Result<()> {
        let Some(interleaving) = self.interleaving.take_if(|own| !own.leaves_none_out()) else {
            return self.append_all_channels(count, out);
        };
        let outcome = self.gather(&interleaving, count, out);
        self.interleaving = Some(interleaving);
        outcome
    }

    fn gather(
        &mut self,
        interleaving: &Interleaving,
        count: usize,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let Interleaving { sample_bytes, channels, picked } = interleaving;
        let own = sample_bytes * picked.len();
        let all = sample_bytes * channels;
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
            for frame in frames.chunks_exact(all) {
                picked.iter().for_each(|channel| {
                    out.extend(&frame[channel * sample_bytes..][..*sample_bytes])
                });
            }
        }
        self.all_channels = frames;
        Ok(())
    }

    /// Like [`Self::append`], into storage that is there already. Returns the count.
    fn fill(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.gathers() {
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
        let all_channels = self.interleaving.as_ref().map_or(count, |interleaving| {
            let Interleaving { sample_bytes, channels, picked } = interleaving;
            (count / (sample_bytes * picked.len()) as u64)
                .saturating_mul((sample_bytes * channels) as u64)
        });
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
    /// What is known from the metadata, or else from the name.
    pub description: Description,
    /// Whether its numbers have been made `cf32`, so that no other format can be meant.
    pub is_converted: bool,
    pub metadata: Option<Metadata>,
    /// The gaps and retunes, in order.
    pub marks: Vec<Mark>,
    /// The files that are read, the samples' first.
    pub paths: Vec<PathBuf>,
    /// Whether it can be opened again.
    pub is_file: bool,
    /// Whether any part of it is then quick to reach.
    pub is_seekable: bool,
    /// The channels that the capture has.
    pub channel_count: usize,
    /// The bytes of one channel's samples in all, if known.
    pub total_bytes: Option<u64>,
    /// Where they begin, if SigMF metadata can describe the file as it is.
    pub data_start: Option<u64>,
    gain: f32,
    source: SampleBytes,
    head: Vec<u8>,
    /// The bytes of samples that have been handed out since the head's start.
    consumed: u64,
    bytes: Vec<u8>,
    interleaved: Vec<Complex32>,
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
        let asked = Channels::Listed(vec![request.channel.unwrap_or(0)]);
        asked.among(channels as usize, &name).map_err(|error| error.at_key("rx.channel"))?;
        let own = description.format.map_or(1, SampleFormat::sample_bytes);
        let picked = contents.interleaved_channel.filter(|_| channels > 1);
        let interleaved = if picked.is_some() { channels } else { 1 };
        let all = own as u64 * interleaved;
        let header_bytes = headers.iter().fold(0, |sum: u64, header| sum.saturating_add(header.1));
        let available = [data_bytes, data.remaining()].into_iter().flatten().min();
        let is_seekable =
            data.remaining().is_some() && is_file && paths.iter().all(|path| path.is_file());
        let is_as_it_is = is_seekable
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
            is_seekable,
            channel_count: channels as usize,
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
                interleaving: picked.map(|channel| Interleaving {
                    sample_bytes: own,
                    channels: channels as usize,
                    picked: vec![channel as usize],
                }),
                all_channels: Vec::new(),
                picked: Vec::new(),
            },
            head: Vec::new(),
            consumed: 0,
            bytes: Vec::new(),
            interleaved: Vec::new(),
        })
    }

    pub(super) fn is_interleaved(&self) -> bool {
        self.source.interleaving.is_some()
    }

    /// Whether it is a pipe or a socket that says nothing of its channels.
    pub(super) fn is_bare_stream(&self) -> bool {
        !self.is_file && (self.form == "raw" || self.paths.is_empty())
    }

    /// Takes it to have this many channels in turn. Nothing has been read yet.
    pub(super) fn assume_interleaved(&mut self, channels: usize, format: SampleFormat) {
        let sample_bytes = format.sample_bytes();
        self.channel_count = channels;
        self.source.interleaving = Some(Interleaving { sample_bytes, channels, picked: vec![0] });
    }

    /// From here on it gives these interleaved channels in turn. Nothing has been read yet.
    pub(super) fn pick(&mut self, channels: &[usize]) {
        self.source.interleaving.iter_mut().for_each(|own| own.picked = channels.to_vec());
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
        let bytes = count.saturating_mul((format.sample_bytes() * self.source.width()) as u64);
        let in_head = (self.head.len() as u64).saturating_sub(self.consumed);
        let passed = self.consumed.saturating_add(bytes).min(self.head.len() as u64);
        self.head.drain(..passed as usize);
        self.consumed = 0;
        self.source.skip(bytes.saturating_sub(in_head)).map_err(|cause| self.failed(cause))
    }

    /// Reads ahead by up to `count` bytes of each channel, before any samples are taken or after a
    /// skip. Returns the first channel's.
    pub fn peek(&mut self, count: usize) -> Result<Cow<'_, [u8]>> {
        let count = count.saturating_mul(self.source.width());
        let wanted = count.min(HEAD_BYTES).saturating_sub(self.head.len());
        self.source.append(wanted, &mut self.head).map_err(|cause| self.failed(cause))?;
        Ok(self.head())
    }

    /// The first channel's first bytes of samples, as far as they have been read. A seekable
    /// capture keeps only those that were read ahead.
    pub fn head(&self) -> Cow<'_, [u8]> {
        self.heads().next().unwrap_or_default()
    }

    /// The length of [`Self::head`], without the copy that several channels would take.
    pub fn head_bytes(&self) -> usize {
        let width = self.source.width();
        match self.source.interleaving.as_ref().filter(|_| width > 1) {
            None => self.head.len(),
            Some(&Interleaving { sample_bytes, .. }) => {
                (self.head.len() / sample_bytes).div_ceil(width) * sample_bytes
            }
        }
    }

    /// The head of each channel.
    pub(super) fn heads(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let width = self.source.width();
        (0..width).map(move |index| match self.source.interleaving.as_ref().filter(|_| width > 1) {
            None => Cow::Borrowed(&self.head[..]),
            Some(&Interleaving { sample_bytes, .. }) => {
                let samples = self.head.chunks_exact(sample_bytes).skip(index).step_by(width);
                let mut own = Vec::with_capacity(self.head.len() / width);
                samples.for_each(|sample| own.extend_from_slice(sample));
                Cow::Owned(own)
            }
        })
    }

    /// Replaces the samples of each picked channel with up to `count`.
    pub fn read(
        &mut self,
        format: SampleFormat,
        count: usize,
        channels: &mut [Vec<Complex32>],
    ) -> Result<()> {
        // Samples that need no conversion are read into their place.
        if let ([samples], SampleFormat::CF32) = (&mut *channels, format) {
            samples.resize(count, Complex32::ZERO);
            let filled = self.read_bytes(format, bytemuck::cast_slice_mut(samples))?;
            samples.truncate(filled / format.sample_bytes());
        } else {
            let mut buffer = std::mem::take(&mut self.bytes);
            let bytes = aligned(&mut buffer, count * channels.len() * format.sample_bytes());
            let filled = self.read_bytes(format, bytes)?;
            let bytes = &bytes[..filled - filled % format.sample_bytes()];
            format.decode_channels(bytes, &mut self.interleaved, channels);
            self.bytes = buffer;
        }
        if self.gain != 1.0 {
            channels.iter_mut().flatten().for_each(|sample| *sample *= self.gain);
        }
        Ok(())
    }

    /// Returns the count of `bytes` that it has filled, which is all of them but at the end.
    fn read_bytes(&mut self, format: SampleFormat, bytes: &mut [u8]) -> Result<usize> {
        let peeked = &self.head[self.consumed.min(self.head.len() as u64) as usize..];
        let old = bytes.len().min(peeked.len());
        bytes[..old].copy_from_slice(&peeked[..old]);
        let filled =
            old + self.source.fill(&mut bytes[old..]).map_err(|cause| self.failed(cause))?;
        let continues_head = self.consumed + old as u64 == self.head.len() as u64;
        if !self.is_seekable && self.head.len() < HEAD_BYTES && continues_head {
            self.head.reserve_exact(HEAD_BYTES + bytes.len() - self.head.len());
            self.head.extend_from_slice(&bytes[old..filled]);
        }
        self.consumed += filled as u64;
        if !filled.is_multiple_of(format.sample_bytes()) {
            self.source.data.context.note(cut_sample(&self.name, format));
        }
        Ok(filled)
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
