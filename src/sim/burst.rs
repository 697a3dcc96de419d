//! One transmission on radios, which holds several drops.
//!
//! All its samples are made first and decoded afterwards, so that the radios have the machine to
//! themselves, and a slow decoder costs time but no blocks.

use std::io::Read;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use super::counts::Counts;
use super::ends::Ends;
use super::ledger::Ledger;
use super::setup::Setup;
use crate::channel::{Channel, ChannelSettings};
use crate::config::RxSettings;
use crate::diagnosis;
use crate::dsp::Complex32;
use crate::dsp::random::Random;
use crate::error::Result;
use crate::grid::{FRAME_S, SUBCARRIER_SPACING_HZ, SUBFRAMES_PER_FRAME};
use crate::io::radio::{RadioSettings, Radios, Status};
use crate::io::{SampleSink, SampleSource};
use crate::link::DirectTransmitter;
use crate::link::file::FileSource;
use crate::results::{RadioReport, Warning};
use crate::rx::{self, ReceiverSetup, RxSubframe, SearchSettings, SharedFindings};
use crate::stage::Stage;
use crate::stop::RunHandle;
use crate::threads;
use crate::tx::Shaping;
use crate::units::power_from_db;

/// The receiver listens for this long after the transmitter has finished.
const TAIL_S: f64 = 0.05;
/// It listens for at most this much longer than the transmission should take.
const MAX_DELAY_S: f64 = 2.0;
/// The transmitter waits this long for the receiver's first samples.
const FIRST_SAMPLES: Duration = Duration::from_millis(250);
const POLL: Duration = Duration::from_millis(1);

pub struct Burst {
    pub drops: Vec<Counts>,
    /// Of the transmitter, and of the receiver.
    pub radios: [RadioReport; 2],
    /// Whether the receiver had stopped before the transmitter finished.
    pub was_late: bool,
    /// Of gains that were rounded, and of the samples that were heard.
    pub warnings: Vec<Warning>,
}

/// A payload that no other transmission has, so that an echo of one in a driver's buffer is never
/// taken for a delivery.
struct Nonce(Random);

impl Read for Nonce {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        buffer.fill_with(|| self.0.below(256) as u8);
        Ok(buffer.len())
    }
}

/// `seed` is for a simulated channel in front of the transmitting radio.
pub fn run(
    radios: &Radios,
    setup: &Setup,
    ends: &Ends,
    drops: usize,
    seed: u64,
    handle: &RunHandle,
) -> Result<Burst> {
    let bandwidth = setup.design.cell.bandwidth;
    let drop_subframes = setup.frames * SUBFRAMES_PER_FRAME;
    let first = ends.settling_frames * SUBFRAMES_PER_FRAME;
    let counted: Vec<Range<usize>> = (0..drops)
        .map(|drop| first + drop * drop_subframes)
        .map(|start| start..start + drop_subframes)
        .collect();
    // One more frame holds the last blocks' repeats.
    let frames = ends.settling_frames + drops * setup.frames + 1;
    let signal_s = frames as f64 * FRAME_S;
    let holding_all = |radio: &RadioSettings| RadioSettings {
        buffer_s: Some(signal_s + MAX_DELAY_S),
        ..radio.clone()
    };
    let listening = handle.part();
    let (mut sink, sender) =
        radios.sink(&holding_all(&ends.sender), ends.emission, &handle.part())?;
    let (source, listener) = radios.source(
        &holding_all(&ends.listener),
        Some(bandwidth),
        ends.rx.offset_hz,
        &listening,
    )?;
    let mut ledgers = queue(&mut *sink, setup, ends, sender.plan.rate_hz, frames, seed)?;
    let air_s = sender.plan.lead_in_s + signal_s + sender.plan.flush_s;
    let (mut heard, was_late) = exchange(&mut *sink, source, &listener, air_s, &listening)?;
    let rx = RxSettings { offset_hz: Some(listener.plan.offset_hz), ..ends.rx.clone() };
    let search =
        SearchSettings { cell_id: Some(setup.design.cell.id), ..rx.search(listener.plan.rate_hz)? };
    let mut drops = vec![Counts::default(); drops];
    let findings = SharedFindings::default();
    let mut receiver = rx::stages(ReceiverSetup::new(search, setup.schemes.clone()), &findings);
    let mut take = |subframe: &mut RxSubframe| {
        ledgers.iter_mut().for_each(|ledger| ledger.received(subframe));
        let drop = counted.iter().position(|range| range.contains(&subframe.time.count()));
        if let Some(drop) = drop.filter(|_| subframe.measurement.present) {
            drops[drop].signal += f64::from(subframe.measurement.signal);
            drops[drop].noise += f64::from(subframe.measurement.noise);
        }
        Ok(())
    };
    heard.iter_mut().try_for_each(|samples| receiver.process(samples, &mut take))?;
    receiver.finish(&mut take)?;
    for (counts, subframes) in drops.iter_mut().zip(counted) {
        counts.users = ledgers.iter().map(|ledger| ledger.counts(subframes.clone())).collect();
    }
    let roundings = [&sender, &listener].into_iter().flat_map(|radio| &radio.plan.roundings);
    let mut warnings: Vec<_> =
        roundings.map(|remark| Warning::new("rounded_gain", remark)).collect();
    warnings.extend(diagnosis::of_samples(&findings.lock()));
    Ok(Burst {
        drops,
        radios: [&sender, &listener].map(|radio| RadioReport::new(radio)),
        was_late,
        warnings,
    })
}

