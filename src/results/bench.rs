//! What `bench` measures. Times are in microseconds.

use super::Warning;
use crate::error::{Error, Result};

results! {
    /// The times that one operation took. A percentile that the samples cannot support is `None`.
    #[derive(serde::Deserialize)]
    #[serde(default)]
    struct Spread {
        /// How often it was timed.
        samples: usize,
        /// The median.
        p50_us: f64,
        /// The 99th percentile, given from 200 samples up.
        p99_us: Option<f64>,
        /// The 99.9th percentile, given from 2000 samples up.
        p999_us: Option<f64>,
        /// The longest.
        max_us: f64,
        /// Microseconds, and the share of samples that took longer.
        distribution: Vec<(f64, f64)>,
        /// The lower end of the median's 95% interval, from the medians of 20 parts of the run.
        p50_low_us: f64,
        /// The upper end.
        p50_high_us: f64,
        /// The samples that took longer than the deadline.
        deadline_misses: u64,
        /// The samples in which the thread lost its core. They are among all the figures.
        preempted: u64,
        /// Each sample in turn, if that was asked for.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        raw_us: Vec<f32>,
        /// The indices of the preempted ones among those.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        raw_preempted: Vec<usize>,
    }

    /// One operation of the grid mapper, on one subframe.
    #[derive(serde::Deserialize)]
    #[serde(default)]
    struct Latency {
        /// The cell's name: that of its file, or else of its scheme.
        name: String,
        /// The scheme's name.
        scheme: String,
        /// 1.25 to 20.
        bandwidth_mhz: f64,
        /// The number of users of the cell.
        users: usize,
        /// The users' bins in a subframe, on average.
        bins: usize,
        /// `plan`, `map` or `demap`. With a deadline there is also `transmit`, which is the whole
        /// way from a new allocation to samples.
        operation: String,
        /// `warm`, `cold` or `paced`.
        cache: String,
        /// The times.
        #[serde(flatten)]
        spread: Spread,
        /// To copy as many bins, with the caches in the same state.
        memcpy_us: f64,
        /// The median over that.
        p50_memcpys: f64,
        /// The median over the FFTs of one subframe.
        p50_floors: f64,
        /// The 99th percentile, in percent of the 500 µs that a subframe lasts.
        p99_subframe_percent: Option<f64>,
    }

    /// One latency's median beside that of a stored run.
    #[derive(serde::Deserialize)]
    #[serde(default)]
    struct Comparison {
        /// The cell's name.
        name: String,
        /// 1.25 to 20.
        bandwidth_mhz: f64,
        /// As in [`Latency`].
        operation: String,
        /// As in [`Latency`].
        cache: String,
        /// This run's over the stored one's, so above one is slower.
        ratio: f64,
        /// The lower end of what the noise allows.
        low: f64,
        /// The upper end.
        high: f64,
        /// Whether that leaves one out.
        differs: bool,
    }

    /// A whole transmitter or receiver on one core.
    #[derive(serde::Deserialize)]
    #[serde(default)]
    struct Speed {
        /// The load.
        name: String,
        /// 1.25 to 20.
        bandwidth_mhz: f64,
        /// The microseconds taken for each millisecond of signal.
        us_per_ms: f64,
        /// That time over the time of rustfft alone.
        floors: f64,
        /// The signal's length over the time that it took.
        times_real_time: f64,
    }

    /// The turbo decoder at six full iterations.
    #[derive(serde::Deserialize)]
    #[serde(default)]
    struct TurboSpeed {
        /// K.
        block_bits: usize,
        /// The rate of information.
        mbit_per_s: f64,
        /// The bits decoded in the time of one FFT floor.
        bits_per_floor: f64,
    }

    /// Where a transmitter's or a receiver's time goes.
    #[derive(serde::Deserialize)]
    #[serde(default)]
    struct Direction {
        /// The load.
        name: String,
        /// Each stage's percent of the time.
        stages: Vec<(String, f64)>,
        /// The work on one subframe, from bits to samples or from samples to bits.
        latency: Spread,
        /// What the receiver waits on top, for the pilots of later subframes.
        look_ahead_us: f64,
    }

    /// The measurements of one run. Timing cells of your own gives only the latencies.
    #[derive(serde::Deserialize)]
    #[serde(default)]
    struct BenchReport {
        /// The version of gridwave.
        version: String,
        /// When the run began, in RFC 3339.
        started: String,
        /// The computer that was measured.
        machine: super::Machine,
        /// The vector instructions in use.
        simd: String,
        /// 500.
        subframe_us: f64,
        /// The time of rustfft alone, for each millisecond at 20 MHz.
        fft_floor_us: f64,
        /// The latencies of the grid mapper.
        latencies: Vec<Latency>,
        /// The times of whole chains as a radio runs them: shaped, with integer samples, and on bad
        /// channels.
        radio_path: Vec<Speed>,
        /// The times of whole chains on a clean channel.
        chains: Vec<Speed>,
        /// The turbo decoder's speed, by block size.
        turbo_decoder: Vec<TurboSpeed>,
        /// The transmitter, then the receiver.
        pipeline: Vec<Direction>,
        /// The CPU time up to a new receiver's first good block.
        first_lock_s: Option<f64>,
        /// On one core for each direction, with resampling, near the threshold of 64qam-3/4.
        widest_live_mhz: Option<f64>,
        /// The time that misses are counted against.
        deadline_us: f64,
        /// What reading the clock adds to each sample.
        timer_us: f64,
        /// The core that it was pinned to.
        pinned_core: Option<usize>,
        /// The share of the time in which other work had the thread's core, where the system tells.
        preempted_share: Option<f64>,
        /// The built-in schemes' latencies with fewer users, at the widest bandwidth.
        by_users: Vec<Latency>,
        /// The differences from a stored run, if one was given.
        comparison: Vec<Comparison>,
        /// What may have spoilt the figures.
        warnings: Vec<Warning>,
    }
}

impl BenchReport {
    /// Whether stored results are of this kind.
    pub(crate) fn is_in(text: &str) -> bool {
        serde_json::from_str::<serde_json::Value>(text)
            .is_ok_and(|json| json["latencies"].is_array())
    }

    pub(crate) fn parse(text: &str, name: &str) -> Result<Self> {
        let not_results = |cause: String| {
            Error::input(format!(
                "{name} does not hold the JSON results of `gridwave bench`: {cause}"
            ))
        };
        let mut report: Self =
            serde_json::from_str(text).map_err(|cause| not_results(cause.to_string()))?;
        if report.latencies.is_empty() {
            return Err(not_results("it has no latencies".to_owned()));
        }
        // Release 0.1 stored no names and no deadline.
        for row in report.latencies.iter_mut().filter(|row| row.name.is_empty()) {
            row.name = row.scheme.clone();
        }
        if report.deadline_us == 0.0 {
            report.deadline_us = report.subframe_us;
        }
        Ok(report)
    }
}
