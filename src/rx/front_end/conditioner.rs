//! Mends one antenna's NaNs, blanks impulses, normalises the scale, and removes DC and I/Q
//! imbalance.
//!
//! It works in blocks of a fixed size, so nothing after it can tell where the input was cut.

use std::ops::Range;

use super::blanker::{Blanker, LTE_BEAT_CHUNKS};
use super::block::CleanBlock;
use super::moments::{Moments, count_clipped, smallest_step};
use super::offsets::Offsets;
use crate::dsp::simd::LANES;
use crate::dsp::{Complex32, ZERO, vector};
use crate::grid::{SUBCARRIER_SPACING_HZ, block_samples};
use crate::rx::SharedFindings;
use crate::rx::settings::SearchSettings;
use crate::samples::{Gap, Mark};
use crate::stage::entry_at;

/// Mean powers outside this range are rescaled, so that later products neither overflow nor vanish.
const SAFE_POWER: Range<f32> = 1e-10..1e6;
const BLOCKS_PER_CLIPPING_CHECK: u64 = 4;
const BLOCKS_PER_STEP_CHECK: u64 = 16;

/// A block on its way, padded with zeros to whole vectors.
#[derive(Default)]
struct Block {
    samples: Vec<Complex32>,
    /// The number of samples without the padding.
    count: usize,
    moments: Moments,
    /// The signal's level, if there may be impulses above it.
    level: Option<f32>,
}

/// Turns raw samples into clean blocks.
pub struct Conditioner {
    /// The antenna's index, and the count of all.
    antenna: usize,
    antennas: usize,
    block_samples: usize,
    /// What has been given, and how much of it has been taken into blocks.
    input: Vec<Complex32>,
    taken: usize,
    /// The block that is being filled.
    pending: Vec<Complex32>,
    /// A block may wait for the next, to tell an impulse from the start of a signal.
    held: Option<Block>,
    gain: f32,
    blanker: Blanker,
    symbol_samples: f32,
    offsets: Offsets,
    /// The finished blocks, and their number. A held block comes out together with the next.
    clean: [CleanBlock; 2],
    clean_count: usize,
    origin: Option<u64>,
    accepted_samples: u64,
    gaps: Vec<(u64, Gap)>,
    blocks: u64,
    findings: SharedFindings,
}

impl Conditioner {
    pub fn new(
        antenna: usize,
        antennas: usize,
        settings: &SearchSettings,
        findings: SharedFindings,
    ) -> Self {
        let rate_hz = settings.rate_hz;
        Self {
            antenna,
            antennas,
            block_samples: block_samples(rate_hz),
            input: Vec::new(),
            taken: 0,
            pending: Vec::new(),
            held: None,
            gain: 1.0,
            blanker: Blanker::new(rate_hz, if settings.follows_lte { LTE_BEAT_CHUNKS } else { 1 }),
            symbol_samples: (rate_hz / SUBCARRIER_SPACING_HZ) as f32,
            offsets: Offsets::default(),
            clean: Default::default(),
            clean_count: 0,
            origin: None,
            accepted_samples: 0,
            gaps: Vec::new(),
            blocks: 0,
            findings,
        }
    }

    /// Takes the samples, and leaves a used buffer in their place. Call [`Self::advance`] until it
    /// has used them up.
    pub fn accept(&mut self, start: Mark, samples: &mut Vec<Complex32>) {
        self.origin.get_or_insert(start.sample);
        if self.antenna == 0 && !start.gap.is_empty() {
            self.gaps.push((self.accepted_samples, start.gap));
        }
        self.accepted_samples += samples.len() as u64;
        if self.pending.is_empty() && samples.len() == self.block_samples {
            self.pending = std::mem::replace(samples, self.spare_buffer());
        } else {
            std::mem::swap(&mut self.input, samples);
            self.taken = 0;
        }
    }

    /// Takes in one more block, if it has the samples, and says whether it had.
    pub fn advance(&mut self) -> bool {
        let count = (self.input.len() - self.taken).min(self.block_samples - self.pending.len());
        if count > 0 && self.pending.is_empty() {
            self.pending = self.spare_buffer();
            self.pending.clear();
        }
        self.pending.extend(&self.input[self.taken..][..count]);
        self.taken += count;
        let is_full = self.pending.len() == self.block_samples;
        if is_full {
            self.examine_pending();
        }
        is_full
    }

