//! What `gridwave bench` measures: which cells, in which ways, and how often.

use super::core::{Pin, Preemption};
use super::latency::{Mode, Session};
use super::mapping::{MAX_USERS, TimedCell};
use super::options::{BenchOptions, empty_report, surveyed_schemes};
use super::recorder::AMPLE_SAMPLES;
use super::{compare, speed};
use crate::air::{Design, Schemes};
use crate::error::Result;
use crate::grid::Bandwidth;
use crate::results::{BenchReport, Warning};
use crate::stop::RunHandle;
use crate::units::{printable, rounded};

/// The usual counts with warm caches: for the built-in schemes alone, and with cells of one's own.
const SURVEY_SAMPLES: usize = 5000;
const OWN_SAMPLES: usize = 20_000;
const FEWER_USERS: [usize; 4] = [1, 2, 4, 8];
const FEWER_USERS_SAMPLES: usize = 400;
/// On a quiet machine the thread loses well under this share of its time.
const BUSY_SHARE: f64 = 0.03;

/// What `gridwave bench` measures: the latency of some mappers, which take turns so that the
/// machine's drift is the same for all, and the speed of the whole chains.
#[derive(Clone, Default)]
#[must_use]
pub struct Survey {
    schemes: Vec<&'static str>,
    bandwidths: Vec<Bandwidth>,
    /// Cells of the user's own, each with its name.
    cells: Vec<(String, Design)>,
    handle: RunHandle,
}

impl Survey {
    /// Adds a built-in scheme, fully loaded by 16 users or by as many as the first cell of your own
    /// has. With neither, it takes all that need no file.
    pub fn scheme(mut self, name: &str) -> Result<Self> {
        self.schemes.push(Schemes::default().find(name)?.name());
        Ok(self)
    }

    /// Adds a bandwidth for those schemes. With none, it takes those of your own cells, or else all.
    pub fn bandwidth(mut self, bandwidth: Bandwidth) -> Self {
        self.bandwidths.push(bandwidth);
        self
    }

    /// A cell that has no `name` takes its scheme's.
    pub(crate) fn with_design(mut self, name: Option<&str>, design: &Design) -> Result<Self> {
        TimedCell::as_scheduled("", design)?;
        self.cells.push((printable(name.unwrap_or(design.scheme.name())), design.clone()));
        Ok(self)
    }

    pub(crate) fn with_handle(self, handle: RunHandle) -> Self {
        Self { handle, ..self }
    }

    /// Stops and watches it from another thread.
    pub fn handle(&self) -> RunHandle {
        self.handle.clone()
    }

    /// Returns what it has so far if it is stopped.
    pub fn run(&self, options: &BenchOptions) -> Result<BenchReport> {
        options.check()?;
        let stored = options.stored.as_deref().map(compare::read).transpose()?;
        let _pin = options.core.map(Pin::to).transpose()?;
        let mut report = empty_report(options)?;
        let schemes = self.chosen_schemes();
        let bandwidths = self.chosen_bandwidths(options);
        self.time_mappers(&mut report, &schemes, &bandwidths, options)?;
        if let Some(share) = report.preempted_share.filter(|&share| share > BUSY_SHARE) {
            let message = format!(
                "the machine is busy: other work had the core for {:.0}% of the time, so the tails show its time slices. Stop that work, or --pin the bench to an idle core",
                100.0 * share
            );
            report.warnings.push(Warning::new("busy_machine", message));
        }
        stored.iter().for_each(|stored| compare::add_to(&mut report, stored));
        if options.chains == Some(true) || (self.cells.is_empty() && !options.is_for_mappers()) {
            let schemes = if schemes.is_empty() { surveyed_schemes() } else { schemes };
            speed::add_to(&mut report, &schemes, &bandwidths, options, &self.handle)?;
        }
        Ok(report)
    }

