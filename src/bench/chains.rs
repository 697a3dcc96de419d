//! The whole transmitter and the whole receiver, on one core.

use std::time::{Duration, Instant};

use super::surveyed_schemes;
use super::timing::{Job, timed};
use crate::air::Schemes;
use crate::channel::Channel;
use crate::config::{Document, Settings};
use crate::dsp::Complex32;
use crate::error::{Error, ErrorKind, Result};
use crate::grid::{Bandwidth, SUBFRAMES_PER_FRAME, block_samples};
use crate::io::capture::SampleFormat;
use crate::link::DirectTransmitter;
use crate::pipeline::{Chain, StageTimes};
use crate::rx::{
    self, ReceiverSetup, ReceiverStages, RxSubframe, SearchSettings, SharedFindings, Tally,
};
use crate::samples::{Interleaver, IntoBlocks, Mark, SampleBlock};
use crate::schemes::default_scheme;
use crate::stage::{Stage, Then};
use crate::tx;

/// The receiver locks, and its filters settle.
const WARM_UP_FRAMES: usize = 10;
const SPUR: &str = "interferer = [{ power_db = -15, offset_hz = 412e3 }]";
const NEIGHBOUR: &str = "neighbour = [{ power_db = -3, load = 0.5 }]";

pub fn settings(toml: &str) -> Result<Settings> {
    Settings::read(&Document::parse(toml, "a benchmark")?, &Schemes::default())
}

#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub scheme: &'static str,
    pub bandwidth: Bandwidth,
    pub receives: bool,
    /// Converting any other than cf32 is part of the work.
    format: SampleFormat,
    /// Whether every block is meant to fail.
    is_hopeless: bool,
    /// A flowgraph.
    toml: String,
}

impl Case {
    /// Without an SNR it is the transmitter that is measured.
    pub fn new(scheme: &'static str, bandwidth: Bandwidth, mcs: &str, snr_db: Option<f64>) -> Self {
        let name = snr_db.map_or(format!("TX {mcs}, {scheme}"), |snr_db| {
            format!("RX {mcs} at {snr_db} dB, {scheme}")
        });
        let channel = snr_db.map_or(String::new(), |snr_db| {
            format!("channel = {{ snr_db = {snr_db}, cfo_hz = 9e3, clock_ppm = 4 }}\n")
        });
        Self {
            name,
            scheme,
            bandwidth,
            receives: snr_db.is_some(),
            format: SampleFormat::CF32,
            is_hopeless: false,
            toml: format!(
                "cell = {{ scheme = '{scheme}', bandwidth = {}, mcs = '{mcs}' }}\n{channel}",
                bandwidth.mhz()
            ),
        }
    }

    fn with(self, name: &str, more: &str) -> Self {
        Self { name: name.to_owned(), toml: self.toml + more, ..self }
    }

    /// Adds keys to the channel.
    fn in_channel(self, keys: &str) -> Self {
        Self { toml: self.toml.replace("channel = {", &format!("channel = {{ {keys},")), ..self }
    }

    fn stored_as(self, format: SampleFormat) -> Self {
        Self { format, ..self }
    }

    /// Makes the signal as a radio has it: shaped, at a rate that is not the cell's own, and with a
    /// spur.
    pub fn on_radio(self) -> Self {
        let rate_hz = self.bandwidth.rate_hz() * 1.25;
        self.at_rate(rate_hz).in_channel(SPUR).stored_as(SampleFormat::CS8)
    }

    pub fn at_rate(self, rate_hz: f64) -> Self {
        let name = self.name.clone();
        self.with(&name, &format!("tx = {{ rate = {rate_hz}, shape = true }}"))
    }

    /// Each call does one frame.
    pub fn job(&self) -> Result<Job> {
        let mut rig = Rig::new(self)?;
        Ok(Box::new(move || (0..SUBFRAMES_PER_FRAME).map(|_| rig.subframe()).sum()))
    }
}

