//! The channel's power over delay, measured on the preamble. Every subcarrier is known there, so
//! no echo aliases, whatever the pilot layout.

use crate::dsp::fft::{Fft, spread_subcarriers};
use crate::dsp::{Complex32, Complex64, ZERO, phasor, sinc};
use crate::grid::{Bandwidth, Cell, CyclicPrefix, PREAMBLE_SYMBOLS, Pilots, SUBCARRIER_SPACING_HZ};

const MEMORY_FRAMES: f32 = 8.0;
/// Of Richardson and Lucy's method, and the samples that the taper blurs a path by on each side.
const SHARPENING_ROUNDS: usize = 12;
const BLUR: usize = 3;
/// The share of the profile that stays blurred, for paths that lie between samples.
const BLURRED_SHARE: f32 = 0.03;
/// Paths are sought within this fraction of a symbol of the centre; the rest shows the noise.
const SEARCHED_FRACTION: f64 = 0.27;
/// Below this share of the strongest path lie the window's side lobes.
const WEAKEST_PATH: f32 = 1.2e-3;
/// Shares of the power that are assumed between the paths found, and around them. They let a
/// filter follow paths that are in a fade, or too weak to see.
const BETWEEN_SHARE: f64 = 0.05;
const LEAST_AROUND_SHARE: f64 = 0.002;
/// So many delays might each hide a path just under the threshold.
const UNSEEN_CELLS: f32 = 2.0;
const AROUND_S: f64 = 4e-6;

/// How much later than the average a frame's profile lay.
#[derive(Debug, Clone, Copy, Default)]
pub struct Lateness {
    pub samples: f64,
    /// How far the average has moved by taking the frame in.
    pub absorbed_samples: f64,
}

pub struct DelayProfile {
    bandwidth: Bandwidth,
    cp: CyclicPrefix,
    /// The longest spread that the pilots can tell apart, in samples.
    alias_samples: f64,
    fft: Fft,
    taper: Vec<f32>,
    tapered: Vec<Complex32>,
    bins: Vec<Complex32>,
    /// Indexed by delay in samples, modulo the FFT size.
    average: Vec<f32>,
    frames: f32,
    /// The paths that stand out of the noise: delay in samples, rising, and share of the power.
    paths: Vec<(i64, f32)>,
    /// The blur of a single path, and work space for undoing it.
    kernel: [f32; 2 * BLUR + 1],
    sharp: Vec<f32>,
    ratios: Vec<f32>,
    /// The shares at the last [`Self::mark`], indexed like `average`.
    marked: Vec<f32>,
    /// What the noise may hide of the power.
    unseen_share: f64,
    /// The noise in a bin over the signal.
    pub noise_ratio: f32,
}

impl DelayProfile {
    pub fn new(cell: &Cell) -> Self {
        let size = cell.bandwidth.fft_size();
        let width = cell.subcarriers();
        let hann =
            |k: usize| (std::f32::consts::PI * (k as f32 + 0.5) / width as f32).sin().powi(2);
        let kernel: [f32; 2 * BLUR + 1] = std::array::from_fn(|tap| {
            let turns = (tap as f64 - BLUR as f64) / size as f64;
            (0..width)
                .map(|k| phasor(turns * k as f64) * f64::from(hann(k)))
                .sum::<Complex64>()
                .norm_sqr() as f32
        });
        let pilots_in_75 = match cell.pilots {
            Pilots::Tdm => 25.0,
            Pilots::Fdm => 7.0,
            Pilots::Scattered => 21.0,
        };
        Self {
            bandwidth: cell.bandwidth,
            cp: cell.cp,
            alias_samples: size as f64 * pilots_in_75 / 75.0,
            fft: Fft::inverse(size),
            taper: (0..width).map(hann).collect(),
            tapered: vec![ZERO; width],
            bins: vec![ZERO; size],
            average: vec![0.0; size],
            frames: 0.0,
            paths: Vec::with_capacity(size),
            kernel: kernel.map(|power| power / kernel.iter().sum::<f32>()),
            sharp: Vec::with_capacity(size),
            ratios: Vec::with_capacity(size),
            marked: vec![0.0; size],
            unseen_share: LEAST_AROUND_SHARE,
            noise_ratio: 1.0,
        }
    }

    pub fn forget(&mut self) {
        self.frames = 0.0;
    }

