//! Runs a flowgraph's receiver, and delivers its payloads.

use std::collections::BTreeMap;
use std::io::Write;

use super::diagnosis;
use super::observers::Observers;
use super::results::rounded;
use super::source::Source;
use super::{
    AckReport, CellReport, ControlCount, FileReport, Page, Plugs, RadioReport, RxReport, RxUser,
    Samples, Warning,
};
use crate::air::signalling::Channel;
use crate::config::{RxSettings, Settings};
use crate::error::Result;
use crate::files::{OutputGuard, OutputPath};
use crate::grid::Schemes;
use crate::pipeline::{self, Threads};
use crate::rx::{Destination, FileOutcome, Reassembler, RxSubframe, SharedFindings, Tally};
use crate::stop::RunHandle;
use crate::units::db_from_power;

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
        let findings = SharedFindings::default();
        let handle = self.handle.clone();
        let only_user = self.settings.user.filter(|_| self.settings.only);
        let subframes = pipeline::receive_subframes(
            self.observers.tap(samples, &handle),
            self.source.search,
            &findings,
        );
        let outcome = pipeline::receive_blocks(subframes, schemes, only_user, &findings).run(
            threads,
            &handle,
            &mut |subframe| self.take(subframe),
        );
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
        let mut report = summarize(tally, &files);
        report.users.retain(|user| !self.settings.only || self.settings.user == Some(user.id));
        report.input = self.source.report.clone();
        report.input.duration_s = rounded(findings.samples as f64 / self.source.search.rate_hz, 6);
        report.warnings.clone_from(&self.source.warnings);
        report.radio = self.source.radio.as_deref().map(RadioReport::new);
        report.warnings.extend(report.radio.iter().flat_map(diagnosis::of_radio));
        report.warnings.extend(diagnosis::of_samples(&findings));
        report.warnings.extend(diagnosis::of_reception(
            tally,
            &findings,
            &self.source.search,
            &self.source,
            self.settings,
        ));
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
        let radio_failed = self.source.is_set_too_narrow(self.settings, tally)
            || report.radio.as_ref().is_some_and(|radio| radio.failure.is_some());
        report.success = !radio_failed
            && tally.info.is_some()
            && unserved.is_none()
            && files.iter().all(|(id, file)| file.is_complete() || !matters(id));
        report
    }
}

/// The parts of a report that the counts and measurements give.
pub fn summarize(tally: &Tally, files: &BTreeMap<u16, FileOutcome>) -> RxReport {
    let scheme = |code: usize| match (&tally.info, Schemes::default().built_in(code)) {
        (_, Some(scheme)) => scheme.name(),
        (Some(info), None) => info.scheme.name(),
        (None, None) => "unknown",
    };
    let users = tally.users.iter().map(|user| RxUser {
        id: user.id,
        mcs: user.mcs.map(|mcs| mcs.to_string()),
        blocks: user.blocks,
        blocks_ok: user.blocks_ok,
        bytes: files.get(&user.id).map_or(user.bytes, |file| file.received_bytes),
        bits: if user.carries_file { 0 } else { user.bits },
        bit_errors: if user.carries_file { 0 } else { user.bit_errors },
        file: files.get(&user.id).map(|file| FileReport {
            complete: file.is_complete(),
            length: file.length,
            missing: file.missing.iter().map(|hole| [hole.start, hole.end]).collect(),
            digest_ok: file.digest_matches,
        }),
    });
    let control = Channel::NAMES.iter().zip(tally.control).filter(|(_, counts)| counts.0 > 0);
    let last = tally.last.map(|(_, measurement)| measurement);
    RxReport {
        cell: tally
            .lock
            .as_ref()
            .map(|lock| CellReport::new(&lock.cell, scheme(lock.master.scheme_code))),
        cfo_hz: last.map(|_| rounded(tally.cfo_hz / tally.measured as f64, 1)),
        clock_ppm: last.map(|last| rounded(last.clock_ppm, 2)),
        snr_db: last.map(|_| rounded(db_from_power(tally.signal / tally.noise), 2)),
        evm_percent: tally.evm_percent().map(|percent| rounded(percent, 2)),
        delay_spread_us: last.map(|last| rounded(last.delay_spread_s * 1e6, 2)),
        doppler_hz: last.map(|last| rounded(last.variation.doppler_hz, 0)),
        subframes: tally.subframes,
        users: users.collect(),
        control: control
            .map(|(name, (blocks, blocks_ok))| ControlCount {
                name: (*name).to_owned(),
                blocks,
                blocks_ok,
            })
            .collect(),
        pages: tally.pages.iter().map(|(&id, &count)| Page { id, count }).collect(),
        acks: (tally.acks + tally.nacks > 0).then(|| AckReport {
            acks: tally.acks,
            nacks: tally.nacks,
            errors: tally.ack_errors,
            first_words: tally.first_ack_words.clone(),
        }),
        ..RxReport::default()
    }
}
