//! Measures the channel over a whole reception: its power, its paths and its Doppler spectrum.
//!
//! A subframe only leaves a few values here. The work is done when a report asks for it.

mod changes;
mod doppler;
mod looks;
mod path_fit;

pub use changes::Changes;
pub use looks::Echo;

use super::{Findings, RxSubframe};
use crate::grid::CyclicPrefix;
use crate::results::{ChannelPath, DelayProfile, DopplerSpectrum};
use crate::units::{db_from_power, rounded};
use doppler::Doppler;
use looks::Looks;

/// What a report says of the channel.
#[derive(Default)]
pub struct Sounding {
    pub power_dbfs: Option<f64>,
    pub paths: Vec<ChannelPath>,
    pub delay_profile: Option<DelayProfile>,
    pub doppler_hz: Option<f64>,
    pub doppler_spectrum: Option<DopplerSpectrum>,
}

#[derive(Default)]
pub struct Sounder {
    /// These are made for the latest cell.
    parts: Option<(Looks, Doppler)>,
    /// Sums of the power in all subcarriers, of its square and of the noise in one, and their
    /// number.
    power: f64,
    square: f64,
    noise: f64,
    count: f64,
    antenna: usize,
}

impl Sounder {
    /// Takes a subframe in which the cell was heard.
    pub fn add(&mut self, subframe: &RxSubframe, cp: CyclicPrefix, has_lost_blocks: bool) {
        let measurement = &subframe.measurement;
        let width = subframe.channel_estimate.len();
        self.parts.take_if(|(looks, _)| !looks.is_for(width, cp));
        let (looks, doppler) = self.parts.get_or_insert_with(|| {
            (Looks::new(width, cp, subframe.lte.is_some()), Doppler::new(width))
        });
        if !measurement.present || measurement.burst_noise.is_some() {
            return;
        }
        looks.add(subframe);
        doppler.add(subframe, has_lost_blocks);
        if let Some(power) = measurement.power {
            let power = f64::from(power / measurement.levelling);
            self.power += power;
            self.square += power * power;
            self.noise += f64::from(measurement.noise / measurement.levelling);
            self.count += 1.0;
            self.antenna = measurement.leading;
        }
    }

    /// From a sum on the receiver's scale to a mean on that of the samples.
    fn on_full_scale(&self, sum: f64, findings: &Findings) -> Option<f64> {
        let octaves = findings.antennas.get(self.antenna)?.gain_octaves;
        (self.count > 0.0).then(|| sum / self.count / 4f64.powf(octaves.into()))
    }

    /// The noise in one subcarrier, on the scale of the samples.
    pub fn noise(&self, findings: &Findings) -> Option<f64> {
        self.on_full_scale(self.noise, findings)
    }

    /// The variance of the power over its squared mean. Flat Rayleigh fading gives one.
    pub fn power_variance(&self) -> f64 {
        self.square * self.count / self.power.powi(2) - 1.0
    }

    /// The paths, each with what the FFT windows have made of it.
    pub fn echoes(&self) -> Vec<Echo> {
        self.parts.as_ref().map(|(looks, _)| looks.echoes()).unwrap_or_default()
    }

    /// How the channel changed while blocks were lost.
    pub fn changes(&self) -> Option<Changes> {
        self.parts.as_ref()?.1.finished().changes()
    }

    pub fn sounding(&self, findings: &Findings) -> Sounding {
        let Some((looks, doppler)) = &self.parts else { return Sounding::default() };
        let echoes = looks.echoes();
        let doppler = doppler.finished();
        let power = self.on_full_scale(self.power, findings);
        let strongest = Echo::strongest(&echoes);
        let path = |echo: &Echo| {
            Some(ChannelPath {
                delay_us: rounded(1e6 * (echo.delay_s - strongest?.delay_s), 3),
                power_db: rounded(db_from_power(echo.share / strongest?.share), 1),
            })
        };
        Sounding {
            power_dbfs: power.map(|power| rounded(db_from_power(power), 2)),
            paths: echoes.iter().filter_map(path).collect(),
            delay_profile: looks.profile(&echoes),
            doppler_hz: doppler.doppler_hz().map(|hz| rounded(hz, 0)),
            doppler_spectrum: doppler.spectrum(),
        }
    }
}
