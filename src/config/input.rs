//! The keys of `[rx]` that every job has: where its samples come from, and where to search them.

use std::path::PathBuf;

use toml::Table;

use super::Section;
use super::cell::{bandwidth, cell_id};
use super::keys::{Form, choice, custom, fields, hz, keys, number, parsed};
use super::port::samples_name;
use super::radio::{channels, frequency, offset, radio, rate};
use super::socket::{SocketSettings, socket};
use super::tx::duration;
use crate::error::{Error, Result};
use crate::grid::{ANY_RATES_HZ, Bandwidth, DEFAULT_CFO_RANGE_HZ};
use crate::io::capture::Description;
use crate::io::radio::RadioSettings;
use crate::lte::LteCells;
use crate::rx::{Combining, SearchSettings};
use crate::samples::Channels;
use crate::units::show_hz;

keys! {
    pub struct CaptureKeys in "rx" {
        samples: Description = fields!(Description {
            /// Sample rate, such as 7.68M
            rate_hz: hz("rate", ANY_RATES_HZ).flag("HZ")
                .usually("from the metadata or the name, else [found by trying](receiver.md#rate-format-and-frequency)"),
            /// cf32, cf64, cs32, cs16, cs8 or cu8
            format: parsed("format").flag("FMT").usually("found like the rate"),
            /// The cell's centre on a radio, or a capture's centre
            frequency_hz: frequency().flag("HZ"),
        }),
        /// One of a radio's or a recording's channels, or several as [antennas](antennas.md): 0,1
        /// or all
        channels: Option<Channels> = channels().flag("N").usually(0),
        /// Begin this many seconds into a capture
        start_s: f64 = number("start", 0.0..=1e9).or(0).flag("SECONDS"),
        /// Stop after this many seconds of signal
        duration_s: Option<f64> = duration(),
    }
}

keys! {
    pub struct SearchKeys in "rx" {
        /// How far above the centre the cell lies
        offset_hz: Option<f64> = offset().flag("HZ").usually(0),
        /// How far from there to search
        ///
        /// It may be up to 20 MHz. Without it, a file may be
        /// [searched whole](receiver.md#where-it-searches)
        cfo_range_hz: Option<f64> = hz("cfo_range", 0.0..=20e6).flag("HZ")
            .usually(show_hz(DEFAULT_CFO_RANGE_HZ)),
        /// Take only this cell
        cell_id: Option<u16> = cell_id("cell_id").flag("N").usually("the strongest"),
        /// For several antennas: irc rejects interference, and mrc does not
        combining: Combining = choice("combining", &Combining::NAMES).or("irc").flag("NAME"),
    }
}

keys! {
    pub struct InputSettings in "rx" {
        /// The capture to read, or [a socket](live.md#zeromq)
        name: Option<PathBuf> = samples_name("input"),
        capture: CaptureKeys = CaptureKeys::keys(),
        search: SearchKeys = SearchKeys::keys(),
        /// The widest cell that a radio is set for, in MHz
        bandwidth: Option<Bandwidth> = custom("bandwidth", Form::Quantity, bandwidth).flag("MHZ")
            .usually("5, and wider if it hears one"),
        socket: Option<SocketSettings> = socket("input", false),
        radio: Option<RadioSettings> = radio("input"),
    }
}

impl InputSettings {
    /// The radio, and the widest cell that it is to be set for.
    pub fn listener(&self) -> Option<(&RadioSettings, Option<Bandwidth>)> {
        Some((self.radio.as_ref()?, self.bandwidth))
    }
}

impl CaptureKeys {
    /// Refuses a given rate that holds no cell. A capture that is only read may have it.
    pub fn check_rate(&self) -> Result<()> {
        let table = Table::from_iter(self.samples.rate_hz.map(|hz| ("rate".to_owned(), hz.into())));
        let top = Table::from_iter([("rx".to_owned(), table.into())]);
        rate().read(&Section::top(&top).section("rx")?).map(drop)
    }

    /// Refuses the keys that describe a capture, for `origin`, which is none.
    pub fn refuse_for(&self, origin: &str) -> Result<()> {
        let keys = [
            ("rx.rate", self.samples.rate_hz.is_some()),
            ("rx.format", self.samples.format.is_some()),
            ("rx.channel", self.channels.is_some()),
            ("rx.start", self.start_s > 0.0),
        ];
        let Some((key, _)) = keys.into_iter().find(|(_, is_given)| *is_given) else {
            return Ok(());
        };
        let message = format!("this describes an input, and has no effect on {origin}; remove it");
        Err(Error::config(message).at_key(key))
    }
}

impl SearchKeys {
    pub fn at_rate(&self, rate_hz: f64) -> Result<SearchSettings> {
        let offset_hz = self.offset_hz.unwrap_or(0.0);
        if offset_hz.abs() > rate_hz / 2.0 {
            let reach = show_hz(rate_hz / 2.0);
            let message = format!("the offset lies outside the capture, which reaches ±{reach}");
            return Err(Error::config(message).at_key("rx.offset"));
        }
        Ok(SearchSettings {
            offset_hz,
            centre_hz: offset_hz,
            cfo_range_hz: self.cfo_range_hz.unwrap_or(DEFAULT_CFO_RANGE_HZ).min(rate_hz / 2.0),
            cell_id: self.cell_id,
            lte: Some(&LteCells),
            combining: self.combining,
            ..SearchSettings::new(rate_hz)
        })
    }
}
