//! The keys of `[tx]` and `[rx]` that describe a radio.

use toml::Value;

use super::keys::{Form, Keys, custom, fields, fixed, hz, integer, number};
use super::section::as_integer;
use super::socket::{socket, timeout};
use super::{as_number, as_text, expected};
use crate::dsp::covariance::MAX_ANTENNAS;
use crate::error::{Error, Result};
use crate::grid::{ANY_RATES_HZ, RATES_HZ};
use crate::io::radio::{Gain, Latency, RadioSettings};
use crate::samples::Channels;

const MAX_CHANNEL: u64 = 255;
pub const NEEDS_DEVICE: &str = "this is for a radio; also give a `device`, or remove it";

pub fn rate() -> Keys<Option<f64>> {
    hz("rate", RATES_HZ)
}

pub fn frequency() -> Keys<Option<f64>> {
    hz("frequency", 1e3..=1e12)
}

pub fn offset() -> Keys<Option<f64>> {
    hz("offset", -125e6..=125e6)
}

pub fn channel() -> Keys<Option<usize>> {
    integer("channel", 0..=MAX_CHANNEL)
}

/// Reads a number, a list, text such as `0,1`, or `all`.
pub fn channels() -> Keys<Option<Channels>> {
    custom("channel", Form::Other, |value| {
        let listed: Option<Vec<i64>> = match value {
            Value::String(text) if text.eq_ignore_ascii_case("all") => return Ok(Channels::All),
            Value::String(text) => text.split(',').map(|word| word.trim().parse().ok()).collect(),
            Value::Array(items) => items.iter().map(Value::as_integer).collect(),
            _ => return Ok(Channels::Listed(vec![as_integer(value, 0..=MAX_CHANNEL)? as usize])),
        };
        let is_sound = |listed: &Vec<i64>| {
            let is_new = |(index, own): (usize, &i64)| !listed[..index].contains(own);
            (1..=MAX_ANTENNAS).contains(&listed.len())
                && listed.iter().all(|own| (0..=MAX_CHANNEL as i64).contains(own))
                && listed.iter().enumerate().all(is_new)
        };
        let what = format!(
            "a channel from 0 to {MAX_CHANNEL}, up to {MAX_ANTENNAS} different ones as in 0,1, or all"
        );
        let listed = listed.filter(is_sound).ok_or_else(|| expected(what, value))?;
        Ok(Channels::Listed(listed.into_iter().map(|own| own as usize).collect()))
    })
}

/// The driver takes C strings.
pub fn driver_text(name: &'static str) -> Keys<Option<String>> {
    custom(name, Form::Text, |value| {
        let text = Some(as_text(value)?).filter(|text| !text.contains('\0'));
        text.map(str::to_owned).ok_or_else(|| expected("plain text", value))
    })
}

pub fn keys() -> Keys<RadioSettings> {
    fields!(RadioSettings {
        /// SoapySDR's arguments, such as driver=hackrf or driver=uhd,serial=31A
        ///
        /// It replaces `tx.output` or `rx.input`, and needs a `frequency`
        device: driver_text("device").flag("ARGS").map(Option::unwrap_or_default),
        /// In dB: overall, or by element as in LNA=24,VGA=20. A receiver also takes auto
        gain: custom("gain", Form::Other, gain)
            .flag("GAIN")
            .map(Option::unwrap_or_default)
            .usually("low for tx, moderate for rx"),
        /// The port, such as TX/RX or RX2
        antenna: driver_text("antenna")
            .flag("NAME")
            .usually("the driver's, or on a LimeSDR by frequency"),
        /// The analogue filter's width
        filter_hz: hz("filter", 1e5..=1e9).flag("HZ").usually("to suit the cell"),
        /// Such as external or gpsdo
        ///
        /// A reference must lock within 2 s, if the driver can tell
        clock_source: driver_text("clock_source").flag("NAME").usually("the driver's"),
        /// The radio's own error, as [`scan`](receiver.md#listing-cells) reports it on an LTE cell
        ppm: number("ppm", -1000.0..=1000.0).or(0).flag("PPM"),
        /// For the driver's stream, such as WIRE=sc8
        stream_args: driver_text("stream_args").flag("ARGS").map(Option::unwrap_or_default),
        /// Seconds of signal that may queue, 0.001 to 60. [A pipe](live.md) is sent with 0.03 by
        /// default, and [timed writes](links.md#delay) with 0.004
        buffer_s: number("buffer", 0.001..=60.0).usually("1 to receive, 0.25 to send"),
        /// Seconds without samples after which the radio counts as unplugged. The first samples
        /// get 3 s more
        timeout_s: timeout().or(0.6),
        frequency_hz: frequency().or(1e3).unlisted(),
        rate_hz: hz("rate", ANY_RATES_HZ).unlisted(),
        channels: channels().map(Option::unwrap_or_default).unlisted(),
        second_channel: fixed(None),
        neighbours: fixed(Vec::new()),
        time_source: fixed(None),
        starts_on_pulse: fixed(false),
        wait_s: fixed(0.0),
        latency: fixed(Latency::Relaxed),
    })
    .under("Radio")
}

/// Gives `None` without a `device`, which takes the place of `file_key`.
pub fn radio(file_key: &'static str) -> Keys<Option<RadioSettings>> {
    let names = keys().names();
    keys().then(move |radio, section| {
        if !section.has("device") {
            let has_socket = socket(file_key, file_key == "output").read(section)?.is_some();
            let stray = names.iter().copied().filter(|&key| key != "timeout" || !has_socket);
            section.refuse_any(&stray.collect::<Vec<_>>(), NEEDS_DEVICE).map(|()| None)
        } else if section.has(file_key) {
            section.refuse("device", format!("give `device` or `{file_key}`, not both"))
        } else if !section.has("frequency") {
            section.refuse("device", "a radio needs an explicit frequency; give one that you may use, such as 2.45G, with --frequency or the `frequency` key")
        } else if radio.gain == Gain::Auto && file_key == "output" {
            section.refuse("gain", "only a receiver sets its own gain; `gridwave check` finds a transmitter's")
        } else {
            // A capture that is only read may have any rate, and a radio may not.
            rate().read(section).map(|_| Some(radio))
        }
    })
}

/// Reads a number, a table, or text such as `LNA=24,VGA=20`.
pub fn gain(value: &Value) -> Result<Gain> {
    let element = |name: &str, db: Option<f64>| {
        Some((name.trim().to_owned(), db.filter(|db| db.is_finite())?))
    };
    let elements = match value {
        Value::String(text) if text.eq_ignore_ascii_case("auto") => return Ok(Gain::Auto),
        Value::Table(table) => {
            table.iter().map(|(name, db)| element(name, as_number(db))).collect()
        }
        Value::String(text) => text
            .split(',')
            .map(|pair| {
                pair.split_once('=').and_then(|(name, db)| element(name, db.trim().parse().ok()))
            })
            .collect(),
        _ => None,
    };
    let overall = as_number(value).filter(|db| db.is_finite()).map(Gain::Overall);
    overall.or(elements.map(Gain::Elements)).ok_or_else(|| -> Error {
        expected("decibels, elements such as LNA=24,VGA=20, or auto", value)
    })
}
