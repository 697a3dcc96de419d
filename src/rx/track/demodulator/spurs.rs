//! Tracks steady tones and subtracts them, which costs far less than cutting them out and takes
//! nothing from the cell.
//!
//! Each symbol shows what is left of a tone, with the cell as the noise of that measurement. An
//! alpha-beta filter follows the tone's phase and frequency. Its memory grows while it predicts
//! well, and shrinks when it does not. What it cannot follow is left to the excisor.

use std::f64::consts::TAU;

use super::spur_search::SpurSearch;
use crate::dsp::tone::Tone;
use crate::dsp::{Complex32, Complex64, phasor};
use crate::rx::front_end::TONE_FACTOR;

const MAX_SPURS: usize = 8;
/// The filter's memory in symbols. The longest leaves an error 24 dB below a subcarrier.
const SHORTEST_MEMORY: f64 = 8.0;
const STEADY_MEMORY: f64 = 32.0;
const LONGEST_MEMORY: f64 = 1024.0;
/// A tone is given up after this many symbols in a row in which it was not steady.
const PATIENCE_SYMBOLS: u32 = 200;
/// The cell alone gives an error of this multiple of its level once in 10⁵ symbols.
const OUTLIER: f64 = 12.0;
/// This many outliers in a row may be a burst, and are passed over.
const BURST_SYMBOLS: u32 = 8;
/// The filter lags if its mean error over this many symbols has this share of the level. Chance
/// gives a sixth of that.
const LAG_SYMBOLS: f64 = 16.0;
const LAG_SHARE: f64 = 0.2;
/// Below this share of the level, a tone is not worth following.
const FAINT_SHARE: f64 = 0.2;
/// A peak within this share of a subcarrier's spacing is a known tone's remainder.
const SAME_TONE_SUBCARRIERS: f64 = 0.3;

struct Spur {
    /// The sample at which the phase holds. It is the middle of the latest symbol.
    reference: Option<i64>,
    phase_turns: f64,
    step_turns: f64,
    magnitude: f64,
    /// The oscillator at that frequency.
    tone: Tone,
    memory: f64,
    mean_error: Complex64,
    outliers: u32,
    unsteady_symbols: u32,
    has_settled: bool,
    /// Whether the excisor would cut it out.
    is_loud: bool,
}

impl Spur {
    fn new(step_turns: f64, is_loud: bool) -> Self {
        Self {
            reference: None,
            phase_turns: 0.0,
            step_turns,
            magnitude: 0.0,
            tone: Tone::new(step_turns),
            memory: SHORTEST_MEMORY,
            mean_error: Complex64::ZERO,
            outliers: 0,
            unsteady_symbols: 0,
            has_settled: false,
            is_loud,
        }
    }

    fn turns_at(&self, sample: i64) -> f64 {
        self.phase_turns + self.step_turns * (sample - self.reference.unwrap_or(sample)) as f64
    }

    fn power(&self) -> f64 {
        self.magnitude.powi(2)
    }

    /// A weak peak may have been chance, so it has to prove steady first.
    fn is_subtracted(&self) -> bool {
        self.has_settled || self.is_loud
    }

    fn is_lost(&self, level: f64) -> bool {
        let is_faint = self.memory >= STEADY_MEMORY && self.power() < FAINT_SHARE * level;
        is_faint || self.unsteady_symbols > PATIENCE_SYMBOLS
    }

