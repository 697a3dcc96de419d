//! Times the grid mappers of several cells in turn: with warm caches, with cold ones, or at a
//! radio's pace.

use std::hint::black_box;
use std::time::{Duration, Instant};

use super::core::Preemption;
use super::kernels;
use super::mapping::JobSet;
use super::options::BenchOptions;
use super::recorder::{PARTS, Recorder};
use super::timing::{Job, median_time};
use crate::error::Result;
use crate::grid::SUBFRAME_S;
use crate::results::{Latency, Spread};
use crate::stop::RunHandle;
use crate::units::rounded;

/// Reading this much pushes everything else out of the caches.
const EVICTION_BYTES: usize = 64 << 20;
const CACHE_LINE_BYTES: usize = 64;
/// Operations take turns in bursts, so that a slow moment of the machine hits them all.
const BURST: usize = 100;
const WARMING_RUNS: usize = 2;
/// Asking the system disturbs the caches, so it is asked only after a sample that took this many
/// times the burst's fastest, and this much more.
const SLOW_FACTOR: u32 = 2;
const SLOW_MARGIN: Duration = Duration::from_micros(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Warm,
    Cold,
    /// One run is due in each subframe, and its time counts from then.
    Paced,
}

impl Mode {
    fn name(self) -> &'static str {
        ["warm", "cold", "paced"][self as usize]
    }
}

/// One operation of one cell.
struct Track<'a> {
    job: &'a mut Job,
    recorder: Recorder,
    fastest: Duration,
    /// The `memcpy` that the others are set against has no deadline to keep.
    is_reference: bool,
}

impl Track<'_> {
    fn record(&mut self, time: Duration, preemption: &mut Preemption) {
        self.fastest = self.fastest.min(time);
        let is_slow = time > SLOW_FACTOR * self.fastest + SLOW_MARGIN;
        let is_preempted = is_slow && 2 * preemption.newly_lost() > time - self.fastest;
        self.recorder.add(time, is_preempted);
    }

    fn burst(&mut self, samples: usize, is_paced: bool, preemption: &mut Preemption) -> Result<()> {
        for _ in 0..WARMING_RUNS {
            self.fastest = self.fastest.min((self.job)()?);
        }
        preemption.newly_lost();
        if is_paced && !self.is_reference {
            return self.paced_burst(samples, preemption);
        }
        (0..samples).try_for_each(|_| (self.job)().map(|time| self.record(time, preemption)))
    }

    /// A late run does not move the next one's due time, so a stall costs every run that it delays.
    fn paced_burst(&mut self, samples: usize, preemption: &mut Preemption) -> Result<()> {
        let mut due = Instant::now();
        for _ in 0..samples {
            due += Duration::from_secs_f64(SUBFRAME_S);
            let lateness = loop {
                if let Some(lateness) = Instant::now().checked_duration_since(due) {
                    break lateness;
                }
            };
            let time = (self.job)()?;
            self.record(lateness + time, preemption);
        }
        Ok(())
    }
}

pub struct Session<'a> {
    pub options: &'a BenchOptions,
    pub handle: &'a RunHandle,
    pub preemption: Preemption,
}

impl Session<'_> {
    /// Returns each cell's rows. A stop cuts the samples short.
    pub fn measure(
        &mut self,
        sets: &mut [JobSet],
        mode: Mode,
        samples: usize,
    ) -> Result<Vec<Vec<Latency>>> {
        let options = self.options;
        let mut tracks = Vec::from_iter(sets.iter_mut().map(|set| {
            let operations = set.jobs.iter_mut().map(|(_, job)| (job, false));
            let track = |(job, is_reference): (_, bool)| {
                let recorder =
                    Recorder::new(samples, options.deadline(), options.keeps_raw && !is_reference);
                Track { job, recorder, fastest: Duration::from_secs(1), is_reference }
            };
            Vec::from_iter(operations.chain([(&mut set.memcpy, true)]).map(track))
        }));
        let eviction = vec![1u8; if mode == Mode::Cold { EVICTION_BYTES } else { 0 }];
        let mut done = 0;
        for part in 1..=PARTS {
            let end = samples * part / PARTS;
            while done < end && (done == 0 || !self.handle.is_stopped()) {
                self.handle.set_progress(done as f64, Some(samples as f64));
                let count = if mode == Mode::Cold { 1 } else { BURST.min(end - done) };
                if mode == Mode::Cold {
                    self.cold_round(&mut tracks, &eviction, done)?;
                } else {
                    for track in tracks.iter_mut().flatten() {
                        track.burst(count, mode == Mode::Paced, &mut self.preemption)?;
                    }
                }
                done += count;
            }
            tracks.iter_mut().flatten().for_each(|track| track.recorder.end_part());
        }
        let finish = |tracks: Vec<Track>| {
            tracks.into_iter().filter_map(|track| track.recorder.finish()).collect()
        };
        let spreads: Vec<Vec<Spread>> = tracks.into_iter().map(finish).collect();
        sets.iter().zip(spreads).map(|(set, spreads)| describe(set, mode, spreads)).collect()
    }

    /// No two jobs share data, so one eviction serves them all. The cells take turns at being
    /// first, when the code is cold too.
    fn cold_round(
        &mut self,
        tracks: &mut [Vec<Track>],
        eviction: &[u8],
        round: usize,
    ) -> Result<()> {
        black_box(
            black_box(eviction).iter().step_by(CACHE_LINE_BYTES).fold(0, |sum, byte| sum ^ byte),
        );
        self.preemption.newly_lost();
        let (last, first) = tracks.split_at_mut(round % tracks.len());
        for track in first.iter_mut().chain(last).flatten() {
            let time = (track.job)()?;
            track.record(time, &mut self.preemption);
        }
        Ok(())
    }
}

/// The last of the `spreads` is the `memcpy`'s.
fn describe(set: &JobSet, mode: Mode, mut spreads: Vec<Spread>) -> Result<Vec<Latency>> {
    // The floor's job covers a millisecond, which is two subframes.
    let floor_us = 1e6 * median_time(&mut kernels::fft_floor(set.bandwidth), 31)? / 2.0;
    let memcpy_us = spreads.pop().unwrap_or_default().p50_us;
    let row = |((operation, _), spread): (&(&str, Job), Spread)| Latency {
        name: set.name.clone(),
        scheme: set.scheme.to_owned(),
        bandwidth_mhz: set.bandwidth.mhz(),
        users: set.users,
        bins: set.bins,
        operation: (*operation).to_owned(),
        cache: mode.name().to_owned(),
        memcpy_us,
        p50_memcpys: rounded(spread.p50_us / memcpy_us, 2),
        p50_floors: rounded(spread.p50_us / floor_us, 3),
        p99_subframe_percent: spread.p99_us.map(|us| rounded(1e-4 * us / SUBFRAME_S, 2)),
        spread,
    };
    Ok(set.jobs.iter().zip(spreads).map(row).collect())
}
