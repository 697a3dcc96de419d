//! Opens a radio and applies a plan. Drivers coerce bad values silently, so each is checked first.

use soapysdr::{Device, Direction, Range};

use super::failed;
use crate::error::{Error, ErrorKind, Result, suggest};
use crate::io::radio::plan::{Abilities, Kind, Plan};
use crate::io::radio::{Gain, RadioSettings};
use crate::units::{printable, show_hz};

/// With this clock an X3xx has LTE's rates exactly.
const X3XX_CLOCK: &str = "master_clock_rate=184.32e6";

pub struct Radio<'a> {
    pub device: Device,
    pub abilities: Abilities,
    settings: &'a RadioSettings,
    direction: Direction,
}

fn refuse<T>(message: String) -> Result<T> {
    Err(Error::new(ErrorKind::Radio, message))
}

fn span(range: &Range) -> std::ops::RangeInclusive<f64> {
    range.minimum..=range.maximum.max(range.minimum)
}

impl<'a> Radio<'a> {
    pub fn open(settings: &'a RadioSettings, direction: Direction) -> Result<Self> {
        let open = |args: &str| {
            let advice = "run `gridwave devices`, and check the cable and that SoapySDR has the module for it";
            Device::new(args).map_err(|cause| {
                Error::new(
                    ErrorKind::Radio,
                    format!("cannot open the radio `{args}` ({}); {advice}", cause.message.trim()),
                )
            })
        };
        let mut device = open(&settings.device)?;
        if device.driver_key().is_ok_and(|key| key == "x300")
            && !settings.device.contains("master_clock_rate")
        {
            drop(device);
            device = open(&format!("{},{X3XX_CLOCK}", settings.device))?;
        }
        let driver = device.driver_key().unwrap_or_default();
        let hardware = device.hardware_key().unwrap_or_default();
        let name = printable(if hardware.is_empty() { &driver } else { &hardware });
        let channel = settings.channel;
        let transmits = direction == Direction::Tx;
        match device.num_channels(direction).unwrap_or(0) {
            0 => {
                return refuse(format!(
                    "{name} cannot {}; use another radio",
                    if transmits { "transmit" } else { "receive" }
                ));
            }
            count if channel >= count => {
                return refuse(format!("{name} has channels 0 to {}, not {channel}", count - 1));
            }
            _ => {}
        }
        let spans =
            |ranges: Result<Vec<Range>, _>| ranges.unwrap_or_default().iter().map(span).collect();
        let abilities = Abilities {
            kind: Kind::of(&driver, &hardware),
            name,
            transmits,
            rates_hz: spans(device.get_sample_rate_range(direction, channel)),
            filters_hz: spans(device.bandwidth_range(direction, channel)),
            gain_db: device.gain_range(direction, channel).map_or(0.0..=0.0, |range| span(&range)),
        };
        Ok(Self { device, abilities, settings, direction })
    }

    /// The radio's own spelling of a name.
    fn pick(
        &self,
        what: &str,
        given: &str,
        known: Result<Vec<String>, soapysdr::Error>,
    ) -> Result<String> {
        let known = known.unwrap_or_default();
        let names: Vec<&str> = known.iter().map(String::as_str).collect();
        let found = names.iter().find(|name| name.eq_ignore_ascii_case(given));
        found.map_or_else(
            || {
                refuse(format!(
                    "{} has no {what} `{given}`; {}",
                    self.abilities.name,
                    suggest(given, &names)
                ))
            },
            |name| Ok((*name).to_owned()),
        )
    }

    /// Returns the plan with the rate that the radio really took.
    pub fn set_up(&self, mut plan: Plan) -> Result<Plan> {
        let device = &self.device;
        let direction = self.direction;
        let RadioSettings { channel, ppm, .. } = self.settings;
        let channel = *channel;
        let name = &self.abilities.name;
        let speed = 1.0 + ppm * 1e-6;
        let cannot = |what: &'static str| {
            move |cause: soapysdr::Error| failed(format_args!("set the {what} of {name}"), &cause)
        };
        self.set_gain(&plan.gain)?;
        if let Some(source) = &self.settings.clock_source {
            device
                .set_clock_source(self.pick("clock source", source, device.list_clock_sources())?)
                .map_err(cannot("clock source"))?;
        }
        if let Some(antenna) = &self.settings.antenna {
            device
                .set_antenna(
                    direction,
                    channel,
                    self.pick("antenna", antenna, device.antennas(direction, channel))?,
                )
                .map_err(cannot("antenna"))?;
        }
        device.set_sample_rate(direction, channel, plan.rate_hz).map_err(cannot("rate"))?;
        let real_hz = device
            .sample_rate(direction, channel)
            .ok()
            .filter(|&hz| hz > 0.0)
            .unwrap_or(plan.rate_hz);
        plan.rate_hz =
            speed * if (real_hz - plan.rate_hz).abs() < 0.01 { plan.rate_hz } else { real_hz };
        if plan.rate_hz < 2.0 * (plan.bandwidth.half_width_hz() + plan.offset_hz.abs()) {
            return Err(self.abilities.too_wide(
                plan.bandwidth,
                Some(plan.rate_hz),
                plan.offset_hz,
            ));
        }
        // A change of rate resets a HackRF's filter, so the filter comes after.
        plan.filter_hz
            .iter()
            .try_for_each(|&hz| device.set_bandwidth(direction, channel, hz))
            .map_err(cannot("filter"))?;
        let centre_hz = (plan.frequency_hz - plan.offset_hz) / speed;
        let ranges = device.frequency_range(direction, channel).unwrap_or_default();
        if !ranges.is_empty() && !ranges.iter().any(|range| span(range).contains(&centre_hz)) {
            let spans: Vec<String> = ranges
                .iter()
                .map(|range| {
                    format!("{} to {}", show_hz(range.minimum.max(0.0)), show_hz(range.maximum))
                })
                .collect();
            return refuse(format!(
                "{name} tunes from {}, and not to {}",
                spans.join(", "),
                show_hz(centre_hz)
            ));
        }
        let tuning = if plan.lo_offset_hz == 0.0 {
            String::new()
        } else {
            format!("OFFSET={}", plan.lo_offset_hz)
        };
        device
            .set_frequency(direction, channel, centre_hz, tuning.as_str())
            .map_err(cannot("frequency"))?;
        Ok(plan)
    }

    fn set_gain(&self, gain: &Gain) -> Result<()> {
        let device = &self.device;
        let direction = self.direction;
        let channel = self.settings.channel;
        let name = &self.abilities.name;
        let cannot =
            |cause: soapysdr::Error| failed(format_args!("set the gain of {name}"), &cause);
        if device.has_gain_mode(direction, channel).unwrap_or(false) {
            device.set_gain_mode(direction, channel, false).map_err(cannot)?;
        }
        match gain {
            Gain::Overall(db) => device.set_gain(direction, channel, *db).map_err(cannot),
            Gain::Elements(elements) => elements.iter().try_for_each(|(element, db)| {
                let element = self.pick("gain", element, device.list_gains(direction, channel))?;
                let range = span(
                    &device
                        .gain_element_range(direction, channel, element.as_str())
                        .map_err(cannot)?,
                );
                if !range.contains(db) {
                    return refuse(format!(
                        "the {element} gain of {name} is {} to {} dB, not {db}",
                        range.start(),
                        range.end()
                    ));
                }
                device.set_gain_element(direction, channel, element, *db).map_err(cannot)
            }),
        }
    }
}
