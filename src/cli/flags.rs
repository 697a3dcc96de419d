//! Flags that several commands share, and their way into a flowgraph.

use std::path::PathBuf;

use clap::Args;
use toml::Value;

use crate::config::{Document, examples};
use crate::error::{Error, Result};
use crate::flowgraph::Flowgraph;

/// Sets each key whose flag was given.
pub fn set_all<const N: usize>(
    document: &mut Document,
    flags: [(&str, &Option<String>); N],
) -> Result<()> {
    flags.into_iter().try_for_each(|(key, value)| {
        value.iter().try_for_each(|value| document.set_text(key, value))
    })
}

/// A path is text, even if it looks like a number.
pub fn set_paths<const N: usize>(
    document: &mut Document,
    flags: [(&str, &Option<PathBuf>); N],
) -> Result<()> {
    flags.into_iter().filter_map(|(key, path)| Some((key, path.as_ref()?))).try_for_each(
        |(key, path)| {
            let not_text = || {
                Error::config(format!("the name {} is not UTF-8; rename the file", path.display()))
            };
            document.set(key, path.to_str().ok_or_else(not_text)?.into())
        },
    )
}

pub fn set_switch(document: &mut Document, key: &str, given: bool) -> Result<()> {
    if given { document.set(key, Value::Boolean(true)) } else { Ok(()) }
}

#[derive(Args, Clone, Default, PartialEq)]
pub struct Overrides {
    /// Set any flowgraph key, such as cell.hop=3 or user.0.mcs=16qam-1/2
    #[arg(long = "set", value_name = "KEY=VALUE", display_order = 800, help_heading = "Options")]
    pairs: Vec<String>,
}

