//! Finds the steps of an automatic gain control (AGC), so that they can be undone in the samples.
//!
//! A step scales the next subframe's pilots and leaves their shape, which no burst does, and it
//! does so at once, which no fade does. The samples' power then shows where it lies. Looking ahead
//! costs two FFTs, so it is done only after the power has jumped.

use super::demodulator::{Demodulator, Placement};
use super::pilots::{FirstPilots, KnownPilots};
use crate::air::SubframeTime;
use crate::dsp::average::Average;
use crate::dsp::vector::{correlate, energy};
use crate::dsp::{Complex32, ZERO};
use crate::grid::MAX_SYMBOLS;
use crate::rx::front_end::History;

/// The smallest step, as a share of the amplitude. It is 0.7 dB.
const MIN_STEP: f32 = 0.08;
/// A jump's square exceeds the geometric mean of the usual ones by the first factor, which for
/// Gaussian changes is five standard deviations, and the latest one by the second.
const OVER_USUAL: f32 = 90.0;
const OVER_LATEST: f32 = 9.0;
const NOISE_SIGMAS: f32 = 5.0;
/// Smaller changes of the amplitude count as this share of it.
const MIN_CHANGE: f32 = 0.003;
const MEMORY_SUBFRAMES: f32 = 32.0;
const SETTLED_SUBFRAMES: f32 = 10.0;
/// A step leaves at most this share of the incoherent power that a burst of its size would. A burst
/// does as little by chance with a probability of e to the minus the second value.
const MAX_BURST_SHARE: f32 = 0.4;
const MIN_SURPRISE: f32 = 14.0;
/// It looks ahead for this many subframes after the pilots have jumped.
const WATCH_SUBFRAMES: u32 = 2000;
/// The levelled samples stay within this factor of their first scale.
const MAX_LEVELLING: f32 = 1e5;
/// By about this much the logarithm of a symbol's power differs from the subframe before, times the
/// root of the subcarriers. Loads change too, so the prior on it is Cauchy's, with this weight.
const POWER_SCATTER: f32 = 2.5;
const PRIOR_WEIGHT: f32 = 2.0;

/// Tells a jump in a series of powers from its usual changes.
#[derive(Default)]
struct Jumps {
    amplitude: f32,
    /// Of the squared changes in amplitude.
    log_usual: Average,
    latest: f32,
}

impl Jumps {
    /// The square of the smallest change that counts.
    fn limit(&self) -> f32 {
        let is_settled = self.log_usual.count >= SETTLED_SUBFRAMES;
        let usual = if is_settled { self.log_usual.value.exp() } else { f32::INFINITY };
        (OVER_USUAL * usual).max(OVER_LATEST * self.latest).max((MIN_STEP * self.amplitude).powi(2))
    }

    fn is_jump(&mut self, power: f32) -> bool {
        let amplitude = power.sqrt();
        let change = (amplitude - self.amplitude).powi(2);
        let is_jump = self.amplitude > 0.0 && change > self.limit();
        if self.amplitude > 0.0 {
            let floor = (MIN_CHANGE * self.amplitude).powi(2) + f32::MIN_POSITIVE;
            self.log_usual.add((change + floor).ln(), MEMORY_SUBFRAMES);
            // Two jumps in a row are a fade.
            self.latest = if is_jump && self.latest > 0.0 { 0.0 } else { change + floor };
        }
        self.amplitude = amplitude;
        is_jump
    }
}

pub struct GainSteps {
    pub first_pilots: FirstPilots,
    pilot_jumps: Jumps,
    last_symbol_jumps: Jumps,
    /// The subframes for which it goes on looking ahead.
    watch: u32,
    /// The first pilots of the previous subframe if it looked then, of this one and of the next.
    gains: [Vec<Complex32>; 3],
    symbol: Vec<Complex32>,
    /// Whether a step has been left for this subframe, as it lies in its first symbol.
    is_pending: bool,
    /// The running sum of the samples' powers.
    energies: Vec<f64>,
}

impl GainSteps {
    pub fn new(first_pilots: FirstPilots) -> Self {
        Self {
            first_pilots,
            pilot_jumps: Jumps::default(),
            last_symbol_jumps: Jumps::default(),
            watch: 0,
            gains: Default::default(),
            symbol: Vec::new(),
            is_pending: false,
            energies: Vec::new(),
        }
    }

    /// The next subframe does not follow the latest.
    pub fn interrupt(&mut self) {
        self.pilot_jumps.amplitude = 0.0;
        self.last_symbol_jumps.amplitude = 0.0;
        self.gains[1].clear();
        self.is_pending = false;
    }

    /// Takes the power of pilots that were sound, as it was before levelling. Otherwise a fade that
    /// has once passed for a step would be levelled for ever.
    pub fn see_pilots(&mut self, power: f32) {
        if self.pilot_jumps.is_jump(power) {
            self.watch = WATCH_SUBFRAMES;
        }
    }

