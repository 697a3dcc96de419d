//! Finds narrow peaks in the mean of the excisor's spectra.

use crate::dsp::simd::vectorized;

/// In the mean of this many spectra, the cell's own bins scatter by a fifth.
const FRAMES: u32 = 32;
/// A peak has at least this multiple of the cell's level, which is five standard deviations.
const PEAK_FACTOR: f32 = 2.0;
/// This many bins from a tone, Hann's window leaves less than this share of its power.
const SKIRT_BINS: usize = 3;
const SKIRT_SHARE: f32 = 0.01;
/// The pause between searches doubles from the first of these to the second, in subframes.
const FIRST_PAUSE: u32 = 32;
const LONGEST_PAUSE: u32 = 2048;

#[derive(Default)]
pub struct SpurSearch {
    sums: Vec<f32>,
    frames: u32,
    /// The latest pause and what is left of it, in subframes.
    pause: u32,
    pause_left: u32,
}

impl SpurSearch {
    pub fn is_due(&self) -> bool {
        self.pause_left == 0
    }

    pub fn pass_subframe(&mut self) {
        self.pause_left = self.pause_left.saturating_sub(1);
    }

    /// Shortens the pauses again, since a tone that is removed may have hidden weaker ones.
    pub fn hurry(&mut self) {
        self.pause = 0;
        self.pause_left = 0;
    }

    /// Takes a spectrum with its lowest frequency first, in which the cell has at most `level`.
    /// At the end of a search it gives each peak's frequency, in turns a sample, and its height
    /// over that level.
    pub fn add(&mut self, power: &[f32], level: f32, mut on_peak: impl FnMut(f64, f32)) {
        if !self.is_due() {
            return;
        }
        self.sums.resize(power.len(), 0.0);
        vectorized!(_ => self.sums.iter_mut().zip(power).for_each(|(sum, power)| *sum += power));
        self.frames += 1;
        if self.frames < FRAMES {
            return;
        }
        let level = level * FRAMES as f32;
        for (first, around) in self.sums.windows(2 * SKIRT_BINS + 1).enumerate() {
            if let Some(offset) = tone_offset(around, PEAK_FACTOR * level) {
                let bin = (first + SKIRT_BINS) as f64 + offset;
                on_peak(bin / power.len() as f64 - 0.5, around[SKIRT_BINS] / level);
            }
        }
        self.sums.clear();
        self.frames = 0;
        self.pause = (2 * self.pause).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        self.pause_left = self.pause;
    }
}

/// How far a tone lies from the middle bin, if that has a narrow peak above `least`.
fn tone_offset(around: &[f32], least: f32) -> Option<f64> {
    let &[low, _, before, peak, after, _, high] = around else { return None };
    let is_peak = peak > least && peak > before && peak >= after;
    (is_peak && low.max(high) < least + SKIRT_SHARE * peak).then(|| {
        // This is exact under Hann's window (Grandke, 1983, for three bins).
        let [before, peak, after] = [before, peak, after].map(|power| f64::from(power).sqrt());
        2.0 * (after - before) / (before + 2.0 * peak + after)
    })
}
