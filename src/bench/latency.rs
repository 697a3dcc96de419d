//! Times the grid mappers of several cells in turn: with warm caches, with cold ones, or at a
//! radio's pace.

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::core::Preemption;
use super::kernels;
use super::mapping::{OPERATIONS, TimedCell};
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
/// From part to part the stack moves by this much, and so much is set aside on the heap.
const STACK_STEP_BYTES: usize = 160;
const SPACER_BYTES: usize = 21_000;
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
    const ALL: [Self; 3] = [Self::Warm, Self::Cold, Self::Paced];

    fn name(self) -> &'static str {
        ["warm", "cold", "paced"][self as usize]
    }
}

/// The times of one operation of one cell, in one mode.
struct Track {
    recorder: Recorder,
    fastest: Duration,
}

impl Track {
    fn record(&mut self, time: Duration, preemption: &mut Preemption) {
        self.fastest = self.fastest.min(time);
        let is_slow = time > SLOW_FACTOR * self.fastest + SLOW_MARGIN;
        let is_preempted = is_slow && 2 * preemption.newly_lost() > time - self.fastest;
        self.recorder.add(time, is_preempted);
    }

    /// At a pace, a late run does not move the next one's due time, so a stall costs every run
    /// that it delays.
    fn burst(
        &mut self,
        job: &mut Job,
        samples: usize,
        is_paced: bool,
        preemption: &mut Preemption,
    ) -> Result<()> {
        for _ in 0..WARMING_RUNS {
            self.fastest = self.fastest.min(job()?);
        }
        preemption.newly_lost();
        let mut due = Instant::now();
        for _ in 0..samples {
            due += Duration::from_secs_f64(SUBFRAME_S);
            let lateness = if is_paced { wait_for(due) } else { Duration::ZERO };
            self.record(lateness + job()?, preemption);
        }
        Ok(())
    }
}

/// Spins, as a radio's thread would, and returns how late it is.
fn wait_for(due: Instant) -> Duration {
    loop {
        if let Some(lateness) = Instant::now().checked_duration_since(due) {
            return lateness;
        }
    }
}

/// Runs `work` this many frames further down the stack.
#[inline(never)]
fn beneath(frames: usize, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
    let frame = [0u8; STACK_STEP_BYTES];
    let result = if frames == 0 { work() } else { beneath(frames - 1, work) };
    black_box(&frame);
    result
}

/// A cell's jobs, the last of which is the `memcpy`, with their tracks for each mode.
struct Bench {
    jobs: Vec<Job>,
    tracks: [Vec<Track>; 3],
}

pub struct Session<'a> {
    pub options: &'a BenchOptions,
    pub handle: &'a RunHandle,
    pub preemption: Preemption,
}

