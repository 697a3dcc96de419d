//! Radios through SoapySDR. Each stream has a thread that only moves samples.

mod open;
mod reference;
mod sending;
mod set_up;
mod sink;
mod source;
mod timed;

use std::sync::Arc;
use std::time::{Duration, Instant};

use soapysdr::{Args, Device, Direction, ErrorCode};

use super::plan::{Kind, Plan};
use super::{DeviceInfo, Emission, RadioSettings, Status};
use crate::error::{Error, ErrorKind, Result};
use crate::grid::Bandwidth;
use crate::io::{SampleSink, SampleSource};
use crate::stop::RunHandle;
use reference::Reference;
use sending::Sending;
use set_up::Radio;
use timed::TimedSink;

/// How long one call may block, which bounds how late a stop is noticed.
const CALL_TIMEOUT_US: i64 = 100_000;
/// A radio may take this much longer to move its first samples.
const START_UP: Duration = Duration::from_secs(3);
/// Small packets are gathered into buffers of this length.
const BUFFER_S: f64 = 0.001;
/// For a driver that names none.
const USUAL_MTU: usize = 1024;
/// After a stall of the whole program, one or two calls may move nothing although the radio is well.
const MIN_EMPTY_CALLS: u32 = 3;
/// SoapyPlutoSDR returns this log level from a write that fails, where it passes for a count.
const PLUTO_FAILURE: usize = 3;

/// In place of SoapyHackRF's 15, each of which lasts 16 ms at 8 Msps.
const HACKRF_PROMPT_BUFFERS: &str = "4";

fn failed(action: impl std::fmt::Display, cause: &soapysdr::Error) -> Error {
    Error::new(ErrorKind::Radio, format!("cannot {action}: {}", cause.message.trim()))
}

fn not_started(cause: soapysdr::Error) -> String {
    format!("would not start ({})", cause.message)
}

/// Without a `driver=` in `filter`, some drivers search the network.
pub fn devices(filter: &str) -> Result<Vec<DeviceInfo>> {
    let found = soapysdr::enumerate(filter).map_err(|cause| failed("list the radios", &cause))?;
    Ok(found
        .iter()
        .map(|args| args.iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect())
        .collect())
}

/// A run's open radios. Each may be set and streamed from any number of times.
pub struct Radios {
    sender: Option<Device>,
    listener: Option<Device>,
}

impl Radios {
    pub fn open(
        tx: Option<(&RadioSettings, Bandwidth)>,
        rx: Option<&RadioSettings>,
    ) -> Result<Self> {
        open::open(tx, rx).map(|[sender, listener]| Self { sender, listener })
    }

    fn radio<'a>(&'a self, settings: &'a RadioSettings, direction: Direction) -> Result<Radio<'a>> {
        let device = if direction == Direction::Tx { &self.sender } else { &self.listener };
        let device =
            device.as_ref().ok_or_else(|| Error::new(ErrorKind::Radio, "the radio is not open"))?;
        Radio::new(device, settings, direction)
    }

    fn plan_sink<'a>(
        &'a self,
        settings: &'a RadioSettings,
        emission: Emission,
    ) -> Result<(Radio<'a>, Plan)> {
        let radio = self.radio(settings, Direction::Tx)?;
        let plan =
            radio.abilities.plan(settings, Some(emission.bandwidth), Some(emission.offset_hz))?;
        Ok((radio, Plan { level_dbfs: Some(emission.level_dbfs), ..plan }))
    }

    /// Refuses a gain or a cell that either end could not take, and sets nothing.
    pub fn check(
        &self,
        (tx, emission): (&RadioSettings, Emission),
        (rx, offset_hz): (&RadioSettings, Option<f64>),
    ) -> Result<()> {
        self.plan_sink(tx, emission)?;
        self.radio(rx, Direction::Rx)?
            .abilities
            .plan(rx, Some(emission.bandwidth), offset_hz)
            .map(drop)
    }

    pub fn source(
        &self,
        settings: &RadioSettings,
        bandwidth: Option<Bandwidth>,
        offset_hz: Option<f64>,
        handle: &RunHandle,
    ) -> Result<(Box<dyn SampleSource>, Arc<Status>)> {
        let radio = self.radio(settings, Direction::Rx)?;
        let set = radio.set_up(radio.abilities.plan(settings, bandwidth, offset_hz)?)?;
        let stream = radio
            .device
            .rx_stream_args(&[settings.channel], settings.stream_args.as_str())
            .map_err(|cause| failed("open the stream", &cause))?;
        let link = Link::new(settings, stream.mtu(), set, handle);
        let status = link.status.clone();
        Ok((Box::new(source::RadioSource::new(stream, link)), status))
    }

    pub fn sink(
        &self,
        settings: &RadioSettings,
        emission: Emission,
        handle: &RunHandle,
    ) -> Result<(Box<dyn SampleSink>, Arc<Status>)> {
        let (radio, plan) = self.plan_sink(settings, emission)?;
        let has_time = plan.kind.is_usrp() && radio.device.has_hardware_time(None).unwrap_or(false);
        let timed_lead_s = (settings.is_prompt && has_time).then(|| settings.timed_lead_s());
        let mut stream_args = Args::from(settings.stream_args.as_str());
        if settings.is_prompt && plan.kind == Kind::HackRf && stream_args.get("buffers").is_none() {
            stream_args.set("buffers", HACKRF_PROMPT_BUFFERS);
        }
        let set = radio.set_up(Plan { timed_lead_s, ..plan })?;
        let stream = radio
            .device
            .tx_stream_args(&[settings.channel], stream_args)
            .map_err(|cause| failed("open the stream", &cause))?;
        let link = Link::new(settings, stream.mtu(), set, handle);
        let status = link.status.clone();
        let sending = Sending::new(stream, link);
        let Some(lead_s) = timed_lead_s else {
            return Ok((Box::new(sink::RadioSink::new(sending)), status));
        };
        let rate_hz = radio
            .device
            .sample_rate(Direction::Tx, settings.channel)
            .unwrap_or(status.plan.rate_hz);
        Ok((Box::new(TimedSink::new(sending, radio.device.clone(), rate_hz, lead_s)), status))
    }
}

