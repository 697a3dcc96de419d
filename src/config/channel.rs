//! `[channel]`.

use toml::{Table, Value};

use super::Section;
use crate::air::Design;
use crate::channel::layout::Layout;
use crate::channel::{
    ChannelSettings, Impairments, InterfererSettings, MODELS, NeighbourSettings, Network, Packets,
    Path, SenderFaults,
};
use crate::error::{Error, Result, choose};
use crate::grid::CELL_ID_COUNT;
use crate::units::{db_from_power, power_from_db};

const KEYS: [&str; 28] = [
    "layout",
    "load",
    "real_neighbours",
    "seed",
    "snr_db",
    "delay_us",
    "echoes",
    "model",
    "doppler_hz",
    "speed_kmh",
    "carrier_hz",
    "cfo_hz",
    "cfo_drift_hz_per_s",
    "clock_ppm",
    "linewidth_hz",
    "iq_gain_db",
    "iq_phase_deg",
    "dc_db",
    "clip_db",
    "bits",
    "swap_iq",
    "neighbour",
    "sir_db",
    "interferer",
    "amplifier_db",
    "carrier_leak_db",
    "cfo_step_hz",
    "cfo_step_s",
];
/// Keys of which a user's own takes the place of either.
const ALTERNATIVES: [[&str; 2]; 2] = [["doppler_hz", "speed_kmh"], ["model", "echoes"]];
const LIGHT_KMH: f64 = 1.079_252_848_8e9;
const DEFAULT_CARRIER_HZ: f64 = 2e9;
const DEFAULT_DOPPLER_HZ: f64 = 5.0;
const MAX_DOPPLER_HZ: f64 = 2000.0;
const MAX_NEIGHBOURS: usize = 18;
/// TR 25.814 A.2.1.1.
const LAYOUT_MODEL: &str = "tu6";
const LAYOUT_SPEED_KMH: f64 = 3.0;
const USUAL_REAL_NEIGHBOURS: u64 = 3;
const MAX_ECHOES: usize = 32;
const MAX_INTERFERERS: usize = 32;
const DEFAULT_STEP_S: f64 = 0.025;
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
    InterfererSettings { power_db: 0.0, offset_hz: 0.0, width_hz, packets }
}

pub fn read(section: Section, own_cell: &Design) -> Result<ChannelSettings> {
    let section = section.allow(&KEYS)?;
    let number = |key: &str, limit: f64| Ok(section.number(key, -limit..=limit)?.unwrap_or(0.0));
    let (paths, doppler_hz) = read_paths(&section)?;
    Ok(ChannelSettings {
        seed: section.integer("seed", 0..=i64::MAX as u64)?.unwrap_or(1),
        snr_db: section.number("snr_db", -60.0..=200.0)?,
        delay_s: section.number("delay_us", 0.0..=60e6)?.unwrap_or(0.0) * 1e-6,
        neighbours: read_neighbours(&section, own_cell)?,
        interferers: read_interferers(&section, own_cell)?,
        network: read_network(&section)?,
        sender: SenderFaults {
            carrier_leak_db: section.number("carrier_leak_db", -100.0..=40.0)?,
            amplifier_db: section.number("amplifier_db", -20.0..=40.0)?,
        },
        paths,
        doppler_hz,
        clock_ppm: number("clock_ppm", 1000.0)?,
        impairments: Impairments {
            cfo_hz: section.hz("cfo_hz", -100e6..=100e6)?.unwrap_or(0.0),
            cfo_drift_hz_per_s: number("cfo_drift_hz_per_s", 1e6)?,
            cfo_step_hz: section.hz("cfo_step_hz", -1e6..=1e6)?.unwrap_or(0.0),
            cfo_step_s: section.number("cfo_step_s", 0.0..=1e6)?.unwrap_or(DEFAULT_STEP_S),
            linewidth_hz: section.hz("linewidth_hz", 0.0..=1e4)?.unwrap_or(0.0),
            iq_gain_db: number("iq_gain_db", 10.0)?,
            iq_phase_deg: number("iq_phase_deg", 45.0)?,
            dc_db: section.number("dc_db", -100.0..=40.0)?,
            clip_db: section.number("clip_db", -40.0..=40.0)?,
            bits: section.integer("bits", 1..=24)?.map(|bits| bits as u32),
            swap_iq: section.flag("swap_iq")?,
        },
    })
}

