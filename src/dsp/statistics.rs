//! 95% confidence intervals from independent drops, inside which errors may come in bursts.

use super::random::Random;

const Z: f64 = 1.959_964;
const RESAMPLINGS: usize = 400;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

/// Student's 97.5% quantile: exact for 1 and 2 degrees of freedom, then within 1%.
fn student(freedom: usize) -> f64 {
    match freedom {
        0 | 1 => 12.706,
        2 => 4.303,
        _ => {
            Z + 2.372 / freedom as f64
                + 2.823 / (freedom as f64).powi(2)
                + 2.556 / (freedom as f64).powi(3)
                + 1.59 / (freedom as f64).powi(4)
        }
    }
}

/// Wilson's interval for errors among trials, given for each drop. As Korn and Graubard propose,
/// the trials count only as many as would scatter as much as the drops do. Where the drops show no
/// scatter to go by, they count as `surely_independent`.
pub fn proportion(drops: &[(u64, u64)], surely_independent: f64) -> Interval {
    let (errors, trials) = drops
        .iter()
        .fold((0.0, 0.0), |sums, drop| (sums.0 + drop.0 as f64, sums.1 + drop.1 as f64));
    if trials == 0.0 {
        return Interval { value: 0.0, low: 0.0, high: 1.0 };
    }
    let p = errors / trials;
    let count = drops.len() as f64;
    let squares: f64 =
        drops.iter().map(|&(errors, trials)| (errors as f64 - p * trials as f64).powi(2)).sum();
    let n = if squares > 0.0 {
        p * (1.0 - p) * trials * trials * (count - 1.0) / (count * squares)
            * (Z / student(drops.len() - 1)).powi(2)
    } else {
        surely_independent
    };
    let n = n.min(trials);
    let centre = p + Z * Z / (2.0 * n);
    let half_width = Z * (p * (1.0 - p) / n + Z * Z / (4.0 * n * n)).sqrt();
    let scale = 1.0 + Z * Z / n;
    Interval {
        value: p,
        low: ((centre - half_width) / scale).clamp(0.0, p),
        high: ((centre + half_width) / scale).clamp(p, 1.0),
    }
}

/// Student's interval for the mean of a quantity that is never negative.
pub fn mean(values: &[f64]) -> Interval {
    let count = values.len() as f64;
    let value = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|x| (x - value).powi(2)).sum::<f64>() / (count - 1.0);
    let half_width = if values.len() > 1 {
        student(values.len() - 1) * (variance / count).sqrt()
    } else {
        value
    };
    Interval { value, low: (value - half_width).max(0.0), high: value + half_width }
}

/// Student's interval for the ratio of two sums, to which each drop adds a pair.
pub fn ratio(pairs: &[(f64, f64)]) -> Option<Interval> {
    let count = pairs.len() as f64;
    let below: f64 = pairs.iter().map(|pair| pair.1).sum();
    let value = pairs.iter().map(|pair| pair.0).sum::<f64>() / below;
    let squares: f64 = pairs.iter().map(|pair| (pair.0 - value * pair.1).powi(2)).sum();
    let half_width = match pairs.len() {
        0 | 1 => value,
        length => student(length - 1) * (squares * count / (count - 1.0)).sqrt() / below,
    };
    (below > 0.0).then(|| Interval {
        value,
        low: (value - half_width).max(0.0),
        high: value + half_width,
    })
}

/// The value with this share of the others below it, interpolated.
pub fn percentile(values: &mut [f64], share: f64) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    let place = share * values.len().saturating_sub(1) as f64;
    let [below, above] = [place.floor(), place.ceil()]
        .map(|place| values.get(place as usize).copied().unwrap_or(0.0));
    below + place.fract() * (above - below)
}

/// A percentile of all drops' values together, with Efron's bootstrap interval over the drops.
pub fn pooled_percentile(drops: &[Vec<f64>], share: f64) -> Interval {
    let mut random = Random::new(0);
    let mut resample = || {
        let mut values: Vec<f64> =
            (0..drops.len()).flat_map(|_| &drops[random.below(drops.len())]).copied().collect();
        percentile(&mut values, share)
    };
    let mut estimates: Vec<f64> = (0..RESAMPLINGS).map(|_| resample()).collect();
    let value = percentile(&mut drops.concat(), share);
    Interval {
        value,
        low: percentile(&mut estimates, 0.025).min(value),
        high: percentile(&mut estimates, 0.975).max(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_of_ratios_and_percentiles_cover_the_truth() {
        let mut random = Random::new(2);
        let mut covered = [0; 2];
        for _ in 0..200 {
            let mut pair = || {
                let common = 1.0 + random.uniform();
                (1.1 * common + 0.1 * f64::from(random.normal()), common)
            };
            let ratio = ratio(&Vec::from_iter((0..12).map(|_| pair()))).unwrap();
            let drops =
                Vec::from_iter((0..25).map(|_| Vec::from_iter((0..8).map(|_| random.uniform()))));
            let edge = pooled_percentile(&drops, 0.05);
            covered[0] += usize::from((ratio.low..ratio.high).contains(&1.1));
            covered[1] += usize::from((edge.low..edge.high).contains(&0.05));
        }
        assert!(covered.iter().all(|count| (178..=198).contains(count)), "{covered:?}");
    }

    #[test]
    fn intervals_match_the_textbook() {
        assert!(
            [(3, 3.182), (9, 2.262), (30, 2.042)].iter().all(|&(freedom, t)| (student(freedom)
                / t
                - 1.0)
                .abs()
                < 0.01)
        );
        let wilson = proportion(&[(10, 100)], 100.0);
        assert!((wilson.low - 0.0552).abs() < 1e-4 && (wilson.high - 0.1744).abs() < 1e-4);
        assert!((proportion(&[(0, 500), (0, 500)], 1000.0).high - 0.00383).abs() < 1e-5);
    }

    #[test]
    fn intervals_cover_the_truth_when_errors_come_in_bursts() {
        let mut random = Random::new(1);
        let mut covers = || {
            // A drop is in a fade, and loses 80 of its 100 blocks, one time in eight.
            let drops: Vec<_> =
                (0..60).map(|_| (if random.below(8) == 0 { 80 } else { 0 }, 100)).collect();
            let interval = proportion(&drops, 60.0);
            (interval.low..=interval.high).contains(&0.1)
        };
        assert!((930..=985).contains(&(0..1000).filter(|_| covers()).count()));
    }
}