    /// Learns from a symbol's samples, which begin at `start` and lack the subtracted tones.
    fn follow(&mut self, samples: &[Complex32], start: i64, level: f64) {
        let middle = start + samples.len() as i64 / 2;
        // Samples that are read again have nothing new to show.
        if self.reference.is_some_and(|latest| middle <= latest) {
            return;
        }
        let Complex32 { re, im } = self.tone.amplitude_in(samples);
        let left = Complex64::new(re.into(), im.into()) * phasor(-self.turns_at(start));
        let Some(latest) = self.reference else {
            self.phase_turns = left.arg() / TAU + self.step_turns * (middle - start) as f64;
            self.magnitude = left.norm();
            self.reference = Some(middle);
            return;
        };
        let error = if self.is_subtracted() { left } else { left - self.magnitude };
        if !self.adapt_memory(error, level) {
            return;
        }
        // These are the gains of a straight line through that many symbols, by least squares.
        let pairs = self.memory * (self.memory + 1.0);
        let alpha = (4.0 * self.memory - 2.0) / pairs;
        let beta = 6.0 / pairs;
        let error_turns = (error + self.magnitude).arg() / TAU;
        self.phase_turns = (self.turns_at(middle) + alpha * error_turns).fract();
        self.step_turns += beta * error_turns / (middle - latest) as f64;
        self.magnitude += alpha / 2.0 * error.re;
        self.reference = Some(middle);
        self.tone = Tone::new(self.step_turns);
    }

    /// Returns whether the error is one to learn from.
    fn adapt_memory(&mut self, error: Complex64, level: f64) -> bool {
        let is_outlier = error.norm_sqr() > OUTLIER * level;
        self.outliers = if is_outlier { self.outliers + 1 } else { 0 };
        if is_outlier && self.memory >= STEADY_MEMORY && self.outliers <= BURST_SYMBOLS {
            return false;
        }
        self.mean_error += (error - self.mean_error) / LAG_SYMBOLS;
        if is_outlier || self.mean_error.norm_sqr() > LAG_SHARE * level {
            let shorter = if is_outlier { 0.0 } else { self.memory / 2.0 };
            self.memory = shorter.max(SHORTEST_MEMORY);
            self.mean_error = Complex64::ZERO;
        } else {
            self.memory = (self.memory + 1.0).min(LONGEST_MEMORY);
        }
        let is_steady = self.memory >= STEADY_MEMORY;
        self.unsteady_symbols = if is_steady { 0 } else { self.unsteady_symbols + 1 };
        true
    }
}

/// Samples are counted at the cell's rate. A `level` is the most power that the cell and the noise
/// give a bin.
pub struct SpurCanceller {
    fft_size: usize,
    spurs: Vec<Spur>,
    pub search: SpurSearch,
}

impl SpurCanceller {
    pub fn new(fft_size: usize) -> Self {
        Self { fft_size, spurs: Vec::with_capacity(MAX_SPURS), search: SpurSearch::default() }
    }

    pub fn is_idle(&self) -> bool {
        self.spurs.is_empty()
    }

    /// Looks for further tones in one of the excisor's spectra.
    pub fn examine(&mut self, power: &[f32], level: f32) {
        let mut peaks = [(0.0, 0.0); MAX_SPURS];
        self.search.add(power, level * self.fft_size as f32, |step_turns, height| {
            let is_known = self.spurs.iter().any(|spur| {
                (spur.step_turns - step_turns).abs() * (self.fft_size as f64)
                    < SAME_TONE_SUBCARRIERS
            });
            if !is_known && height > peaks[MAX_SPURS - 1].1 {
                peaks[MAX_SPURS - 1] = (step_turns, height);
                peaks.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
            }
        });
        let found = peaks.iter().filter(|(_, height)| *height > 0.0);
        let room = MAX_SPURS - self.spurs.len();
        self.spurs.extend(
            found
                .take(room)
                .map(|&(step_turns, height)| Spur::new(step_turns, height > TONE_FACTOR)),
        );
    }

    /// Subtracts the tones from samples that begin at `start`.
    pub fn subtract(&self, samples: &mut [Complex32], start: i64) {
        for spur in self.spurs.iter().filter(|spur| spur.is_subtracted()) {
            spur.tone.subtract(spur.magnitude * phasor(spur.turns_at(start)), samples);
        }
    }

