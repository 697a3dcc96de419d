//! A simulated way from one antenna to another, with a cheap radio at its end.

mod fading;
mod impairments;
mod interferer;
pub mod layout;
mod multipath;
mod neighbour;
mod sender;
mod settings;
#[cfg(test)]
mod tests;

pub use fading::{MODELS, Path, PathGain};
pub use impairments::Impairments;
pub use interferer::{InterfererSettings, Packets};
pub use multipath::Multipath;
pub use neighbour::draw_offset_hz;
pub use sender::SenderFaults;
pub use settings::{ChannelSettings, NeighbourSettings, Network};

use crate::dsp::random::Random;
use crate::dsp::resampler::{Interpolator, Resampler};
use crate::dsp::{Complex32, ZERO};
use crate::error::Result;
use crate::grid::{Bandwidth, SUBCARRIER_SPACING_HZ};
use crate::stage::{Emit, Stage};
use crate::tx::Modulator;
use crate::units::power_from_db;
use impairments::FrontEnd;
use interferer::Interferer;
use neighbour::Neighbour;

const SILENCE_CHUNK_SAMPLES: usize = 8192;

pub struct Channel {
    silence_left: usize,
    multipath: Option<Multipath>,
    neighbours: Vec<Neighbour>,
    sender: SenderFaults,
    interferers: Vec<Interferer>,
    clock: Option<Resampler>,
    reclocked: Vec<Complex32>,
    noise_power: f32,
    random: Random,
    front_end: FrontEnd,
}

impl Channel {
    /// For a cell of `bandwidth`, at the transmitter's level.
    pub fn new(settings: &ChannelSettings, bandwidth: Bandwidth, rate_hz: f64) -> Result<Self> {
        let mut random = Random::new(settings.seed);
        let fading_random = random.fork();
        let front_end_random = random.fork();
        let delay_samples = settings.delay_s * rate_hz;
        let fraction_s = (delay_samples - (delay_samples + 1e-6).floor()).max(0.0) / rate_hz;
        let multipath = (!settings.paths.is_empty() || fraction_s * rate_hz > 1e-6).then(|| {
            Multipath::new(&settings.paths, settings.doppler_hz, fraction_s, rate_hz, fading_random)
        });
        let clock = (settings.clock_ppm != 0.0).then(|| {
            // The signal may lie anywhere in the band, so the passband is wide.
            Resampler::new(Interpolator::new(
                rate_hz * (1.0 + settings.clock_ppm * 1e-6),
                rate_hz,
                0.45 * rate_hz,
            ))
        });
        let neighbours = settings
            .neighbours
            .iter()
            .map(|neighbour| Neighbour::new(neighbour, settings, rate_hz, random.fork()));
        let neighbours = neighbours.collect::<Result<_>>()?;
        // Streams of their own, so that adding one leaves the noise as it was.
        let interferers = (1..).zip(&settings.interferers).map(|(index, &own)| {
            Interferer::new(own, rate_hz, Random::stream(settings.seed, index))
        });
        Ok(Self {
            neighbours,
            sender: settings.sender,
            interferers: interferers.collect::<Result<_>>()?,
            silence_left: (delay_samples + 1e-6) as usize,
            multipath,
            reclocked: Vec::new(),
            clock,
            noise_power: settings
                .snr_db
                .map_or(0.0, |snr_db| noise_power(bandwidth, rate_hz, snr_db)),
            random,
            front_end: FrontEnd::new(settings.impairments, rate_hz, front_end_random),
        })
    }

    pub fn multipath(&self) -> Option<&Multipath> {
        self.multipath.as_ref()
    }

    /// The neighbours' mean power in a bin, relative to the cell's own.
    pub fn interference(&self) -> f64 {
        self.neighbours.iter().map(|neighbour| neighbour.mean_power).sum()
    }

    fn digitize(&mut self, samples: &mut [Complex32]) {
        if self.noise_power > 0.0 {
            self.random.add_noise(samples, self.noise_power);
        }
        self.front_end.apply(samples);
    }

    fn pass(&mut self, samples: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        self.multipath.iter_mut().for_each(|multipath| multipath.apply(samples));
        self.neighbours.iter_mut().try_for_each(|neighbour| neighbour.add_to(samples))?;
        self.interferers.iter_mut().for_each(|interferer| interferer.add_to(samples));
        if let Some(clock) = &mut self.clock {
            clock.process(samples, &mut self.reclocked);
            std::mem::swap(samples, &mut self.reclocked);
        }
        self.digitize(samples);
        emit(samples)
    }
}

/// The noise power in each sample that gives this Es/N0.
fn noise_power(bandwidth: Bandwidth, rate_hz: f64, snr_db: f64) -> f32 {
    (Modulator::subcarrier_power(bandwidth) * rate_hz
        / SUBCARRIER_SPACING_HZ
        / power_from_db(snr_db)) as f32
}

impl Stage for Channel {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        self.sender.apply(samples);
        while self.silence_left > 0 {
            let count = self.silence_left.min(SILENCE_CHUNK_SAMPLES);
            self.silence_left -= count;
            self.pass(&mut vec![ZERO; count], emit)?;
        }
        self.pass(samples, emit)
    }

    fn finish(&mut self, emit: Emit<Vec<Complex32>>) -> Result<()> {
        let mut samples = vec![ZERO; self.multipath.as_ref().map_or(0, Multipath::memory_samples)];
        self.pass(&mut samples, emit)?;
        if let Some(clock) = &mut self.clock {
            clock.finish(&mut samples);
            self.digitize(&mut samples);
            emit(&mut samples)?;
        }
        Ok(())
    }
}
