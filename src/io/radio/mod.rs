//! Radios as sample sources and sinks. Only `soapy` needs the SoapySDR library.
#![cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only a driver uses a plan"))]

mod gain;
mod kind;
mod plan;
mod settings;
#[cfg(feature = "soapy")]
mod soapy;
mod status;

#[cfg(not(feature = "soapy"))]
pub use absent::{Radios, devices};

pub use settings::Gain;
pub use status::Status;

use crate::grid::Bandwidth;

#[cfg(feature = "soapy")]
pub use soapy::{Radios, devices};
#[cfg(feature = "soapy")]
pub use status::Counts;

/// A receiver's queue adds no delay while it keeps up, so it can outlast a long stall.
const RX_QUEUE_S: f64 = 1.0;
const TX_QUEUE_S: f64 = 0.25;
/// With the rest of the way, a typed line then crosses in under 50 ms.
const LIVE_QUEUE_S: f64 = 0.03;
/// What LTE gives an end to answer in, and so what its software runs USRPs with.
const TIMED_LEAD_S: f64 = 0.004;

#[derive(Debug, Clone, Default)]
pub struct RadioSettings {
    /// SoapySDR's arguments.
    pub device: String,
    /// Of the cell.
    pub frequency_hz: f64,
    pub rate_hz: Option<f64>,
    pub gain: Gain,
    pub antenna: Option<String>,
    pub channel: usize,
    pub filter_hz: Option<f64>,
    pub clock_source: Option<String>,
    /// How far the radio's oscillator runs fast.
    pub ppm: f64,
    pub stream_args: String,
    /// The signal that may wait between the radio and the pipeline.
    pub buffer_s: Option<f64>,
    /// Whether a transmitter's payload comes as it happens, so that its queues must be short.
    pub is_live: bool,
    /// Whether it answers to reports or carries packets, so that every millisecond counts.
    pub is_prompt: bool,
    /// A radio that moves nothing for this long counts as unplugged.
    pub timeout_s: f64,
}

impl RadioSettings {
    pub fn tx_queue_s(&self) -> f64 {
        self.buffer_s.unwrap_or(if self.is_live { LIVE_QUEUE_S } else { TX_QUEUE_S })
    }

    pub fn timed_lead_s(&self) -> f64 {
        self.buffer_s.unwrap_or(TIMED_LEAD_S)
    }

    pub fn rx_queue_s(&self) -> f64 {
        self.buffer_s.unwrap_or(RX_QUEUE_S)
    }
}

/// What a transmitter asks of a radio, beside its settings.
#[derive(Debug, Clone, Copy)]
pub struct Emission {
    pub bandwidth: Bandwidth,
    pub offset_hz: f64,
    pub level_dbfs: f64,
}

/// A radio's arguments, as pairs.
pub type DeviceInfo = Vec<(String, String)>;

#[cfg(not(feature = "soapy"))]
mod absent {
    use std::sync::Arc;

    use super::{DeviceInfo, Emission, RadioSettings, Status};
    use crate::error::{Error, ErrorKind, Result};
    use crate::grid::Bandwidth;
    use crate::io::{SampleSink, SampleSource};
    use crate::stop::RunHandle;

    fn not_built<T>() -> Result<T> {
        let message = "this gridwave was built without radios. Install SoapySDR (on Debian: apt install libsoapysdr-dev pkg-config), then build again with `--features soapy`";
        Err(Error::new(ErrorKind::Radio, message))
    }

    pub fn devices(_: &str) -> Result<Vec<DeviceInfo>> {
        not_built()
    }

    pub struct Radios;

    impl Radios {
        pub fn open(
            tx: Option<(&RadioSettings, Bandwidth)>,
            rx: Option<&RadioSettings>,
        ) -> Result<Self> {
            if tx.is_some() || rx.is_some() { not_built() } else { Ok(Self) }
        }

        pub fn check(
            &self,
            _: (&RadioSettings, Emission),
            _: (&RadioSettings, Option<f64>),
        ) -> Result<()> {
            not_built()
        }

        pub fn source(
            &self,
            _: &RadioSettings,
            _: Option<Bandwidth>,
            _: Option<f64>,
            _: &RunHandle,
        ) -> Result<(Box<dyn SampleSource>, Arc<Status>)> {
            not_built()
        }

        pub fn sink(
            &self,
            _: &RadioSettings,
            _: Emission,
            _: &RunHandle,
        ) -> Result<(Box<dyn SampleSink>, Arc<Status>)> {
            not_built()
        }
    }
}
