//! Mends NaNs, blanks impulses, normalises the scale, and removes DC and I/Q imbalance.
//!
//! It works in blocks of a fixed size, so nothing after it can tell where the input was cut.

use std::ops::Range;

use super::History;
use super::blanker::{Blanker, LTE_BEAT_CHUNKS};
use super::moments::{Moments, count_clipped};
use super::offsets::Offsets;
use crate::dsp::simd::LANES;
use crate::dsp::{Complex32, ZERO, vector};
use crate::grid::{SUBCARRIER_SPACING_HZ, block_samples};
use crate::rx::SharedFindings;
use crate::rx::settings::SearchSettings;

/// Mean powers outside this range are rescaled, lest later products overflow or vanish.
const SAFE_POWER: Range<f32> = 1e-10..1e6;
const BLOCKS_PER_CLIPPING_CHECK: u64 = 4;

/// A block on its way, padded with zeros to whole vectors.
#[derive(Default)]
struct Block {
    samples: Vec<Complex32>,
    /// Without the padding.
    count: usize,
    moments: Moments,
    /// The signal's level, if there may be impulses above it.
    level: Option<f32>,
}

/// Takes raw samples, and keeps them conditioned in a history.
pub struct FrontEnd {
    pub history: History,
    block_samples: usize,
    /// What has been given, and how much of it has been taken into blocks.
    input: Vec<Complex32>,
    taken: usize,
    /// The block that is being filled.
    pending: Vec<Complex32>,
    /// One that waits for the next, to tell an impulse from the start of a signal.
    held: Option<Block>,
    gain: f32,
    blanker: Blanker,
    impulses: Vec<Range<usize>>,
    /// The samples of those that may be peaks of the signal, each with its place in the block.
    removed: Vec<(usize, Complex32)>,
    symbol_samples: f32,
    offsets: Offsets,
    /// The stream is delayed by one I or Q value for each that was lost.
    carried: Vec<f32>,
    blocks: u64,
    findings: SharedFindings,
}

impl FrontEnd {
    pub fn new(settings: &SearchSettings, findings: SharedFindings) -> Self {
        let rate_hz = settings.rate_hz;
        Self {
            history: History::default(),
            block_samples: block_samples(rate_hz),
            input: Vec::new(),
            taken: 0,
            pending: Vec::new(),
            held: None,
            gain: 1.0,
            blanker: Blanker::new(rate_hz, if settings.follows_lte { LTE_BEAT_CHUNKS } else { 1 }),
            impulses: Vec::new(),
            removed: Vec::new(),
            symbol_samples: (rate_hz / SUBCARRIER_SPACING_HZ) as f32,
            offsets: Offsets::default(),
            carried: Vec::new(),
            blocks: 0,
            findings,
        }
    }

    /// Takes the samples, and leaves a used buffer in their place. Call [`Self::advance`] until it
    /// has used them up.
    pub fn accept(&mut self, samples: &mut Vec<Complex32>) {
        if self.pending.is_empty() && samples.len() == self.block_samples {
            self.pending = std::mem::replace(samples, self.history.spare_buffer());
        } else {
            std::mem::swap(&mut self.input, samples);
            self.taken = 0;
        }
    }

    /// Conditions one more block. Returns false if it needs more samples.
    pub fn advance(&mut self) -> bool {
        let rest = &self.input[self.taken..];
        let count = rest.len().min(self.block_samples - self.pending.len());
        if count > 0 && self.pending.is_empty() {
            self.pending = self.history.spare_buffer();
            self.pending.clear();
        }
        self.pending.extend(&rest[..count]);
        self.taken += count;
        let is_full = self.pending.len() == self.block_samples;
        if is_full {
            self.examine_pending();
        }
        is_full
    }

    /// Conditions what is left at the end of the stream.
    pub fn finish(&mut self) {
        if !self.pending.is_empty() {
            self.examine_pending();
        }
        if let Some(block) = self.held.take() {
            self.condition(block);
        }
    }

    /// Pairs each Q value with the next I, in the history and from now on, as after a lost value.
    pub fn undo_slip(&mut self) {
        self.history = self.history.with_slip_undone(self.history.range());
        self.carried.push(0.0);
        self.offsets = Offsets::default();
    }