impl Session<'_> {
    /// Takes so many samples in each of the `modes`. A stop cuts them short.
    ///
    /// Where data and stack happen to lie moves a median by a tenth, so each of the run's parts
    /// has them elsewhere.
    pub fn measure(
        &mut self,
        cells: &[TimedCell],
        modes: &[(Mode, usize)],
    ) -> Result<Vec<Latency>> {
        let mut benches: Vec<Bench> =
            cells.iter().map(|cell| self.bench(cell, modes)).collect::<Result<_>>()?;
        let eviction = modes.iter().filter(|(mode, _)| *mode == Mode::Cold);
        let eviction = vec![1u8; eviction.count() * EVICTION_BYTES];
        let mut spacers: Vec<Vec<u8>> = Vec::new();
        for part in 0..PARTS {
            for &(mode, samples) in modes {
                let range = samples * part / PARTS..samples * (part + 1) / PARTS;
                if mode != Mode::Cold
                    && range.start > 0
                    && !range.is_empty()
                    && !self.handle.is_stopped()
                {
                    for (bench, cell) in benches.iter_mut().zip(cells) {
                        spacers.push(black_box(Vec::with_capacity(SPACER_BYTES)));
                        bench.jobs = cell.jobs(range.start)?;
                    }
                }
                let mut run =
                    || self.run_part(&mut benches, mode, range.clone(), samples, &eviction);
                beneath(part, &mut run)?;
            }
        }
        let mut rows = Vec::new();
        for (cell, bench) in cells.iter().zip(benches) {
            for (mode, tracks) in Mode::ALL.into_iter().zip(bench.tracks) {
                let spreads = tracks.into_iter().filter_map(|track| track.recorder.finish());
                rows.extend(describe(cell, mode, spreads.collect())?);
            }
        }
        Ok(rows)
    }

    fn bench(&self, cell: &TimedCell, modes: &[(Mode, usize)]) -> Result<Bench> {
        let mut bench = Bench { jobs: cell.jobs(0)?, tracks: Default::default() };
        for &(mode, samples) in modes {
            let tracks = (1..=bench.jobs.len()).map(|number| {
                let keeps_raw = self.options.keeps_raw && number < bench.jobs.len();
                let recorder = Recorder::new(samples, self.options.deadline(), keeps_raw);
                Track { recorder, fastest: Duration::from_secs(1) }
            });
            bench.tracks[mode as usize] = tracks.collect();
        }
        Ok(bench)
    }

    fn run_part(
        &mut self,
        benches: &mut [Bench],
        mode: Mode,
        range: Range<usize>,
        samples: usize,
        eviction: &[u8],
    ) -> Result<()> {
        let burst = if mode == Mode::Cold { 1 } else { BURST };
        for done in range.clone().step_by(burst) {
            if done > 0 && self.handle.is_stopped() {
                break;
            }
            if mode == Mode::Cold {
                self.cold_round(benches, eviction, done)?;
                continue;
            }
            self.handle.set_progress(done as f64, Some(samples as f64));
            for Bench { jobs, tracks } in &mut *benches {
                let memcpy = jobs.len() - 1;
                for (index, (job, track)) in
                    jobs.iter_mut().zip(&mut tracks[mode as usize]).enumerate()
                {
                    let is_paced = mode == Mode::Paced && index != memcpy;
                    track.burst(
                        job,
                        burst.min(range.end - done),
                        is_paced,
                        &mut self.preemption,
                    )?;
                }
            }
        }
        let tracks = benches.iter_mut().flat_map(|bench| &mut bench.tracks[mode as usize]);
        tracks.for_each(|track| track.recorder.end_part());
        Ok(())
    }

    /// No two jobs share data, so one eviction serves them all. The cells take turns at being
    /// first, when the code is cold too.
    fn cold_round(&mut self, benches: &mut [Bench], eviction: &[u8], round: usize) -> Result<()> {
        let lines = black_box(eviction).iter().step_by(CACHE_LINE_BYTES);
        black_box(lines.fold(0, |sum, byte| sum ^ byte));
        self.preemption.newly_lost();
        let (last, first) = benches.split_at_mut(round % benches.len());
        for Bench { jobs, tracks } in first.iter_mut().chain(last) {
            for (job, track) in jobs.iter_mut().zip(&mut tracks[Mode::Cold as usize]) {
                track.record(job()?, &mut self.preemption);
            }
        }
        Ok(())
    }
}

/// The last of the `spreads` is the `memcpy`'s.
fn describe(cell: &TimedCell, mode: Mode, mut spreads: Vec<Spread>) -> Result<Vec<Latency>> {
    let Some(memcpy_us) = spreads.pop().map(|spread| spread.p50_us) else { return Ok(Vec::new()) };
    // The floor's job covers a millisecond, which is two subframes.
    let floor_us = 1e6 * median_time(&mut kernels::fft_floor(cell.bandwidth), 31)? / 2.0;
    let row = |(operation, spread): (&str, Spread)| Latency {
        name: cell.name.clone(),
        scheme: cell.scheme.to_owned(),
        bandwidth_mhz: cell.bandwidth.mhz(),
        users: cell.users,
        bins: cell.bins,
        operation: operation.to_owned(),
        cache: mode.name().to_owned(),
        memcpy_us,
        p50_memcpys: rounded(spread.p50_us / memcpy_us, 2),
        p50_floors: rounded(spread.p50_us / floor_us, 3),
        p99_subframe_percent: spread.p99_us.map(|us| rounded(1e-4 * us / SUBFRAME_S, 2)),
        spread,
    };
    Ok(OPERATIONS.into_iter().zip(spreads).map(row).collect())
}
