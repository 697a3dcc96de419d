//! Averaging in a stream.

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

/// The value that this share of `values` lies below, from at most a few hundred of them.
pub fn quantile(values: &[f32], share: f32) -> f32 {
    const MOST: usize = 256;
    let mut sample = [0.0; MOST];
    // An odd step does not fall in with the grid's even periods.
    let picked = values.iter().step_by(values.len().div_ceil(MOST) | 1);
    let count = sample.iter_mut().zip(picked).map(|(slot, value)| *slot = *value).count();
    if count == 0 {
        return 0.0;
    }
    let rank = ((share * count as f32) as usize).min(count - 1);
    *sample[..count].select_nth_unstable_by(rank, f32::total_cmp).1
}

/// The mean of exponentially distributed powers, such as those of Gaussian noise. Most of them
/// may be outliers, as it goes by the 30th percentile, which lies at -ln(0.7) of the mean.
pub fn robust_mean_power(powers: &[f32]) -> f32 {
    quantile(powers, 0.3) / 0.356_675
}

/// Replaces `sums` with the sum of each value and `reach` on either side, as far as there are any.
#[inline(always)]
pub fn moving_sum(values: &[f32], reach: usize, sums: &mut [f32]) {
    sums.copy_from_slice(values);
    for shift in 1..=reach.min(values.len()) {
        sums.iter_mut().zip(&values[shift..]).for_each(|(sum, later)| *sum += later);
        sums[shift..].iter_mut().zip(values).for_each(|(sum, earlier)| *sum += earlier);
    }
}