    /// Learns from subframe 0 as received and as sent. Returns how late its profile is, if
    /// there were earlier ones.
    pub fn measure(
        &mut self,
        received: &[Complex32],
        sent: &[Complex32],
        expected_variance: f64,
    ) -> Option<Lateness> {
        let width = self.taper.len();
        let start = received.len() - PREAMBLE_SYMBOLS * width;
        for (k, tapered) in self.tapered.iter_mut().enumerate() {
            let gain = |bin: usize| received[bin] * sent[bin].conj();
            *tapered = (gain(start + k) + gain(start + width + k)) * self.taper[k];
        }
        spread_subcarriers(&self.tapered, 1.0, &mut self.bins);
        // A hole at DC would spread over all delays.
        self.bins[0] = (self.tapered[width / 2 - 1] + self.tapered[width / 2]) / 2.0;
        self.fft.in_place(&mut self.bins);
        // Each frame counts alike, so that a step in the radio's gain leaves no trace.
        let scale = crate::dsp::vector::energy(&self.bins).max(f32::MIN_POSITIVE).recip();
        let late_samples = (self.frames > 0.0).then(|| self.lateness(scale, expected_variance));
        self.frames = (self.frames + 1.0).min(MEMORY_FRAMES);
        for (average, bin) in self.average.iter_mut().zip(&self.bins) {
            *average += (bin.norm_sqr() * scale - *average) / self.frames;
        }
        self.find_paths();
        late_samples
            .map(|samples| Lateness { samples, absorbed_samples: samples / f64::from(self.frames) })
    }

