//! `[[channel.neighbour]]` and `[[channel.interferer]]`.

use super::Section;
use super::cell::cell_id;
use super::keys::{Form, Keys, choice, custom, hz, integer, keys, number, switch};
use super::radio::{driver_text, gain};
use crate::air::Design;
use crate::channel::{InterfererSettings, NeighbourSettings, Packets};
use crate::error::{Error, Result};
use crate::grid::{Bandwidth, CELL_ID_COUNT};
use crate::io::radio::{Gain, NeighbourOutlet, RadioSettings, SecondChannel};
use crate::units::{db_from_power, power_from_db};

/// What each kind of interferer has unless it is given. Bursts are clicks as from a motor, and a
/// hopper's packets are Bluetooth's.
const INTERFERERS: [(&str, InterfererSettings); 4] = [
    ("tone", interferer(Some(0.0), None)),
    ("carrier", interferer(Some(200e3), None)),
    ("bursts", interferer(None, Some(Packets { duration_s: 2e-6, period_s: 500e-6, hop_hz: 0.0 }))),
    (
        "hopper",
        interferer(Some(1e6), Some(Packets { duration_s: 366e-6, period_s: 1250e-6, hop_hz: 0.0 })),
    ),
];

const fn interferer(width_hz: Option<f64>, packets: Option<Packets>) -> InterfererSettings {
    InterfererSettings { power_db: 0.0, offset_hz: 0.0, width_hz, packets, angle_deg: None }
}

keys! {
    pub struct NeighbourKeys in "neighbour" {
        /// From 0 to 503
        id: Option<u16> = cell_id("id").usually("the cell's plus 1, plus 2, …"),
        /// In an occupied bin, relative to the cell
        power_db: f64 = number("power_db", -60.0..=40.0).or(0),
        /// The share of its smallest resources in use, from 0 to 1, drawn at random. Under a
        /// scheduler, the share of its units, drawn anew every 4 ms
        load: Option<f64> = number("load", 0.0..=1.0).usually("the cell's own users"),
        /// Relative to the cell
        delay_s: Option<f64> = microseconds("delay_us", -1e6, 1e6).usually("drawn, 0 to 2"),
        /// Relative to the cell. The phase is always drawn
        cfo_hz: Option<f64> = hz("cfo_hz", -1e6..=1e6).usually("drawn, within ±100"),
        /// Where it comes from, for several antennas. The cell is at 0
        angle_deg: Option<f64> = angle(),
        /// A random series, for schemes that have one
        random_series: bool = switch("random_series"),
        /// It [goes out](cells.md#on-the-air) on this channel of the radio, and is not added to the
        /// cell's samples. Its delay and offset are then 0 unless given
        tx_channel: Option<usize> = integer("tx_channel", 0..=255),
        /// The same on a radio of its own, which is set like the cell's
        device: Option<String> = driver_text("device"),
        /// That of its channel or radio
        gain: Option<Gain> = custom("gain", Form::Other, gain).usually("`tx.gain`"),
    }
}

impl NeighbourKeys {
    fn outlet(&self) -> Option<NeighbourOutlet> {
        let channel = self.tx_channel.or(self.device.as_ref().map(|_| 0))?;
        Some(NeighbourOutlet { device: self.device.clone(), channel, gain: self.gain.clone() })
    }
}

keys! {
    pub struct InterfererKeys in "interferer" {
        /// tone, carrier, bursts or hopper, which picks the defaults below
        usual: InterfererSettings = choice("kind", &INTERFERERS).or("tone"),
        /// While it is on, relative to a full cell. Up to 90
        power_db: f64 = number("power_db", -100.0..=90.0).or(0),
        /// From the centre of the samples. `tx.rate` must leave room for it
        offset_hz: f64 = hz("offset_hz", -125e6..=125e6).or(0),
        /// The width of band-limited noise; 0 is a tone
        width_hz: Option<f64> = hz("width_hz", 0.0..=250e6).usually("by kind"),
        /// The length of a packet
        duration_s: Option<f64> = microseconds("duration_us", 0.01, 1e7).usually("by kind"),
        /// One packet comes at a random time in each period
        period_s: Option<f64> = microseconds("period_us", 0.01, 1e7).usually("by kind"),
        /// Each packet lies at a random place in a band this wide
        hop_hz: Option<f64> = hz("hop_hz", 0.0..=250e6).usually("by kind"),
        /// Where it comes from, for several antennas. The cell is at 0
        angle_deg: Option<f64> = angle(),
    }
}

fn angle() -> Keys<Option<f64>> {
    number("angle_deg", -90.0..=90.0).usually("50, −35, 25, … in turn")
}

/// Reads microseconds, and gives seconds.
fn microseconds(name: &'static str, min_us: f64, max_us: f64) -> Keys<Option<f64>> {
    number(name, min_us..=max_us).map(|time| time.map(|us| us * 1e-6))
}

