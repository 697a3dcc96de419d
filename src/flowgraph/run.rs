//! Joins a flowgraph's ends, and runs them.

use std::time::Duration;

use crate::config::{RxSettings, Settings};
use crate::diagnosis;
use crate::error::{Error, Result};
use crate::io::files::{OutputGuard, PayloadFolder};
use crate::io::packets::Interfaces;
use crate::io::radio::Radios;
use crate::link::feedback::FeedbackQueue;
use crate::pipeline::{Samples, Threads};
use crate::reception::{Plugged, Receiver, RxPlugs, Source, Surroundings};
use crate::results::{Report, RxReport};
use crate::stop::RunHandle;
use crate::threads;
use crate::transmission::{self, Transmitter, TxPlugs};

/// A receiving radio goes on for this long after the flowgraph's transmitter has ended.
const LINGER: Duration = Duration::from_secs(1);

/// What a program plugs in where a flowgraph file would name a file.
#[derive(Default)]
pub struct Plugs {
    pub tx: TxPlugs,
    pub rx: RxPlugs,
    pub source: Option<Plugged>,
    /// Each adds one of the program's own stages.
    pub stages: Vec<Box<dyn FnOnce(Samples) -> Samples + Send>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    TransmitterOnly,
    ReceiverOnly,
    /// The receiver gets the transmitter's samples.
    Loopback,
    /// Each has a radio, a pipe or a socket of its own.
    Duplex,
}

fn shape_of(settings: &Settings, plugs: &Plugs) -> Result<Shape> {
    let Some(rx) = &settings.rx else { return Ok(Shape::TransmitterOnly) };
    rx.refuse_scan_keys()?;
    rx.refuse_lte_keys()?;
    let has_input = plugs.source.is_some() || rx.radio.is_some() || rx.input.is_some();
    let has_output = plugs.tx.sink.is_some() || settings.tx.output.is_some();
    if !has_input {
        Ok(Shape::Loopback)
    } else if settings.tx.radio.is_some() || (has_output && settings.is_interactive()) {
        Ok(Shape::Duplex)
    } else if settings.carries_reports() {
        Err(Error::config("reports on the air need a transmitter for the reverse cell; give [tx] a `device` or an `output`, or use udp://").at_key("rx.feedback"))
    } else if settings.mentions_tx {
        let message = "a receiver is told nothing but its input, so [cell], [[user]], [tx] and [channel] would have no effect; remove them, or remove the input for a loopback";
        Err(Error::config(message).at_key("rx"))
    } else {
        Ok(Shape::ReceiverOnly)
    }
}

fn stopped_early() -> RxReport {
    RxReport { warnings: vec![diagnosis::of_early_stop()], ..RxReport::default() }
}

/// What both ends are built from.
struct Parts<'a> {
    radios: Radios,
    plugs: Plugs,
    run: Surroundings<'a>,
}

impl<'a> Parts<'a> {
    /// `None` if the run was stopped while the input was awaited.
    fn open_source(&mut self, rx: &RxSettings) -> Result<Option<Source>> {
        let Surroundings { handle, guard, .. } = &mut self.run;
        let source = Source::open(rx, self.plugs.source.take(), &self.radios, handle, guard);
        source.or_else(|error| if handle.is_stopped() { Ok(None) } else { Err(error) })
    }

    fn splice(&mut self, samples: Samples) -> Samples {
        self.plugs.stages.drain(..).fold(samples, |samples, splice| splice(samples))
    }

    fn transmitter(&mut self) -> Result<(Transmitter, Samples)> {
        let (transmitter, samples) =
            Transmitter::build(&self.radios, &mut self.plugs.tx, &mut self.run)?;
        let samples = transmitter.tap_output(self.splice(samples));
        Ok((transmitter, samples))
    }

