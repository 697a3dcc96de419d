//! A capture as a receiver's input: its format and rate settled, from its start on, and segment
//! by segment.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::retune::RetuneFollower;
use super::trial;
use crate::config::InputSettings;
use crate::dsp::within;
use crate::error::{Error, Result};
use crate::grid::{ANY_RATES_HZ, RATES_HZ, block_samples, is_same_rate};
use crate::io::capture::{
    CaptureReader, ChannelReader, Description, HEAD_BYTES, Request, SampleFormat, looks_like_floats,
};
use crate::io::files::OutputGuard;
use crate::io::zmq::Messages;
use crate::results::{InputReport, Warning};
use crate::rx::SearchSettings;
use crate::samples::{Channels, Gap, Mark, SampleBlock};
use crate::stop::RunHandle;
use crate::units::{show_hz, show_rate};

/// A scan treats segments as one band if their centres lie this near.
const SAME_BAND_HZ: f64 = 30e3;
const FIRST_LIVE_TRIAL_BYTES: usize = 1 << 18;

pub struct CaptureFeed {
    pub source: ChannelReader,
    pub format: SampleFormat,
    pub rate_hz: f64,
    /// The sample of each retune that has been passed, and the centre of what was then handed out.
    passed_retunes: Vec<(u64, f64)>,
    path: PathBuf,
    /// The channels and the format that the user has given.
    given: (Option<Channels>, Option<SampleFormat>),
    /// The first sample that is read, the next, and the one that reading halts at.
    start: u64,
    position: u64,
    halt: u64,
    /// The sample that was last skipped to.
    head_start: u64,
    /// The first of the reader's marks that has not been passed.
    next_mark: usize,
    /// The current segment's centre.
    centre_hz: Option<f64>,
    /// How far `--frequency` is above what the capture says.
    correction_hz: f64,
    follower: Option<RetuneFollower>,
}

impl CaptureFeed {
    /// Unless it `must_hold_cell`, its samples are only read, and may have any rate.
    pub fn open(
        path: &Path,
        rx: &mut InputSettings,
        must_hold_cell: bool,
        handle: &RunHandle,
        guard: &mut OutputGuard,
    ) -> Result<(Self, Vec<Warning>)> {
        let channels = rx.capture.channels.clone();
        let given_format = rx.capture.samples.format;
        let mut source = match &rx.socket {
            Some(socket) => {
                let mut messages = Messages::new(socket.address.clone(), socket.timeout, handle);
                messages.outlasts_peer = socket.outlasts_peer;
                let channel = ChannelReader::first_request(channels.as_ref());
                let request = Request { channel, format: given_format };
                let reader = CaptureReader::of_socket(path, messages, request, handle)?;
                ChannelReader::of_stream(reader, channels.as_ref(), given_format)?
            }
            None => ChannelReader::open(path, channels.as_ref(), given_format, handle)?,
        };
        source.paths().try_for_each(|path| guard.protect(path))?;
        let reader = &source.first;
        rx.search.offset_hz = rx
            .search
            .offset_hz
            .or(reader.metadata.as_ref().and_then(|metadata| metadata.offset_hz));
        let mut warnings = contradictions(reader, rx.capture.samples);
        rx.capture.samples.format.take_if(|_| reader.is_converted);
        let (format, rate_hz) = settle(&mut source, rx, must_hold_cell, handle, &mut warnings)?;
        source.first.check_length(format);
        let start = (rx.capture.start_s * rate_hz).round() as u64;
        let mut feed = Self {
            source,
            format,
            rate_hz,
            passed_retunes: Vec::new(),
            path: path.to_owned(),
            given: (channels, given_format),
            start,
            position: 0,
            halt: u64::MAX,
            head_start: 0,
            next_mark: 0,
            centre_hz: None,
            correction_hz: 0.0,
            follower: None,
        };
        feed.go_to_start()?;
        if let Some(given_hz) = rx.capture.samples.frequency_hz {
            feed.correction_hz = feed.centre_hz.map_or(0.0, |said_hz| given_hz - said_hz);
            feed.centre_hz = Some(given_hz);
        }
        let end = rx
            .capture
            .duration_s
            .map_or(u64::MAX, |seconds| start.saturating_add((seconds * rate_hz).round() as u64));
        warnings.extend(feed.warnings_of_marks(end));
        Ok((feed, warnings))
    }