    fn examine_pending(&mut self) {
        let mut samples = std::mem::take(&mut self.pending);
        let count = samples.len();
        samples.resize(count.next_multiple_of(LANES), ZERO);
        let mut moments = Moments::of(&samples, self.gain);
        if !moments.power.is_finite() {
            let broken = samples.iter_mut().filter(|sample| !sample.is_finite());
            self.findings.lock().not_finite += broken.map(|sample| *sample = ZERO).count() as u64;
            moments = Moments::of(&samples, self.gain);
        }
        if let Some(mut held) = self.held.take() {
            held.level = held
                .level
                .map(|level| self.blanker.decide(&held.samples, &samples, self.gain, level));
            let gain = self.gain;
            self.condition(held);
            if gain != self.gain {
                moments = Moments::of(&samples, self.gain);
            }
        }
        let level = self.blanker.examine(&samples, self.gain, &moments);
        let waits =
            level.is_some_and(|level| self.blanker.is_undecided(&samples, self.gain, level));
        let block = Block { samples, count, moments, level };
        if waits { self.held = Some(block) } else { self.condition(block) }
    }

    fn condition(&mut self, Block { mut samples, count, mut moments, level }: Block) {
        self.impulses.clear();
        if let Some(level) = level {
            self.blank(&mut samples[..count], level);
        }
        if !self.carried.is_empty() {
            delay_values(&mut samples[..count], &mut self.carried);
        }
        if !self.impulses.is_empty() || !self.carried.is_empty() {
            moments = Moments::of(&samples, self.gain);
        }
        if !SAFE_POWER.contains(&moments.power) {
            self.rescale(&samples);
            moments = Moments::of(&samples, self.gain);
        }
        if count == self.block_samples || self.blocks == 0 {
            self.offsets.learn(moments);
        }
        self.note(&samples[..count], moments);
        let correction = self.offsets.correction();
        correction.apply(self.gain, &mut samples);
        samples.truncate(count);
        for (place, sample) in self.removed.drain(..) {
            let scaled = sample * self.gain;
            self.history.keep_removed(place, scaled - correction.image * scaled.conj());
        }
        self.history.push(samples, correction.image, &self.impulses);
        self.blocks += 1;
    }

    /// Cuts the impulses out. No peak of the signal has more energy than a whole symbol.
    fn blank(&mut self, block: &mut [Complex32], level: f32) {
        self.blanker.find(block, self.gain, level, &mut self.impulses);
        let dc = self.offsets.correction().dc / self.gain;
        for impulse in &self.impulses {
            let samples = &mut block[impulse.clone()];
            let energy: f32 = samples.iter().map(|sample| (sample * self.gain).norm_sqr()).sum();
            if energy < level * self.symbol_samples && self.carried.is_empty() {
                self.removed.extend(impulse.clone().zip(samples.iter().map(|sample| sample - dc)));
            }
            samples.fill(dc);
        }
    }

    #[cold]
    fn rescale(&mut self, block: &[Complex32]) {
        let peak = vector::peak(block);
        if peak > 0.0 {
            self.gain = (-peak.log2().round()).clamp(-126.0, 126.0).exp2();
            self.findings.lock().gain_octaves = self.gain.log2();
            self.offsets = Offsets::default();
            self.blanker.forget();
        }
    }

    fn note(&self, block: &[Complex32], moments: Moments) {
        let mut findings = self.findings.lock();
        findings.samples += block.len() as u64;
        findings.has_signal |= moments.power > 0.0;
        if self.blocks.is_multiple_of(BLOCKS_PER_CLIPPING_CHECK) {
            findings.clipped += count_clipped(block, moments.variance().sqrt() / self.gain);
            findings.examined += 2 * block.len() as u64;
        }
    }
}

/// Puts the `carried` values in front of the samples' own, and carries the last ones over.
fn delay_values(samples: &mut [Complex32], carried: &mut [f32]) {
    let values: &mut [f32] = bytemuck::cast_slice_mut(samples);
    let count = carried.len().min(values.len());
    values.rotate_right(count);
    values[..count].swap_with_slice(&mut carried[..count]);
}
