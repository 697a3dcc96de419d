//! A receiver's input.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::capture_feed::{CaptureFeed, check_rate};
use super::remedies::CaptureTrials;
use crate::config::InputSettings;
use crate::diagnosis;
use crate::dsp::Complex32;
use crate::dsp::vector::overwrite;
use crate::error::{Error, Result};
use crate::grid::block_samples;
use crate::io::files::OutputGuard;
use crate::io::radio::{RadioSettings, Radios, Status};
use crate::io::{BlockSource, SampleSource};
use crate::pipeline::{Chain, Samples};
use crate::results::{InputReport, Warning};
use crate::rx::{SearchSettings, SharedFindings, Sweep};
use crate::samples::{Channels, Mark, SampleBlock, common_length};
use crate::stage::lock;
use crate::stop::RunHandle;

pub type Slice = Box<dyn AsRef<[Complex32]> + Send>;

/// A program's own samples.
pub enum Plugged {
    Stream(Box<dyn SampleSource>),
    /// Each antenna's samples, and their rate in Hz.
    Slices(Vec<Slice>, f64),
}

enum Origin {
    Slices(Vec<Slice>),
    Capture(Box<CaptureFeed>),
    Plugged(Box<dyn SampleSource>),
    Radio(Box<dyn BlockSource>),
    /// The samples come down the chain from the transmitter.
    Loopback,
}

struct Feed {
    origin: Origin,
    rate_hz: f64,
    samples: u64,
    max_samples: u64,
    total_s: Option<f64>,
    handle: RunHandle,
}

impl Feed {
    fn read(&mut self, block: &mut SampleBlock) -> Result<bool> {
        // A radio stops by itself, and first hands over what it has queued.
        let stopped = self.handle.is_stopped() && !matches!(self.origin, Origin::Radio(_));
        if stopped || self.samples >= self.max_samples {
            return Ok(false);
        }
        block.start = Mark::at(self.samples);
        let outcome = match &mut self.origin {
            Origin::Capture(capture) => capture.read(block),
            Origin::Radio(radio) => radio.read(block),
            Origin::Plugged(source) => source.read(block.samples()),
            Origin::Slices(all) => {
                for (samples, slice) in block.with_channels(all.len()).iter_mut().zip(all) {
                    let rest = &(**slice).as_ref()[self.samples as usize..];
                    overwrite(samples, &rest[..rest.len().min(block_samples(self.rate_hz))]);
                }
                Ok(block.count() > 0)
            }
            Origin::Loopback => Ok(false),
        };
        let wanted = (self.max_samples - self.samples).try_into().unwrap_or(usize::MAX);
        block.channels.iter_mut().for_each(|samples| samples.truncate(wanted));
        self.samples += block.count() as u64;
        self.handle.set_progress(self.samples as f64 / self.rate_hz, self.total_s);
        // Stopping fails a read that is waiting on a pipe.
        outcome.or_else(|error| if self.handle.is_stopped() { Ok(false) } else { Err(error) })
    }
}

pub struct Source {
    feed: Arc<Mutex<Feed>>,
    /// This lies outside the feed's lock, which a waiting read holds.
    has_ended: Arc<AtomicBool>,
    /// The duration is left out, as it is known only at the end.
    pub report: InputReport,
    /// The number of each antenna's channel.
    pub channels: Vec<usize>,
    pub warnings: Vec<Warning>,
    /// Whether it might never end.
    pub is_endless: bool,
    pub radio: Option<Arc<Status>>,
    pub search: SearchSettings,
    /// Whether all of its band has been searched.
    pub was_swept: bool,
}

impl Source {
    /// `rx.offset_hz` is settled by now.
    fn new(
        origin: Origin,
        mut report: InputReport,
        channels: Vec<usize>,
        rx: &InputSettings,
        total_s: Option<f64>,
        handle: &RunHandle,
    ) -> Result<Self> {
        let rate_hz = report.sample_rate_hz;
        let search = rx.search.at_rate(report.sample_rate_hz)?;
        let max_samples =
            rx.capture.duration_s.map_or(u64::MAX, |seconds| (seconds * rate_hz).round() as u64);
        let is_endless = total_s.is_none();
        let total_s = [total_s, rx.capture.duration_s].into_iter().flatten().reduce(f64::min);
        let feed =
            Feed { origin, rate_hz, samples: 0, max_samples, total_s, handle: handle.clone() };
        report.offset_hz = search.offset_hz;
        Ok(Self {
            feed: Arc::new(Mutex::new(feed)),
            has_ended: Arc::default(),
            report,
            channels,
            warnings: Vec::new(),
            is_endless,
            radio: None,
            search,
            was_swept: false,
        })
    }

