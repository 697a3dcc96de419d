//! Keeps a few looks at the channel, spread evenly over a reception, and finds the paths in them.

use std::f32::consts::PI;
use std::iter::zip;
use std::ops::Range;

use super::path_fit::{PathFit, WEAKEST_SHARE};
use crate::air::write_preamble;
use crate::dsp::fft::Fft;
use crate::dsp::vector::{energy, multiply};
use crate::dsp::{Complex32, ZERO, parabola_peak};
use crate::grid::{
    Bandwidth, CyclicPrefix, PREAMBLE_SYMBOLS, SUBCARRIER_SPACING_HZ, share_in_window,
};
use crate::results::DelayProfile;
use crate::rx::RxSubframe;
use crate::units::{below_peak_db, rounded};

/// When there are this many, every other one is dropped.
const MAX_LOOKS: usize = 24;
/// Delays repeat after a symbol's body. Most of that is given to late paths.
const PREAMBLE_DELAYS_S: Range<f64> = -29e-6..37.6e-6;
/// LTE's pilots alternate between two symbols, which casts a ghost of each path 11.1 µs from it.
const PILOT_DELAYS_S: Range<f64> = -5.5e-6..9.3e-6;
const PILOT_DELAYS_LONG_S: Range<f64> = -4.4e-6..13.3e-6;
/// A report's profile reaches this far beyond the paths, in at most so many points.
const PROFILE_MARGIN_S: f64 = 2e-6;
const MAX_PROFILE_POINTS: usize = 120;
/// Noise reaches this multiple of a profile's mean in under one of 10⁵ taps.
const FAR_PEAK_RATIO: f32 = 12.0;

/// One path.
#[derive(Debug, Clone, Copy)]
pub struct Echo {
    pub delay_s: f64,
    /// Its share of the power.
    pub share: f64,
    /// The share of its amplitude that the FFT windows keep in its own bin.
    pub share_in_window: f64,
}

impl Echo {
    pub fn strongest(all: &[Self]) -> Option<Self> {
        all.iter().copied().max_by(|a, b| a.share.total_cmp(&b.share))
    }
}

/// The looks of one lock, as each lock has its own origin of delays.
#[derive(Default)]
struct Stretch {
    lock: Option<u64>,
    cell_id: u16,
    /// The looks that are kept, one after another.
    kept: Vec<Complex32>,
    seen: usize,
    window_offset_s: f64,
    /// The sum of the delay profiles of far more looks.
    profile: Vec<f32>,
}

impl Stretch {
    /// One of this many looks is kept.
    fn stride(&self) -> usize {
        (self.seen / MAX_LOOKS + 1).next_power_of_two()
    }
}

pub struct Looks {
    width: usize,
    cp: CyclicPrefix,
    is_lte: bool,
    /// A sine's root on the subcarriers and DC. Used twice, its side lobes lie 23 dB down.
    taper: Vec<Complex32>,
    fft: Fft,
    taps: Vec<Complex32>,
    tapered: Vec<Complex32>,
    latest: Stretch,
    longest: Stretch,
}

impl Looks {
    pub fn new(width: usize, cp: CyclicPrefix, is_lte: bool) -> Self {
        let size = (3 * width / 2).next_power_of_two();
        let sine = |k: usize| (PI * (k as f32 + 0.5) / (width + 1) as f32).sin();
        let stretch = || Stretch {
            kept: Vec::with_capacity(MAX_LOOKS * PREAMBLE_SYMBOLS * width),
            profile: vec![0.0; size],
            ..Stretch::default()
        };
        Self {
            width,
            cp,
            is_lte,
            taper: (0..=width).map(|k| sine(k).sqrt().into()).collect(),
            fft: Fft::inverse(size),
            taps: vec![ZERO; size],
            tapered: vec![ZERO; width + 1],
            latest: stretch(),
            longest: stretch(),
        }
    }

    pub fn is_for(&self, width: usize, cp: CyclicPrefix) -> bool {
        (self.width, self.cp) == (width, cp)
    }

    fn look_len(&self) -> usize {
        self.width * if self.is_lte { 1 } else { PREAMBLE_SYMBOLS }
    }

