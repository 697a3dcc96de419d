//! `[tx]` and `[rx]`.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::port::read_samples_name;
use super::socket::{self, SocketSettings};
use super::{FeedbackRoute, Port, Section, expected, radio};
use crate::air::Schemes;
use crate::error::{Error, Result};
use crate::grid::{Bandwidth, CELL_ID_COUNT, DEFAULT_CFO_RANGE_HZ, FRAME_S, RATES_HZ};
use crate::io::capture::Description;
use crate::io::radio::{Emission, RadioSettings};
use crate::lte::{LteCells, USER_RNTIS};
use crate::rx::SearchSettings;
use crate::tx::Shaping;

const OFFSETS_HZ: RangeInclusive<f64> = -125e6..=125e6;
const DURATIONS_S: RangeInclusive<f64> = FRAME_S..=1e9;
/// What an offset heard over the air can make the output file grow to, unless `max_bytes` says.
const DEFAULT_MAX_BYTES: u64 = 16 << 30;

/// Long enough for TCP's bursts, and for a receiver to find the cell again.
const DEFAULT_QUEUE_S: f64 = 0.25;
/// Leaves time to start the receiver by hand.
const DEFAULT_PATIENCE_S: f64 = 30.0;

fn read_description(section: &Section) -> Result<Description> {
    Ok(Description {
        format: section.parsed("format")?,
        rate_hz: section.hz("rate", RATES_HZ)?,
        frequency_hz: section.hz("frequency", 1e3..=1e12)?,
    })
}

fn rnti(value: &toml::Value) -> Result<u16> {
    let number = value.as_integer().and_then(|number| u16::try_from(number).ok());
    number.filter(|number| USER_RNTIS.contains(number)).ok_or_else(|| {
        let what = format!(
            "a user's identity from 1 to {:#06x}, written like 0x1234 or 4660 (system information is always decoded, and paging never)",
            USER_RNTIS.end()
        );
        expected(what, value)
    })
}

#[derive(Debug, Clone, Default)]
pub struct TxSettings {
    /// The first user's payload.
    pub input: Option<Port>,
    pub feedback: Option<FeedbackRoute>,
    /// How long a packet may wait.
    pub queue_s: f64,
    /// How long a file may go without an acknowledgement.
    pub patience_s: f64,
    pub output: Option<PathBuf>,
    pub frames: Option<u64>,
    pub repeat: bool,
    pub samples: Description,
    pub offset_hz: f64,
    /// The RMS level on a radio.
    pub level_dbfs: f64,
    pub shape: bool,
    /// Whether the clock paces an output that is no radio.
    pub realtime: bool,
    /// If the output names one.
    pub socket: Option<SocketSettings>,
    pub radio: Option<RadioSettings>,
}

impl TxSettings {
    const KEYS: [&str; 16] = [
        "feedback",
        "queue",
        "patience",
        "realtime",
        "input",
        "output",
        "frames",
        "duration",
        "repeat",
        "rate",
        "format",
        "frequency",
        "offset",
        "shape",
        "level_dbfs",
        "channel",
    ];

    pub fn read(section: Section) -> Result<Self> {
        let section = section.allow(&[&Self::KEYS[..], &radio::KEYS].concat())?;
        let from_duration = section
            .number("duration", DURATIONS_S)?
            .map(|seconds| (seconds / FRAME_S).round() as u64);
        let frames = section.integer("frames", 1..=1 << 40)?;
        if frames.is_some() && from_duration.is_some() {
            return section.refuse("duration", "give `frames` or `duration`, not both");
        }
        if section.has("channel") && !section.has("device") {
            return section
                .refuse("channel", "this is for a radio; also give a `device`, or remove it");
        }
        let socket = socket::read(&section, "output", true)?;
        Ok(Self {
            input: Port::read(&section, "input")?,
            feedback: FeedbackRoute::read(&section)?,
            queue_s: section.number("queue", 0.001..=60.0)?.unwrap_or(DEFAULT_QUEUE_S),
            patience_s: section.number("patience", 0.1..=1e9)?.unwrap_or(DEFAULT_PATIENCE_S),
            output: read_samples_name(&section, "output")?,
            frames: frames.or(from_duration),
            repeat: section.flag("repeat")?,
            samples: read_description(&section)?,
            offset_hz: section.hz("offset", OFFSETS_HZ)?.unwrap_or(0.0),
            shape: section.flag("shape")?,
            level_dbfs: section
                .number("level_dbfs", -60.0..=-9.0)?
                .unwrap_or(crate::tx::FULL_LOAD_DBFS),
            realtime: section.flag("realtime")?,
            radio: radio::read(&section, "output", &read_description(&section)?, socket.is_some())?,
            socket,
        })
    }