    pub fn loopback(rate_hz: f64, antennas: usize, rx: &InputSettings) -> Result<Self> {
        rx.capture.refuse_for("a loopback, which runs at `tx.rate` on `channel.antennas`")?;
        if rx.capture.duration_s.is_some() {
            return Err(Error::config(
                "a loopback lasts as long as its transmitter; set `tx.duration`",
            )
            .at_key("rx.duration"));
        }
        let report = InputReport {
            name: "loopback".to_owned(),
            frequency_hz: rx.capture.samples.frequency_hz,
            sample_rate_hz: rate_hz,
            ..InputReport::default()
        };
        Self::new(
            Origin::Loopback,
            report,
            (0..antennas).collect(),
            rx,
            None,
            &RunHandle::default(),
        )
    }

    /// `None` if the settings name no input.
    pub fn open(
        rx: &InputSettings,
        plugged: Option<Plugged>,
        radios: &Radios,
        handle: &RunHandle,
        guard: &mut OutputGuard,
    ) -> Result<Option<Self>> {
        match (plugged, &rx.radio, &rx.name) {
            (Some(plugged), ..) => Self::open_plugged(plugged, rx, handle).map(Some),
            (None, Some(radio), _) => Self::open_radio(radios, radio, rx, handle).map(Some),
            (None, None, Some(path)) => Self::open_capture(path, rx, true, handle, guard).map(Some),
            (None, None, None) => Ok(None),
        }
    }

    fn open_plugged(plugged: Plugged, rx: &InputSettings, handle: &RunHandle) -> Result<Self> {
        let mut capture = rx.capture.clone();
        let (name, rate_hz, count, channels, origin) = match plugged {
            Plugged::Stream(source) => {
                ("the sample source", source.rate_hz(), None, vec![0], Origin::Plugged(source))
            }
            Plugged::Slices(all, rate_hz) => {
                let name = "the array";
                let count = common_length(all.iter().map(|slice| (**slice).as_ref()))?;
                let picked = capture.channels.take().unwrap_or(Channels::All);
                let channels =
                    picked.among(all.len(), name).map_err(|error| error.at_key("rx.channel"))?;
                let mut all: Vec<_> = all.into_iter().map(Some).collect();
                let slices = channels.iter().filter_map(|&channel| all[channel].take()).collect();
                (name, rate_hz, Some(count), channels, Origin::Slices(slices))
            }
        };
        capture.refuse_for(name)?;
        let report = InputReport {
            name: name.to_owned(),
            sample_rate_hz: check_rate(rate_hz, name)?,
            frequency_hz: rx.capture.samples.frequency_hz,
            ..InputReport::default()
        };
        Self::new(origin, report, channels, rx, count.map(|count| count as f64 / rate_hz), handle)
    }

    fn open_radio(
        radios: &Radios,
        settings: &RadioSettings,
        rx: &InputSettings,
        handle: &RunHandle,
    ) -> Result<Self> {
        let (source, status) =
            radios.source(settings, rx.bandwidth, rx.search.offset_hz, handle)?;
        let plan = &status.plan;
        let name = plan.name.clone();
        let frequency_hz = Some(settings.frequency_hz - plan.offset_hz);
        let report = InputReport {
            sample_rate_hz: check_rate(plan.rate_hz, &name)?,
            name,
            frequency_hz,
            ..InputReport::default()
        };
        let mut rx = rx.clone();
        rx.search.offset_hz = Some(plan.offset_hz);
        let channels = plan.channels.clone();
        Ok(Self {
            radio: Some(status),
            ..Self::new(Origin::Radio(source), report, channels, &rx, None, handle)?
        })
    }

    pub fn open_capture(
        path: &Path,
        rx: &InputSettings,
        must_hold_cell: bool,
        handle: &RunHandle,
        guard: &mut OutputGuard,
    ) -> Result<Self> {
        if must_hold_cell {
            rx.capture.check_rate()?;
        }
        let mut rx = rx.clone();
        let (capture, warnings) = CaptureFeed::open(path, &mut rx, must_hold_cell, handle, guard)?;
        let report = capture.report();
        let total_s = capture.total_s();
        let channels = capture.source.channels.clone();
        Ok(Self {
            warnings,
            is_endless: !capture.source.first.is_file,
            ..Self::new(Origin::Capture(Box::new(capture)), report, channels, &rx, total_s, handle)?
        })
    }

    /// The warnings from opening the input, and those that have come up in reading it.
    pub fn all_warnings(&self) -> Vec<Warning> {
        let notes = self.with_capture(|capture| capture.source.notes()).unwrap_or_default();
        notes
            .into_iter()
            .map(|note| Warning::new("capture", note))
            .chain(self.warnings.iter().cloned())
            .collect()
    }

