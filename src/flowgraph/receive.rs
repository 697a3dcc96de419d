//! Runs a flowgraph's receiver, and delivers its payloads.

use std::collections::BTreeMap;
use std::io::Write;

use super::observers::Observers;
use super::source::Source;
use super::{Plugs, Samples};
use crate::air::Schemes;
use crate::config::{RxSettings, Settings};
use crate::diagnosis;
use crate::error::Result;
use crate::io::files::{OutputGuard, OutputPath};
use crate::link::file::{Destination, FileOutcome, Reassembler};
use crate::pipeline::Threads;
use crate::results::{RadioReport, RxReport, Warning};
use crate::rx::{self, ReceiverSetup, RxSubframe, SearchSettings, SharedFindings, Tally};
use crate::stop::RunHandle;
use crate::units::rounded;

enum Target {
    Path(OutputPath),
    Plugged(Box<dyn Write + Send>),
}

/// A payload that is to be written.
struct Wanted {
    /// `None` for the cell's first user, until that is known.
    user: Option<u16>,
    /// Taken when the first block comes.
    target: Option<Target>,
}

pub struct Receiver<'a> {
    settings: &'a RxSettings,
    source: Source,
    handle: RunHandle,
    wanted: Vec<Wanted>,
    reassemblers: BTreeMap<u16, Reassembler>,
    tally: Tally,
    observers: Observers,
    /// False if the samples pass through a program's own stages, which cannot run twice.
    may_reread: bool,
}

