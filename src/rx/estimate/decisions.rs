//! What an equalized bin's distance from the nearest point says of its noise.
//!
//! In strong noise the nearest point is often not the one that was sent, so the distance reads
//! low. A curve for each constellation undoes that. Logarithms are natural, and powers are
//! relative to the constellation's.

use std::sync::LazyLock;

use fearless_simd::{f32x16, i32x16, prelude::*};

use crate::dsp::partial::{self, LANES, load, padded, store};
use crate::dsp::qam::Modulation;
use crate::dsp::simd::{unrolled, vectorized};
use crate::dsp::split::Split;
use crate::dsp::{Complex32, narrow, phasor};

/// Noise below this share of the squared half spacing does no harm, and is not told apart.
const HARMLESS_SHARE: f32 = 0.03;
/// The curves have this many points, from that floor up to this logarithm. Beyond it the slope is one.
const KNOTS: usize = 12;
const MAX_LOG: f32 = 2.0;
/// The draws of noise behind each point. They are spread evenly, and not at random.
const DRAWS: usize = 1024;
/// A power's mean over its geometric mean, exp(Euler's constant).
const MEAN_OVER_GEOMETRIC: f32 = 1.78;
const GOLDEN_TURNS: f64 = 0.618_033_988_75;

/// Straight pieces, as a sum of ramps that each begin at a knot. Unlike a table, that needs no
/// look-up lane by lane.
struct Curve {
    offset: f32,
    knots: [f32; KNOTS],
    /// The slope's change at each knot.
    bends: [f32; KNOTS],
}

impl Curve {
    fn through(xs: [f32; KNOTS], ys: [f32; KNOTS]) -> Self {
        let slope_before = |knot: usize| match knot {
            0 => 0.0,
            KNOTS => 1.0,
            _ => (ys[knot] - ys[knot - 1]) / (xs[knot] - xs[knot - 1]),
        };
        let bends = std::array::from_fn(|knot| slope_before(knot + 1) - slope_before(knot));
        let at_knots: f32 =
            std::iter::zip(xs, bends).map(|(knot, bend): (f32, f32)| knot * bend).sum();
        Self { offset: ys[0] - at_knots, knots: xs, bends }
    }

    #[inline(always)]
    fn at<S: Simd>(&self, x: f32x16<S>) -> f32x16<S> {
        let ramps = unrolled!(n in 12 => x.max(self.knots[n]));
        // Three sums take turns, so that none waits for its last term.
        let mut sums =
            unrolled!(n in 3 => f32x16::splat(x.simd, if n == 0 { self.offset } else { 0.0 }));
        unrolled!(n in 12 => sums[n % 3] = ramps[n].mul_add(self.bends[n], sums[n % 3]));
        sums[0] + sums[1] + sums[2]
    }
}

/// One for each constellation.
type Curves = [Curve; Modulation::NAMES.len()];

/// The mean logarithm of the squared distance, by the logarithm of the noise; and its inverse.
static CURVES: LazyLock<[Curves; 2]> = LazyLock::new(|| {
    let points = Modulation::NAMES.map(|(_, modulation)| mean_distances(modulation));
    [
        points.map(|[noises, distances]| Curve::through(noises, distances)),
        points.map(|[noises, distances]| Curve::through(distances, noises)),
    ]
});

/// Logarithms of the noise, and the mean logarithm of the squared distance under each.
fn mean_distances(modulation: Modulation) -> [[f32; KNOTS]; 2] {
    let floor = HARMLESS_SHARE * modulation.half_spacing().powi(2);
    let draws: [(Complex32, Complex32); DRAWS] = std::array::from_fn(|draw| {
        let radius = (-((draw as f64 + 0.5) / DRAWS as f64).ln()).sqrt();
        (
            modulation.point(draw % (1 << modulation.bits())),
            narrow(phasor(GOLDEN_TURNS * draw as f64) * radius),
        )
    });
    let step = (MAX_LOG - floor.ln()) / (KNOTS - 1) as f32;
    let noises = std::array::from_fn(|knot| floor.ln() + step * knot as f32);
    let mut previous = f32::MIN;
    let distances = noises.map(|noise: f32| {
        let deviation = (noise.exp() - floor).max(0.0).sqrt();
        let logs = draws.iter().map(|(point, noise)| {
            let received = point + noise * deviation;
            let power = (received - modulation.nearest_point(received)).norm_sqr() + floor;
            (power.to_bits() as i32 - BITS_OF_ONE) as f32 / BITS_PER_LOG
        });
        // Kept rising, so that it has an inverse.
        previous = (logs.sum::<f32>() / DRAWS as f32).max(previous + 1e-2);
        previous
    });
    [noises, distances]
}

