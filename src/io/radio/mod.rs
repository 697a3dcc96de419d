//! Radios as sample sources and sinks. Only `soapy` needs the SoapySDR library.
#![cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only a driver uses a plan"))]

mod plan;
#[cfg(feature = "soapy")]
mod soapy;
mod status;

#[cfg(not(feature = "soapy"))]
pub use absent::{check_duplex, devices, open_sink, open_source};
#[cfg(feature = "soapy")]
pub use soapy::{check_duplex, devices, open_sink, open_source};
pub use status::{Counts, Status};

#[derive(Debug, Clone, PartialEq)]
pub enum Gain {
    Overall(f64),
    /// Those not named keep the plan's defaults.
    Elements(Vec<(String, f64)>),
}

impl Default for Gain {
    fn default() -> Self {
        Self::Elements(Vec::new())
    }
}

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
    pub buffer_s: f64,
    /// A radio that moves nothing for this long counts as unplugged.
    pub timeout_s: f64,
}

/// A radio's arguments, as pairs.
pub type DeviceInfo = Vec<(String, String)>;

#[cfg(not(feature = "soapy"))]
mod absent {
    use std::sync::Arc;

    use super::{DeviceInfo, RadioSettings, Status};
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

    pub fn check_duplex(_: Option<(&RadioSettings, &RadioSettings)>) -> Result<()> {
        not_built()
    }

    pub fn open_source(
        _: &RadioSettings,
        _: Option<Bandwidth>,
        _: Option<f64>,
        _: &RunHandle,
    ) -> Result<(Box<dyn SampleSource>, Arc<Status>)> {
        not_built()
    }

    pub fn open_sink(
        _: &RadioSettings,
        _: Bandwidth,
        _: f64,
        _: f64,
        _: &RunHandle,
    ) -> Result<(Box<dyn SampleSink>, Arc<Status>)> {
        not_built()
    }
}
