//! `[channel]`.

use super::Section;
use crate::air::Design;
use crate::channel::{ChannelSettings, Impairments, MODELS, NeighbourSettings, Path};
use crate::error::Result;
use crate::grid::CELL_ID_COUNT;
use crate::units::{db_from_power, power_from_db};

const KEYS: [&str; 20] = [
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
];
const LIGHT_KMH: f64 = 1.079_252_848_8e9;
const DEFAULT_CARRIER_HZ: f64 = 2e9;
const DEFAULT_DOPPLER_HZ: f64 = 5.0;
const MOST_DOPPLER_HZ: f64 = 2000.0;
const MOST_NEIGHBOURS: usize = 18;
const MOST_ECHOES: usize = 32;

pub fn read(section: Section, own_cell: &Design) -> Result<ChannelSettings> {
    let section = section.allow(&KEYS)?;
    let number = |key: &str, limit: f64| Ok(section.number(key, -limit..=limit)?.unwrap_or(0.0));
    let (paths, doppler_hz) = read_paths(&section)?;
    Ok(ChannelSettings {
        seed: section.integer("seed", 0..=i64::MAX as u64)?.unwrap_or(1),
        snr_db: section.number("snr_db", -60.0..=200.0)?,
        delay_s: section.number("delay_us", 0.0..=60e6)?.unwrap_or(0.0) * 1e-6,
        neighbours: read_neighbours(&section, own_cell)?,
        paths,
        doppler_hz,
        clock_ppm: number("clock_ppm", 1000.0)?,
        impairments: Impairments {
            cfo_hz: section.hz("cfo_hz", -100e6..=100e6)?.unwrap_or(0.0),
            cfo_drift_hz_per_s: number("cfo_drift_hz_per_s", 1e6)?,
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
    let model = section.choice("model", &MODELS)?.unwrap_or_default();
    let echoes = section.sections("echoes")?;
    if echoes.len() > MOST_ECHOES || (!echoes.is_empty() && !model.is_empty()) {
        return section.refuse(
            "echoes",
            format!("give a fading `model` or up to {MOST_ECHOES} `echoes`, not both"),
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
        .number("speed_kmh", 0.0..=(MOST_DOPPLER_HZ * LIGHT_KMH / carrier_hz).floor())?
        .map(|kmh| carrier_hz * kmh / LIGHT_KMH);
    let doppler_hz = match (section.hz("doppler_hz", 0.0..=MOST_DOPPLER_HZ)?, from_speed) {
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
    Ok((paths, doppler_hz.or((!model.is_empty()).then_some(DEFAULT_DOPPLER_HZ))))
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
                delay_s: neighbour.number("delay_us", -1e6..=1e6)?.unwrap_or(0.0) * 1e-6,
                cfo_hz: neighbour.hz("cfo_hz", -1e6..=1e6)?.unwrap_or(0.0),
                random_series,
            })
        });
    let mut neighbours: Vec<NeighbourSettings> =
        neighbours.take(MOST_NEIGHBOURS + 1).collect::<Result<_>>()?;
    if neighbours.len() > MOST_NEIGHBOURS {
        return section
            .refuse("neighbour", format!("a channel has at most {MOST_NEIGHBOURS} neighbours"));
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
