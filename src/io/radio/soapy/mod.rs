//! Radios through SoapySDR. Each stream has a thread that only moves samples.

mod calls;
mod open;
mod reference;
mod sending;
mod set_up;
mod sink;
mod source;
mod timed;

use std::sync::Arc;

use soapysdr::{Args, Device, Direction};

use super::kind::Kind;
use super::plan::Plan;
use super::{DeviceInfo, Emission, RadioSettings, Status};
use crate::error::{Error, ErrorKind, Result};
use crate::grid::Bandwidth;
use crate::io::{SampleSink, SampleSource};
use crate::stop::RunHandle;
use calls::{Link, failed};
use sending::Sending;
use set_up::Radio;
use timed::TimedSink;

/// In place of SoapyHackRF's 15, each of which lasts 16 ms at 8 Msps.
const HACKRF_PROMPT_BUFFERS: &str = "4";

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