    /// The shift at which the latest profile, in `bins`, best matches the average. Unlikely shifts
    /// must match much better, as another path may just have become the strongest.
    fn lateness(&self, scale: f32, expected_variance: f64) -> f64 {
        let (middle, length) = self.extent();
        let delays = (middle - length / 2.0) as i64 - 2..=(middle + length / 2.0) as i64 + 2;
        // Amplitudes rather than powers, so that all paths count and not just the strongest.
        let fit = |shift: i64| {
            let products = delays.clone().map(|delay| {
                (self.average[self.index(delay)]
                    * self.bins[self.index(delay + shift)].norm_sqr()
                    * scale)
                    .sqrt()
            });
            2.0 * products.sum::<f32>().max(1e-20).ln()
        };
        let merit = |shift: i64| {
            f64::from(fit(shift)) - 0.05 * (shift * shift) as f64 / (expected_variance + 1.0)
        };
        let reach = 3 + (3.0 * expected_variance.sqrt()).min(20.0) as i64;
        let best = (-reach..=reach)
            .map(|shift| (merit(shift), shift))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |best| best.1);
        best as f64 + crate::dsp::parabola_peak([best - 1, best, best + 1].map(fit))
    }

    fn index(&self, delay: i64) -> usize {
        delay.rem_euclid(self.average.len() as i64) as usize
    }

    fn find_paths(&mut self) {
        let size = self.average.len();
        let centre = self.strongest_delay();
        let reach = (SEARCHED_FRACTION * size as f64) as i64;
        let power = |delay: i64| self.average[self.index(delay)];
        let outside = centre + reach + 1..centre - reach + size as i64;
        let mean = |power_of: i32| {
            outside.clone().map(|delay| power(delay).powi(power_of)).sum::<f32>()
                / outside.clone().count() as f32
        };
        let noise = mean(1);
        // A neighbour's preamble is the same in every frame, and does not average out as noise does.
        let unevenness =
            (mean(2) / (noise * noise).max(f32::MIN_POSITIVE) - 1.0).clamp(1.0 / self.frames, 1.0);
        // Noise passes this once in some dozens of profiles.
        let rarity = (10.0 * self.taper.len() as f32).ln() * unevenness;
        let peak = (centre - reach..=centre + reach).map(power).fold(0.0, f32::max);
        let threshold = (noise * (1.0 + (2.0 * rarity).sqrt() + 0.5 * rarity))
            .max(peak * WEAKEST_PATH)
            .min(0.7 * peak);
        let mut paths = std::mem::take(&mut self.paths);
        paths.clear();
        let delays = (centre - reach..=centre + reach)
            .filter(|&delay| self.average[self.index(delay)] >= threshold);
        paths.extend(
            delays.map(|delay| (delay, (self.average[self.index(delay)] - noise).max(1e-20))),
        );
        let signal: f32 = paths.iter().map(|path| path.1).sum();
        paths.iter_mut().for_each(|path| path.1 /= signal);
        self.paths = paths;
        self.unseen_share =
            f64::from(UNSEEN_CELLS * (threshold - noise) / signal).clamp(LEAST_AROUND_SHARE, 0.15);
        self.noise_ratio =
            (PREAMBLE_SYMBOLS as f32 * noise * size as f32 / signal).clamp(1e-5, 10.0);
    }

    /// In samples, like the other delays.
    pub fn strongest_delay(&self) -> i64 {
        self.paths.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |path| path.0)
    }

    /// The middle and the length of the stretch that holds the paths.
    fn extent(&self) -> (f64, f64) {
        let first = self.paths.first().map_or(0, |path| path.0);
        let last = self.paths.last().map_or(0, |path| path.0);
        ((first + last) as f64 / 2.0, (last - first + 1) as f64)
    }

    pub fn rms_spread_s(&self) -> f64 {
        let moment = |power: i32, about: f64| {
            self.paths
                .iter()
                .map(|&(delay, share)| (delay as f64 - about).powi(power) * f64::from(share))
                .sum::<f64>()
        };
        // The taper alone spreads a path by this many samples squared.
        const TAPER_VARIANCE: f64 = 0.97;
        (moment(2, moment(1, 0.0)) - TAPER_VARIANCE).max(0.0).sqrt() / self.bandwidth.rate_hz()
    }

    /// Where the FFT should begin, relative to a symbol's nominal start after its prefix: in the
    /// middle of the places that let the least of other symbols in.
    pub fn window_offset(&self) -> f64 {
        let prefix = self.cp.samples(self.bandwidth, 1) as f64;
        let (middle, length) = self.extent();
        let leak = |offset: f64| -> f64 {
            let excess = |delay: f64| (offset - delay).max(delay - prefix - offset).max(0.0);
            self.paths.iter().map(|&(delay, share)| f64::from(share) * excess(delay as f64)).sum()
        };
        let slack = (length - prefix).max(0.0);
        let tries = (-8..=8).map(|step| middle - prefix / 2.0 + slack * f64::from(step) / 16.0);
        tries
            .map(|offset| (leak(offset), offset))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0.0, |best| best.1)
    }

    /// Undoes the taper's blur, which would use up what little room sparse pilots leave.
    fn sharpen(&mut self) {
        let blur = |values: &[f32], i: usize| -> f32 {
            let near = i.saturating_sub(BLUR)..(i + BLUR + 1).min(values.len());
            let offsets = near
                .map(|j| (values[j], (self.paths[j].0 - self.paths[i].0).unsigned_abs() as usize));
            offsets
                .map(|(value, offset)| value * self.kernel.get(BLUR + offset).unwrap_or(&0.0))
                .sum()
        };
        self.sharp.clear();
        self.sharp.extend(self.paths.iter().map(|path| path.1));
        for _ in 0..SHARPENING_ROUNDS {
            self.ratios.clear();
            self.ratios.extend(
                self.paths
                    .iter()
                    .enumerate()
                    .map(|(i, path)| path.1 / blur(&self.sharp, i).max(1e-30)),
            );
            self.sharp
                .iter_mut()
                .enumerate()
                .for_each(|(i, share)| *share *= blur(&self.ratios, i));
        }
    }

    /// Fills `out` with E[h(k + i) · conj(h(k))] for i = 0, 1, 2 and so on.
    pub fn correlation(&mut self, out: &mut [Complex64]) {
        self.sharpen();
        let size = self.average.len() as f64;
        let (middle, length) = self.extent();
        let usable = 0.95 * self.alias_samples;
        let around = (length + AROUND_S * SUBCARRIER_SPACING_HZ * size).min(usable).max(length);
        // Weak paths mostly come after the strong ones.
        let around_middle = middle + 0.35 * (around - length);
        // Where the pilots cannot resolve the whole stretch, only the paths found can be followed.
        let between_share = if length < usable { BETWEEN_SHARE } else { 0.0 };
        for (i, out) in out.iter_mut().enumerate() {
            let lag = i as f64 / size;
            *out = phasor(-lag * middle) * between_share * sinc(lag * length)
                + phasor(-lag * around_middle) * self.unseen_share * sinc(lag * around);
        }
        for (&(delay, blurred), sharp) in self.paths.iter().zip(&self.sharp) {
            let share = sharp + BLURRED_SHARE * (blurred - sharp);
            let mut term =
                Complex64::from(f64::from(share) * (1.0 - between_share - self.unseen_share));
            let turn = phasor(-delay as f64 / size);
            for out in out.iter_mut() {
                *out += term;
                term *= turn;
            }
        }
    }

    /// Remembers the profile, for [`Self::novelty`].
    pub fn mark(&mut self) {
        self.marked.fill(0.0);
        for &(delay, share) in &self.paths {
            let index = self.index(delay);
            self.marked[index] = share;
        }
    }

    /// The share of the power that lies where the marked profile had far less.
    pub fn novelty(&self) -> f32 {
        let near = |delay: i64| {
            (-2..=2).map(|step| self.marked[self.index(delay + step)]).fold(0.0, f32::max)
        };
        self.paths.iter().map(|&(delay, share)| (share - 4.0 * near(delay)).max(0.0)).sum()
    }
}
