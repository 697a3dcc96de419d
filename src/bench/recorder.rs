//! Gathers one operation's times in bounded memory.

use std::time::Duration;

use hdrhistogram::Histogram;

use super::timing::median;
use crate::results::Spread;
use crate::units::rounded;

/// A run has this many parts. Their medians differ by the machine's drift, which the samples'
/// own scatter does not show. The 6th and the 15th bound the median with a probability of 96%.
pub const PARTS: usize = 20;
const LOW_RANK_SHARE: f64 = 0.25;
/// A part's median is taken of at most this many samples, evenly spread.
const PART_SAMPLES: usize = 255;
/// The histogram has three digits, from a nanosecond up to a minute.
const DIGITS: u8 = 3;
const LONGEST_NS: u64 = 60_000_000_000;
/// A percentile is given only if at least this many samples lie beyond it.
const SAMPLES_BEYOND: f64 = 2.0;
/// The samples that support every percentile of a [`Spread`].
pub const AMPLE_SAMPLES: usize = 2000;
/// The distribution is kept where these shares of the samples took longer, and at every tenth of
/// the second list's.
const BODY_SHARES: [f64; 9] = [1.0, 0.99, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3];
const DECADE_SHARES: [f64; 5] = [0.2, 0.1, 0.07, 0.05, 0.03];

pub struct Recorder {
    histogram: Histogram<u64>,
    deadline: Duration,
    deadline_misses: u64,
    preempted: u64,
    stride: u64,
    part_us: Vec<f64>,
    medians_us: Vec<f64>,
    raw: Option<(Vec<f32>, Vec<usize>)>,
}

impl Recorder {
    /// It expects about this many `samples`.
    pub fn new(samples: usize, deadline: Duration, keeps_raw: bool) -> Self {
        Self {
            histogram: Histogram::new_with_max(LONGEST_NS, DIGITS)
                .expect("the bounds are constants"),
            deadline,
            deadline_misses: 0,
            preempted: 0,
            stride: (samples / PARTS / PART_SAMPLES) as u64 | 1,
            part_us: Vec::new(),
            medians_us: Vec::new(),
            raw: keeps_raw.then(Default::default),
        }
    }

    pub fn add(&mut self, time: Duration, is_preempted: bool) {
        let us = 1e6 * time.as_secs_f64();
        self.part_us.extend(self.histogram.len().is_multiple_of(self.stride).then_some(us));
        self.histogram.saturating_record(time.as_nanos() as u64);
        self.deadline_misses += u64::from(time > self.deadline);
        self.preempted += u64::from(is_preempted);
        if let Some((all_us, preempted)) = &mut self.raw {
            preempted.extend(is_preempted.then_some(all_us.len()));
            all_us.push(us as f32);
        }
    }

    pub fn end_part(&mut self) {
        let part_us = std::mem::take(&mut self.part_us);
        self.medians_us.extend((!part_us.is_empty()).then(|| median(part_us)));
    }

    /// `None` if it has no samples.
    pub fn finish(mut self) -> Option<Spread> {
        self.end_part();
        let count = self.histogram.len() as f64;
        // The value that this share of the samples exceeds.
        let at = |beyond: f64| {
            let rank = rounded((1.0 - beyond) * count, 6).floor() + 0.5;
            let ns = self.histogram.value_at_quantile((rank / count).min(1.0));
            rounded(self.histogram.median_equivalent(ns) as f64 / 1e3, 3)
        };
        let supported =
            |beyond: f64| (rounded(beyond * count, 6) >= SAMPLES_BEYOND).then(|| at(beyond));
        let tail = (0..).flat_map(|decade| {
            DECADE_SHARES.map(|share| rounded(share / 10f64.powi(decade), decade + 2))
        });
        let shares = BODY_SHARES.into_iter().chain(tail);
        self.medians_us.sort_by(f64::total_cmp);
        let outside = (LOW_RANK_SHARE * self.medians_us.len() as f64) as usize;
        let low_us = *self.medians_us.get(outside)?;
        let high_us = self.medians_us[self.medians_us.len() - 1 - outside];
        let (raw_us, raw_preempted) = self.raw.take().unwrap_or_default();
        Some(Spread {
            samples: count as usize,
            p50_us: at(0.5),
            p99_us: supported(0.01),
            p999_us: supported(0.001),
            max_us: at(0.0),
            distribution: shares.map_while(|share| Some((supported(share)?, share))).collect(),
            p50_low_us: rounded(low_us, 3).min(at(0.5)),
            p50_high_us: rounded(high_us, 3).max(at(0.5)),
            deadline_misses: self.deadline_misses,
            preempted: self.preempted,
            raw_us,
            raw_preempted,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Nanoseconds from 1 up to `count`, in parts that each take their share in order.
    fn ramp(count: u64) -> Spread {
        let mut recorder = Recorder::new(count as usize, Duration::from_nanos(150), false);
        for ns in 1..=count {
            recorder.add(Duration::from_nanos(ns), ns > 190);
            if ns.is_multiple_of(count / PARTS as u64) {
                recorder.end_part();
            }
        }
        recorder.finish().unwrap()
    }

    #[test]
    fn a_percentile_needs_two_samples_beyond_it() {
        assert_eq!((ramp(199).p99_us, ramp(200).p99_us), (None, Some(0.199)));
        assert_eq!((ramp(1999).p999_us, ramp(2000).p999_us), (None, Some(1.999)));
        assert_eq!(ramp(160).distribution.last(), Some(&(0.157, 0.02)));
    }

    #[test]
    fn misses_are_counted_exactly_and_drift_widens_the_interval() {
        let spread = ramp(200);
        assert_eq!((spread.deadline_misses, spread.preempted, spread.max_us), (50, 10, 0.2));
        assert_eq!([spread.p50_low_us, spread.p50_us, spread.p50_high_us], [0.056, 0.101, 0.146]);
    }
}