    fn receiver(&mut self, rx: &'a RxSettings, source: Source) -> Result<Receiver<'a>> {
        Receiver::new(rx, source, std::mem::take(&mut self.plugs.rx), &mut self.run)
    }

    /// A receiver for an input of its own, with that input's samples.
    fn listener(&mut self, rx: &'a RxSettings, source: Source) -> Result<(Receiver<'a>, Samples)> {
        let samples = self.splice(source.chain());
        Ok((self.receiver(rx, source)?, samples))
    }
}

pub(super) fn run(
    mut settings: Settings,
    plugs: Plugs,
    guard: OutputGuard,
    handle: &RunHandle,
) -> Result<Report> {
    let shape = shape_of(&settings, &plugs)?;
    if let Some(folder) = settings.rx.as_ref().and_then(|rx| rx.output_dir.as_ref()) {
        PayloadFolder::create(folder).map_err(|error| error.at_key("rx.output_dir"))?;
    }
    let on_air = settings.tx.radio.is_some();
    if let Some(rx) = settings.rx.as_mut().filter(|_| on_air) {
        rx.bandwidth = rx.bandwidth.or(Some(settings.cell.design.cell.bandwidth));
    }
    let is_prompt = settings.is_interactive();
    let is_live = is_prompt || transmission::are_live(&settings, &plugs.tx);
    if let Some(radio) = &mut settings.tx.radio {
        radio.is_live = is_live;
        radio.is_prompt = is_prompt;
    }
    let radios = open_radios(&settings, &plugs)?;
    let settings = &settings;
    let run = Surroundings {
        settings,
        is_loopback: shape == Shape::Loopback,
        feedback_queue: FeedbackQueue::default(),
        interfaces: Interfaces::default(),
        guard,
        handle,
    };
    let mut parts = Parts { radios, plugs, run };
    let receive =
        |(receiver, samples): (Receiver, Samples), threads: Threads| receiver.run(samples, threads);
    // Each further thread's queue would add to the delay.
    let sending_threads = match settings.threads {
        Threads::Auto if is_prompt && (on_air || shape == Shape::Duplex) => Threads::Count(1),
        Threads::Auto if is_live && on_air => Threads::Count(threads::cores().min(2)),
        threads => threads,
    };
    let send = |(transmitter, samples): (Transmitter, Samples)| {
        samples.run(sending_threads, handle, &mut |_| Ok(()))?;
        transmitter.finish()
    };
    let Some(rx) = &settings.rx else {
        return Ok(Report { tx: Some(send(parts.transmitter()?)?), rx: None });
    };
    if shape == Shape::Loopback {
        let (transmitter, samples) = parts.transmitter()?;
        let receiver = parts.receiver(rx, Source::loopback(transmitter.rate_hz, rx)?)?;
        // On one thread, each report comes after the same delay, and a run can be repeated.
        let is_in_step = settings.scheduler.is_some() && settings.tx.feedback.is_none();
        let received = receive(
            (receiver, samples),
            if is_in_step { Threads::Count(1) } else { settings.threads },
        );
        let sent = transmitter.finish();
        return Ok(Report { rx: Some(received?), tx: Some(sent?) });
    }
    // A pipe or a socket opens with its first samples, and the other end may be waiting for ours.
    let opens_late = shape == Shape::Duplex && !on_air;
    let mut source = None;
    if !opens_late {
        source = parts.open_source(rx)?;
        if source.is_none() {
            return Ok(Report { rx: Some(stopped_early()), tx: None });
        }
    }
    parts.run.feedback_queue.set_receiving(opens_late && settings.carries_reports());
    let transmitter = (shape == Shape::Duplex).then(|| parts.transmitter()).transpose()?;
    let listener = source.map(|source| parts.listener(rx, source)).transpose()?;
    let receiving_threads = match settings.threads {
        Threads::Auto if is_prompt => Threads::Count(threads::cores().saturating_sub(2).max(1)),
        threads => threads,
    };
    let listen = || {
        let mut open =
            || parts.open_source(rx)?.map(|source| parts.listener(rx, source)).transpose();
        let listener = if opens_late { open()? } else { listener };
        listener
            .map_or_else(|| Ok(stopped_early()), |listener| receive(listener, receiving_threads))
    };
    let Some(transmitter) = transmitter else {
        return Ok(Report { rx: Some(listen()?), tx: None });
    };
    let (received, sent) = side_by_side(handle, listen, || send(transmitter))?;
    Ok(Report { rx: Some(received?), tx: Some(sent?) })
}

/// Those that no program's own source or sink takes the place of.
fn open_radios(settings: &Settings, plugs: &Plugs) -> Result<Radios> {
    let tx = settings.tx.radio.as_ref().filter(|_| plugs.tx.sink.is_none());
    let rx =
        settings.rx.as_ref().and_then(|rx| rx.radio.as_ref()).filter(|_| plugs.source.is_none());
    Radios::open(tx.map(|radio| (radio, settings.cell.design.cell.bandwidth)), rx)
}

/// Runs a receiver beside a transmitter. Either's end ends the other.
fn side_by_side<T>(
    handle: &RunHandle,
    receive: impl FnOnce() -> Result<RxReport> + Send,
    send: impl FnOnce() -> T,
) -> Result<(Result<RxReport>, T)> {
    let (report, reported) = crossbeam_channel::bounded(1);
    std::thread::scope(|scope| {
        threads::spawn_in(scope, "receiver", move || {
            let outcome = receive();
            handle.stop();
            let _run_over = report.send(outcome);
        })?;
        let sent = send();
        let received = reported.recv_timeout(LINGER).or_else(|_| {
            handle.stop();
            reported.recv()
        });
        Ok((received.unwrap_or_else(|_| Ok(stopped_early())), sent))
    })
}