    pub fn report(&self) -> InputReport {
        InputReport {
            name: self.source.first.name.clone(),
            form: Some(self.source.first.form.to_owned()),
            compression: self.source.first.compression.map(str::to_owned),
            format: Some(self.format.to_string()),
            sample_rate_hz: self.rate_hz,
            frequency_hz: self.centre_hz,
            start_s: self.start as f64 / self.rate_hz,
            ..InputReport::default()
        }
    }

    /// The length from the first sample that is read.
    pub fn total_s(&self) -> Option<f64> {
        let samples = self.source.first.total_bytes? / self.format.sample_bytes() as u64;
        Some(samples.saturating_sub(self.start) as f64 / self.rate_hz)
    }

    fn go_to_start(&mut self) -> Result<()> {
        self.position = 0;
        self.next_mark = 0;
        self.centre_hz = self
            .source
            .first
            .description
            .frequency_hz
            .map(|hz| hz + self.correction_hz)
            .or(self.centre_hz);
        self.passed_retunes.clear();
        if !self.skip_to(self.start)? {
            if self.start == 0 {
                return Err(empty(&self.source.first.name));
            }
            let length = self
                .source
                .first
                .total_bytes
                .map(|bytes| (bytes / self.format.sample_bytes() as u64) as f64 / self.rate_hz);
            let lasts = length.map_or("ends before that".to_owned(), |seconds| {
                format!("lasts only {seconds:.4} s")
            });
            return Err(Error::config(format!(
                "{} {lasts}; give an earlier start",
                self.source.first.name
            ))
            .at_key("rx.start"));
        }
        Ok(())
    }

    /// Returns whether there is a sample there.
    fn skip_to(&mut self, position: u64) -> Result<bool> {
        self.source.skip(self.format, position - self.position)?;
        self.position = position;
        self.head_start = position;
        while self.pass_mark().is_some() {}
        Ok(self.source.first.peek(self.format.sample_bytes())?.len() >= self.format.sample_bytes())
    }

    fn pass_mark(&mut self) -> Option<Mark> {
        let mark = *self
            .source
            .first
            .marks
            .get(self.next_mark)
            .filter(|mark| mark.sample <= self.position)?;
        self.next_mark += 1;
        self.centre_hz = mark.frequency_hz.map(|hz| hz + self.correction_hz).or(self.centre_hz);
        Some(mark)
    }

    /// Each retune that is still to come: its sample and its new centre.
    fn retunes(&self) -> impl Iterator<Item = (u64, f64)> {
        let marks = self.source.first.marks[self.next_mark..].iter();
        marks.filter_map(|mark| Some((mark.sample, mark.frequency_hz? + self.correction_hz)))
    }

    pub fn is_retuned(&self) -> bool {
        self.retunes().next().is_some()
    }

