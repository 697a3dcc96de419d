//! A simulated way from one antenna to those of a cheap radio.

mod array;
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

pub use array::AntennaArray;
pub use fading::{MODELS, Path, PathGain};
pub use impairments::Impairments;
pub use interferer::{InterfererSettings, Packets};
pub use multipath::Multipath;
pub use neighbour::draw_offset_hz;
pub use sender::SenderFaults;
pub use settings::{ChannelSettings, NeighbourSettings, Network};

use crate::dsp::random::Random;
use crate::dsp::resampler::{Interpolator, Resampler};
use crate::dsp::vector::overwrite;
use crate::dsp::{Complex32, ZERO};
use crate::error::Result;
use crate::grid::{Bandwidth, SUBCARRIER_SPACING_HZ};
use crate::samples::{Mark, SampleBlock};
use crate::stage::{Emit, Stage};
use crate::tx::Modulator;
use crate::units::power_from_db;
use impairments::FrontEnd;
use interferer::Interferer;
use neighbour::Neighbour;

const SILENCE_CHUNK_SAMPLES: usize = 8192;

/// The streams of random numbers from this one on are the further antennas' noise. Those before it
/// are the interferers'.
const FIRST_NOISE_STREAM: u64 = 1000;
/// And from this one on, those of the neighbours on radios.
const FIRST_AIRED_STREAM: u64 = 2000;

/// One antenna's receiver. All of them have the same oscillator and the same clock.
struct Converter {
    clock: Option<Resampler>,
    noise_power: f32,
    random: Random,
    front_end: FrontEnd,
}

impl Converter {
    fn digitize(&mut self, samples: &mut [Complex32]) {
        if self.noise_power > 0.0 {
            self.random.add_noise(samples, self.noise_power);
        }
        self.front_end.apply(samples);
    }
}

pub struct Channel {
    silence_left: usize,
    /// The way to each antenna, or none.
    multipaths: Vec<Multipath>,
    neighbours: Vec<Neighbour>,
    sender: SenderFaults,
    interferers: Vec<Interferer>,
    converters: Vec<Converter>,
    reclocked: Vec<Complex32>,
    block: SampleBlock,
    emitted_samples: u64,
}

impl Channel {
    /// Makes a channel for a cell of `bandwidth`, at the transmitter's level. The first antenna
    /// hears the same whatever the count of antennas.
    pub fn new(settings: &ChannelSettings, bandwidth: Bandwidth, rate_hz: f64) -> Result<Self> {
        let array = settings.array;
        let mut random = Random::new(settings.seed);
        let mut fading_random = random.fork();
        let oscillator_seed = random.seed();
        let delay_samples = settings.delay_s * rate_hz;
        let fraction_s = (delay_samples - (delay_samples + 1e-6).floor()).max(0.0) / rate_hz;
        let multipaths = (!settings.paths.is_empty() || fraction_s * rate_hz > 1e-6).then(|| {
            Multipath::new(
                &settings.paths,
                settings.doppler_hz,
                fraction_s,
                rate_hz,
                &mut fading_random,
            )
            .across(array, &mut fading_random)
        });
        let neighbours = settings.neighbours.iter().enumerate().map(|(index, neighbour)| {
            let steering = array.steering(neighbour.angle_deg, index);
            Neighbour::new(neighbour, &steering, settings, (rate_hz, None), random.fork())
        });
        let neighbours: Vec<_> = neighbours.collect::<Result<_>>()?;
        // Streams of their own, so that adding one leaves the noise as it was.
        let interferers = settings.interferers.iter().enumerate().map(|(index, &own)| {
            let steering = array.steering(own.angle_deg, neighbours.len() + index);
            Interferer::new(own, steering, rate_hz, Random::stream(settings.seed, index as u64 + 1))
        });
        let further_noise =
            (FIRST_NOISE_STREAM..).map(|index| Random::stream(settings.seed, index));
        let converters = std::iter::once(random).chain(further_noise).map(|random| Converter {
            // The signal may lie anywhere in the band, so the passband is wide.
            clock: (settings.clock_ppm != 0.0).then(|| {
                let sent_hz = rate_hz * (1.0 + settings.clock_ppm * 1e-6);
                Resampler::new(Interpolator::new(sent_hz, rate_hz, 0.45 * rate_hz))
            }),
            noise_power: settings
                .snr_db
                .map_or(0.0, |snr_db| noise_power(bandwidth, rate_hz, snr_db)),
            random,
            front_end: FrontEnd::new(settings.impairments, rate_hz, Random::new(oscillator_seed)),
        });
        Ok(Self {
            sender: settings.sender,
            interferers: interferers.collect::<Result<_>>()?,
            neighbours,
            silence_left: (delay_samples + 1e-6) as usize,
            multipaths: multipaths.unwrap_or_default(),
            converters: converters.take(array.antennas).collect(),
            reclocked: Vec::new(),
            block: SampleBlock::default(),
            emitted_samples: 0,
        })
    }

