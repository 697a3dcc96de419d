//! Runs a flowgraph's receiver.

use super::feedback_sender::FeedbackSender;
use super::observers::Observers;
use super::payloads::{Deliveries, Payloads};
use super::shutdown::Shutdown;
use super::source::Source;
use super::{Inspector, Plugs, Samples};
use crate::air::Schemes;
use crate::config::{RxSettings, Settings};
use crate::diagnosis;
use crate::error::Result;
use crate::io::files::OutputGuard;

use crate::pipeline::Threads;
use crate::results::{RadioReport, RxReport};
use crate::rx::{self, ReceiverSetup, RxSubframe, SearchSettings, SharedFindings, Tally};
use crate::stop::RunHandle;
use crate::units::rounded;

pub struct Receiver<'a> {
    settings: &'a RxSettings,
    source: Source,
    handle: RunHandle,
    payloads: Payloads<'a>,
    tally: Tally,
    feedback: FeedbackSender,
    /// If the transmitter beside it carries its reports.
    holds_transmitter: bool,
    shutdown: Shutdown,
    observers: Observers,
    inspector: Option<Inspector>,
    /// False if the samples pass through a program's own stages, which cannot run twice.
    may_reread: bool,
}

impl<'a> Receiver<'a> {
    pub(super) fn new(
        all: &Settings,
        settings: &'a RxSettings,
        mut source: Source,
        is_loopback: bool,
        plugs: &mut Plugs,
        handle: &RunHandle,
        guard: &mut OutputGuard,
    ) -> Result<Self> {
        source.follow_retunes(settings, handle)?;
        let is_live = source.is_endless || plugs.live.is_some();
        let observers = Observers::new(settings, &mut source, plugs.live.take(), guard)?;
        let payloads = Payloads::new(all, settings, is_live, plugs, guard)?;
        let holds_transmitter = all.carries_reports() && !payloads.is_empty();
        plugs.feedback_queue.set_receiving(holds_transmitter);
        let feedback = FeedbackSender::new(all, settings, is_loopback, &plugs.feedback_queue)?;
        Ok(Self {
            observers,
            inspector: plugs.inspector.take(),
            payloads,
            shutdown: Shutdown::new(feedback.sends_reports(), &plugs.feedback_queue, handle),
            feedback,
            holds_transmitter,

            settings,
            source,
            handle: handle.clone(),
            may_reread: !plugs.has_stages,

            tally: Tally::default(),
        })
    }

    pub(super) fn run(
        mut self,
        samples: Samples,
        schemes: Schemes,
        threads: Threads,
    ) -> Result<RxReport> {
        let mut findings = SharedFindings::default();
        let handle = self.handle.clone();
        let only_user = self.settings.user.filter(|_| self.settings.only);
        let iteration_budget = self
            .source
            .radio
            .as_ref()
            .map(|radio| radio.iteration_budget.clone())
            .unwrap_or_default();
        let stages = |search: SearchSettings, findings: &SharedFindings| {
            let setup = ReceiverSetup::new(search, schemes.clone());
            rx::stages(
                ReceiverSetup { only_user, iteration_budget: iteration_budget.clone(), ..setup },
                findings,
            )
        };
        let samples = self.shutdown.tap(samples, self.source.search.rate_hz);
        let chain =
            self.observers.tap(samples, &handle).through(stages(self.source.search, &findings));
        let mut outcome =
            chain.run(threads, &handle, &mut |subframe| self.take(subframe)).map(drop);
        if outcome.is_ok() && self.tally.lock.is_none() && self.may_reread {
            outcome =
                self.source.look_elsewhere(self.settings, &findings, &handle).and_then(|found| {
                    if found {
                        findings = SharedFindings::default();
                        let chain =
                            self.source.chain().through(stages(self.source.search, &findings));
                        chain.run(threads, &handle, &mut |subframe| self.take(subframe))?;
                    }
                    Ok(())
                });
        }
        findings.lock().delay(self.source.report.start_s);
        // What arrived is written out even after an error.
        let (deliveries, files) = self.payloads.finish();
        let mut report = self.report(&deliveries, &findings);
        let observed = self.observers.finish(&mut report, findings.lock().samples);
        outcome.and(files).and(observed).map(|()| report)
    }

    fn is_set_too_narrow(&self) -> bool {
        let subcarriers = self.tally.lock.as_ref().map_or(0, |lock| lock.cell.subcarriers());
        self.source.is_set_too_narrow(self.settings, subcarriers)
    }

    fn take(&mut self, subframe: &mut RxSubframe) -> Result<()> {
        // Times are those of the capture, wherever reading began.
        subframe.measurement.start_s += self.source.report.start_s;
        if !self.tally.add(subframe) {
            return Ok(());
        }
        self.observers.see(subframe, &self.tally)?;
        self.inspector
            .iter_mut()
            .filter(|_| subframe.is_heard())
            .for_each(|inspect| inspect(subframe));
        if self.is_set_too_narrow() {
            self.handle.stop();
        }
        self.payloads.take(subframe, &self.tally)?;
        self.feedback.see(subframe, &self.payloads);
        let looped_only = self.source.radio.is_none() && !self.holds_transmitter;
        if (self.source.is_endless || self.holds_transmitter)
            && self.payloads.are_whole(looped_only)
        {
            self.shutdown.begin();
        }
        if self.is_unheeded() {
            self.handle.stop();
        }
        Ok(())
    }

    /// Whether all that it writes goes to pipes that their readers have closed.
    fn is_unheeded(&self) -> bool {
        match self.observers.are_closed() {
            None => self.payloads.are_closed(),
            Some(closed) => closed && (self.payloads.are_closed() || self.payloads.is_empty()),
        }
    }

    fn report(&self, deliveries: &Deliveries, findings: &SharedFindings) -> RxReport {
        let tally = &self.tally;
        let findings = findings.lock();
        let mut report = RxReport::new(tally);
        report.users.retain(|user| !self.settings.only || self.settings.user == Some(user.id));
        report.input = self.source.report.clone();
        report.feedback = self.feedback.report();
        report.input.duration_s = rounded(findings.samples as f64 / self.source.search.rate_hz, 6);
        report.warnings = self.source.all_warnings();
        report.radio = self.source.radio.as_deref().map(RadioReport::new);
        report.warnings.extend(report.radio.iter().flat_map(diagnosis::of_radio));
        report.warnings.extend(diagnosis::of_samples(&findings));
        let too_narrow = self.is_set_too_narrow();
        report.warnings.extend(self.source.diagnose(self.settings, |input| {
            diagnosis::of_reception(tally, &findings, input, too_narrow)
        }));
        let has_payloads = self.payloads.report(deliveries, tally, &mut report);
        let radio_failed =
            too_narrow || report.radio.as_ref().is_some_and(|radio| radio.failure.is_some());
        report.success = !radio_failed && tally.info.is_some() && has_payloads;
        report
    }
}