/// Some bins' distances from their nearest points, in logarithms of the square.
#[derive(Default)]
pub struct Observations {
    /// Each bin's constellation. One with none is QPSK or empty.
    pub modulations: Vec<Option<Modulation>>,
    /// The noise that was assumed, and the mean under it.
    assumed: Vec<f32>,
    expected: Vec<f32>,
    pub excess: Vec<f32>,
}

impl Observations {
    /// Measures the errors of bins after the matched filter, whose SNRs are the `sinrs`.
    pub fn observe(&mut self, matched: &[Complex32], sinrs: &[f32]) {
        let curves = &CURVES[0];
        let count = matched.len();
        let [assumed, expected, excess] = [&mut self.assumed, &mut self.expected, &mut self.excess]
            .map(|values| {
                values.resize(count.next_multiple_of(LANES), 0.0);
                values.as_chunks_mut::<LANES>().0
            });
        let starts = || (0..count).step_by(LANES);
        // As one loop, each step would wait too long for the one before.
        vectorized!(s => {
            for (at, (assumed, excess)) in starts().zip(assumed.iter_mut().zip(&mut *excess)) {
                let points = Constellations::new(s, &self.modulations[at..]);
                let floor = points.half_spacing() * points.half_spacing() * HARMLESS_SHARE;
                let noise = load(s, &sinrs[at..]).max(1e-12).recip();
                let distance = points.distance(partial::read(s, &matched[at..]).weighted(noise));
                fast_ln(noise + floor).store_slice(assumed);
                fast_ln(distance + floor).store_slice(excess);
            }
            for (at, ((assumed, expected), excess)) in starts().zip(assumed.iter().zip(expected).zip(excess)) {
                let points = Constellations::new(s, &self.modulations[at..]);
                let mean = points.on_own(curves, f32x16::from_slice(s, assumed));
                mean.store_slice(expected);
                (f32x16::from_slice(s, excess) - mean).store_slice(excess);
            }
        });
        self.excess.truncate(count);
    }

    /// Replaces the predicted excess of each bin from the `first` on with the noise under which it
    /// would have that on average, over the one assumed. With a `shape`, the noise is Student's t
    /// of twice this many degrees of freedom, and the bin's own residual counts too.
    /// Returns the means of those factors and of their inverses, over the bins with a constellation.
    pub fn to_noise_factors(
        &self,
        first: usize,
        values: &mut [f32],
        shape: Option<f32>,
    ) -> [f32; 2] {
        let curves = &CURVES[1];
        let modulations = &self.modulations[..first + values.len()];
        let [sum, inverse_sum, count] = vectorized!(s => {
            let zero = f32x16::splat(s, 0.0);
            let mut sums = [zero; 3];
            for (at, values) in (first..).step_by(LANES).zip(values.chunks_mut(LANES)) {
                let points = Constellations::new(s, &modulations[at..]);
                let predicted = load(s, values);
                let log_noise = points.on_own(curves, load(s, &self.expected[at..]) + predicted);
                let mut factor = fast_exp(log_noise - load(s, &self.assumed[at..]));
                if let Some(shape) = shape {
                    let surprise = fast_exp(load(s, &self.excess[at..]) - predicted);
                    factor *= surprise.mul_add(MEAN_OVER_GEOMETRIC.recip(), shape) * (shape + 1.0).recip();
                }
                store(factor, values);
                let counts = points.kind.simd_lt(0.0).select(zero, zero + 1.0);
                sums = [counts.mul_add(factor, sums[0]), sums[1] + counts / factor, sums[2] + counts];
            }
            [partial::sum(sums[0]), partial::sum(sums[1]), partial::sum(sums[2])]
        });
        [sum / count, inverse_sum / count]
    }
}

/// One in each lane.
struct Constellations<S: Simd> {
    /// The modulation's number. It is negative for QPSK with zero as a further point.
    kind: f32x16<S>,
}

impl<S: Simd> Constellations<S> {
    #[inline(always)]
    fn new(s: S, modulations: &[Option<Modulation>]) -> Self {
        let modulations = padded(modulations);
        let kinds = unrolled!(n in 16 => modulations[n].map_or(-1, |modulation| modulation as i32));
        Self { kind: i32x16::from_slice(s, &kinds).to_float() }
    }