    fn warnings_of_marks(&self, end: u64) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let mut retunes = self.retunes().take_while(|&(sample, _)| sample < end);
        if let Some((sample, frequency_hz)) = retunes.next() {
            let message = format!(
                "the capture was retuned {} time(s), first to {} at {:.1} ms; --start and --duration pick one segment",
                1 + retunes.count(),
                show_hz(frequency_hz),
                1e3 * sample as f64 / self.rate_hz
            );
            warnings.push(Warning::new("retune", message));
        }
        let marks =
            self.source.first.marks[self.next_mark..].iter().take_while(|mark| mark.sample < end);
        let losses: Vec<&Mark> = marks.filter(|mark| !mark.gap.is_empty()).collect();
        if let Some(first) = losses.first() {
            let all = losses.iter().fold(Gap::default(), |sum, mark| sum.plus(mark.gap));
            let amount =
                if all.is_size_unknown { String::new() } else { format!("{} ", all.lost_samples) };
            let message = format!(
                "the metadata marks {amount}lost samples in {} places, the first at sample {}; record at a lower rate or to a faster disk",
                losses.len(),
                first.sample
            );
            warnings.push(Warning::new("gaps", message));
        }
        warnings
    }

    /// From here on, keeps the cell where `search` looks across retunes. Returns where the first
    /// segment has it, if that is elsewhere.
    pub fn follow_retunes(
        &mut self,
        search: SearchSettings,
        may_sweep: bool,
    ) -> Result<Option<f64>> {
        let Some(centre_hz) = self.centre_hz.filter(|_| self.is_retuned()) else { return Ok(None) };
        let format = self.format;
        let follower =
            RetuneFollower::new(search, may_sweep, centre_hz, &self.segment_head()?, format);
        let home_hz = self.follower.insert(follower).home_hz();
        Ok((home_hz != search.centre_hz).then_some(home_hz))
    }

    fn segment_head(&mut self) -> Result<Vec<u8>> {
        let end = self.retunes().next().map_or(u64::MAX, |(sample, _)| sample);
        let samples =
            (end - self.position).min((RetuneFollower::LOOK_AHEAD_S * self.rate_hz) as u64);
        let bytes = samples as usize * self.format.sample_bytes();
        self.source.skip(self.format, 0)?;
        self.source.first.peek(bytes).map(|head| head[..bytes.min(head.len())].to_vec())
    }

    /// Has reading halt where the band changes. Returns the band's centre.
    pub fn confine_to_band(&mut self) -> Option<f64> {
        let centre_hz = self.centre_hz?;
        let other = self
            .retunes()
            .find(|(_, frequency_hz)| (frequency_hz - centre_hz).abs() > SAME_BAND_HZ);
        self.halt = other.map_or(u64::MAX, |(sample, _)| sample);
        Some(centre_hz)
    }

    /// Skips the rest of the band. Returns the samples skipped, if there is a next one.
    pub fn leave_band(&mut self) -> Result<Option<u64>> {
        let skipped = self.halt - self.position;
        Ok((self.halt < u64::MAX && self.skip_to(self.halt)?).then_some(skipped))
    }

    fn reopen(&self, handle: &RunHandle) -> Result<ChannelReader> {
        ChannelReader::open(&self.path, self.given.0.as_ref(), self.given.1, handle)
    }

    /// The length of the head: the first samples that were read, on which other readings are tried.
    pub fn head_samples(&self) -> usize {
        let sample_bytes = self.format.sample_bytes();
        if self.source.first.is_seekable {
            (self.position - self.head_start).min((HEAD_BYTES / sample_bytes) as u64) as usize
        } else {
            self.source.first.head_bytes() / sample_bytes
        }
    }

    /// The bytes of these `samples` of the head, on the first channel. Reading a file again is
    /// cheaper than keeping what is seldom needed.
    pub fn read_head(&self, samples: Range<usize>) -> Result<Vec<u8>> {
        let sample_bytes = self.format.sample_bytes();
        if !self.source.first.is_seekable {
            let bytes = samples.start * sample_bytes..samples.end * sample_bytes;
            return Ok(self.source.first.head()[bytes].to_vec());
        }
        let mut reader = self.reopen(&RunHandle::default())?.first;
        reader.skip(self.format, self.head_start + samples.start as u64)?;
        reader.peek(samples.len() * sample_bytes).map(|head| head.into_owned())
    }

    pub fn rewind(&mut self, handle: &RunHandle) -> Result<()> {
        self.source = self.reopen(handle)?;
        self.follower.iter_mut().for_each(RetuneFollower::restart);
        self.go_to_start()
    }

    pub fn read(&mut self, block: &mut SampleBlock) -> Result<bool> {
        if self.position == self.halt {
            return Ok(false);
        }
        block.start = Mark::at(self.position);
        while let Some(mark) = self.pass_mark() {
            let frequency_hz =
                mark.frequency_hz.and(self.centre_hz).map(|hz| self.retune(hz)).transpose()?;
            block.start.merge(Mark { frequency_hz, ..mark });
        }
        self.passed_retunes.extend(block.start.frequency_hz.map(|hz| (self.position, hz)));
        let samples = block.with_channels(self.source.channels.len());
        let next = self.source.first.marks.get(self.next_mark).map_or(u64::MAX, |mark| mark.sample);
        let count =
            (next - self.position).min(block_samples(within(self.rate_hz, RATES_HZ)) as u64);
        let goes_on = self.source.read(self.format, count as usize, samples)?;
        self.position += samples[0].len() as u64;
        self.follower.iter_mut().for_each(|follower| follower.shift(samples));
        Ok(goes_on)
    }

    /// The centre of what was handed out at `sample`, if a retune had changed it by then.
    pub fn retuned_hz(&self, sample: u64) -> Option<f64> {
        let passed = self.passed_retunes.partition_point(|retune| retune.0 <= sample);
        self.passed_retunes[..passed].last().map(|retune| retune.1)
    }

    /// Returns the centre of the samples that are then handed out.
    fn retune(&mut self, centre_hz: f64) -> Result<f64> {
        let Some(mut follower) = self.follower.take() else { return Ok(centre_hz) };
        let format = self.format;
        let head =
            if follower.looks_again_at(centre_hz) { self.segment_head()? } else { Vec::new() };
        let shifted_hz = follower.retune(centre_hz, &head, format);
        self.follower = Some(follower);
        Ok(shifted_hz)
    }
}

