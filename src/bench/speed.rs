//! How fast whole transmitters and receivers are on this machine.

use std::time::Duration;

use super::chains::{self, Case, Rig};
use super::kernels;
use super::options::BenchOptions;
use super::recorder::{AMPLE_SAMPLES, PARTS, Recorder};
use super::timing::{median, median_time};
use crate::error::Result;
use crate::grid::{Bandwidth, FRAME_S, SUBFRAME_S};
use crate::results::{BenchReport, Direction, Speed, TurboSpeed};
use crate::rx::LOOK_AHEAD_SUBFRAMES;
use crate::schemes::default_scheme;
use crate::stop::RunHandle;
use crate::units::rounded;

/// A live link needs time to spare for the driver and for hiccups.
const LIVE_HEADROOM: f64 = 1.5;
const FRAMES_PER_ROUND: usize = 4;

/// The median of some rounds, with the floor measured beside each frame.
fn speed(case: &Case, effort: &BenchOptions) -> Result<Speed> {
    let mut job = case.job()?;
    let mut floor = kernels::fft_floor(case.bandwidth);
    let mut loads = Vec::new();
    let mut floors = Vec::new();
    for _ in 0..effort.count(7) {
        let mut time_s = 0.0;
        let mut floor_s = 0.0;
        for _ in 0..FRAMES_PER_ROUND {
            time_s += job()?.as_secs_f64();
            floor_s += median_time(&mut floor, 9)?;
        }
        loads.push(time_s / FRAMES_PER_ROUND as f64 / FRAME_S);
        floors.push(1e-3 * time_s / FRAME_S / floor_s);
    }
    let load = median(loads);
    Ok(Speed {
        name: case.name.clone(),
        bandwidth_mhz: case.bandwidth.mhz(),
        us_per_ms: rounded(1e3 * load, 1),
        floors: rounded(median(floors), 2),
        times_real_time: rounded(1.0 / load, 1),
    })
}

fn turbo(block_bits: usize, effort: &BenchOptions) -> Result<TurboSpeed> {
    let mut job = kernels::turbo_decoder(block_bits);
    let mut floor = kernels::fft_floor(Bandwidth::Mhz20);
    let mut rates = Vec::new();
    let mut per_floor = Vec::new();
    for _ in 0..effort.count(15) {
        let rate = block_bits as f64 / median_time(&mut job, 101)?;
        rates.push(rate);
        per_floor.push(rate * median_time(&mut floor, 9)?);
    }
    Ok(TurboSpeed {
        block_bits,
        mbit_per_s: rounded(median(rates) / 1e6, 1),
        bits_per_floor: median(per_floor).round(),
    })
}

fn direction(case: &Case, effort: &BenchOptions) -> Result<Direction> {
    let times = chains::stage_times(case, effort.count(200))?;
    let total: f64 = times.iter().map(|stage| stage.1.as_secs_f64()).sum();
    let percent = |(name, time): (&str, Duration)| {
        (name.to_owned(), rounded(100.0 * time.as_secs_f64() / total, 1))
    };
    let mut rig = Rig::new(case)?;
    let mut recorder = Recorder::new(AMPLE_SAMPLES, effort.deadline(), false);
    for _ in 0..PARTS {
        for _ in 0..AMPLE_SAMPLES / PARTS {
            recorder.add(rig.subframe()?, false);
        }
        recorder.end_part();
    }
    let look_ahead = if case.receives { LOOK_AHEAD_SUBFRAMES } else { 0 };
    Ok(Direction {
        name: format!("{}, {}", case.name, case.bandwidth),
        stages: times.into_iter().map(percent).collect(),
        latency: recorder.finish().unwrap_or_default(),
        look_ahead_us: 1e6 * SUBFRAME_S * look_ahead as f64,
    })
}

fn widest_live(effort: &BenchOptions) -> Result<Option<f64>> {
    for bandwidth in Bandwidth::ALL.into_iter().rev() {
        let pace = |snr_db: Option<f64>| {
            let case =
                Case::new(default_scheme().name(), bandwidth, "64qam-3/4", snr_db).on_radio();
            speed(&case, effort).map(|speed| speed.times_real_time)
        };
        if pace(Some(17.0))?.min(pace(None)?) >= LIVE_HEADROOM {
            return Ok(Some(bandwidth.mhz()));
        }
    }
    Ok(None)
}

/// Whether this computer can send a dense cell and receive it at once, at these two rates.
pub fn keeps_up(bandwidth: Bandwidth, [tx_hz, rx_hz]: [f64; 2]) -> Result<bool> {
    let load = |snr_db: Option<f64>, rate_hz: f64| -> Result<f64> {
        let case = Case::new(default_scheme().name(), bandwidth, "64qam-3/4", snr_db);
        Ok(median_time(&mut case.at_rate(rate_hz).job()?, 3)? / FRAME_S)
    };
    let [tx, rx] = [load(None, tx_hz)?, load(Some(25.0), rx_hz)?];
    Ok(LIVE_HEADROOM * tx.max(rx).max((tx + rx) / crate::threads::cores() as f64) <= 1.0)
}

/// Fills in all of a report but its latencies.
pub fn add_to(
    report: &mut BenchReport,
    schemes: &[&'static str],
    bandwidths: &[Bandwidth],
    effort: &BenchOptions,
    handle: &RunHandle,
) -> Result<()> {
    report.first_lock_s = Some(rounded(chains::first_lock()?.as_secs_f64(), 4));
    for bits in kernels::TURBO_SIZES {
        report.turbo_decoder.push(turbo(bits, effort)?);
    }
    let is_wanted =
        |case: &Case| bandwidths.contains(&case.bandwidth) && schemes.contains(&case.scheme);
    let all_chains = chains::targets().into_iter().filter(|_| effort.chains != Some(false));
    let cases: Vec<Case> = all_chains.filter(is_wanted).collect();
    let radio_path: Vec<Case> = chains::radio_path().into_iter().filter(is_wanted).collect();
    let total = (radio_path.len() + cases.len() + 3) as f64;
    let mut done = 0.0;
    let mut goes_on = || {
        handle.set_progress(done, Some(total));
        done += 1.0;
        !handle.is_stopped()
    };
    for (cases, speeds) in [(radio_path, &mut report.radio_path), (cases, &mut report.chains)] {
        for case in cases.iter().filter(|_| goes_on()) {
            speeds.push(speed(case, effort)?);
        }
    }
    if let Some((scheme, &bandwidth)) = schemes.first().zip(bandwidths.last()) {
        for snr_db in [None, Some(3.0)].into_iter().filter(|_| goes_on()) {
            report
                .pipeline
                .push(direction(&Case::new(scheme, bandwidth, "qpsk-1/2", snr_db), effort)?);
        }
    }
    if goes_on() {
        report.widest_live_mhz = widest_live(effort)?;
    }
    Ok(())
}