    /// Keeps a retuned capture's cell in one place, which the search is then set to.
    pub fn follow_retunes(&mut self, rx: &InputSettings, handle: &RunHandle) -> Result<()> {
        let follow = |capture: &mut CaptureFeed| {
            capture.follow_retunes(self.search, rx.search.cfo_range_hz.is_none())
        };
        let followed =
            self.with_capture(follow).filter(|outcome| outcome.is_ok() || !handle.is_stopped());
        if let Some(centre_hz) = followed.transpose()?.flatten() {
            self.search.centre_hz = centre_hz;
            self.was_swept = true;
        }
        Ok(())
    }

    /// Goes on to a retuned capture's next band. Returns false if there is none.
    pub fn leave_band(&self) -> Result<bool> {
        let skipped = self.with_capture(CaptureFeed::leave_band).transpose()?.flatten();
        let feed = &mut *lock(&self.feed);
        feed.samples = feed.samples.saturating_add(skipped.unwrap_or(0));
        Ok(skipped.is_some() && feed.samples < feed.max_samples)
    }

    /// Ends the input, without stopping the run that it belongs to.
    pub fn end(&self) {
        self.has_ended.store(true, Relaxed);
    }

    /// Searches all of a file's band. If a wanted cell is there, it is set to be read again.
    pub fn look_elsewhere(
        &mut self,
        rx: &InputSettings,
        findings: &SharedFindings,
        handle: &RunHandle,
    ) -> Result<bool> {
        let Some(sweep) = self.sweep_again(rx, true, handle)? else { return Ok(false) };
        let Some(found) = sweep.wanted() else {
            sweep.cells().iter().for_each(|cell| findings.lock().note_other_cell(cell.first));
            return Ok(false);
        };
        self.search.centre_hz = found.frequency_hz();
        self.rewind()
    }

    /// Goes back to the start. Returns false if the input is a stream.
    pub fn rewind(&self) -> Result<bool> {
        let feed = &mut *lock(&self.feed);
        match &mut feed.origin {
            Origin::Capture(capture) if !self.is_endless => match capture.rewind(&feed.handle) {
                Err(_) if feed.handle.is_stopped() => return Ok(false),
                outcome => outcome?,
            },
            Origin::Slices(_) => {}
            _ => return Ok(false),
        }
        feed.samples = 0;
        Ok(true)
    }

    /// Searches all of a file's band from its start, unless the settings limit the search.
    pub fn sweep_again(
        &mut self,
        rx: &InputSettings,
        first_only: bool,
        handle: &RunHandle,
    ) -> Result<Option<Sweep>> {
        if rx.search.cfo_range_hz.is_some() || handle.is_stopped() || !self.rewind()? {
            return Ok(None);
        }
        self.was_swept = true;
        self.sweep(first_only, f64::INFINITY, &SharedFindings::default(), handle).map(Some)
    }

    /// Searches all of the band, for at most `duration_s`.
    pub fn sweep(
        &self,
        first_only: bool,
        duration_s: f64,
        findings: &SharedFindings,
        handle: &RunHandle,
    ) -> Result<Sweep> {
        let mut sweep = Sweep::new(self.search, first_only, findings.clone());
        let goes_on = || !handle.is_stopped();
        let mut block = SampleBlock::default();
        let mut done_s = 0.0;
        while done_s < duration_s
            && !(first_only && sweep.wanted().is_some())
            && self.read(&mut block)?
        {
            done_s += block.count() as f64 / self.search.rate_hz;
            sweep.push(&mut block, &goes_on);
        }
        sweep.finish(&goes_on);
        Ok(sweep)
    }

    pub fn read(&self, block: &mut SampleBlock) -> Result<bool> {
        lock(&self.feed).read(block)
    }

    pub fn chain(&self) -> Samples {
        let feed = self.feed.clone();
        let has_ended = self.has_ended.clone();
        Chain::from_source("source", 15, move |block| {
            Ok(!has_ended.load(Relaxed) && lock(&feed).read(block)?)
        })
    }

    /// Gives `diagnose` what it may know of this input.
    pub fn diagnose<T>(
        &self,
        settings: &InputSettings,
        diagnose: impl FnOnce(&diagnosis::Input) -> T,
    ) -> T {
        let feed = lock(&self.feed);
        let Self { search, was_swept, .. } = *self;
        let trials = match &feed.origin {
            Origin::Capture(capture) => {
                Some(CaptureTrials { capture, settings, search, was_swept })
            }
            _ => None,
        };
        let trials = trials.as_ref().map(|trials| trials as &dyn diagnosis::Trials);
        let widest = self.radio.as_ref().and_then(|radio| radio.plan.widest);
        diagnose(&diagnosis::Input { search, widest, trials, was_swept })
    }

    /// Looks at the capture behind this source, if there is one.
    pub fn with_capture<T>(&self, look: impl FnOnce(&mut CaptureFeed) -> T) -> Option<T> {
        if let Origin::Capture(capture) = &mut lock(&self.feed).origin {
            Some(look(capture))
        } else {
            None
        }
    }
}