    /// Subtracts them from one symbol, and learns from what is left. Returns whether a tone has
    /// just proved steady.
    pub fn cancel(&mut self, symbol: &mut [Complex32], start: i64, level: f32) -> bool {
        self.subtract(symbol, start);
        self.spurs.iter_mut().for_each(|spur| spur.follow(symbol, start, level.into()));
        self.spurs.retain(|spur| !spur.is_lost(level.into()));
        let mut is_news = false;
        for spur in self.spurs.iter_mut().filter(|spur| spur.memory >= STEADY_MEMORY) {
            is_news |= !std::mem::replace(&mut spur.has_settled, true);
        }
        if is_news {
            self.search.hurry();
        }
        is_news
    }

    /// The frequency in subcarriers and the power of each tone that is worth reporting.
    pub fn loud_tones(&self) -> impl Iterator<Item = (f64, f32)> {
        let loud = self.spurs.iter().filter(|spur| spur.is_loud);
        loud.map(|spur| (spur.step_turns * self.fft_size as f64, spur.power() as f32))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::narrow;
    use crate::dsp::periodogram::Periodogram;
    use crate::dsp::random::Random;
    use crate::dsp::vector::energy;

    const SIZE: usize = 128;
    /// Noise of unit power stands for the cell.
    const LEVEL: f32 = 1.0 / SIZE as f32;

    /// Searches the signal in noise, and then follows it. Returns what is left of it in the last
    /// 500 symbols, over the level, and the tones that are known in the end.
    fn cancel(seed: u64, signal: impl Fn(f64) -> Complex64) -> (f32, usize) {
        let mut random = Random::new(seed);
        let mut canceller = SpurCanceller::new(SIZE);
        let mut periodogram = Periodogram::new(4 * SIZE);
        let add_signal = |noise: &[Complex32], start: usize| {
            Vec::from_iter((start..).zip(noise).map(|(n, x)| x + narrow(signal(n as f64))))
        };
        for frame in 0..32 {
            let samples = add_signal(&random.noise(4 * SIZE), frame * 4 * SIZE);
            canceller.examine(periodogram.measure(&samples), LEVEL);
        }
        let mut left = 0.0;
        for symbol in 0..1000 {
            let start = 128 * SIZE + 137 * symbol;
            let noise = random.noise(SIZE);
            let mut samples = add_signal(&noise, start);
            canceller.cancel(&mut samples, start as i64, LEVEL);
            samples.iter_mut().zip(noise).for_each(|(sample, noise)| *sample -= noise);
            left += if symbol >= 500 { energy(&samples) / 500.0 } else { 0.0 };
        }
        (left, canceller.spurs.len())
    }

    fn tone(over_level_db: f64, turns: f64) -> Complex64 {
        phasor(turns) * 10f64.powf(over_level_db / 20.0) * f64::from(LEVEL).sqrt()
    }

    #[test]
    fn steady_tones_of_any_strength_are_left_15_db_under_a_subcarrier_each() {
        for (seed, db) in (1..).zip([0.0, 10.0, 40.0, 90.0]) {
            let (left, count) =
                cancel(seed, |n| tone(db, 0.1234 * n) + tone(db / 2.0 + 3.0, -0.3071 * n));
            assert!(count == 2 && left < 2.0 * 0.03, "{db} dB: {count} tones leave {left}");
        }
    }

    #[test]
    fn a_drifting_tone_is_followed_and_one_that_ends_is_forgotten() {
        let (left, count) = cancel(1, |n| tone(20.0, 0.2 * n + 2e-10 * n * n));
        assert!(count == 1 && left < 0.3, "{count} tones leave {left}");
        assert_eq!(cancel(2, |n| tone(20.0, 0.2 * n) * f64::from(n < 5e4)), (0.0, 0));
    }

    #[test]
    fn noise_alone_is_left_untouched() {
        (1..=4).for_each(|seed| assert_eq!(cancel(seed, |_| Complex64::ZERO), (0.0, 0)));
    }
}