    /// `None` if the modulator's own samples will do at this rate.
    pub fn shaping(
        &self,
        bandwidth: Bandwidth,
        rate_hz: f64,
        is_radio: bool,
    ) -> Result<Option<Shaping>> {
        let is_needed =
            rate_hz != bandwidth.rate_hz() || self.offset_hz != 0.0 || self.shape || is_radio;
        let shaping = is_needed.then(|| Shaping::new(bandwidth, rate_hz, self.offset_hz));
        shaping.transpose().map_err(|error| error.at_key("tx.rate"))
    }

    pub fn emission(&self, bandwidth: Bandwidth) -> Emission {
        Emission { bandwidth, offset_hz: self.offset_hz, level_dbfs: self.level_dbfs }
    }
}

#[derive(Debug, Clone)]
pub struct RxSettings {
    pub input: Option<PathBuf>,
    pub samples: Description,
    pub channel: Option<usize>,
    /// Where in a capture to begin.
    pub start_s: f64,
    pub duration_s: Option<f64>,
    pub offset_hz: Option<f64>,
    /// If it is given, nothing beyond it is searched.
    pub cfo_range_hz: Option<f64>,
    /// Whether a scan lists the whole band, and not only the centre.
    pub whole_band: bool,
    /// A scan steps a radio from its frequency up to this one.
    pub to_hz: Option<f64>,
    pub cell_id: Option<u16>,
    pub user: Option<u16>,
    /// Whether the other users are left undecoded.
    pub only: bool,
    /// The LTE identity whose data is decoded.
    pub rnti: Option<u16>,
    pub output: Option<Port>,
    pub feedback: Option<FeedbackRoute>,
    /// Gets every file of every user.
    pub output_dir: Option<PathBuf>,
    pub max_bytes: u64,
    pub exports: Exports,
    pub radio: Option<RadioSettings>,
    /// The widest cell that a radio should be set for.
    pub bandwidth: Option<Bandwidth>,
    pub record: Option<PathBuf>,
    /// If the input names one.
    pub socket: Option<SocketSettings>,
}

#[derive(Debug, Clone)]
pub struct Exports {
    pub report: Option<PathBuf>,
    pub csv: Option<PathBuf>,
    pub channel_npy: Option<PathBuf>,
    pub symbols_npy: Option<PathBuf>,
    pub annotations: Option<PathBuf>,
    pub pcap: Option<PathBuf>,
}

impl RxSettings {
    const KEYS: [&str; 27] = [
        "rnti",
        "pcap",
        "feedback",
        "whole_band",
        "to",
        "input",
        "rate",
        "format",
        "frequency",
        "channel",
        "start",
        "duration",
        "offset",
        "cfo_range",
        "cell_id",
        "user",
        "only",
        "output",
        "output_dir",
        "max_bytes",
        "report",
        "csv",
        "channel_npy",
        "symbols_npy",
        "annotations",
        "bandwidth",
        "record",
    ];