/// What runs between the bits and a radio's driver.
pub fn radio_path() -> Vec<Case> {
    let scheme = default_scheme();
    let case = |bandwidth, mcs, snr_db| {
        Case::new(scheme.name(), bandwidth, mcs, snr_db).stored_as(SampleFormat::CS16)
    };
    let wide = |mcs, snr_db| case(Bandwidth::Mhz20, mcs, snr_db);
    let kind = scheme.resource_kinds()[0];
    let user = |user: usize| {
        // More allocations than the cache of plans holds.
        let steps = (0..64).map(|step| {
            let first = 5 * ((user * (1 + step / 16 * 2) + step) % 16);
            format!("'{kind}:{first}-{}', ", first + 4)
        });
        format!("[[user]]\nschedule = [{}]\n", steps.collect::<String>())
    };
    let moving = format!("tx.shape = true\n{}", (0..16).map(user).collect::<String>());
    let clean = wide("qpsk-1/2", Some(30.0));
    let dense = wide("16qam-1/2", Some(20.0));
    let under = |case: &Case, name, keys| case.clone().in_channel(keys).with(name, "");
    let hopeless = Case { is_hopeless: true, ..wide("64qam-5/6", Some(12.0)) };
    let hackrf = case(Bandwidth::Mhz5, "qpsk-1/2", None).stored_as(SampleFormat::CS8);
    vec![
        wide("qpsk-1/2", None).with("TX qpsk-1/2, shaped, to cs16", "tx.shape = true"),
        wide("qpsk-1/2", None).with("TX the same at 25 Msps", "tx.rate = 25e6"),
        wide("qpsk-1/2", None).with("TX 16 users, planned anew in each subframe", &moving),
        hackrf.with("TX 5 MHz to cs8 at 15.36 Msps", "tx.rate = 15.36e6"),
        clean.clone().with("RX qpsk-1/2 at 30 dB, from cs16", ""),
        under(&dense, "RX 16qam-1/2 at 20 dB in etu at 70 Hz", "model = 'etu', doppler_hz = 70"),
        wide("64qam-5/6", Some(17.5)).with("RX 64qam-5/6 at 17.5 dB, near its threshold", ""),
        hopeless.with("RX 64qam-5/6 at 12 dB, where every block fails", ""),
        under(&dense, "RX 16qam-1/2 at 20 dB with a spur", SPUR),
        under(&clean, "RX qpsk-1/2 at 30 dB beside a neighbour", NEIGHBOUR),
        under(&clean, "RX qpsk-1/2 at 30 dB on two antennas", "antennas = 2"),
    ]
}

pub fn targets() -> Vec<Case> {
    let loads = [
        ("qpsk-1/2", None),
        ("64qam-5/6", None),
        ("qpsk-1/2", Some(30.0)),
        ("qpsk-1/2", Some(3.0)),
        ("64qam-5/6", Some(30.0)),
    ];
    let mut cases: Vec<Case> = Vec::new();
    for (mcs, snr_db) in loads {
        cases.extend(
            surveyed_schemes()
                .into_iter()
                .map(|scheme| Case::new(scheme, Bandwidth::Mhz20, mcs, snr_db)),
        );
    }
    let scheme = default_scheme();
    let kind = scheme.resource_kinds()[0];
    let users: String =
        (0..80).map(|user| format!("[[user]]\nresources = '{kind}:{user}'\n")).collect();
    let at_10_db =
        |bandwidth: Bandwidth| Case::new(scheme.name(), bandwidth, "qpsk-1/2", Some(10.0));
    cases.push(at_10_db(Bandwidth::Mhz20).with("RX 80 users at 10 dB", &users));
    cases.push(
        at_10_db(Bandwidth::Mhz10)
            .with("RX 10 MHz from cs8 at 20 Msps", "tx.rate = 20e6")
            .stored_as(SampleFormat::CS8),
    );
    cases
}

/// The transmitter and the channel.
struct Signal {
    transmitter: DirectTransmitter,
    channel: Option<Then<Channel, Interleaver>>,
    antennas: usize,
    rate_hz: f64,
    heard: Vec<Complex32>,
}

impl Signal {
    fn new(toml: &str) -> Result<Self> {
        let Settings { cell, tx, channel, .. } = settings(toml)?;
        let bandwidth = cell.design.cell.bandwidth;
        let rate_hz = tx.samples.rate_hz.unwrap_or(bandwidth.rate_hz());
        let shaping = tx.shaping(bandwidth, rate_hz, false)?;
        Ok(Self {
            transmitter: DirectTransmitter::new(&cell.design, None, shaping)?,
            antennas: channel.as_ref().map_or(1, |channel| channel.array.antennas),
            channel: channel
                .map(|channel| Channel::new(&channel, bandwidth, rate_hz))
                .transpose()?
                .map(|channel| Then(channel, Interleaver::default())),
            rate_hz,
            heard: Vec::new(),
        })
    }

    /// The samples of several antennas are interleaved.
    fn next(&mut self, samples: &mut Vec<Complex32>) -> Result<()> {
        self.transmitter.next(samples)?;
        let Some(channel) = &mut self.channel else { return Ok(()) };
        self.heard.clear();
        channel.process(samples, &mut |heard| {
            self.heard.extend(&*heard);
            Ok(())
        })?;
        std::mem::swap(samples, &mut self.heard);
        Ok(())
    }
}

fn receiver(rate_hz: f64) -> ReceiverStages {
    let setup = ReceiverSetup::new(SearchSettings::new(rate_hz), Schemes::default());
    rx::stages(setup, &SharedFindings::default())
}

pub struct Rig {
    signal: Signal,
    receiver: Option<ReceiverStages>,
    tally: Tally,
    /// A frame is made ahead, so that making it does not push the receiver out of the cache.
    ahead: Vec<u8>,
    /// The bytes of it that were received.
    position: usize,
    format: SampleFormat,
    bytes: Vec<u8>,
    samples: Vec<Complex32>,
    block: SampleBlock,
}

