//! A receiver's input.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::capture_feed::{CaptureFeed, check_rate};
use super::trial::CaptureTrials;
use crate::config::RxSettings;
use crate::diagnosis;
use crate::dsp::Complex32;
use crate::dsp::vector::overwrite;
use crate::error::{Error, Result};
use crate::grid::block_samples;
use crate::io::SampleSource;
use crate::io::capture::MarkLog;
use crate::io::files::OutputGuard;
use crate::io::radio::{RadioSettings, Radios, Status};
use crate::pipeline::{Chain, Samples};
use crate::results::{InputReport, Warning};
use crate::rx::{SearchSettings, SharedFindings, Sweep};
use crate::stage::lock;
use crate::stop::RunHandle;

type Slice = Box<dyn AsRef<[Complex32]> + Send>;

/// A program's own samples.
pub enum Plugged {
    Stream(Box<dyn SampleSource>),
    /// With their rate.
    Slice(Slice, f64),
}

enum Origin {
    Slice(Slice),
    Capture(Box<CaptureFeed>),
    Plugged(Box<dyn SampleSource>),
    Radio(Box<dyn SampleSource>),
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
    fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<bool> {
        // A radio stops by itself, and first hands over what it has queued.
        let stopped = self.handle.is_stopped() && !matches!(self.origin, Origin::Radio(_));
        if stopped || self.samples >= self.max_samples {
            return Ok(false);
        }
        let outcome = match &mut self.origin {
            Origin::Capture(capture) => capture.read(samples),
            Origin::Plugged(source) | Origin::Radio(source) => source.read(samples),
            Origin::Slice(all) => {
                let rest = &(**all).as_ref()[self.samples as usize..];
                overwrite(samples, &rest[..rest.len().min(block_samples(self.rate_hz))]);
                Ok(!rest.is_empty())
            }
            Origin::Loopback => Ok(false),
        };
        samples.truncate((self.max_samples - self.samples).try_into().unwrap_or(usize::MAX));
        self.samples += samples.len() as u64;
        self.handle.set_progress(self.samples as f64 / self.rate_hz, self.total_s);
        // Stopping fails a read that is waiting on a pipe.
        outcome.or_else(|error| if self.handle.is_stopped() { Ok(false) } else { Err(error) })
    }
}