    pub fn read(section: Section, schemes: &Schemes) -> Result<Self> {
        let files: Vec<&str> = schemes.iter().filter_map(|scheme| scheme.file_key()).collect();
        let section = section.allow(&[&Self::KEYS[..], &radio::KEYS, &files].concat())?;
        let socket = socket::read(&section, "input", false)?;
        let settings = Self {
            input: read_samples_name(&section, "input")?,
            feedback: FeedbackRoute::read(&section)?,
            samples: read_description(&section)?,
            channel: section.integer("channel", 0..=255)?.map(|channel| channel as usize),
            start_s: section.number("start", 0.0..=*DURATIONS_S.end())?.unwrap_or(0.0),
            duration_s: section.number("duration", DURATIONS_S)?,
            offset_hz: section.hz("offset", OFFSETS_HZ)?,
            cfo_range_hz: section.hz("cfo_range", 0.0..=20e6)?,
            whole_band: section.flag("whole_band")?,
            to_hz: section.hz("to", 1e3..=1e12)?,
            cell_id: section
                .integer("cell_id", 0..=u64::from(CELL_ID_COUNT) - 1)?
                .map(|id| id as u16),
            user: section.integer("user", 0..=u16::MAX.into())?.map(|id| id as u16),
            only: section.flag("only")?,
            rnti: section.read("rnti", rnti)?,
            output: Port::read(&section, "output")?,
            output_dir: section.path("output_dir")?,
            max_bytes: section.integer("max_bytes", 1..=1 << 60)?.unwrap_or(DEFAULT_MAX_BYTES),
            radio: radio::read(&section, "input", &read_description(&section)?, socket.is_some())?,
            socket,
            bandwidth: section.read("bandwidth", super::cell::bandwidth)?,
            record: section.path("record")?,
            exports: Exports {
                report: section.path("report")?,
                csv: section.path("csv")?,
                channel_npy: section.path("channel_npy")?,
                symbols_npy: section.path("symbols_npy")?,
                annotations: section.path("annotations")?,
                pcap: section.path("pcap")?,
            },
        };
        if let Some(to_hz) = settings.to_hz
            && settings.radio.as_ref().is_none_or(|radio| radio.frequency_hz > to_hz)
        {
            return section.refuse("to", "a scan steps a radio up to here; give a --device, and a lower --frequency to start at");
        }
        if settings.radio.is_some() && settings.start_s > 0.0 {
            return section
                .refuse("start", "this is for a capture, and a radio starts at once; remove it");
        }
        if settings.only && settings.user.is_none() {
            return section.refuse("only", "say which user to decode, with --user ID");
        }
        Ok(settings)
    }

    /// Refuses the keys that describe a capture, for `origin`, which is none.
    pub fn refuse_capture_keys(&self, origin: &str) -> Result<()> {
        let given = [
            ("rx.rate", self.samples.rate_hz.is_some()),
            ("rx.format", self.samples.format.is_some()),
            ("rx.channel", self.channel.is_some()),
            ("rx.start", self.start_s > 0.0),
        ];
        refuse_given(
            given,
            &format!("this describes an input, and has no effect on {origin}; remove it"),
        )
    }

    /// For any job but a scan.
    pub fn refuse_scan_keys(&self) -> Result<()> {
        let given = [("rx.whole_band", self.whole_band), ("rx.to", self.to_hz.is_some())];
        refuse_given(given, "this is for `scan`; remove it")
    }

    /// For any job but the reception of LTE.
    pub fn refuse_lte_keys(&self) -> Result<()> {
        let given = [("rx.rnti", self.rnti.is_some()), ("rx.pcap", self.exports.pcap.is_some())];
        refuse_given(given, "this is for `lte`; remove it")
    }

    pub fn check_for_lte(&self) -> Result<()> {
        self.refuse_scan_keys()?;
        let Exports { csv, channel_npy, symbols_npy, annotations, .. } = &self.exports;
        let given = [
            ("rx.user", self.user.is_some()),
            ("rx.output_dir", self.output_dir.is_some()),
            ("rx.feedback", self.feedback.is_some()),
            ("rx.output", self.output.as_ref().is_some_and(Port::has_packets)),
            ("rx.csv", csv.is_some()),
            ("rx.channel_npy", channel_npy.is_some()),
            ("rx.symbols_npy", symbols_npy.is_some()),
            ("rx.annotations", annotations.is_some()),
        ];
        refuse_given(given, "this is for gridwave's own cells, and not for LTE; remove it")?;
        refuse_given(
            [("rx.output", self.output.is_some() && self.rnti.is_none())],
            "this gets one identity's data, so also give --rnti; system information goes to --pcap",
        )
    }

    pub fn search(&self, rate_hz: f64) -> Result<SearchSettings> {
        let offset_hz = self.offset_hz.unwrap_or(0.0);
        if offset_hz.abs() > rate_hz / 2.0 {
            let message = format!(
                "the offset lies outside the capture, which reaches ±{}",
                crate::units::show_hz(rate_hz / 2.0)
            );
            return Err(Error::config(message).at_key("rx.offset"));
        }
        Ok(SearchSettings {
            offset_hz,
            centre_hz: offset_hz,
            cfo_range_hz: self.cfo_range_hz.unwrap_or(DEFAULT_CFO_RANGE_HZ).min(rate_hz / 2.0),
            cell_id: self.cell_id,
            lte: Some(&LteCells),
            ..SearchSettings::new(rate_hz)
        })
    }
}

/// Blames the first of the keys that is given.
fn refuse_given<const N: usize>(keys: [(&str, bool); N], message: &str) -> Result<()> {
    let given = keys.into_iter().find(|(_, is_given)| *is_given);
    given.map_or(Ok(()), |(key, _)| Err(Error::config(message).at_key(key)))
}