/// The paths, and their Doppler frequency if they fade.
fn read_paths(section: &Section) -> Result<(Vec<Path>, Option<f64>)> {
    let has_layout = section.has("layout");
    let usual = if has_layout && !section.has("echoes") {
        choose("model", LAYOUT_MODEL, &MODELS)?
    } else {
        &[]
    };
    let model = section.choice("model", &MODELS)?.unwrap_or(usual);
    let echoes = section.sections("echoes")?;
    if echoes.len() > MAX_ECHOES || (!echoes.is_empty() && !model.is_empty()) {
        return section.refuse(
            "echoes",
            format!("give a fading `model` or up to {MAX_ECHOES} `echoes`, not both"),
        );
    }
    let mut paths = model.to_vec();
    paths.extend((!echoes.is_empty()).then_some(Path {
        delay_ns: 0.0,
        power_db: 0.0,
        phase_deg: 0.0,
    }));
    for echo in echoes {
        let echo = echo.allow(&["delay_us", "gain_db", "phase_deg"])?;
        paths.push(Path {
            delay_ns: echo.number("delay_us", 0.0..=100.0)?.unwrap_or(1.0) * 1e3,
            power_db: echo.number("gain_db", -100.0..=40.0)?.unwrap_or(-6.0),
            phase_deg: echo.number("phase_deg", -360.0..=360.0)?.unwrap_or(0.0),
        });
    }
    let carrier_hz = section.hz("carrier_hz", 1e6..=100e9)?.unwrap_or(DEFAULT_CARRIER_HZ);
    let from_speed = section
        .number("speed_kmh", 0.0..=(MAX_DOPPLER_HZ * LIGHT_KMH / carrier_hz).floor())?
        .map(|kmh| carrier_hz * kmh / LIGHT_KMH);
    let doppler_hz = match (section.hz("doppler_hz", 0.0..=MAX_DOPPLER_HZ)?, from_speed) {
        (Some(_), Some(_)) => {
            return section.refuse("speed_kmh", "give `doppler_hz` or `speed_kmh`, not both");
        }
        (given, from_speed) => given.or(from_speed),
    };
    if doppler_hz.is_some() && paths.is_empty() {
        let key = if from_speed.is_some() { "speed_kmh" } else { "doppler_hz" };
        return section
            .refuse(key, "there is nothing to fade; also set a fading `model`, such as \"etu\"");
    }
    let usual_hz =
        if has_layout { carrier_hz * LAYOUT_SPEED_KMH / LIGHT_KMH } else { DEFAULT_DOPPLER_HZ };
    Ok((paths, doppler_hz.or((!model.is_empty()).then_some(usual_hz))))
}

fn read_network(section: &Section) -> Result<Option<Network>> {
    let Some(layout) = section.choice("layout", &Layout::NAMES)? else {
        let stray = ["load", "real_neighbours"].into_iter().find(|key| section.has(key));
        return stray.map_or(Ok(None), |key| {
            section.refuse(key, "this is for a `layout`; also give that, or remove it")
        });
    };
    if let Some(key) = ["snr_db", "neighbour", "sir_db"].into_iter().find(|key| section.has(key)) {
        return section.refuse(key, "in a layout, each user's place decides this; remove it, and sweep another key, such as `channel.load`");
    }
    Ok(Some(Network {
        layout,
        load: section.number("load", 0.01..=1.0)?.unwrap_or(1.0),
        real_neighbours: section
            .integer("real_neighbours", 0..=MAX_NEIGHBOURS as u64)?
            .unwrap_or(USUAL_REAL_NEIGHBOURS) as usize,
    }))
}

/// Each user's channel: `[channel]`, with the keys of the user's own table over it.
pub fn read_for_users(top: &Table, design: &Design) -> Result<Vec<ChannelSettings>> {
    let common = top.get("channel").and_then(Value::as_table).cloned().unwrap_or_default();
    let mut merged = top.clone();
    let users = merged.get_mut("user").and_then(Value::as_array_mut).into_iter().flatten();
    for own in users.filter_map(|user| user.get_mut("channel")?.as_table_mut()) {
        let is_replaced = |key: &str| {
            own.contains_key(key)
                || ALTERNATIVES.iter().any(|pair| {
                    pair.contains(&key) && pair.iter().any(|key| own.contains_key(*key))
                })
        };
        let inherited: Table =
            common.clone().into_iter().filter(|(key, _)| !is_replaced(key)).collect();
        own.extend(inherited);
    }
    let top = Section::top(&merged);
    let users = top.sections("user")?;
    let holder = |index: usize| users.get(index).filter(|user| user.has("channel")).unwrap_or(&top);
    (0..design.users.len()).map(|index| read(holder(index).section("channel")?, design)).collect()
}