impl Rig {
    fn cold(case: &Case) -> Result<Self> {
        let signal = Signal::new(&case.toml)?;
        Ok(Self {
            receiver: case.receives.then(|| receiver(signal.rate_hz)),
            format: case.format,
            signal,
            tally: Tally::default(),
            ahead: Vec::new(),
            bytes: Vec::new(),
            position: 0,
            samples: Vec::new(),
            block: SampleBlock::default(),
        })
    }

    pub fn new(case: &Case) -> Result<Self> {
        let mut rig = Self::cold(case)?;
        (0..WARM_UP_FRAMES * SUBFRAMES_PER_FRAME).try_for_each(|_| rig.subframe().map(drop))?;
        // A receiver that decodes nothing would be fast for the wrong reason.
        let users = &rig.tally.users;
        let decodes = users.iter().all(|user| 10 * user.blocks_ok >= 9 * user.blocks.max(1));
        if case.receives && (users.is_empty() || decodes == case.is_hopeless) {
            return Err(Error::new(
                ErrorKind::Stage,
                format!("the benchmark `{}` did not decode as it should", case.name),
            ));
        }
        Ok(rig)
    }

    /// The time for the next subframe. Converting integers counts, and copying floats does not.
    pub fn subframe(&mut self) -> Result<Duration> {
        let mut outcome = Ok(());
        let Some(receiver) = &mut self.receiver else {
            let time = timed(|| {
                outcome = self.signal.next(&mut self.samples);
                if self.format != SampleFormat::CF32 {
                    self.format.encode(&self.samples, &mut self.bytes);
                }
            });
            return outcome.map(|()| time);
        };
        // In blocks of the size that captures and radios deliver.
        let count = block_samples(self.signal.rate_hz);
        let block_bytes = count * self.signal.antennas * self.format.sample_bytes();
        if self.ahead.len() < self.position + block_bytes {
            self.ahead.drain(..std::mem::take(&mut self.position));
            for _ in 0..SUBFRAMES_PER_FRAME {
                self.signal.next(&mut self.samples)?;
                self.format.encode(&self.samples, &mut self.bytes);
                self.ahead.extend(&self.bytes);
            }
        }
        let bytes = &self.ahead[self.position..][..block_bytes];
        let channels = self.block.with_channels(self.signal.antennas);
        let fetching = timed(|| self.format.decode_channels(bytes, &mut self.samples, channels));
        self.position += block_bytes;
        let mut tally = |subframe: &mut RxSubframe| Ok(_ = self.tally.add(subframe));
        let time = timed(|| outcome = receiver.process(&mut self.block, &mut tally));
        self.block.start = Mark::at(self.block.start.sample + count as u64);
        outcome.map(|()| if self.format == SampleFormat::CF32 { time } else { time + fetching })
    }
}

/// The time that a new receiver takes up to its first good block, with the offset at the limit.
pub fn first_lock() -> Result<Duration> {
    let mut case = Case::new(default_scheme().name(), Bandwidth::Mhz20, "qpsk-1/2", Some(3.0));
    case.toml = case.toml.replace("9e3", "-119e3");
    let started = Instant::now();
    let mut rig = Rig::cold(&case)?;
    let mut total = started.elapsed();
    for _ in 0..WARM_UP_FRAMES * SUBFRAMES_PER_FRAME {
        total += rig.subframe()?;
        if rig.tally.users.iter().any(|user| user.blocks_ok > 0) {
            return Ok(total);
        }
    }
    Err(Error::new(ErrorKind::Stage, "the benchmark found no cell"))
}

/// How long each stage of the real pipeline is busy, on one thread.
pub fn stage_times(case: &Case, frames: usize) -> Result<StageTimes> {
    let mut signal = Signal::new(&case.toml)?;
    let mut left = 0..frames * SUBFRAMES_PER_FRAME;
    let mut more = move || left.next().is_some();
    let cell = signal.transmitter.sender.downlink().info.cell.clone();
    let rate_hz = signal.rate_hz;
    if !case.receives {
        let mut source = signal.transmitter.sender;
        let subframes = Chain::from_source("bit source", 1, move |subframe| {
            source.next(subframe).map(|()| more())
        });
        return subframes.through(tx::stages(&cell, None)).profile(&mut |_| Ok(()));
    }
    let samples =
        Chain::from_source("signal", 1, move |samples| signal.next(samples).map(|()| more()));

    let mut tally = Tally::default();
    let subframes = samples.through(Then(IntoBlocks::stage(1), receiver(rate_hz)));
    let mut times = subframes.profile(&mut |subframe| Ok(_ = tally.add(subframe)))?;
    // The first two stages only make the signal.
    Ok(times.split_off(2))
}