    pub fn add(&mut self, subframe: &RxSubframe) {
        let length = self.look_len();
        let look = &subframe.look;
        if look.len() != length {
            return;
        }
        if self.latest.lock != subframe.lock_number() {
            if self.latest.seen > self.longest.seen {
                std::mem::swap(&mut self.latest, &mut self.longest);
            }
            self.latest.lock = subframe.lock_number();
            self.latest.cell_id = subframe.lock.as_ref().map_or(0, |lock| lock.cell.id);
            self.latest.seen = 0;
            self.latest.kept.clear();
            self.latest.profile.fill(0.0);
        }
        let stretch = &mut self.latest;
        let is_kept = stretch.seen.is_multiple_of(stretch.stride());
        if is_kept {
            if stretch.kept.len() == MAX_LOOKS * length {
                for index in 1..MAX_LOOKS / 2 {
                    stretch
                        .kept
                        .copy_within(2 * index * length..(2 * index + 1) * length, index * length);
                }
                stretch.kept.truncate(MAX_LOOKS / 2 * length);
            }
            stretch.kept.extend(look);
        }
        stretch.seen += 1;
        stretch.window_offset_s = subframe.measurement.window_offset_s;
        if is_kept || subframe.measurement.dynamics.is_fading() {
            taper(look, &self.taper, &mut self.tapered);
            add_profile(
                &self.tapered,
                &self.taper,
                &mut self.fft,
                &mut self.taps,
                &mut stretch.profile,
            );
        }
    }

    fn best(&self) -> &Stretch {
        if self.latest.seen > self.longest.seen { &self.latest } else { &self.longest }
    }

    /// The paths, by rising delay.
    pub fn echoes(&self) -> Vec<Echo> {
        let stretch = self.best();
        let size = self.taps.len();
        let mut fft = Fft::inverse(size);
        let mut taps = vec![ZERO; size];
        let mut kept_profile = vec![0.0; size];
        let mut looks = Vec::new();
        for look in stretch.kept.chunks_exact(self.look_len()) {
            let mut tapered = vec![ZERO; self.taper.len()];
            taper(look, &self.taper, &mut tapered);
            add_profile(&tapered, &self.taper, &mut fft, &mut taps, &mut kept_profile);
            looks.push(tapered);
        }
        let Some(first) = looks.first() else { return Vec::new() };
        let known = zip(&self.taper, first)
            .map(|(&weight, &gain)| if gain == ZERO { ZERO } else { weight });
        let delays_s = match (self.is_lte, self.cp) {
            (false, _) => PREAMBLE_DELAYS_S,
            (true, CyclicPrefix::Short) => PILOT_DELAYS_S,
            (true, CyclicPrefix::Long) => PILOT_DELAYS_LONG_S,
        };
        let delays = delays_s.start * SUBCARRIER_SPACING_HZ..delays_s.end * SUBCARRIER_SPACING_HZ;
        let paths = PathFit::new(&Vec::from_iter(known), looks).run(delays, &mut fft, size);
        // A few looks show where fading paths are, and all of them how strong they are on average.
        let totals = [&stretch.profile, &kept_profile].map(|profile| profile.iter().sum::<f32>());
        let mut echoes = Vec::from_iter(paths.iter().map(|path| {
            let tap = self.tap_at(path.delay / SUBCARRIER_SPACING_HZ);
            let correction = stretch.profile[tap] / kept_profile[tap] * (totals[1] / totals[0]);
            self.echo(path.delay / SUBCARRIER_SPACING_HZ, (path.power * correction).into())
        }));
        if let Some((delay_s, power)) = self.far_echo(&kept_profile) {
            // What its own bins keep of it has passed for a path a whole body nearer.
            let alias_s = delay_s - delay_s.signum() / SUBCARRIER_SPACING_HZ;
            let resolution_s = (self.width as f64 * SUBCARRIER_SPACING_HZ).recip();
            echoes.retain(|echo| (echo.delay_s - alias_s).abs() > resolution_s);
            let share_in_window = self.share_in_window(delay_s);
            echoes.push(Echo { delay_s, share: power, share_in_window });
            echoes.sort_by(|a, b| a.delay_s.total_cmp(&b.delay_s));
        }
        echoes.retain(|echo| echo.share.is_normal());
        let strongest = Echo::strongest(&echoes).map_or(0.0, |echo| echo.share);
        echoes.retain(|echo| echo.share > f64::from(WEAKEST_SHARE) * strongest);
        let total: f64 = echoes.iter().map(|echo| echo.share).sum();
        echoes.iter_mut().for_each(|echo| echo.share /= total);
        echoes
    }

    fn prefix_s(&self) -> f64 {
        Bandwidth::Mhz1_25.raster(self.cp).prefix_s()
    }

    fn share_in_window(&self, delay_s: f64) -> f64 {
        share_in_window(delay_s - self.best().window_offset_s, self.prefix_s())
    }

    /// A path of which this power has stayed in its own bins.
    fn echo(&self, delay_s: f64, power: f64) -> Echo {
        let share_in_window = self.share_in_window(delay_s);
        Echo { delay_s, share: power / share_in_window.powi(2), share_in_window }
    }

    fn tap_at(&self, delay_s: f64) -> usize {
        let size = self.taps.len() as f64;
        (delay_s * SUBCARRIER_SPACING_HZ * size).round().rem_euclid(size) as usize
    }

