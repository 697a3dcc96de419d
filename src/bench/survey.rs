//! What `gridwave bench` measures.

use std::time::Duration;

use serde::Serialize;

use super::chains::{self, Case, Rig};
use super::{Job, kernels, mapping};
use crate::error::Result;
use crate::flowgraph::rounded;
use crate::grid::{Bandwidth, FRAME_S, SUBFRAME_S, SUBFRAMES_PER_FRAME};
use crate::stop::RunHandle;

/// Reading this much pushes everything else out of the caches.
const EVICTION_BYTES: usize = 64 << 20;
/// A live link needs time to spare for the driver and for hiccups.
const LIVE_HEADROOM: f64 = 1.5;
/// The distribution is kept at these shares of the samples.
const SHARES: [f64; 10] = [0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 0.99, 0.997, 0.999];

pub struct SurveyOptions {
    pub schemes: Vec<&'static str>,
    /// Rising.
    pub bandwidths: Vec<Bandwidth>,
    /// Scales the number of samples. At 1 a whole survey takes about half a minute.
    pub effort: f64,
}

#[derive(Debug, Serialize)]
pub struct Spread {
    pub samples: usize,
    pub p50_us: f64,
    pub p99_us: f64,
    pub p999_us: f64,
    pub max_us: f64,
    /// Microseconds, and the share of samples that took longer.
    pub distribution: Vec<(f64, f64)>,
}