    /// If the gain steps within the subframe whose `bins` were just read, it has the demodulator
    /// undo that, and returns the step as a ratio of powers.
    pub fn undo(
        &mut self,
        demodulator: &mut Demodulator,
        history: &History,
        (place, time): (Placement, SubframeTime),
        pilots: &mut dyn KnownPilots,
        bins: &[Complex32],
    ) -> Option<f32> {
        let raster = demodulator.raster;
        // Under a light load the preamble is louder than any other last symbol.
        let has_jumped = !time.is_first()
            && self.last_symbol_jumps.is_jump(energy(&bins[bins.len() - raster.subcarriers..]));
        self.watch = self.watch.saturating_sub(1).max(if has_jumped { 2 } else { 0 });
        self.gains.swap(0, 1);
        self.gains[1].clear();
        if self.watch == 0 {
            return None;
        }
        self.symbol.resize(raster.subcarriers, ZERO);
        for (later, gains) in self.gains[1..].iter_mut().enumerate() {
            demodulator.read_symbol(history, place.later(raster, later), 0, &mut self.symbol);
            // A strong interferer's leakage would pass for the pilots that a step begins from.
            if later > 0 || !demodulator.is_loud(&self.symbol) {
                self.first_pilots.gains_in(&self.symbol, pilots.at(time.plus(later as i64)), gains);
            }
        }
        let is_spoilt = std::mem::take(&mut self.is_pending) || self.gains[1].is_empty();
        let limit = self.pilot_jumps.limit() * demodulator.tuner.levelling.latest().norm_sqr();
        let mut step = self.step_since(usize::from(!is_spoilt), limit)?;
        let (mut symbol, mut index) = self.locate(demodulator, history, place, step.norm_sqr());
        if symbol == 0
            && let Some(whole) = self.step_since(0, limit)
        {
            // This subframe's first pilots have had part of the step.
            step = whole;
            (symbol, index) = self.locate(demodulator, history, place, step.norm_sqr());
        }
        self.watch = WATCH_SUBFRAMES;
        self.is_pending = symbol == raster.symbols();
        let levelling = &mut demodulator.tuner.levelling;
        let scale = (levelling.latest() / step).norm();
        if self.is_pending || !(MAX_LEVELLING.recip()..MAX_LEVELLING).contains(&scale) {
            return None;
        }
        levelling.add(index, step);
        self.last_symbol_jumps.amplitude = 0.0;
        if symbol == 0 {
            self.gains[1].clear();
        }
        Some(step.norm_sqr())
    }

    /// The step from one of the earlier `gains` to the next subframe's, if the square of the
    /// change in amplitude is over `limit`.
    fn step_since(&self, earlier: usize, limit: f32) -> Option<Complex32> {
        let before = Some(&self.gains[earlier]).filter(|gains| !gains.is_empty())?;
        let after = &self.gains[2];
        let count = after.len() as f32;
        let [old, new] = [before, after].map(|gains| (energy(gains) / count).sqrt());
        let correlation = correlate(after, before) / count / old / new;
        let incoherence = (1.0 - correlation.norm_sqr()).max(f32::EPSILON);
        let share = incoherence / (1.0 - (old / new).min(new / old).powi(2));
        // This is Chernoff's bound for a mean of exponential powers.
        let surprise = (count - 1.0) * (share - 1.0 - share.ln());
        let variance = incoherence * old * new / (2.0 * count);
        let is_step = share < MAX_BURST_SHARE
            && surprise > MIN_SURPRISE
            && (new - old).powi(2) > limit.max(NOISE_SIGMAS.powi(2) * variance);
        is_step.then(|| Complex32::from_polar(new / old, correlation.arg()))
    }

    /// The likeliest place for a step by this ratio of powers: the symbol, which may be the next
    /// subframe's first, and the sample's index. The samples of a symbol are taken as Gaussian,
    /// with about the power that it had a subframe earlier.
    fn locate(
        &mut self,
        demodulator: &mut Demodulator,
        history: &History,
        place: Placement,
        ratio: f32,
    ) -> (usize, i64) {
        let raster = demodulator.raster;
        let symbols = raster.symbols();
        let size = raster.fft_size();
        let period = raster.subframe_samples();
        let start_of = |symbol: usize| {
            if symbol < symbols {
                demodulator.window(place, symbol).0.start
            } else {
                demodulator.window(place.later(raster, 1), 0).0.start
            }
        };
        let starts: [i64; MAX_SYMBOLS + 1] = std::array::from_fn(start_of);
        let first = starts[0] - period as i64;
        let samples = demodulator.tuner.fetch(history, first..starts[symbols] + size as i64);
        self.energies.clear();
        self.energies.push(0.0);
        self.energies.extend(samples.iter().scan(0.0, |sum, sample| {
            *sum += f64::from(sample.norm_sqr());
            Some(*sum)
        }));
        let between = |from: usize, to: usize| {
            ((self.energies[to] - self.energies[from]) as f32).max(f32::MIN_POSITIVE)
        };
        let offset = |symbol: usize| (starts[symbol] - first) as usize;
        let independent = raster.subcarriers as f32;
        // The negative log-likelihood of one symbol, if all but its first samples have stepped.
        let cost = |symbol: usize, kept: usize| {
            let start = offset(symbol);
            let levelled =
                between(start, start + kept) + between(start + kept, start + size) / ratio;
            let earlier = if symbol < symbols { start - period } else { offset(0) - period };
            let change = (levelled / between(earlier, earlier + size)).ln();
            let stepped_share = (size - kept) as f32 / size as f32;
            independent * (change + stepped_share * ratio.ln())
                + PRIOR_WEIGHT * (independent * (change / POWER_SCATTER).powi(2)).ln_1p()
        };
        let mut best = (f32::MAX, 0, starts[0]);
        for (symbol, start) in starts.into_iter().enumerate().take(symbols + 1) {
            let others = (0..=symbols).filter(|&other| other != symbol);
            let rest: f32 =
                others.map(|other| cost(other, size * usize::from(other < symbol))).sum();
            for kept in 0..size {
                let total = rest + cost(symbol, kept);
                if total < best.0 {
                    best = (total, symbol, start + kept as i64);
                }
            }
        }
        (best.1, best.2)
    }
}