pub fn check_rate(rate_hz: f64, name: &str) -> Result<f64> {
    if !RATES_HZ.contains(&rate_hz) {
        let least = show_rate(*RATES_HZ.start());
        let most = show_rate(*RATES_HZ.end());
        let said =
            if rate_hz.abs() < 1e12 { show_rate(rate_hz) } else { format!("{rate_hz:e} sps") };
        return Err(Error::input(format!(
            "{name} has a rate of {said}, and a cell needs {least} to {most}; record at such a rate, or correct it with --rate"
        )));
    }
    Ok(rate_hz)
}

fn empty(name: &str) -> Error {
    Error::input(format!(
        "{name} is empty: it holds no samples; check that the recording ran, and record again"
    ))
}

fn contradictions(reader: &CaptureReader, given: Description) -> Vec<Warning> {
    let said = reader.description;
    let rates =
        given.rate_hz.zip(said.rate_hz).filter(|&(given, said)| !is_same_rate(given, said)).map(
            |(given, said)| {
                format!(
                    "the capture says {}, but {} was given and is used",
                    show_rate(said),
                    show_rate(given)
                )
            },
        );
    let formats =
        given.format.zip(said.format).filter(|(given, said)| given != said).map(|(given, said)| {
            if reader.is_converted {
                format!(
                    "the capture's numbers have their own type, so --format {given} has no effect"
                )
            } else {
                format!("the capture says {said}, but {given} was given and is used")
            }
        });
    rates.into_iter().chain(formats).map(|message| Warning::new("capture", message)).collect()
}

/// The format and the rate: as given, or as the capture says, or else as trying shows.
fn settle(
    source: &mut ChannelReader,
    rx: &InputSettings,
    must_hold_cell: bool,
    handle: &RunHandle,
    warnings: &mut Vec<Warning>,
) -> Result<(SampleFormat, f64)> {
    let reader = &mut source.first;
    let known = rx.capture.samples.or(reader.description);
    let name = reader.name.clone();
    let rate_hz = known.rate_hz;
    if let Some(rate_hz) = rate_hz.filter(|hz| must_hold_cell || !ANY_RATES_HZ.contains(hz)) {
        check_rate(rate_hz, &name)?;
    }
    if reader.peek(16)?.len() < known.format.map_or(1, SampleFormat::sample_bytes) {
        return Err(empty(&name));
    }
    if let (Some(format), Some(rate_hz)) = (known.format, rate_hz) {
        return Ok((format, rate_hz));
    }

    let (unknown, flags) = match (known.format, rate_hz) {
        (None, None) => ("format and rate", "--format and --rate"),
        (None, _) => ("format", "--format"),
        _ => ("rate", "--rate"),
    };
    // A live stream may pause long before it has given all that a trial could use.
    let mut trial_bytes = if reader.is_file { usize::MAX } else { FIRST_LIVE_TRIAL_BYTES };
    let found = loop {
        let heads = source.peek(trial_bytes)?;
        let search_at = |rate_hz| rx.search.at_rate(rate_hz).ok().filter(|_| !handle.is_stopped());
        // One channel may be dead.
        let found = heads.iter().find_map(|head| {
            trial::find_reading(head, known.format, rate_hz, trial::MAX_FRAMES, search_at)
        });
        let found = found.map(|reading| (reading.format, reading.rate_hz));
        if found.is_some() || heads[0].len() < trial_bytes {
            break found;
        }
        trial_bytes *= 2;
    };
    let fallback = rate_hz
        .filter(|_| looks_like_floats(&source.first.head()))
        .map(|rate_hz| (SampleFormat::CF32, rate_hz));
    let (format, rate_hz) = found.or(fallback).ok_or_else(|| {
        Error::input(format!("nothing tells the {unknown} of {name}, and no likely choice shows a cell at its start; give {flags}"))
    })?;
    let reason = if found.is_some() { "shows a cell" } else { "looks right" };
    warnings.push(Warning::new(
        "guessed",
        format!(
            "nothing tells the {unknown} of {name}; {format} at {} {reason}, and is used",
            show_rate(rate_hz)
        ),
    ));
    Ok((format, rate_hz))
}