/// Fills the sink's queue, which sends nothing before it is finished. Returns what each user got.
fn queue(
    sink: &mut dyn SampleSink,
    setup: &Setup,
    ends: &Ends,
    rate_hz: f64,
    frames: usize,
    seed: u64,
) -> Result<Vec<Ledger>> {
    let bandwidth = setup.design.cell.bandwidth;
    let shaping = Shaping::new(bandwidth, rate_hz, ends.emission.offset_hz)?;
    let mut transmitter = DirectTransmitter::new(&setup.design, None, Some(shaping))?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut ledgers = Vec::new();
    for (place, user) in setup.design.users.iter().enumerate() {
        let nonce = Nonce(Random::stream(now.as_nanos() as u64, place as u64));
        *transmitter.sender.payload(place) =
            Box::new(FileSource::once(String::new(), Box::new(nonce)));
        ledgers.push(Ledger::new(user.id));
    }
    let mut channel =
        Channel::new(&ChannelSettings { seed, ..setup.channel.clone() }, bandwidth, rate_hz)?;
    // Added noise takes its share of the level, and does not drive the radio into its limiter.
    let band_share = bandwidth.subcarriers() as f64 * SUBCARRIER_SPACING_HZ / rate_hz;
    let noise = setup.channel.snr_db.map_or(0.0, |snr_db| power_from_db(-snr_db) / band_share);
    let scale = (1.0 + noise).sqrt().recip() as f32;
    let mut write = |samples: &mut Vec<Complex32>| {
        samples.iter_mut().for_each(|sample| *sample *= scale);
        sink.write(samples).map(drop)
    };
    let mut samples = Vec::new();
    for _ in 0..frames * SUBFRAMES_PER_FRAME {
        transmitter.next(&mut samples)?;
        ledgers.iter_mut().for_each(|ledger| ledger.sent(&transmitter.subframe));
        channel.process(&mut samples, &mut write)?;
    }
    channel.finish(&mut write)?;
    Ok(ledgers)
}

/// Sends the queue, which takes `air_s`. Returns what was heard meanwhile, and whether that ended
/// too soon.
fn exchange(
    sink: &mut dyn SampleSink,
    mut source: Box<dyn SampleSource>,
    listener: &Status,
    air_s: f64,
    listening: &RunHandle,
) -> Result<(Vec<Vec<Complex32>>, bool)> {
    let samples_in = |seconds: f64| (seconds * listener.plan.rate_hz) as u64;
    let most = samples_in(FIRST_SAMPLES.as_secs_f64() + air_s + MAX_DELAY_S);
    let count = AtomicU64::new(0);
    // What comes before the transmission may be left over from the one before.
    let first_wanted = AtomicU64::new(u64::MAX);
    let last_wanted = AtomicU64::new(most);
    std::thread::scope(|scope| {
        let listener_thread = threads::spawn_in(scope, "listener", || {
            let mut heard = Vec::new();
            let mut samples = Vec::new();
            while count.load(Relaxed) < last_wanted.load(Relaxed) && source.read(&mut samples)? {
                if count.fetch_add(samples.len() as u64, Relaxed) >= first_wanted.load(Relaxed) {
                    heard.push(std::mem::take(&mut samples));
                }
            }
            listening.stop();
            Ok(heard)
        })?;
        let wait_while = |is_waiting: &dyn Fn() -> bool| {
            while is_waiting() && !listener_thread.is_finished() {
                std::thread::sleep(POLL);
            }
        };
        wait_while(&|| !listener.counts().is_active);
        let began = Instant::now();
        wait_while(&|| count.load(Relaxed) == 0 && began.elapsed() < FIRST_SAMPLES);
        first_wanted.store(count.load(Relaxed), Relaxed);
        let sent = if listener.failure().is_none() { sink.finish() } else { Ok(()) };
        let wanted = samples_in(began.elapsed().as_secs_f64() + TAIL_S);
        last_wanted.store(wanted.min(most), Relaxed);
        let heard: Result<_> =
            listener_thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        sent.and(heard).map(|heard| (heard, wanted > most))
    })
}