    /// Finishes the blocks that are left at the end of the stream.
    pub fn flush(&mut self) {
        if !self.pending.is_empty() {
            self.examine_pending();
        }
        if let Some(block) = self.held.take() {
            self.condition(block);
        }
    }

    pub fn take_clean(&mut self) -> &mut [CleanBlock] {
        &mut self.clean[..std::mem::take(&mut self.clean_count)]
    }

    /// The buffer that the next stage has left in a block.
    fn spare_buffer(&mut self) -> Vec<Complex32> {
        let used = self.clean.iter_mut().find(|block| block.samples.capacity() > 0);
        used.map(|block| std::mem::take(&mut block.samples)).unwrap_or_default()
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
        let mut clean = std::mem::take(&mut self.clean[self.clean_count]);
        clean.blanked.clear();
        clean.removed.clear();
        if let Some(level) = level {
            self.blank(&mut samples[..count], level, &mut clean);
        }
        if !clean.blanked.is_empty() {
            moments = Moments::of(&samples, self.gain);
        }
        if !SAFE_POWER.contains(&moments.power) {
            self.rescale(&samples);
            moments = Moments::of(&samples, self.gain);
        }
        if count == self.block_samples || self.blocks == 0 {
            self.offsets.learn(moments);
        }
        self.note(&samples[..count], moments, clean.blanked.is_empty());
        let correction = self.offsets.correction();
        correction.apply(self.gain, &mut samples);
        samples.truncate(count);
        for (_, sample) in &mut clean.removed {
            let scaled = *sample * self.gain;
            *sample = scaled - correction.image * scaled.conj();
        }
        clean.gaps.clear();
        clean.gaps.append(&mut self.gaps);
        let origin = self.origin.unwrap_or(0);
        let Self { antenna, antennas, .. } = *self;
        self.clean[self.clean_count] =
            CleanBlock { antenna, antennas, samples, image: correction.image, origin, ..clean };
        self.clean_count += 1;
        self.blocks += 1;
    }

    /// Cuts the impulses out. No peak of the signal has more energy than a whole symbol.
    fn blank(&mut self, block: &mut [Complex32], level: f32, clean: &mut CleanBlock) {
        self.blanker.find(block, self.gain, level, &mut clean.blanked);
        let dc = self.offsets.correction().dc / self.gain;
        for impulse in &clean.blanked {
            let samples = &mut block[impulse.clone()];
            let energy: f32 = samples.iter().map(|sample| (sample * self.gain).norm_sqr()).sum();
            if energy < level * self.symbol_samples {
                clean.removed.extend(impulse.clone().zip(samples.iter().map(|sample| sample - dc)));
            }
            samples.fill(dc);
        }
    }

    #[cold]
    fn rescale(&mut self, block: &[Complex32]) {
        let peak = vector::peak(block);
        if peak > 0.0 {
            self.gain = (-peak.log2().round()).clamp(-126.0, 126.0).exp2();
            entry_at(&mut self.findings.lock().antennas, self.antenna).gain_octaves =
                self.gain.log2();
            self.offsets = Offsets::default();
            self.blanker.forget();
        }
    }

    fn note(&self, block: &[Complex32], moments: Moments, is_untouched: bool) {
        let mut findings = self.findings.lock();
        findings.samples += if self.antenna == 0 { block.len() as u64 } else { 0 };
        findings.has_signal |= moments.power > 0.0;
        let own = entry_at(&mut findings.antennas, self.antenna);
        own.energy +=
            block.len() as f64 * f64::from(moments.variance()) / f64::from(self.gain).powi(2);
        if self.blocks.is_multiple_of(BLOCKS_PER_CLIPPING_CHECK) {
            own.clipped += count_clipped(block, moments.variance().sqrt() / self.gain);
            own.examined += 2 * block.len() as u64;
        }
        if is_untouched && self.blocks.is_multiple_of(BLOCKS_PER_STEP_CHECK) {
            own.step = own.step.into_iter().chain(smallest_step(block)).reduce(f32::min);
        }
    }
}