    /// Each lane's own value.
    #[inline(always)]
    fn each(&self, value: impl Fn(Modulation) -> f32) -> f32x16<S> {
        let mut values = f32x16::splat(self.kind.simd, value(Modulation::Qpsk));
        for modulation in [Modulation::Qam16, Modulation::Qam64] {
            let is_it = self.kind.simd_eq(f32::from(modulation as u8));
            values = is_it.select(f32x16::splat(self.kind.simd, value(modulation)), values);
        }
        values
    }

    #[inline(always)]
    fn half_spacing(&self) -> f32x16<S> {
        self.each(Modulation::half_spacing)
    }

    /// The square of that from the nearest point.
    #[inline(always)]
    fn distance(&self, bins: Split<S>) -> f32x16<S> {
        let half_spacing = self.half_spacing();
        let rings_per_unit = self.each(|modulation| 0.5 / modulation.half_spacing());
        let outermost = self.each(|modulation| f32::from((1u8 << (modulation.bits() / 2 - 1)) - 1));
        let mut distance = f32x16::splat(self.kind.simd, 0.0);
        unrolled!(part in 2 => {
            let axis = [bins.re, bins.im][part].abs();
            let ring = (axis * rings_per_unit).floor().min(outermost);
            let error = axis - ring.mul_add(2.0, 1.0) * half_spacing;
            distance = error.mul_add(error, distance);
        });
        self.kind.simd_lt(0.0).select(distance.min(bins.norm_sqr()), distance)
    }

    /// Evaluates each lane's own curve.
    #[inline(always)]
    fn on_own(&self, curves: &Curves, x: f32x16<S>) -> f32x16<S> {
        let mut y = x;
        unrolled!(kind in 3 => {
            let is_it = self.kind.max(0.0).simd_eq(kind as f32);
            if is_it.any_true() {
                y = is_it.select(curves[kind].at(x), y);
            }
        });
        y
    }
}

/// A float's bits are its binary logarithm, to within 0.09. That is ample here, and fast.
const BITS_PER_LOG: f32 = (1 << 23) as f32 / std::f32::consts::LN_2;
const BITS_OF_ONE: i32 = 127 << 23;

#[inline(always)]
fn fast_ln<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    (x.abs().bitcast::<i32x16<S>>() - BITS_OF_ONE).to_float::<f32x16<S>>() * BITS_PER_LOG.recip()
}

#[inline(always)]
fn fast_exp<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    ((x.max(-20.0).min(20.0) * BITS_PER_LOG).to_int::<i32x16<S>>() + BITS_OF_ONE).bitcast()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::Random;

    #[test]
    fn the_mean_excess_gives_the_true_noise_even_where_decisions_fail() {
        let mut random = Random::new(1);
        // The constellations take turns, and the last vector is not full.
        let modulations: Vec<_> = (0..12_003).map(|bin| Modulation::NAMES[bin % 3].1).collect();
        let mut seen = Observations::default();
        seen.modulations.extend(modulations.iter().copied().map(Some));
        for noise in [0.1f32, 0.3, 1.0, 10.0] {
            let matched: Vec<Complex32> = std::iter::zip(random.noise(12_003), &modulations)
                .map(|(draw, modulation)| {
                    (modulation.point(random.below(64)) + draw * noise.sqrt()) * 10.0
                })
                .collect();
            seen.observe(&matched, &[10.0; 12_003]);
            let mut values =
                [0, 1, 2].map(|first| seen.excess[first..].iter().step_by(3).sum::<f32>() / 4001.0);
            seen.to_noise_factors(12_000, &mut values, None);
            let is_right = |factor: &f32| (0.65..1.5).contains(&(0.1 * factor / noise));
            assert!(values.iter().all(is_right), "{values:?} for {noise}");
        }
    }

    #[test]
    fn only_a_bin_with_no_constellation_may_be_empty() {
        let mut seen = Observations::default();
        seen.modulations.extend([None, Some(Modulation::Qpsk)]);
        seen.observe(&[Complex32::ZERO; 2], &[100.0; 2]);
        // The distances are 0 and 1, and both have the floor of 0.015 added.
        assert!((seen.excess[1] - seen.excess[0] - (1.015f32 / 0.015).ln()).abs() < 0.1);
    }
}
