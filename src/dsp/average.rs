//! Averaging in a stream.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::simd::vectorized;

/// A mean that weighs all values alike at first, and later forgets the old ones.
#[derive(Debug, Clone, Copy, Default)]
pub struct Average {
    pub value: f32,
    pub count: f32,
}

impl Average {
    /// Beyond `memory` values it is an exponential average with that time constant.
    pub fn add(&mut self, value: f32, memory: f32) {
        self.count = (self.count + 1.0).min(memory);
        self.value += (value - self.value) / self.count;
    }
}

/// A straight line through points, by Welford's running sums.
#[derive(Debug, Clone, Copy, Default)]
pub struct Trend {
    count: f64,
    mean_x: f64,
    pub mean_y: f64,
    xx: f64,
    xy: f64,
    yy: f64,
    extremes: Option<[f64; 2]>,
}

impl Trend {
    pub fn add(&mut self, x: f64, y: f64) {
        self.count += 1.0;
        let [dx, dy] = [x - self.mean_x, y - self.mean_y];
        self.mean_x += dx / self.count;
        self.mean_y += dy / self.count;
        self.xx += dx * (x - self.mean_x);
        self.xy += dx * (y - self.mean_y);
        self.yy += dy * (y - self.mean_y);
        let [least, most] = self.extremes.unwrap_or([y; 2]);
        self.extremes = Some([least.min(y), most.max(y)]);
    }

    /// From the least y to the greatest.
    pub fn range(&self) -> f64 {
        self.extremes.map_or(0.0, |[least, most]| most - least)
    }

    /// The slope, if the line explains at least this share of the variance.
    pub fn slope(&self, share: f64) -> Option<f64> {
        (self.xy.powi(2) > share * self.xx * self.yy).then(|| self.xy / self.xx)
    }
}

/// The value that this share of `values` lies below, from at most a few hundred of them.
pub fn quantile(values: &[f32], share: f32) -> f32 {
    const MOST: usize = 256;
    // As these integers, floats keep their order and are compared faster. The map undoes itself.
    let ordered = |bits: i32| bits ^ ((bits >> 31) & i32::MAX);
    let mut sample = [0; MOST];
    // An odd step does not fall in with the grid's even periods.
    let picked = values.iter().step_by(values.len().div_ceil(MOST) | 1);
    let slots = sample.iter_mut().zip(picked);
    let count = slots.map(|(slot, value)| *slot = ordered(value.to_bits() as i32)).count();
    if count == 0 {
        return 0.0;
    }
    let rank = ((share * count as f32) as usize).min(count - 1);
    f32::from_bits(ordered(*sample[..count].select_nth_unstable(rank).1) as u32)
}

/// The mean of exponentially distributed powers, such as those of Gaussian noise. Most of them
/// may be outliers, as it goes by the 30th percentile, which lies at -ln(0.7) of the mean.
pub fn robust_mean_power(powers: &[f32]) -> f32 {
    quantile(powers, 0.3) / 0.356_675
}

/// This many moving sums stay in registers while their terms are added, and this many in the cache.
const SUMS_AT_ONCE: usize = 32;
const PIECE_SUMS: usize = 256;

/// Replaces `sums` with the sum of each value and `reach` on either side, as far as there are any.
pub fn moving_sum(values: &[f32], reach: usize, sums: &mut [f32]) {
    moving_sum_at(0..values.len(), values, reach, sums);
}

/// The same, but only at these `places`. The `reach` is at most half of [`PIECE_SUMS`].
pub fn moving_sum_at(places: Range<usize>, values: &[f32], reach: usize, sums: &mut [f32]) {
    let len = values.len();
    let inner = places.start.max(reach)..places.end.min(len.saturating_sub(reach));
    let inner = if inner.len() < SUMS_AT_ONCE { places.start..places.start } else { inner };
    // Summing groups of terms first takes about 2·√n loads in place of n.
    let terms = 2 * reach + 1;
    let group = terms.isqrt();
    let groups = terms / group;
    let span = (groups - 1) * group;
    let mut group_sums = [0.0; 2 * PIECE_SUMS];
    vectorized!(s => for first in inner.clone().step_by(PIECE_SUMS) {
        let first = first.min(inner.end - SUMS_AT_ONCE);
        let count = PIECE_SUMS.min(inner.end - first);
        let values = &values[first - reach..first + reach + count];
        let group_sums = &mut group_sums[..count + span];
        add_up(s, &[Terms { values, count: group, step: 1 }], group_sums);
        let whole = Terms { values: group_sums, count: groups, step: group };
        let rest = Terms { values: &values[groups * group..], count: terms % group, step: 1 };
        add_up(s, &[whole, rest], &mut sums[first..first + count]);
    });
    for at in (places.start..inner.start).chain(inner.end..places.end) {
        sums[at] = values[at.saturating_sub(reach)..len.min(at + reach + 1)].iter().sum();
    }
}

/// The sum at index i has `count` of the `values` from index i on, `step` apart.
struct Terms<'a> {
    values: &'a [f32],
    count: usize,
    step: usize,
}

/// There are at least [`SUMS_AT_ONCE`] `sums`.
#[inline(always)]
fn add_up<S: Simd, const N: usize>(s: S, terms: &[Terms; N], sums: &mut [f32]) {
    const HALF: usize = SUMS_AT_ONCE / 2;
    for first in (0..sums.len()).step_by(SUMS_AT_ONCE) {
        let first = first.min(sums.len() - SUMS_AT_ONCE);
        let mut low = f32x16::splat(s, 0.0);
        let mut high = low;
        for &Terms { values, count, step } in terms {
            for term in 0..count {
                let values = &values[first + term * step..][..SUMS_AT_ONCE];
                low += f32x16::from_slice(s, &values[..HALF]);
                high += f32x16::from_slice(s, &values[HALF..]);
            }
        }
        low.store_slice(&mut sums[first..][..HALF]);
        high.store_slice(&mut sums[first + HALF..][..HALF]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moving_sum_of_a_ramp_is_an_arithmetic_series_up_to_both_ends() {
        for len in (0..120usize).chain(270..340) {
            let ramp: Vec<f32> = (0..len).map(|n| n as f32).collect();
            for reach in [0, 1, 7, 20] {
                let mut sums = vec![f32::NAN; len];
                moving_sum(&ramp, reach, &mut sums);
                for (at, sum) in sums.into_iter().enumerate() {
                    let first = at.saturating_sub(reach);
                    let last = (at + reach).min(len - 1);
                    assert_eq!(sum, ((first + last) * (last - first + 1) / 2) as f32);
                }
            }
        }
    }
}