impl Spread {
    fn new(mut times: Vec<Duration>) -> Self {
        times.sort_unstable();
        let at = |share: f64| {
            rounded(
                1e6 * times[((share * times.len() as f64) as usize).min(times.len() - 1)]
                    .as_secs_f64(),
                3,
            )
        };
        let distribution = SHARES.map(|share| (at(share), rounded(1.0 - share, 3))).to_vec();
        Self {
            samples: times.len(),
            p50_us: at(0.5),
            p99_us: at(0.99),
            p999_us: at(0.999),
            max_us: at(1.0),
            distribution,
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Latency {
    pub scheme: &'static str,
    pub bandwidth_mhz: f64,
    pub users: usize,
    pub bins: usize,
    pub operation: &'static str,
    pub cache: &'static str,
    #[serde(flatten)]
    pub spread: Spread,
    /// Of the same bins, with the caches in the same state.
    pub memcpy_us: f64,
    pub p50_memcpys: f64,
    /// Relative to the FFTs of one subframe.
    pub p50_floors: f64,
    pub p99_subframe_percent: f64,
}

#[derive(Debug, Serialize)]
pub struct Speed {
    pub name: String,
    pub bandwidth_mhz: f64,
    /// For each millisecond of signal.
    pub us_per_ms: f64,
    pub floors: f64,
    pub times_real_time: f64,
}

#[derive(Debug, Serialize)]
pub struct TurboSpeed {
    pub block_bits: usize,
    pub mbit_per_s: f64,
    /// The bits decoded in the time of one FFT floor.
    pub bits_per_floor: f64,
}

#[derive(Debug, Serialize)]
pub struct Direction {
    pub name: String,
    /// Each stage's percent of the time.
    pub stages: Vec<(&'static str, f64)>,
    /// The work on one subframe, from bits to samples or from samples to bits.
    pub latency: Spread,
    /// What the receiver waits on top, for the pilots of later subframes.
    pub look_ahead_us: f64,
}

#[derive(Debug, Default, Serialize)]
pub struct Survey {
    pub version: &'static str,
    pub simd: &'static str,
    pub subframe_us: f64,
    /// For each millisecond at 20 MHz.
    pub fft_floor_us: f64,
    pub latencies: Vec<Latency>,
    pub chains: Vec<Speed>,
    pub turbo_decoder: Vec<TurboSpeed>,
    pub pipeline: Vec<Direction>,
    pub first_lock_s: f64,
    /// On one core for each direction, with resampling, near the threshold of 64qam-3/4.
    pub widest_live_mhz: Option<f64>,
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// In seconds.
fn median_time(job: &mut Job, count: usize) -> f64 {
    median((0..count).map(|_| job().as_secs_f64()).collect())
}

struct Surveyor<'a> {
    options: &'a SurveyOptions,
    eviction: Vec<u8>,
}

impl Surveyor<'_> {
    fn count(&self, at_full_effort: f64) -> usize {
        ((at_full_effort * self.options.effort) as usize).max(3)
    }

    fn latencies(&self, scheme: &'static str, bandwidth: Bandwidth) -> Result<Vec<Latency>> {
        let mapping::JobSet { users, bins, mut jobs } = mapping::jobs(scheme, bandwidth)?;
        jobs.push(kernels::memcpy(bins));
        let floor_us = 1e3 * SUBFRAME_S * 1e6 * median_time(&mut kernels::fft_floor(bandwidth), 31);
        let mut warm = vec![Vec::new(); jobs.len()];
        let mut cold = vec![Vec::new(); jobs.len()];
        for _ in 0..self.count(50.0) {
            // The first two runs of each burst warm the caches.
            jobs.iter_mut().zip(&mut warm).for_each(|(job, times)| {
                times.extend((0..102).map(|_| job()).collect::<Vec<_>>().split_off(2))
            });
        }
        for _ in 0..self.count(150.0) {
            std::hint::black_box(self.eviction.iter().step_by(64).fold(0, |sum, byte| sum ^ byte));
            jobs.iter_mut().zip(&mut cold).for_each(|(job, times)| times.push(job()));
        }
        let rows = [("warm", warm), ("cold", cold)].into_iter().flat_map(|(cache, mut times)| {
            let memcpy_us = times.pop().map_or(0.0, |times| Spread::new(times).p50_us);
            mapping::OPERATIONS.into_iter().zip(times.into_iter().map(Spread::new)).map(
                move |(operation, spread)| Latency {
                    scheme,
                    bandwidth_mhz: bandwidth.mhz(),
                    users,
                    bins,
                    operation,
                    cache,
                    memcpy_us,
                    p50_memcpys: rounded(spread.p50_us / memcpy_us, 2),
                    p50_floors: rounded(spread.p50_us / floor_us, 3),
                    p99_subframe_percent: rounded(1e-4 * spread.p99_us / SUBFRAME_S, 2),
                    spread,
                },
            )
        });
        Ok(rows.collect())
    }

    /// The median of some rounds, each of four frames, with the floor measured beside each.
    fn speed(&self, case: &Case) -> Result<Speed> {
        let mut job = case.job()?;
        let mut floor = kernels::fft_floor(case.bandwidth);
        let rounds = (0..self.count(7.0)).map(|_| {
            let (time, floor_s) = (0..4).fold((0.0, 0.0), |sums, _| {
                (sums.0 + job().as_secs_f64(), sums.1 + median_time(&mut floor, 9))
            });
            (time / 4.0 / FRAME_S, 1e-3 * time / FRAME_S / floor_s)
        });
        let (loads, floors): (Vec<f64>, Vec<f64>) = rounds.unzip();
        let load = median(loads);
        let name = case.name.clone();
        let bandwidth_mhz = case.bandwidth.mhz();
        Ok(Speed {
            name,
            bandwidth_mhz,
            us_per_ms: rounded(1e3 * load, 1),
            floors: rounded(median(floors), 2),
            times_real_time: rounded(1.0 / load, 1),
        })
    }

    fn turbo(&self, block_bits: usize) -> TurboSpeed {
        let mut job = kernels::turbo_decoder(block_bits);
        let mut floor = kernels::fft_floor(Bandwidth::Mhz20);
        let rounds = (0..self.count(15.0))
            .map(|_| (block_bits as f64 / median_time(&mut job, 101), median_time(&mut floor, 9)));
        let (rates, per_floor): (Vec<f64>, Vec<f64>) =
            rounds.map(|(rate, floor_s)| (rate, rate * floor_s)).unzip();
        TurboSpeed {
            block_bits,
            mbit_per_s: rounded(median(rates) / 1e6, 1),
            bits_per_floor: median(per_floor).round(),
        }
    }

    fn direction(&self, case: &Case) -> Result<Direction> {
        let times = chains::stage_times(case, self.count(200.0))?;
        let mut rig = Rig::new(case)?;
        let total: f64 = times.iter().map(|stage| stage.1.as_secs_f64()).sum();
        Ok(Direction {
            name: format!("{}, {}", case.name, case.bandwidth),
            stages: times
                .into_iter()
                .map(|(name, time)| (name, rounded(100.0 * time.as_secs_f64() / total, 1)))
                .collect(),
            latency: Spread::new(
                (0..SUBFRAMES_PER_FRAME * self.count(100.0))
                    .map(|_| rig.subframe())
                    .collect::<Result<_>>()?,
            ),
            look_ahead_us: if case.receives {
                1e6 * SUBFRAME_S * crate::rx::LOOK_AHEAD_SUBFRAMES as f64
            } else {
                0.0
            },
        })
    }

    fn widest_live(&self) -> Result<Option<f64>> {
        for bandwidth in Bandwidth::ALL.into_iter().rev() {
            let speed = |snr_db: Option<f64>| {
                self.speed(&Case::new("rs-pattern", bandwidth, "64qam-3/4", snr_db).on_radio())
                    .map(|speed| speed.times_real_time)
            };
            if speed(Some(17.0))?.min(speed(None)?) >= LIVE_HEADROOM {
                return Ok(Some(bandwidth.mhz()));
            }
        }
        Ok(None)
    }
}

/// Returns what it has so far if it is stopped.
pub fn survey(options: &SurveyOptions, handle: &RunHandle) -> Result<Survey> {
    let surveyor = Surveyor { options, eviction: vec![1; EVICTION_BYTES] };
    let is_wanted = |case: &Case| {
        options.bandwidths.contains(&case.bandwidth) && options.schemes.contains(&case.scheme)
    };
    let cases: Vec<Case> = chains::targets().into_iter().filter(is_wanted).collect();
    let cells: Vec<_> = options
        .schemes
        .iter()
        .flat_map(|&scheme| options.bandwidths.iter().map(move |&bandwidth| (scheme, bandwidth)))
        .collect();
    let mut done = 0.0;
    let total = (cells.len() + cases.len() + 3) as f64;
    let mut goes_on = || {
        handle.set_progress(done, Some(total));
        done += 1.0;
        !handle.is_stopped()
    };
    let mut survey = Survey {
        version: env!("CARGO_PKG_VERSION"),
        simd: crate::dsp::simd::level_name(),
        subframe_us: 1e6 * SUBFRAME_S,
        first_lock_s: rounded(chains::first_lock()?.as_secs_f64(), 4),
        fft_floor_us: rounded(
            1e6 * median_time(&mut kernels::fft_floor(Bandwidth::Mhz20), 1001),
            1,
        ),
        turbo_decoder: kernels::TURBO_SIZES.map(|bits| surveyor.turbo(bits)).into(),
        ..Survey::default()
    };
    for &(scheme, bandwidth) in cells.iter().filter(|_| goes_on()) {
        survey.latencies.extend(surveyor.latencies(scheme, bandwidth)?);
    }
    survey.chains = cases
        .iter()
        .filter(|_| goes_on())
        .map(|case| surveyor.speed(case))
        .collect::<Result<_>>()?;
    let widest = cells.iter().rfind(|cell| cell.0 == cells[0].0);
    for (&(scheme, bandwidth), snr_db) in
        widest.into_iter().cycle().zip([None, Some(3.0)]).filter(|_| goes_on())
    {
        survey
            .pipeline
            .push(surveyor.direction(&Case::new(scheme, bandwidth, "qpsk-1/2", snr_db))?);
    }
    if goes_on() {
        survey.widest_live_mhz = surveyor.widest_live()?;
    }
    Ok(survey)
}