/// What both directions' threads need.
#[derive(Clone)]
struct Link {
    status: Arc<Status>,
    handle: RunHandle,
    /// No call moves more. SoapyHackRF can lose samples on a call that spans two of its buffers.
    mtu: usize,
    buffer_samples: usize,
    queued_buffers: usize,
    timeout: Duration,
    /// When the radio counts as unplugged, unless it moves samples first.
    deadline: Instant,
    /// Those in a row that moved nothing.
    empty_calls: u32,
    reference: Option<Reference>,
}

impl Link {
    fn new(
        settings: &RadioSettings,
        mtu: Result<usize, soapysdr::Error>,
        (plan, reference): (Plan, Option<Reference>),
        handle: &RunHandle,
    ) -> Self {
        handle.announce(&plan.to_string());
        let mtu = mtu.ok().filter(|&mtu| mtu > 0).unwrap_or(USUAL_MTU).min(1 << 20);
        let rate_hz = plan.rate_hz;
        let buffer_samples = ((BUFFER_S * rate_hz) as usize).next_multiple_of(mtu);
        let queue_s = match (plan.level_dbfs.is_some(), settings.is_live) {
            (false, _) => settings.rx_queue_s(),
            (true, false) => settings.tx_queue_s(),
            (true, true) if settings.is_prompt && plan.kind.is_usrp() => 0.0,
            (true, true) => settings.tx_queue_s() - open::driver_queue_s(settings, rate_hz),
        };
        let queued_samples = (queue_s * rate_hz) as usize;
        Self {
            status: Arc::new(Status::new(plan)),
            handle: handle.clone(),
            mtu,
            buffer_samples,
            queued_buffers: (queued_samples / buffer_samples).max(2),
            timeout: Duration::from_secs_f64(settings.timeout_s),
            deadline: Instant::now(),
            empty_calls: 0,
            reference,
        }
    }

    /// For the pipeline's thread, as asking a radio takes time.
    fn watch_reference(&mut self) {
        if self.reference.take_if(Reference::is_lost).is_some() {
            self.status.count(|counts| counts.has_lost_reference = true);
            self.handle.announce(&format!("{} has lost its reference", self.status.plan.name));
        }
    }

    fn start(&mut self) {
        self.status.count(|counts| counts.is_active = true);
        self.deadline = Instant::now() + self.timeout + START_UP;
    }

    /// Books one call's outcome. Gives the samples moved, or the reason to give up.
    fn book(
        &mut self,
        outcome: Result<usize, soapysdr::Error>,
        asked: usize,
    ) -> Result<usize, String> {
        let is_sending_pluto =
            self.status.plan.kind == Kind::Pluto && self.status.plan.level_dbfs.is_some();
        match outcome.as_ref().map_err(|error| error.code) {
            Ok(&PLUTO_FAILURE) if is_sending_pluto && asked > PLUTO_FAILURE => {
                return Err("fails to take samples, and may be unplugged".to_owned());
            }
            Ok(&moved) if moved > 0 => {
                self.empty_calls = 0;
                self.status.count(|counts| counts.partial_transfers += u64::from(moved < asked));
                self.deadline = Instant::now() + self.timeout;
                return Ok(moved.min(asked));
            }
            Ok(_) | Err(ErrorCode::Timeout) => self.status.count(|counts| counts.timeouts += 1),
            Err(ErrorCode::Overflow | ErrorCode::Corruption) => {
                self.status.count(|counts| counts.overflows += 1)
            }
            Err(ErrorCode::Underflow | ErrorCode::TimeError) => {
                self.status.count(|counts| counts.underflows += 1)
            }
            Err(code) => {
                return Err(format!("reported a failure ({code:?}), and may be unplugged"));
            }
        }
        self.empty_calls += 1;
        if Instant::now() > self.deadline && self.empty_calls >= MIN_EMPTY_CALLS {
            Err("has stopped moving samples, and may be unplugged".to_owned())
        } else {
            Ok(0)
        }
    }
}
