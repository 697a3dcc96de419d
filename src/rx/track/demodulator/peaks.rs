//! Tells a peak of the cell's own signal from an impulse, so that its blanking can be undone.
//!
//! OFDM reaches the blanker's threshold by chance, and regularly where zeros meet a weak scrambler
//! seed. Such a peak is made of the cell's subcarriers, so cutting it out spills power into the
//! empty band beside the cell. An impulse has power there already, and cutting it out removes that.

use crate::dsp::ofdm::{Correction, SymbolTransform};
use crate::dsp::{Complex32, ZERO, vector};
use crate::grid::Raster;

/// The band that is examined on each side, as a share of the cell's width. A radio's filter would
/// hide an impulse further out.
const GUARD_SHARE: f32 = 0.125;
/// The log-likelihood ratio from which a peak counts as the cell's own. Noise gives 1 in 50 such.
const MIN_LOG_LIKELIHOOD: f32 = 4.0;
/// QAM with a biased payload has up to this multiple of its usual power.
const MAX_SYMBOL_POWER: f32 = 1.5;

pub struct PeakRestorer {
    transform: SymbolTransform,
    guard_subcarriers: usize,
    /// The spectra of a blanked symbol and of what was removed from it, with both guard bands.
    blanked: Vec<Complex32>,
    removed: Vec<Complex32>,
}

impl PeakRestorer {
    pub fn new(raster: Raster) -> Self {
        let room = (raster.fft_size() - raster.subcarriers) / 2 - 1;
        let guard_subcarriers = room.min((GUARD_SHARE * raster.subcarriers as f32) as usize);
        let spectrum = vec![ZERO; raster.subcarriers + 2 * guard_subcarriers];
        Self {
            transform: SymbolTransform::plain(raster.fft_size()),
            guard_subcarriers,
            blanked: spectrum.clone(),
            removed: spectrum,
        }
    }

    /// Takes a symbol's samples as the blanker left them.
    pub fn set_blanked(&mut self, samples: &[Complex32], correction: Correction) {
        self.transform.demodulate(samples, correction, &mut self.blanked);
    }

    /// Adds the `removed` samples to the symbol's `bins` if they were the cell's own, and says
    /// whether they were. `level` is the most power that the cell usually gives a bin.
    pub fn restore(
        &mut self,
        removed: &[Complex32],
        correction: Correction,
        level: f32,
        bins: &mut [Complex32],
    ) -> bool {
        self.transform.demodulate(removed, correction, &mut self.removed);
        let cell = self.guard_subcarriers..self.guard_subcarriers + bins.len();
        let restored_power = |index: usize| (self.blanked[index] + self.removed[index]).norm_sqr();
        let guards = (0..cell.start).chain(cell.end..self.blanked.len());
        let spill_restored: f32 = guards.map(restored_power).sum();
        let spill_blanked =
            vector::energy(&self.blanked[..cell.start]) + vector::energy(&self.blanked[cell.end..]);
        let noise = spill_restored / (2 * self.guard_subcarriers) as f32;
        let power = cell.clone().map(restored_power).sum::<f32>() / bins.len() as f32;
        let is_own = spill_blanked - spill_restored > MIN_LOG_LIKELIHOOD * noise
            && power < MAX_SYMBOL_POWER * level;
        if is_own {
            bins.iter_mut().zip(&self.removed[cell]).for_each(|(bin, removed)| *bin += removed);
        }
        is_own
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::Random;
    use crate::grid::{Bandwidth, CyclicPrefix};

    /// Blanks the samples that are 14 dB above the mean, in a symbol whose first `equal` bins
    /// agree. Returns whether that is undone, and the error's share of the power afterwards.
    fn outcome(equal: usize, impulse: f32, seed: u64) -> (bool, f32) {
        let raster = Bandwidth::Mhz5.raster(CyclicPrefix::Short);
        let size = raster.fft_size();
        let mut random = Random::new(seed);
        let phase = |index: usize| if index < equal { 0 } else { random.below(4) };
        let sent: Vec<_> =
            (0..raster.subcarriers).map(phase).map(|turn| Complex32::I.powu(turn as u32)).collect();
        let mut transform = SymbolTransform::plain(size);
        let mut samples = vec![ZERO; size];
        transform.modulate(&sent, (size as f32).recip(), &mut samples);
        let mean = vector::energy(&samples) / size as f32;
        random.add_noise(&mut samples, 0.001 * mean);
        samples[100] += (impulse * mean).sqrt();
        let remove = |sample: &mut Complex32| {
            if sample.norm_sqr() > 24.0 * mean { std::mem::take(sample) } else { ZERO }
        };
        let removed: Vec<_> = samples.iter_mut().map(remove).collect();
        assert!(vector::energy(&removed) > 0.0);

        let mut bins = vec![ZERO; sent.len()];
        transform.demodulate(&samples, Correction::NONE, &mut bins);
        let mut restorer = PeakRestorer::new(raster);
        restorer.set_blanked(&samples, Correction::NONE);
        let is_own = restorer.restore(&removed, Correction::NONE, 1.0, &mut bins);
        let error: f32 = bins.iter().zip(&sent).map(|(a, b)| (a - b).norm_sqr()).sum();
        (is_own, error / sent.len() as f32)
    }

    #[test]
    fn a_peak_of_the_cell_is_restored_and_an_impulse_of_the_same_height_is_not() {
        for seed in 0..20 {
            let (is_own, error) = outcome(130, 0.0, seed);
            assert!(is_own && error < 0.001, "{error}");
            let (is_own, error) = outcome(0, 70.0, seed);
            assert!(!is_own && error < 0.02, "{error}");
        }
    }
}
