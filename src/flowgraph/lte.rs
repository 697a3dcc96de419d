//! Runs the reception of an LTE cell.

use super::Samples;
use super::lte_outputs::LteOutputs;
use super::source::Source;
use crate::config::RxSettings;
use crate::diagnosis;
use crate::error::Result;
use crate::lte::{self, Cell, Subframe, Tally};
use crate::pipeline::Threads;
use crate::report::lte_output;
use crate::results::{LteReport, RadioReport};
use crate::rx::track::Synchronizer;
use crate::rx::{Equalizer, SharedFindings};
use crate::stage::Named;
use crate::stop::RunHandle;
use crate::units::rounded;

pub struct LteReceiver<'a> {
    settings: &'a RxSettings,
    source: Source,
    outputs: LteOutputs,
    threads: Threads,
    handle: &'a RunHandle,
    findings: SharedFindings,
    tally: Tally,
}

impl<'a> LteReceiver<'a> {
    pub fn new(
        settings: &'a RxSettings,
        source: Source,
        outputs: LteOutputs,
        threads: Threads,
        handle: &'a RunHandle,
    ) -> Self {
        // The first stage has most of the work, so a second thread is worth its cost only live.
        let threads = if threads == Threads::Auto && !source.is_endless {
            Threads::Count(1)
        } else {
            threads
        };
        let findings = SharedFindings::default();
        Self { settings, source, outputs, threads, handle, findings, tally: Tally::default() }
    }

    pub fn run(mut self) -> Result<LteReport> {
        self.source.search.follows_lte = true;
        self.source.follow_retunes(self.settings, self.handle)?;
        let samples = self.outputs.tap(self.source.chain(), self.handle);
        let outcome = self.receive(samples).and_then(|()| {
            let is_missing = self.tally.found.is_none();
            if is_missing
                && self.source.look_elsewhere(self.settings, &self.findings, self.handle)?
            {
                self.findings = SharedFindings::default();
                self.receive(self.source.chain())?;
            }
            Ok(())
        });
        // What arrived is written out even after an error.
        let mut report = self.report();
        let written = self.outputs.finish(&mut report);
        outcome.and(written).map(|()| report)
    }

    fn receive(&mut self, samples: Samples) -> Result<()> {
        let synchronizer = Synchronizer::new(self.source.search, self.findings.clone());
        let subframes = samples
            .then(Named::new("sync and FFT", 50, synchronizer))
            .then(Named::new("equalizer", 10, Equalizer::default()))
            .then(Named::new("decoder", 50, lte::Decoder::new(self.settings.rnti)));
        subframes.run(self.threads, self.handle, &mut |subframe| self.take(subframe)).map(drop)
    }

    fn take(&mut self, subframe: &mut Subframe) -> Result<()> {
        // Times are those of the capture, wherever reading began.
        subframe
            .slots
            .iter_mut()
            .for_each(|slot| slot.measurement.start_s += self.source.report.start_s);
        let is_news = self.tally.found.is_none() && self.source.radio.is_some();
        self.tally.add(subframe);
        if is_news && let Some(cell) = LteReport::new(&self.tally, None, 0.0).cell {
            self.handle.announce(&format!("following {}", lte_output::cell(&cell)));
        }
        let is_set_too_narrow = self.is_set_too_narrow();
        if let Some(cell) = self.tally.cell().filter(|_| !is_set_too_narrow) {
            self.outputs.see(subframe, cell)?;
        }
        let is_open_ended = self.source.radio.is_some() && self.settings.duration_s.is_none();
        let has_all = self.tally.is_too_narrow
            || (self.settings.rnti.is_none() && self.tally.has_heard_all());
        if is_set_too_narrow || (is_open_ended && has_all) || self.outputs.are_closed() {
            self.handle.stop();
        }
        Ok(())
    }

    fn is_set_too_narrow(&self) -> bool {
        let subcarriers = self.tally.cell().map_or(0, Cell::subcarriers);
        self.source.is_set_too_narrow(self.settings, subcarriers)
    }

    fn report(&self) -> LteReport {
        let Self { settings, source, tally, .. } = self;
        let findings = self.findings.lock();
        let mut report = LteReport::new(tally, settings.rnti, findings.gain_octaves);
        let others = findings.other_cells.iter().filter_map(Cell::of).map(|cell| cell.id);
        report.other_cells =
            others.filter(|&id| tally.cell().is_none_or(|cell| cell.id != id)).collect();
        report.input = source.report.clone();
        report.input.duration_s = rounded(findings.samples as f64 / source.search.rate_hz, 6);
        report.radio = source.radio.as_deref().map(RadioReport::new);
        report.warnings = source.all_warnings();
        report.warnings.extend(report.radio.iter().flat_map(diagnosis::of_radio));
        report.warnings.extend(diagnosis::of_samples(&findings));
        let is_set_too_narrow = self.is_set_too_narrow();
        report.warnings.extend(source.diagnose(settings, |input| {
            diagnosis::of_lte(tally, &findings, input, is_set_too_narrow)
        }));
        let is_whole =
            !self.outputs.takes_blocks() || (report.blocks_ok >= report.blocks && tally.gaps == 0);
        let has_result = match settings.rnti {
            Some(_) => report.blocks_ok > 0 && is_whole,
            None => report.sib1.is_some(),
        };
        report.success =
            has_result && report.radio.as_ref().is_none_or(|radio| radio.failure.is_none());
        report
    }
}