/// Each neighbour is a copy of the cell with another id.
pub fn read_neighbours(
    all: &[NeighbourKeys],
    sir_db: Option<f64>,
    channel: &Section,
    own_cell: &Design,
) -> Result<Vec<NeighbourSettings>> {
    if all.is_empty() {
        let message = "there is no interference to scale; add a [[channel.neighbour]]";
        channel.refuse_any(&["sir_db"], message)?;
    }
    let total_db = db_from_power(all.iter().map(|keys| power_from_db(keys.power_db)).sum());
    let loss_db = sir_db.map_or(0.0, |sir_db| total_db + sir_db);
    let neighbour = |(keys, index): (&NeighbourKeys, u16)| {
        let NeighbourKeys { id, power_db, load, delay_s, cfo_hz, angle_deg, random_series, .. } =
            *keys;
        let on_air = keys.outlet().map(|_| 0.0);
        if keys.gain.as_ref().is_some_and(|gain| on_air.is_none() || *gain == Gain::Auto) {
            let message = "this takes decibels, for a neighbour with a `tx_channel` or a `device`";
            return channel.refuse(&format!("neighbour.{index}.gain"), message);
        }
        let mut design = own_cell.clone();
        design.cell.id = id.unwrap_or((own_cell.cell.id + index + 1) % CELL_ID_COUNT);
        if random_series && design.scheme.series_use(&design.cell)?.is_none() {
            let message = format!("`{}` has no series", design.scheme.name());
            return channel.refuse(&format!("neighbour.{index}.random_series"), message);
        }
        let power_db = power_db - loss_db;
        let has_id = id.is_some();
        Ok(NeighbourSettings {
            design,
            power_db,
            load,
            delay_s: delay_s.or(on_air),
            has_id,
            seed: None,
            cfo_hz: cfo_hz.or(on_air),
            angle_deg,
            random_series,
        })
    };
    all.iter().zip(0..).map(neighbour).collect()
}

/// Takes the neighbours that have an outlet out of the channel, and tells the radio of them. They
/// are returned in the order of its outlets.
pub fn put_on_air(
    all: &[NeighbourKeys],
    neighbours: &mut Vec<NeighbourSettings>,
    mut radio: Option<&mut RadioSettings>,
    channel: &Section,
) -> Result<Vec<NeighbourSettings>> {
    let mut aired = Vec::new();
    for (index, keys) in all.iter().enumerate() {
        let Some(outlet) = keys.outlet() else { continue };
        let key = if keys.device.is_some() { "device" } else { "tx_channel" };
        let refuse = |message: &str| channel.refuse(&format!("neighbour.{index}.{key}"), message);
        let Some(radio) = radio.as_deref_mut() else {
            return refuse("this is for a cell on a radio; also give `tx.device`, or remove it");
        };
        if outlet.device.is_none() {
            if radio.channels.single() == Some(outlet.channel) {
                return refuse("the cell itself is on this channel; give the other one");
            } else if radio.second_channel.is_some() {
                return refuse("the cell's radio takes one neighbour; give this one a `device`");
            }
            let gain = Some(outlet.gain.clone().unwrap_or(radio.gain.clone()));
            radio.second_channel = Some(SecondChannel { index: outlet.channel, gain });
        }
        radio.neighbours.push(outlet);
        aired.push(neighbours.remove(index - aired.len()));
    }
    Ok(aired)
}

impl InterfererKeys {
    pub fn settings(&self, cell: Bandwidth) -> Result<InterfererSettings> {
        let Self { usual, power_db, offset_hz, angle_deg, .. } = *self;
        let width_hz = self.width_hz.or(usual.width_hz);
        let duration_s = self.duration_s.or(usual.packets.map(|packets| packets.duration_s));
        let period_s = self.period_s.or(usual.packets.map(|packets| packets.period_s));
        // A hopper's packets fall anywhere within the cell.
        let hops = usual.packets.is_some() && usual.width_hz.is_some();
        let room_hz = (2.0 * cell.half_width_hz() - width_hz.unwrap_or(0.0)).max(0.0);
        let hop_hz = self.hop_hz.unwrap_or(if hops { room_hz } else { 0.0 });
        let packets = match (duration_s, period_s) {
            (None, None) if hop_hz == 0.0 => None,
            (Some(duration_s), Some(period_s)) if duration_s <= period_s => {
                Some(Packets { duration_s, period_s, hop_hz })
            }
            _ => {
                let message =
                    "packets need a `duration_us`, and a `period_us` that is at least as long";
                return Err(Error::config(message));
            }
        };
        Ok(InterfererSettings { power_db, offset_hz, width_hz, packets, angle_deg })
    }
}