impl<'a> Receiver<'a> {
    pub(super) fn new(
        all: &Settings,
        settings: &'a RxSettings,
        mut source: Source,
        plugs: &mut Plugs,
        handle: &RunHandle,
        guard: &mut OutputGuard,
    ) -> Result<Self> {
        let main = match (plugs.payload_sink.take(), &settings.output) {
            (Some(sink), _) => Some(Target::Plugged(sink)),
            (None, path) => {
                path.as_ref().map(|path| guard.claim(path)).transpose()?.map(Target::Path)
            }
        };
        let mut wanted =
            Vec::from_iter(main.map(|target| Wanted { user: settings.user, target: Some(target) }));
        for (user, files) in all.cell.design.users.iter().zip(&all.cell.files) {
            if let Some(path) = &files.output {
                wanted.push(Wanted {
                    user: Some(user.id),
                    target: Some(Target::Path(guard.claim(path)?)),
                });
            }
        }
        Ok(Self {
            observers: Observers::new(settings, &mut source, plugs.live.take(), guard)?,
            settings,
            source,
            handle: handle.clone(),
            may_reread: !plugs.has_stages,
            wanted,
            reassemblers: BTreeMap::new(),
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
        let stages = |search: SearchSettings, findings: &SharedFindings| {
            rx::stages(
                ReceiverSetup { search, schemes: schemes.clone(), only_user, knowledge: None },
                findings,
            )
        };
        let chain =
            self.observers.tap(samples, &handle).through(stages(self.source.search, &findings));
        let mut outcome =
            chain.run(threads, &handle, &mut |subframe| self.take(subframe)).map(drop);
        if outcome.is_ok() && self.tally.lock.is_none() && self.may_reread {
            outcome = self.look_elsewhere(&findings).and_then(|found| {
                if found {
                    findings = SharedFindings::default();
                    let chain = self.source.chain().through(stages(self.source.search, &findings));
                    chain.run(threads, &handle, &mut |subframe| self.take(subframe))?;
                }
                Ok(())
            });
        }
        // What arrived is written out even after an error.
        let files: Result<Vec<_>> = self
            .reassemblers
            .iter_mut()
            .map(|(&id, file)| Ok(file.finish()?.map(|outcome| (id, outcome))))
            .collect();
        let mut report =
            self.report(files.clone().into_iter().flatten().flatten().collect(), &findings);
        let observed = self.observers.finish(&mut report, findings.lock().samples);
        outcome.and(files).and(observed).map(|()| report)
    }

    /// Searches all of a file's band. If the cell is there, the source is set to be read again.
    fn look_elsewhere(&mut self, findings: &SharedFindings) -> Result<bool> {
        let Some(sweep) = self.source.sweep_again(self.settings, true, &self.handle)? else {
            return Ok(false);
        };
        let Some(found) = sweep.wanted() else {
            sweep.cells().iter().for_each(|cell| findings.lock().note_other_cell(cell.first));
            return Ok(false);
        };
        self.source.search.centre_hz = found.frequency_hz();
        self.source.rewind(self.settings)
    }

    fn take(&mut self, subframe: &mut RxSubframe) -> Result<()> {
        if !self.tally.add(subframe) {
            return Ok(());
        }
        self.observers.see(subframe, &self.tally)?;
        if self.source.is_set_too_narrow(self.settings, &self.tally) {
            self.handle.stop();
        }
        let first_user =
            subframe.info.as_ref().and_then(|info| info.users.first()).map(|user| user.0);
        self.wanted.iter_mut().for_each(|wanted| wanted.user = wanted.user.or(first_user));
        for block in subframe.blocks.iter().filter(|block| block.good) {
            self.reassembler(block.grant.user_id)?.push(&block.payload)?;
        }
        let is_done = |wanted: &Wanted| {
            wanted.user.and_then(|id| self.reassemblers.get(&id)).is_some_and(|file| {
                file.is_complete() && (file.looped || self.source.radio.is_some())
            })
        };
        if self.source.is_endless && !self.wanted.is_empty() && self.wanted.iter().all(is_done) {
            self.handle.stop();
        }
        Ok(())
    }

    fn reassembler(&mut self, id: u16) -> Result<&mut Reassembler> {
        use std::collections::btree_map::Entry;
        let vacant = match self.reassemblers.entry(id) {
            Entry::Occupied(entry) => return Ok(entry.into_mut()),
            Entry::Vacant(entry) => entry,
        };
        let target = self
            .wanted
            .iter_mut()
            .find(|wanted| wanted.user == Some(id))
            .and_then(|wanted| wanted.target.take());
        let (name, destination) = match target {
            Some(Target::Path(path)) if path.is_stream() => {
                (path.name(), Destination::Stream(path.create()?))
            }
            Some(Target::Path(path)) => (path.name(), Destination::File(path.create_file()?)),
            Some(Target::Plugged(sink)) => ("the payload".to_owned(), Destination::Stream(sink)),
            None => (String::new(), Destination::Nowhere),
        };
        Ok(vacant.insert(Reassembler::new(name, destination, self.settings.max_bytes)))
    }

    fn report(&self, files: BTreeMap<u16, FileOutcome>, findings: &SharedFindings) -> RxReport {
        let tally = &self.tally;
        let findings = findings.lock();
        let mut report = RxReport::new(tally, &files);
        report.users.retain(|user| !self.settings.only || self.settings.user == Some(user.id));
        report.input = self.source.report.clone();
        report.input.duration_s = rounded(findings.samples as f64 / self.source.search.rate_hz, 6);
        report.warnings.clone_from(&self.source.warnings);
        report.radio = self.source.radio.as_deref().map(RadioReport::new);
        report.warnings.extend(report.radio.iter().flat_map(diagnosis::of_radio));
        report.warnings.extend(diagnosis::of_samples(&findings));
        let too_narrow = self.source.is_set_too_narrow(self.settings, tally);
        report.warnings.extend(self.source.diagnose(self.settings, |input| {
            diagnosis::of_reception(tally, &findings, input, too_narrow)
        }));
        report
            .warnings
            .extend(files.iter().filter_map(|(&id, outcome)| diagnosis::of_file(id, outcome)));
        let asked = self.wanted.iter().filter_map(|wanted| wanted.user).chain(self.settings.user);
        let unserved = asked.clone().find(|id| !self.reassemblers.contains_key(id));
        if let Some(id) = unserved.filter(|_| tally.info.is_some()) {
            let ids: Vec<String> = tally.users.iter().map(|user| user.id.to_string()).collect();
            report.warnings.push(match tally.users.iter().any(|user| user.id == id) {
                true => Warning::new(
                    "no_payload",
                    format!("no block of user {id} was decoded, so nothing was written"),
                ),
                false => Warning::new(
                    "no_such_user",
                    format!("the cell has no user {id}; give --user one of {}", ids.join(", ")),
                ),
            });
        }
        let matters =
            |id: &u16| asked.clone().next().is_none() || asked.clone().any(|asked| asked == *id);
        let radio_failed =
            too_narrow || report.radio.as_ref().is_some_and(|radio| radio.failure.is_some());
        report.success = !radio_failed
            && tally.info.is_some()
            && unserved.is_none()
            && files.iter().all(|(id, file)| file.is_complete() || !matters(id));
        report
    }
}