    pub fn antennas(&self) -> usize {
        self.converters.len()
    }

    pub fn multipath(&self, antenna: usize) -> Option<&Multipath> {
        self.multipaths.get(antenna)
    }

    /// The neighbours' mean power in a bin, relative to the cell's own.
    pub fn interference(&self) -> f64 {
        self.neighbours.iter().map(|neighbour| neighbour.mean_power).sum()
    }

    /// Leaves the first antenna's buffer in `samples`, as the next stage has left it.
    fn pass(&mut self, samples: &mut Vec<Complex32>, emit: Emit<SampleBlock>) -> Result<()> {
        let antennas = self.block.with_channels(self.converters.len());
        antennas[1..].iter_mut().for_each(|own| overwrite(own, samples));
        std::mem::swap(samples, &mut antennas[0]);
        self.multipaths.iter_mut().zip(&mut *antennas).for_each(|(path, own)| path.apply(own));
        self.neighbours.iter_mut().try_for_each(|neighbour| neighbour.add_to(antennas))?;
        self.interferers.iter_mut().for_each(|interferer| interferer.add_to(antennas));
        for (converter, own) in self.converters.iter_mut().zip(antennas) {
            if let Some(clock) = &mut converter.clock {
                clock.process(own, &mut self.reclocked);
                std::mem::swap(own, &mut self.reclocked);
            }
            converter.digitize(own);
        }
        let outcome = self.emit(emit);
        std::mem::swap(samples, self.block.samples());
        outcome
    }

    fn emit(&mut self, emit: Emit<SampleBlock>) -> Result<()> {
        self.block.start = Mark::at(self.emitted_samples);
        self.emitted_samples += self.block.count() as u64;
        emit(&mut self.block)
    }
}

/// Makes one of [`ChannelSettings::aired`], as a function that adds its next samples to those that
/// it is given. It fades as it would in the channel.
pub fn aired_neighbour(
    settings: &ChannelSettings,
    index: usize,
    rate_hz: f64,
    offset_hz: f64,
    amplitude: f32,
) -> Result<impl FnMut(&mut Vec<Complex32>) -> Result<()> + Send + use<>> {
    let random = Random::stream(settings.seed, FIRST_AIRED_STREAM + index as u64);
    let own = &settings.aired[index];
    let mut neighbour =
        Neighbour::new(own, &[amplitude.into()], settings, (rate_hz, Some(offset_hz)), random)?;
    Ok(move |samples: &mut Vec<Complex32>| neighbour.add_to(std::slice::from_mut(samples)))
}

/// The noise power in each sample that gives this Es/N0.
fn noise_power(bandwidth: Bandwidth, rate_hz: f64, snr_db: f64) -> f32 {
    (Modulator::subcarrier_power(bandwidth) * rate_hz
        / SUBCARRIER_SPACING_HZ
        / power_from_db(snr_db)) as f32
}

impl Stage for Channel {
    type Input = Vec<Complex32>;
    type Output = SampleBlock;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<SampleBlock>) -> Result<()> {
        self.sender.apply(samples);
        while self.silence_left > 0 {
            let count = self.silence_left.min(SILENCE_CHUNK_SAMPLES);
            self.silence_left -= count;
            self.pass(&mut vec![ZERO; count], emit)?;
        }
        self.pass(samples, emit)
    }

    fn finish(&mut self, emit: Emit<SampleBlock>) -> Result<()> {
        let mut samples = vec![ZERO; self.multipath(0).map_or(0, Multipath::memory_samples)];
        self.pass(&mut samples, emit)?;
        let antennas = self.block.with_channels(self.converters.len());
        for (converter, own) in self.converters.iter_mut().zip(antennas) {
            let Some(clock) = &mut converter.clock else { return Ok(()) };
            clock.finish(own);
            converter.digitize(own);
        }
        self.emit(emit)
    }
}
