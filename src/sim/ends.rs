//! The two radios of an experiment, as its keys describe them.

use crate::config::{Document, RxSettings, Section, Settings};
use crate::error::{Error, Result};
use crate::grid::FRAME_S;
use crate::io::radio::{Emission, RadioSettings};

const RADIO_KEYS: [&str; 12] = [
    "device",
    "frequency",
    "gain",
    "antenna",
    "channel",
    "rate",
    "filter",
    "offset",
    "clock_source",
    "ppm",
    "stream_args",
    "timeout",
];
/// A transmission is held in memory. It has drops for this long, or else one.
pub const BURST_FRAMES: usize = 50;
pub const MAX_DROP_FRAMES: u64 = 100;
const SETTLING_S: f64 = 0.1;
pub const MAX_SETTLING_S: f64 = 2.0;

/// How one point's radios are set.
#[derive(Clone)]
pub struct Ends {
    pub sender: RadioSettings,
    pub emission: Emission,
    pub listener: RadioSettings,
    pub rx: RxSettings,
    /// Those at the start of a transmission, which do not count.
    pub settling_frames: usize,
}

impl Ends {
    /// Refuses keys that are not a radio's, and gives the receiver the transmitter's radio and
    /// frequency unless it has its own.
    pub fn prepare(link: &mut Document) -> Result<()> {
        let top = Section::top(&link.table);
        // Queues are sized for each transmission, but a flowgraph's tables should work here.
        top.section("tx")?.allow(&[&RADIO_KEYS[..], &["level_dbfs", "buffer"]].concat())?;
        top.section("rx")?.allow(&[&RADIO_KEYS[..], &["cfo_range", "buffer"]].concat())?;
        for key in ["device", "frequency"] {
            let own = format!("rx.{key}");
            if let (Some(value), None) = (link.get(&format!("tx.{key}")).cloned(), link.get(&own)) {
                link.set(&own, value)?;
            }
        }
        Ok(())
    }

    pub fn read(settings: &Settings, sim: &Section) -> Result<Self> {
        let rx = settings.rx.clone();
        let listener = rx.as_ref().and_then(|rx| rx.radio.clone());
        let (Some(sender), Some(listener), Some(rx)) = (settings.tx.radio.clone(), listener, rx)
        else {
            let message =
                "a sweep needs a radio; give --device and --frequency, or run `gridwave sim`";
            return Err(Error::config(message).at_key("tx.device"));
        };
        let settling_s = sim.number("settle", 0.0..=MAX_SETTLING_S)?.unwrap_or(SETTLING_S);
        Ok(Self {
            sender,
            emission: settings.tx.emission(settings.cell.design.cell.bandwidth),
            listener,
            rx,
            settling_frames: (settling_s / FRAME_S).round() as usize,
        })
    }
}
