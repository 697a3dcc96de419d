//! What a radio's thread tells the rest of the run.

use std::sync::{Mutex, PoisonError};

use super::kind::Kind;
use super::plan::Plan;
use crate::coding::iteration_budget::IterationBudget;
use crate::io::capture::MarkLog;
use crate::results::RadioReport;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Counts {
    pub overflows: u64,
    pub underflows: u64,
    pub timeouts: u64,
    pub partial_transfers: u64,
    pub dropped_buffers: u64,
    pub lost_samples: u64,
    /// Whether samples were lost and nothing told how many.
    pub has_unsized_gap: bool,
    /// Whether the driver has turned out to have no stream status.
    pub hides_underflows: bool,
    pub has_lost_reference: bool,
    /// Whether the stream has been started.
    pub is_active: bool,
}

pub struct Status {
    pub plan: Plan,
    /// Where a receiving radio's samples have gaps.
    pub marks: MarkLog,
    /// Follows a receiving radio's queue.
    pub iteration_budget: IterationBudget,
    /// Held only for a moment, so that the radio's thread never waits long.
    state: Mutex<(Counts, Option<String>)>,
}

impl Status {
    pub fn new(plan: Plan) -> Self {
        Self {
            plan,
            marks: MarkLog::default(),
            iteration_budget: IterationBudget::default(),
            state: Mutex::default(),
        }
    }

    fn with<T>(&self, change: impl FnOnce(&mut (Counts, Option<String>)) -> T) -> T {
        change(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn counts(&self) -> Counts {
        self.with(|state| state.0)
    }

    /// A Pluto's driver reports none, and gives no timestamps.
    pub fn hides_overflows(&self) -> bool {
        self.plan.kind == Kind::Pluto && self.plan.level_dbfs.is_none()
    }

    pub fn count(&self, change: impl FnOnce(&mut Counts)) {
        self.with(|state| change(&mut state.0));
    }

    pub fn failure(&self) -> Option<String> {
        self.with(|state| state.1.clone())
    }

    pub fn fail(&self, cause: &str) {
        self.with(|state| state.1 = Some(format!("{} {cause}", self.plan.name)));
    }
}

impl RadioReport {
    pub(crate) fn new(status: &Status) -> Self {
        let counts = status.counts();
        let unknown = [
            ("overflows", status.hides_overflows()),
            ("underflows", counts.hides_underflows),
            ("lost_samples", status.hides_overflows() || counts.has_unsized_gap),
        ];
        Self {
            plan: status.plan.to_string(),
            overflows: counts.overflows,
            underflows: counts.underflows,
            timeouts: counts.timeouts,
            partial_transfers: counts.partial_transfers,
            dropped_buffers: counts.dropped_buffers,
            hurried_blocks: status.iteration_budget.failed_blocks(),
            lost_samples: counts.lost_samples,
            failure: status.failure(),
            unknown: unknown.iter().filter(|count| count.1).map(|count| count.0.into()).collect(),
            reference_lost: counts.has_lost_reference,
        }
    }
}