    /// The delay and the power of a path that lies over half a symbol from the windows. It puts most
    /// of one preamble symbol into the other's window, and so into the difference of their gains.
    fn far_echo(&self, kept_profile: &[f32]) -> Option<(f64, f64)> {
        let stretch = Some(self.best()).filter(|_| !self.is_lte)?;
        let Self { width, .. } = *self;
        let size = self.taps.len();
        let mut sent = vec![ZERO; PREAMBLE_SYMBOLS * width];
        write_preamble(stretch.cell_id, &mut sent);
        let looks = stretch.kept.chunks_exact(self.look_len());
        let symbol_s = self.prefix_s() + SUBCARRIER_SPACING_HZ.recip();
        let mut fft = Fft::inverse(size);
        let mut taps = vec![ZERO; size];
        let mut tapered = vec![ZERO; width + 1];
        let mut row = vec![ZERO; width];
        let gain = energy(&self.taper).powi(2) * looks.len() as f32;
        let in_direction = |(shift_s, window, other): (f64, usize, usize)| {
            let mut profile = vec![0.0; size];
            for look in looks.clone() {
                for (k, value) in row.iter_mut().enumerate() {
                    *value =
                        (look[width + k] - look[k]) * sent[window + k] * sent[other + k].conj();
                }
                taper(&row, &self.taper, &mut tapered);
                add_profile(&tapered, &self.taper, &mut fft, &mut taps, &mut profile);
            }
            let peak = (0..size).max_by(|&a, &b| profile[a].total_cmp(&profile[b]))?;
            let around = [size - 1, 0, 1].map(|step| profile[(peak + step) % size]);
            let share = (peak as f64 + parabola_peak(around)) / size as f64;
            let offset_s = (share - share.round()) / SUBCARRIER_SPACING_HZ;
            let delay_s = shift_s + offset_s;
            let is_far = profile[peak] > FAR_PEAK_RATIO * profile.iter().sum::<f32>() / size as f32
                && profile[peak] > kept_profile[self.tap_at(delay_s)];
            let power = f64::from(profile[peak] / gain) / self.share_in_window(offset_s).powi(2);
            is_far.then_some((delay_s, power))
        };
        let found =
            [(symbol_s, width, 0), (-symbol_s, 0, width)].into_iter().filter_map(in_direction);
        found.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The mean power over delay around these paths, as the bandwidth resolves it.
    pub fn profile(&self, echoes: &[Echo]) -> Option<DelayProfile> {
        let profile = &self.best().profile;
        let origin_s = Echo::strongest(echoes)?.delay_s;
        let tap_s = (profile.len() as f64 * SUBCARRIER_SPACING_HZ).recip();
        let first_s = (echoes.first()?.delay_s - PROFILE_MARGIN_S).max(PREAMBLE_DELAYS_S.start);
        let last_s = (echoes.last()?.delay_s + PROFILE_MARGIN_S).min(PREAMBLE_DELAYS_S.end);
        let taps = (first_s / tap_s) as i64..(last_s / tap_s) as i64 + 1;
        let powers =
            Vec::from_iter(taps.clone().map(|tap| profile[self.tap_at(tap as f64 * tap_s)]));
        let group = powers.len().div_ceil(MAX_PROFILE_POINTS).max(1);
        let peaks = powers.chunks(group).map(|powers| powers.iter().copied().fold(0.0, f32::max));
        let middle = taps.start as f64 + (group - 1) as f64 / 2.0;
        Some(DelayProfile {
            first_us: rounded(1e6 * (middle * tap_s - origin_s), 3),
            step_us: rounded(1e6 * tap_s * group as f64, 5),
            power_db: below_peak_db(&Vec::from_iter(peaks)),
        })
    }
}

/// Fills `out` with the mean of a look's rows under the taper, with a zero for DC.
fn taper(look: &[Complex32], taper: &[Complex32], out: &mut [Complex32]) {
    let width = taper.len() - 1;
    let scale = width as f32 / look.len() as f32;
    out.fill(ZERO);
    for row in look.chunks_exact(width) {
        let (below, above) = out.split_at_mut(width / 2);
        zip(below, row).for_each(|(sum, gain)| *sum += gain);
        zip(&mut above[1..], &row[width / 2..]).for_each(|(sum, gain)| *sum += gain);
    }
    zip(out, taper).for_each(|(value, weight)| *value *= weight.re * scale);
}

/// Adds the power over delay of a tapered look.
fn add_profile(
    look: &[Complex32],
    taper: &[Complex32],
    fft: &mut Fft,
    taps: &mut [Complex32],
    profile: &mut [f32],
) {
    taps[look.len()..].fill(ZERO);
    multiply(look, taper, taps);
    fft.in_place(taps);
    zip(profile, taps).for_each(|(sum, tap)| *sum += tap.norm_sqr());
}