impl Overrides {
    pub fn apply(&self, document: &mut Document) -> Result<()> {
        self.pairs.iter().try_for_each(|pair| {
            let (key, value) = pair.split_once('=').ok_or_else(|| {
                Error::config(format!("--set takes KEY=VALUE, and `{pair}` has no `=`"))
            })?;
            document.set_text(key, value)
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Cell")]
pub struct CellFlags {
    /// 1.25, 2.5, 5, 10, 15 or 20 [default: 5]
    #[arg(long, value_name = "MHZ")]
    pub bandwidth: Option<String>,
    /// rs-subchannel, rs-pattern, rs-split, drch-lrch, dvrb, lte-r8, latin-square or table [default: rs-pattern]
    #[arg(long, value_name = "NAME")]
    pub scheme: Option<String>,
    #[command(flatten)]
    pub details: CellDetails,
}

#[derive(Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "Cell")]
pub struct CellDetails {
    /// 0 to 503 [default: 0]
    #[arg(long, value_name = "N")]
    cell_id: Option<String>,
    /// Cyclic prefix [default: short]
    #[arg(long, value_name = "short|long")]
    cp: Option<String>,
    /// Pilot layout [default: fdm for drch-lrch, else tdm]
    #[arg(long, value_name = "tdm|fdm|scattered")]
    pilots: Option<String>,
    /// Modulation and code rate, qpsk-1/8 to 64qam-5/6 [default: qpsk-1/2]
    #[arg(long)]
    mcs: Option<String>,
    /// Add a user, such as pattern:0-3 or drch:17:0-3+lrch:8:2 [default: one user with all]
    #[arg(long = "user", value_name = "RESOURCES")]
    users: Vec<String>,
    #[command(flatten)]
    overrides: Overrides,
}

impl CellFlags {
    pub fn apply(&self, document: &mut Document) -> Result<()> {
        let Self { bandwidth, scheme, details } = self;
        let CellDetails { cell_id, cp, pilots, mcs, users, overrides } = details;
        set_all(
            document,
            [
                ("cell.bandwidth", bandwidth),
                ("cell.scheme", scheme),
                ("cell.id", cell_id),
                ("cell.cp", cp),
                ("cell.pilots", pilots),
                ("cell.mcs", mcs),
            ],
        )?;
        if !users.is_empty() {
            document.table.remove("user");
        }
        for (index, resources) in users.iter().enumerate() {
            document.set(&format!("user.{index}.resources"), resources.as_str().into())?;
        }
        overrides.apply(document)
    }
}

/// A cell from flags, from a flowgraph, or from flags on top of a flowgraph.
#[derive(Args)]
pub struct CellSource {
    /// Take the cell and its users from this file or built-in example
    pub flowgraph: Option<PathBuf>,
    #[command(flatten)]
    pub flags: CellFlags,
}

impl CellSource {
    pub fn flowgraph(&self) -> Result<Flowgraph> {
        let mut flowgraph = Flowgraph::from_document(
            self.flowgraph.as_deref().map(examples::open).transpose()?.unwrap_or_default(),
        );
        self.flags.apply(&mut flowgraph.document)?;
        Ok(flowgraph)
    }
}

#[derive(Args)]
pub struct InputFlags {
    /// Sample rate, such as 7.68M [default: from the metadata or the name, else found by trying]
    #[arg(long, value_name = "HZ")]
    rate: Option<String>,
    /// cf32, cf64, cs32, cs16, cs8 or cu8 [default: found like the rate]
    #[arg(long, value_name = "FMT")]
    format: Option<String>,
    /// Of the cell on a radio, or of a capture's centre
    #[arg(long, value_name = "HZ")]
    frequency: Option<String>,
    /// How far above the centre the cell lies [default: 0]
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    offset: Option<String>,
    /// How far from there to search [default: 120k]
    #[arg(long, value_name = "HZ")]
    cfo_range: Option<String>,
    /// Take only this cell [default: the strongest]
    #[arg(long, value_name = "N")]
    cell_id: Option<String>,
    /// One of a radio's or a recording's channels [default: 0]
    #[arg(long, value_name = "N")]
    channel: Option<String>,
    /// Begin this far into a capture
    #[arg(long, value_name = "SECONDS", conflicts_with = "device")]
    start: Option<String>,
    /// Stop after this much signal
    #[arg(long, value_name = "SECONDS")]
    duration: Option<String>,
    /// The cell that a radio is set for [default: 5, and wider if it hears one]
    #[arg(long, value_name = "MHZ", requires = "device")]
    bandwidth: Option<String>,
    #[command(flatten)]
    radio: RadioFlags,
}

impl InputFlags {
    pub fn apply(&self, capture: &Option<PathBuf>, document: &mut Document) -> Result<()> {
        self.radio.apply("rx", document)?;
        set_paths(document, [("rx.input", capture)])?;
        set_all(
            document,
            [
                ("rx.rate", &self.rate),
                ("rx.format", &self.format),
                ("rx.frequency", &self.frequency),
                ("rx.offset", &self.offset),
                ("rx.cfo_range", &self.cfo_range),
                ("rx.cell_id", &self.cell_id),
                ("rx.channel", &self.channel),
                ("rx.start", &self.start),
                ("rx.duration", &self.duration),
                ("rx.bandwidth", &self.bandwidth),
            ],
        )
    }
}

#[derive(Args)]
#[command(next_help_heading = "Radio")]
pub struct RadioFlags {
    /// SoapySDR's arguments, such as driver=hackrf or driver=uhd,serial=31A
    #[arg(long, value_name = "ARGS")]
    device: Option<String>,
    /// In dB: overall, or by element as in LNA=24,VGA=20 [default: low for tx, moderate for rx]
    #[arg(long, value_name = "GAIN", allow_hyphen_values = true)]
    gain: Option<String>,
    /// Such as TX/RX or RX2
    #[arg(long, value_name = "NAME")]
    antenna: Option<String>,
    /// The analogue filter's width [default: to suit the cell]
    #[arg(long, value_name = "HZ")]
    filter: Option<String>,
    /// Such as external or gpsdo
    #[arg(long, value_name = "NAME")]
    clock_source: Option<String>,
    /// The radio's own error, as `scan` reports it
    #[arg(long, allow_hyphen_values = true)]
    ppm: Option<String>,
    /// For the driver's stream, such as WIRE=sc8
    #[arg(long, value_name = "ARGS")]
    stream_args: Option<String>,
}

impl RadioFlags {
    /// `end` is `tx` or `rx`.
    pub fn apply(&self, end: &str, document: &mut Document) -> Result<()> {
        let texts = [
            ("device", &self.device),
            ("antenna", &self.antenna),
            ("clock_source", &self.clock_source),
            ("stream_args", &self.stream_args),
        ];
        for (key, text) in texts.into_iter().filter_map(|(key, text)| Some((key, text.as_deref()?)))
        {
            document.set(&format!("{end}.{key}"), text.into())?;
        }
        set_all(
            document,
            [
                (&format!("{end}.gain"), &self.gain),
                (&format!("{end}.filter"), &self.filter),
                (&format!("{end}.ppm"), &self.ppm),
            ],
        )
    }
}