    fn chosen_schemes(&self) -> Vec<&'static str> {
        let takes_all = self.schemes.is_empty() && self.cells.is_empty();
        let mut all = surveyed_schemes();
        all.retain(|scheme| takes_all || self.schemes.contains(scheme));
        all
    }

    /// A paced sample takes 500 µs, so that mode keeps to the widest.
    fn chosen_bandwidths(&self, options: &BenchOptions) -> Vec<Bandwidth> {
        let is_chosen = |bandwidth: &Bandwidth| match (&self.bandwidths[..], &self.cells[..]) {
            ([], []) => !options.is_paced || *bandwidth == Bandwidth::Mhz20,
            ([], cells) => cells.iter().any(|(_, design)| design.cell.bandwidth == *bandwidth),
            (given, _) => given.contains(bandwidth),
        };
        Bandwidth::ALL.into_iter().filter(is_chosen).collect()
    }

    fn timed_cells(&self, schemes: &[&str], bandwidths: &[Bandwidth]) -> Result<Vec<TimedCell>> {
        let users = self.cells.first().map_or(MAX_USERS, |(_, design)| design.users.len());
        let own = self.cells.iter().map(|(name, design)| TimedCell::as_scheduled(name, design));
        let built_in = schemes.iter().flat_map(|scheme| {
            bandwidths.iter().map(move |&bandwidth| TimedCell::full_load(scheme, bandwidth, users))
        });
        let mut timed: Vec<TimedCell> = own.chain(built_in).collect::<Result<_>>()?;
        for index in (0..timed.len()).rev() {
            let (earlier, [cell, ..]) = timed.split_at_mut(index) else { continue };
            let is_namesake =
                |other: &&TimedCell| other.name == cell.name && other.bandwidth == cell.bandwidth;
            if let namesakes @ 1.. = earlier.iter().filter(is_namesake).count() {
                cell.name += &format!(" ({})", namesakes + 1);
            }
        }
        Ok(timed)
    }

    fn time_mappers(
        &self,
        report: &mut BenchReport,
        schemes: &[&str],
        bandwidths: &[Bandwidth],
        options: &BenchOptions,
    ) -> Result<()> {
        let mut timed = self.timed_cells(schemes, bandwidths)?;
        for cell in &mut timed {
            cell.has_transmitter = options.deadline_us.is_some() || options.is_paced;
        }
        // Scripts read every percentile of a survey, so even a quick one takes the samples for them.
        let (warm, cold) = match self.cells[..] {
            [] => (options.count(SURVEY_SAMPLES).max(AMPLE_SAMPLES), AMPLE_SAMPLES),
            _ => (options.count(OWN_SAMPLES), options.count(AMPLE_SAMPLES)),
        };
        let modes = match (options.is_paced, options.samples) {
            (true, samples) => vec![(Mode::Paced, samples.unwrap_or(options.count(AMPLE_SAMPLES)))],
            (false, Some(samples)) => {
                vec![(Mode::Warm, samples), (Mode::Cold, samples.min(AMPLE_SAMPLES))]
            }
            (false, None) => vec![(Mode::Warm, warm), (Mode::Cold, cold)],
        };
        let mut session = Session { options, handle: &self.handle, preemption: Preemption::new() };
        report.latencies = session.measure(&timed, &modes)?;
        report.preempted_share = session.preemption.share().map(|share| rounded(share, 4));
        if let Some(&widest) =
            bandwidths.last().filter(|_| self.cells.is_empty() && !options.is_paced)
        {
            let fewer = schemes.iter().flat_map(|scheme| {
                FEWER_USERS.map(|users| TimedCell::full_load(scheme, widest, users))
            });
            let mut timed: Vec<TimedCell> = fewer.collect::<Result<_>>()?;
            timed.dedup_by_key(|cell| (cell.scheme, cell.users));
            let options = &options.clone().raw(false);
            let modes = [(Mode::Warm, FEWER_USERS_SAMPLES)];
            report.by_users = Session { options, ..session }.measure(&timed, &modes)?;
        }
        Ok(())
    }
}