pub struct Source {
    feed: Arc<Mutex<Feed>>,
    /// It lies outside the lock, which a waiting read holds.
    has_ended: Arc<AtomicBool>,
    /// Without the duration, which is known only at the end.
    pub report: InputReport,
    pub warnings: Vec<Warning>,
    /// Its gaps and retunes so far.
    pub marks: MarkLog,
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
        rx: &RxSettings,
        total_s: Option<f64>,
        handle: &RunHandle,
    ) -> Result<Self> {
        let rate_hz = report.sample_rate_hz;
        let search = rx.search(report.sample_rate_hz)?;
        let max_samples =
            rx.duration_s.map_or(u64::MAX, |seconds| (seconds * rate_hz).round() as u64);
        let is_endless = total_s.is_none();
        let total_s = [total_s, rx.duration_s].into_iter().flatten().reduce(f64::min);
        let feed =
            Feed { origin, rate_hz, samples: 0, max_samples, total_s, handle: handle.clone() };
        report.offset_hz = search.offset_hz;
        Ok(Self {
            feed: Arc::new(Mutex::new(feed)),
            has_ended: Arc::default(),
            report,
            warnings: Vec::new(),
            marks: MarkLog::default(),
            is_endless,
            radio: None,
            search,
            was_swept: false,
        })
    }

    pub fn loopback(rate_hz: f64, rx: &RxSettings) -> Result<Self> {
        rx.refuse_capture_keys("a loopback, which runs at `tx.rate`")?;
        if rx.duration_s.is_some() {
            return Err(Error::config(
                "a loopback lasts as long as its transmitter; set `tx.duration`",
            )
            .at_key("rx.duration"));
        }
        let report = InputReport {
            name: "loopback".to_owned(),
            frequency_hz: rx.samples.frequency_hz,
            sample_rate_hz: rate_hz,
            ..InputReport::default()
        };
        Self::new(Origin::Loopback, report, rx, None, &RunHandle::default())
    }

    /// `None` if the settings name no input.
    pub fn open(
        rx: &RxSettings,
        plugged: Option<Plugged>,
        radios: &Radios,
        handle: &RunHandle,
        guard: &mut OutputGuard,
    ) -> Result<Option<Self>> {
        match (plugged, &rx.radio, &rx.input) {
            (Some(plugged), ..) => Self::open_plugged(plugged, rx, handle).map(Some),
            (None, Some(radio), _) => Self::open_radio(radios, radio, rx, handle).map(Some),
            (None, None, Some(path)) => Self::open_capture(path, rx, handle, guard).map(Some),
            (None, None, None) => Ok(None),
        }
    }

    fn open_plugged(plugged: Plugged, rx: &RxSettings, handle: &RunHandle) -> Result<Self> {
        let (name, rate_hz, count, origin) = match plugged {
            Plugged::Stream(source) => {
                ("the sample source", source.rate_hz(), None, Origin::Plugged(source))
            }
            Plugged::Slice(all, rate_hz) => {
                ("the array", rate_hz, Some((*all).as_ref().len()), Origin::Slice(all))
            }
        };
        rx.refuse_capture_keys(name)?;
        let report = InputReport {
            name: name.to_owned(),
            sample_rate_hz: check_rate(rate_hz, name)?,
            frequency_hz: rx.samples.frequency_hz,
            ..InputReport::default()
        };
        Self::new(origin, report, rx, count.map(|count| count as f64 / rate_hz), handle)
    }

    fn open_radio(
        radios: &Radios,
        settings: &RadioSettings,
        rx: &RxSettings,
        handle: &RunHandle,
    ) -> Result<Self> {
        let (source, status) = radios.source(settings, rx.bandwidth, rx.offset_hz, handle)?;
        let plan = &status.plan;
        let name = plan.name.clone();
        let frequency_hz = Some(settings.frequency_hz - plan.offset_hz);
        let report = InputReport {
            sample_rate_hz: check_rate(plan.rate_hz, &name)?,
            name,
            frequency_hz,
            ..InputReport::default()
        };
        let rx = RxSettings { offset_hz: Some(plan.offset_hz), ..rx.clone() };
        Ok(Self {
            radio: Some(status.clone()),
            marks: status.marks.clone(),
            ..Self::new(Origin::Radio(source), report, &rx, None, handle)?
        })
    }

    pub fn open_capture(
        path: &Path,
        rx: &RxSettings,
        handle: &RunHandle,
        guard: &mut OutputGuard,
    ) -> Result<Self> {
        let mut rx = rx.clone();
        let (capture, warnings) = CaptureFeed::open(path, &mut rx, handle, guard)?;
        let report = capture.report();
        let total_s = capture.total_s();
        Ok(Self {
            warnings,
            marks: capture.log.clone(),
            is_endless: !capture.reader.is_file,
            ..Self::new(Origin::Capture(Box::new(capture)), report, &rx, total_s, handle)?
        })
    }

    /// With those that have come up in reading.
    pub fn all_warnings(&self) -> Vec<Warning> {
        let notes = self.with_capture(|capture| capture.reader.notes()).unwrap_or_default();
        notes
            .into_iter()
            .map(|note| Warning::new("capture", note))
            .chain(self.warnings.iter().cloned())
            .collect()
    }

    /// Keeps a retuned capture's cell in one place, which the search is then set to.
    pub fn follow_retunes(&mut self, rx: &RxSettings, handle: &RunHandle) -> Result<()> {
        let follow = |capture: &mut CaptureFeed| {
            capture.follow_retunes(self.search, rx.cfo_range_hz.is_none())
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
        rx: &RxSettings,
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
            Origin::Slice(_) => {}
            _ => return Ok(false),
        }
        feed.samples = 0;
        Ok(true)
    }

    /// Searches all of a file's band from its start, unless the settings limit the search.
    pub fn sweep_again(
        &mut self,
        rx: &RxSettings,
        first_only: bool,
        handle: &RunHandle,
    ) -> Result<Option<Sweep>> {
        if rx.cfo_range_hz.is_some() || handle.is_stopped() || !self.rewind()? {
            return Ok(None);
        }
        self.was_swept = true;
        self.sweep(first_only, f64::INFINITY, &SharedFindings::default(), handle).map(Some)
    }

    /// Searches all of the band, for at most so long.
    pub fn sweep(
        &self,
        first_only: bool,
        duration_s: f64,
        findings: &SharedFindings,
        handle: &RunHandle,
    ) -> Result<Sweep> {
        let mut sweep = Sweep::new(self.search, first_only, findings.clone());
        let goes_on = || !handle.is_stopped();
        let mut samples = Vec::new();
        let mut done_s = 0.0;
        while done_s < duration_s
            && !(first_only && sweep.wanted().is_some())
            && self.read(&mut samples)?
        {
            done_s += samples.len() as f64 / self.search.rate_hz;
            sweep.push(&mut samples, &goes_on);
        }
        sweep.finish(&goes_on);
        Ok(sweep)
    }

    pub fn read(&self, samples: &mut Vec<Complex32>) -> Result<bool> {
        lock(&self.feed).read(samples)
    }

    pub fn chain(&self) -> Samples {
        let feed = self.feed.clone();
        let has_ended = self.has_ended.clone();
        Chain::from_source("source", 15, move |samples| {
            Ok(!has_ended.load(Relaxed) && lock(&feed).read(samples)?)
        })
    }

    /// Gives `diagnose` what it may know of this input.
    pub fn diagnose<T>(
        &self,
        settings: &RxSettings,
        diagnose: impl FnOnce(&diagnosis::Input) -> T,
    ) -> T {
        let feed = lock(&self.feed);
        let Self { search, was_swept, .. } = *self;
        let trials = match &feed.origin {
            Origin::Capture(capture) => {
                let head = capture.reader.head();
                Some(CaptureTrials { head, format: capture.format, settings, search, was_swept })
            }
            _ => None,
        };
        let trials = trials.as_ref().map(|trials| trials as &dyn diagnosis::Trials);
        diagnose(&diagnosis::Input { settings, search, trials, was_swept })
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
