//! The link under test, and the signals that are sent over it.

use super::report::{CheckReport, Step, Trial};
use crate::air::{Design, Mcs, Schemes};
use crate::config::SearchKeys;
use crate::dsp::Complex32;
use crate::error::{Error, ErrorKind, Result};
use crate::grid::{Bandwidth, FRAME_S, SUBFRAMES_PER_FRAME};
use crate::io::SampleSink;
use crate::io::radio::auto_gain::level_dbfs;
use crate::io::radio::{Abilities, Exchange, Gain, Heard, Radios};
use crate::link::DirectTransmitter;
use crate::rx::{self, ReceiverSetup, RxSubframe, SearchSettings, SharedFindings, Tally};
use crate::stage::Stage;
use crate::stop::RunHandle;
use crate::tx::Shaping;
use crate::units::rounded;

/// A narrow cell's receiver trains on four frames, and this leaves as many again.
pub const FRAMES: usize = 8;
/// The level is what this many blocks of 0.5 ms reach, so that no click decides it.
const LOUD_BLOCKS: usize = 40;
/// A signal is sent again if samples were lost, up to this many times in all.
pub const TRIES: usize = 3;

pub struct Link<'a> {
    pub radios: Radios,
    pub exchange: Exchange,
    pub sender: Abilities,
    pub listener: Abilities,
    pub tx_gain_db: f64,
    pub rx_gain_db: f64,
    /// The cell to send, but for its bandwidth and its MCS.
    pub design: Design,
    pub search: SearchKeys,
    pub report: &'a mut CheckReport,
    pub handle: &'a RunHandle,
}

/// Measures until no samples are lost, and gives the last measure if some always are.
pub fn retry_if_disturbed<T>(
    tries: usize,
    mut measure: impl FnMut() -> Result<T>,
    is_disturbed: impl Fn(&T) -> bool,
) -> Result<T> {
    let mut measured = measure()?;
    for _ in 1..tries {
        if is_disturbed(&measured) {
            measured = measure()?;
        }
    }
    Ok(measured)
}

impl CheckReport {
    /// Adds a step, and tells of it at once.
    pub fn step(&mut self, handle: &RunHandle, name: &'static str, ok: bool, message: String) {
        handle.announce(&format!("{} {name}: {message}", if ok { "[ ok ]" } else { "[FAIL]" }));
        self.steps.push(Step { name, ok, message });
    }
}

impl Link<'_> {
    /// Adds a step to the report, and returns `ok`.
    pub fn step(&mut self, name: &'static str, ok: bool, message: String) -> bool {
        self.report.step(self.handle, name, ok, message);
        ok
    }

    /// Sends what `fill` writes at the present gains, and notes that as a trial.
    pub fn send(
        &mut self,
        (sent, bandwidth): (&str, Bandwidth),
        signal_s: f64,
        fill: impl FnOnce(&mut dyn SampleSink, f64) -> Result<()>,
    ) -> Result<Heard> {
        if self.handle.is_stopped() {
            return Err(Error::new(ErrorKind::Stage, "the check was stopped"));
        }
        self.exchange.emission.bandwidth = bandwidth;
        self.exchange.sender.gain = Gain::Overall(self.tx_gain_db);
        self.exchange.listener.gain = Gain::Overall(self.rx_gain_db);
        let no_neighbours =
            |_, _| Err(Error::config("`check` sends one cell; remove its neighbours"));
        let heard = self.exchange.run(&self.radios, signal_s, &no_neighbours, self.handle, fill)?;
        let mut levels: Vec<f64> =
            heard.blocks.iter().map(|block| level_dbfs(&block.channels[0])).collect();
        levels.sort_by(f64::total_cmp);
        levels.reverse();
        self.report.trials.push(Trial {
            sent: sent.to_owned(),
            bandwidth_mhz: bandwidth.mhz(),
            tx_gain: self.tx_gain_db,
            rx_gain: self.rx_gain_db,
            level_dbfs: rounded(*levels.get(LOUD_BLOCKS).or(levels.last()).unwrap_or(&0.0), 1),
            disturbed: heard.is_disturbed(),
            ..Trial::default()
        });
        [self.report.tx, self.report.rx] = heard.reports().map(Some);
        match heard.sender.failure().or(heard.listener.failure()) {
            Some(failure) => {
                Err(Error::new(ErrorKind::Stage, format!("{failure}; check its cable and power")))
            }
            None => Ok(heard),
        }
    }

    /// Sends a few frames of the test pattern, and decodes them.
    pub fn send_cell(&mut self, bandwidth: Bandwidth, mcs: Mcs) -> Result<Trial> {
        retry_if_disturbed(TRIES, || self.send_cell_once(bandwidth, mcs), |trial| trial.disturbed)
    }

    fn send_cell_once(&mut self, bandwidth: Bandwidth, mcs: Mcs) -> Result<Trial> {
        let mut design = self.design.clone();
        design.cell.bandwidth = bandwidth;
        design.users[0].mcs = mcs;
        let offset_hz = self.exchange.emission.offset_hz;
        let fill = |sink: &mut dyn SampleSink, rate_hz: f64| {
            let shaping = Shaping::new(bandwidth, rate_hz, offset_hz)?;
            let mut transmitter = DirectTransmitter::new(&design, None, Some(shaping))?;
            let mut samples: Vec<Complex32> = Vec::new();
            // The filters hold the end of the last subframe back, so one more is sent than counts.
            (0..=FRAMES * SUBFRAMES_PER_FRAME).try_for_each(|_| {
                transmitter.next(&mut samples)?;
                sink.write(&samples).map(drop)
            })
        };
        let heard = self.send((&mcs.to_string(), bandwidth), FRAMES as f64 * FRAME_S, fill)?;
        let tally = self.decode(heard)?;
        let mut trial = self.report.trials.pop().unwrap_or_default();
        let received = crate::results::RxReport::new(&tally);
        if let Some(user) = received.users.first() {
            trial.snr_db = received.snr_db;
            trial.cfo_hz = received.cfo_hz;
            trial.blocks = user.blocks;
            trial.blocks_ok = user.blocks_ok;
            // Some drivers lose samples without a word.
            trial.disturbed |= tally.gaps.iter().any(rx::Outage::samples_jumped);
        }
        self.report.trials.push(trial.clone());
        Ok(trial)
    }

    fn decode(&self, mut heard: Heard) -> Result<Tally> {
        let plan = &heard.listener.plan;
        let keys = SearchKeys { offset_hz: Some(plan.offset_hz), ..self.search.clone() };
        let cell_id = Some(self.design.cell.id);
        let search = SearchSettings { cell_id, lte: None, ..keys.at_rate(plan.rate_hz)? };
        let setup = ReceiverSetup::new(search, Schemes::default());
        let mut receiver = rx::stages(setup, &SharedFindings::default());
        let mut tally = Tally::default();
        let mut count = |subframe: &mut RxSubframe| {
            if subframe.time.count() < FRAMES * SUBFRAMES_PER_FRAME {
                tally.add(subframe);
            }
            Ok(())
        };
        heard.blocks.iter_mut().try_for_each(|block| receiver.process(block, &mut count))?;
        receiver.finish(&mut count)?;
        Ok(tally)
    }
}