/// Each is a copy of the cell with another id.
fn read_neighbours(section: &Section, own_cell: &Design) -> Result<Vec<NeighbourSettings>> {
    let neighbours =
        section.sections("neighbour")?.into_iter().zip(1..).map(|(neighbour, count)| {
            let neighbour = neighbour.allow(&[
                "id",
                "power_db",
                "load",
                "delay_us",
                "cfo_hz",
                "random_series",
            ])?;
            let mut design = own_cell.clone();
            design.cell.id = neighbour
                .integer("id", 0..=u64::from(CELL_ID_COUNT) - 1)?
                .map_or((own_cell.cell.id + count) % CELL_ID_COUNT, |id| id as u16);
            let random_series = neighbour.flag("random_series")?;
            if random_series && design.scheme.series_use(&design.cell)?.is_none() {
                return neighbour
                    .refuse("random_series", format!("`{}` has no series", design.scheme.name()));
            }
            Ok(NeighbourSettings {
                design,
                power_db: neighbour.number("power_db", -60.0..=40.0)?.unwrap_or(0.0),
                load: neighbour.number("load", 0.0..=1.0)?,
                delay_s: neighbour.number("delay_us", -1e6..=1e6)?.map(|us| us * 1e-6),
                has_id: neighbour.has("id"),
                seed: None,
                cfo_hz: neighbour.hz("cfo_hz", -1e6..=1e6)?,
                random_series,
            })
        });
    let mut neighbours: Vec<NeighbourSettings> =
        neighbours.take(MAX_NEIGHBOURS + 1).collect::<Result<_>>()?;
    if neighbours.len() > MAX_NEIGHBOURS {
        return section
            .refuse("neighbour", format!("a channel has at most {MAX_NEIGHBOURS} neighbours"));
    }
    if let Some(sir_db) = section.number("sir_db", -40.0..=60.0)? {
        if neighbours.is_empty() {
            return section.refuse(
                "sir_db",
                "there is no interference to scale; add a [[channel.neighbour]]",
            );
        }
        let total_db = db_from_power(
            neighbours.iter().map(|neighbour| power_from_db(neighbour.power_db)).sum(),
        );
        neighbours.iter_mut().for_each(|neighbour| neighbour.power_db -= total_db + sir_db);
    }
    Ok(neighbours)
}

fn read_interferers(section: &Section, own_cell: &Design) -> Result<Vec<InterfererSettings>> {
    let sections = section.sections("interferer")?;
    if sections.len() > MAX_INTERFERERS {
        return section
            .refuse("interferer", format!("a channel has at most {MAX_INTERFERERS} interferers"));
    }
    sections.into_iter().map(|section| read_interferer(section, own_cell)).collect()
}

fn read_interferer(section: Section, own_cell: &Design) -> Result<InterfererSettings> {
    let section = section.allow(&[
        "kind",
        "power_db",
        "offset_hz",
        "width_hz",
        "duration_us",
        "period_us",
        "hop_hz",
    ])?;
    let usual = section.choice("kind", &INTERFERERS)?.unwrap_or(INTERFERERS[0].1);
    let seconds = |key: &str| Ok::<_, Error>(section.number(key, 0.01..=1e7)?.map(|us| us * 1e-6));
    let width_hz = section.hz("width_hz", 0.0..=250e6)?.or(usual.width_hz);
    let duration_s = seconds("duration_us")?.or(usual.packets.map(|packets| packets.duration_s));
    let period_s = seconds("period_us")?.or(usual.packets.map(|packets| packets.period_s));
    // A hopper's packets fall anywhere within the cell.
    let hops = usual.packets.is_some() && usual.width_hz.is_some();
    let room_hz =
        (2.0 * own_cell.cell.bandwidth.half_width_hz() - width_hz.unwrap_or(0.0)).max(0.0);
    let hop_hz = section.hz("hop_hz", 0.0..=250e6)?.unwrap_or(if hops { room_hz } else { 0.0 });
    let packets = match (duration_s, period_s) {
        (None, None) if hop_hz == 0.0 => None,
        (Some(duration_s), Some(period_s)) if duration_s <= period_s => {
            Some(Packets { duration_s, period_s, hop_hz })
        }
        _ => {
            return section.refuse(
                "duration_us",
                "packets need a `duration_us`, and a `period_us` that is at least as long",
            );
        }
    };
    Ok(InterfererSettings {
        power_db: section.number("power_db", -100.0..=90.0)?.unwrap_or(0.0),
        offset_hz: section.hz("offset_hz", -125e6..=125e6)?.unwrap_or(0.0),
        width_hz,
        packets,
    })
}
