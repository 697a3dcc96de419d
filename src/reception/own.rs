//! The reception of one of our own cells.

use super::feedback_sender::FeedbackSender;
use super::job::{Job, report_of};
use super::observers::Observers;
use super::payloads::{Deliveries, Payloads};
use super::plugs::RxPlugs;
use super::shutdown::Shutdown;
use super::source::Source;
use crate::config::{RxSettings, Settings, UserChoice};
use crate::diagnosis;
use crate::error::Result;
use crate::io::files::OutputGuard;
use crate::io::packets::Interfaces;
use crate::link::feedback::FeedbackQueue;
use crate::pipeline::{Samples, Threads};
use crate::results::RxReport;
use crate::rx::{self, ReceiverSetup, RxSubframe, Tally};
use crate::stage::lock;
use crate::stop::RunHandle;

/// What the two ends of one run share.
pub struct Surroundings<'a> {
    pub settings: &'a Settings,
    /// Whether the receiver gets the transmitter's samples.
    pub is_loopback: bool,
    pub feedback_queue: FeedbackQueue,
    pub interfaces: Interfaces,
    pub guard: OutputGuard,
    pub handle: &'a RunHandle,
}

pub struct Receiver<'a> {
    job: Job<'a>,
    all: &'a Settings,
    outputs: Outputs<'a>,
}

/// All that takes the decoded subframes.
struct Outputs<'a> {
    user: &'a UserChoice,
    tally: Tally,
    payloads: Payloads<'a>,
    feedback: FeedbackSender,
    /// Whether the transmitter beside it carries its reports, and so must outlast it.
    holds_transmitter: bool,
    shutdown: Shutdown,
    observers: Observers,
    plugs: RxPlugs,
}

impl<'a> Receiver<'a> {
    pub fn new(
        settings: &'a RxSettings,
        source: Source,
        plugs: RxPlugs,
        run: &mut Surroundings<'a>,
    ) -> Result<Self> {
        let all = run.settings;
        let mut job = Job::new(&settings.input, source, run.handle)?;
        let settings = &settings.own;
        let is_live = job.source.is_endless || plugs.live.is_some();
        let observers =
            Observers::new(settings, &mut job.source, plugs.live.clone(), &mut run.guard)?;
        let sink = plugs.payload_sink();
        let payloads =
            Payloads::new(all, settings, is_live, sink, &mut run.interfaces, &mut run.guard)?;
        let holds_transmitter = all.carries_reports() && !payloads.is_empty();
        run.feedback_queue.set_receiving(holds_transmitter);
        let feedback = FeedbackSender::new(all, settings, run.is_loopback, &run.feedback_queue)?;
        let shutdown = Shutdown::new(feedback.sends_reports(), &run.feedback_queue, run.handle);
        let tally = Tally::default();
        let outputs = Outputs {
            user: &settings.user,
            tally,
            payloads,
            feedback,
            holds_transmitter,
            shutdown,
            observers,
            plugs,
        };
        Ok(Self { job, all, outputs })
    }

    pub fn run(self, samples: Samples, threads: Threads) -> Result<RxReport> {
        let Self { mut job, all, mut outputs } = self;
        let samples = outputs.shutdown.tap(samples, job.source.search.rate_hz);
        let samples = outputs.observers.tap(samples, &job.handle);
        let outcome = job.run(samples, |job, samples| {
            let radio = job.source.radio.as_ref();
            let setup = ReceiverSetup {
                only_user: outputs.user.alone(),
                iteration_budget: radio
                    .map(|radio| radio.iteration_budget.clone())
                    .unwrap_or_default(),
                ..ReceiverSetup::new(job.source.search, all.schemes.clone())
            };
            let subframes = samples.through(rx::stages(setup, &job.findings));
            subframes.run(threads, &job.handle, &mut |subframe| outputs.take(subframe, job))?;
            Ok(outputs.tally.lock.is_some() || outputs.plugs.has_stages)
        });
        // What arrived is written out even after an error.
        let (deliveries, files) = outputs.payloads.finish();
        let mut report = outputs.report(&deliveries, &job);
        let observed =
            outputs.observers.finish(&mut report, &job.source, job.findings.lock().samples);
        outcome.and(files).and(observed).map(|()| report)
    }
}

impl Outputs<'_> {
    fn is_too_wide_for(&self, job: &Job) -> bool {
        self.tally.lock.as_ref().is_some_and(|lock| job.is_set_too_narrow(lock.cell.subcarriers()))
    }

    fn take(&mut self, subframe: &mut RxSubframe, job: &Job) -> Result<()> {
        if !self.tally.add(subframe) {
            return Ok(());
        }
        self.observers.see(subframe, &self.tally)?;
        if self.is_too_wide_for(job) {
            job.source.end();
            return Ok(());
        }
        if let Some(inspect) = self.plugs.inspector.as_ref().filter(|_| subframe.is_heard()) {
            lock(inspect)(subframe);
        }
        self.payloads.take(subframe, &self.tally)?;
        self.feedback.see(subframe, &self.payloads);
        let looped_only = job.source.radio.is_none() && !self.holds_transmitter;
        if (job.source.is_endless || self.holds_transmitter) && self.payloads.are_whole(looped_only)
        {
            self.shutdown.begin();
        }
        if self.are_closed() {
            job.handle.stop();
        }
        Ok(())
    }

    /// Whether all of them are pipes that their readers have closed.
    fn are_closed(&self) -> bool {
        match self.observers.are_closed() {
            None => self.payloads.are_closed(),
            Some(closed) => closed && (self.payloads.are_closed() || self.payloads.is_empty()),
        }
    }

    fn report(&self, deliveries: &Deliveries, job: &Job) -> RxReport {
        let is_too_wide = self.is_too_wide_for(job);
        let lost_blocks = self.tally.users.iter().map(|user| user.blocks - user.blocks_ok).sum();
        job.source
            .radio
            .iter()
            .for_each(|radio| radio.iteration_budget.limit_failures(lost_blocks));
        let summary = job.summary(&self.tally.antennas, |findings, input| {
            diagnosis::of_reception(&self.tally, findings, input, is_too_wide)
        });
        let has_failed = is_too_wide || summary.has_failed();
        let mut report = RxReport {
            input: summary.input,
            radio: summary.radio,
            antennas: summary.antennas,
            warnings: summary.warnings,
            feedback: self.feedback.report(),
            ..report_of(&self.tally, &job.findings.lock(), self.user)
        };
        let has_payloads = self.payloads.report(deliveries, &self.tally, &mut report);
        report.success &= has_payloads && !has_failed;
        report
    }
}
