//! Decides each subframe's grants from the users' feedback.
//!
//! HARQ is synchronous: a block that has not been acknowledged is sent again eight subframes
//! later, on the same resources. The acknowledgement itself is never lost.

use std::collections::VecDeque;

use crate::air::{Allocation, Design, Downlink, Grant, Harq, Holding, Mcs, SubframeTime};
use crate::dsp::qam::Modulation::{Qam16, Qam64, Qpsk};
use crate::error::{Error, Result};
use crate::grid::{Bin, Resource};
use crate::rx::RxSubframe;
use crate::tx::TxSubframe;
use crate::units::db_from_power;

const LADDER: [Mcs; 14] = [
    Mcs::of(Qpsk, 1, 8),
    Mcs::of(Qpsk, 1, 5),
    Mcs::of(Qpsk, 1, 4),
    Mcs::of(Qpsk, 1, 3),
    Mcs::of(Qpsk, 1, 2),
    Mcs::of(Qpsk, 2, 3),
    Mcs::of(Qam16, 2, 5),
    Mcs::of(Qam16, 1, 2),
    Mcs::of(Qam16, 3, 5),
    Mcs::of(Qam16, 3, 4),
    Mcs::of(Qam64, 3, 5),
    Mcs::of(Qam64, 2, 3),
    Mcs::of(Qam64, 3, 4),
    Mcs::of(Qam64, 5, 6),
];
/// The outer loop's steps settle where a tenth of first transmissions fail.
const MARGIN_UP_DB: f64 = 0.45;
const MARGIN_DOWN_DB: f64 = 0.05;
const FIRST_MARGIN_DB: f64 = 2.0;
/// Proportional fairness remembers each user's rate for this many subframes.
const FAIRNESS_SUBFRAMES: f64 = 200.0;
const CQI_BINS: usize = 48;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    Fixed,
    RoundRobin,
    ProportionalFair,
}

impl Policy {
    pub const NAMES: [(&str, Self); 3] = [
        ("fixed", Self::Fixed),
        ("round-robin", Self::RoundRobin),
        ("proportional-fair", Self::ProportionalFair),
    ];
}

#[derive(Debug, Clone)]
pub struct SchedulerSettings {
    pub policy: Policy,
    pub pool: Vec<Resource>,
    pub link_adaptation: bool,
    /// In subframes.
    pub feedback_delay: usize,
    /// The most for one block.
    pub transmissions: usize,
}

impl SchedulerSettings {
    /// Gives the design a schedule with the most demanding grants, to size its control channels.
    pub fn prepare(&self, design: &mut Design) -> Result<()> {
        design.adaptive = true;
        let fixed = design
            .users
            .iter()
            .all(|user| !matches!(&user.holding, Holding::Schedule(steps) if steps.len() > 1));
        let units: Vec<Resource> = self
            .pool
            .iter()
            .flat_map(|&resource| design.scheme.scheduled_pieces(resource))
            .collect();
        let count = design.users.len();
        match self.policy {
            Policy::Fixed if fixed => return Ok(()),
            Policy::Fixed => {
                return Err(Error::config(
                    "feedback cannot be combined with a user's `schedule`; give `resources`",
                ));
            }
            _ if units.is_empty()
                || design.users.iter().any(|user| user.holding != Holding::Rest) =>
            {
                return Err(Error::config(
                    "a scheduler shares out `sim.pool`, such as \"lrch:4:0-3\"; set that, and give the users no resources",
                ));
            }
            _ => {}
        }
        for (index, user) in design.users.iter_mut().enumerate() {
            let step = |step: usize| {
                units
                    .iter()
                    .enumerate()
                    .filter(|(unit, _)| (unit + step) % count == index)
                    .map(|(_, &unit)| unit)
                    .collect()
            };
            user.holding = Holding::Schedule((0..count).map(step).collect());
        }
        Ok(())
    }
}

#[derive(Default)]
struct Process {
    grant: Grant,
    units: Vec<usize>,
    /// Whether its block has been sent and not yet acknowledged or given up.
    busy: bool,
    first_sent: SubframeTime,
}

struct User {
    grant: Grant,
    /// When each report was measured, and its capacity of each unit in bits a bin.
    reports: VecDeque<(usize, Vec<f64>)>,
    margin_db: f64,
    mean_rate: f64,
    processes: [Process; Harq::PROCESSES],
}

struct Unit {
    resource: Resource,
    /// Under the fixed policy.
    owner: usize,
    bins: usize,
    /// Those that its CQI is measured on.
    sampled: Vec<Bin>,
}

pub struct Scheduler {
    settings: SchedulerSettings,
    units: Vec<Unit>,
    users: Vec<User>,
    pub allocation: Allocation,
}

impl Scheduler {
    /// `first_step` holds every unit once.
    pub fn new(
        settings: &SchedulerSettings,
        downlink: &mut Downlink,
        first_step: &Allocation,
    ) -> Result<Self> {
        let units = first_step.requests.iter().enumerate().map(|(index, request)| {
            // Making each unit a user of its own shows its bins.
            let mut apart = Allocation::default();
            (0..).zip(&first_step.requests).for_each(|(user_id, other)| {
                apart.add(Grant { user_id, ..Grant::default() }, other.resource)
            });
            let plan = downlink.plan(&apart, SubframeTime::new(0, 1))?;
            let bins = plan.user_bins(index);
            let owner = downlink.info.user_index(first_step.grant_of(request).user_id).unwrap_or(0);
            Ok(Unit {
                resource: request.resource,
                owner,
                bins: bins.len(),
                sampled: bins.iter().copied().step_by((bins.len() / CQI_BINS) | 1).collect(),
            })
        });
        let units = units.collect::<Result<_>>()?;
        let users = downlink.info.users.iter().map(|&(user_id, mcs)| User {
            grant: Grant { user_id, mcs, harq: Harq::default() },
            reports: VecDeque::new(),
            margin_db: FIRST_MARGIN_DB,
            mean_rate: 1.0,
            processes: Default::default(),
        });
        Ok(Self {
            settings: settings.clone(),
            units,
            users: users.collect(),
            allocation: Allocation::default(),
        })
    }

    /// Takes a user's feedback on a subframe: its own receiver's measurements, and its CRC.
    pub fn hear(&mut self, user: usize, subframe: &RxSubframe) {
        let capacity = |unit: &Unit| {
            let bits = unit.sampled.iter().map(|&bin| subframe.weights[usize::from(bin)].ln_1p());
            f64::from(bits.sum::<f32>()) / unit.sampled.len().max(1) as f64 / std::f64::consts::LN_2
        };
        let user = &mut self.users[user];
        user.reports.push_back((subframe.time.count(), self.units.iter().map(capacity).collect()));
        for block in subframe.blocks.iter().filter(|block| block.good) {
            let process = &mut user.processes[usize::from(block.grant.harq.process)];
            // A receiver that had lost the cell may answer for a block that was given up.
            if process.busy && subframe.time.since(process.first_sent) < SubframeTime::CYCLE / 2 {
                process.busy = false;
                user.margin_db -= if block.grant.harq.attempt == 0 { MARGIN_DOWN_DB } else { 0.0 };
            }
        }
    }

    /// Fills [`Self::allocation`] for the subframe numbered `now`.
    pub fn schedule(&mut self, now: usize, downlink: &Downlink) {
        let slot = now % Harq::PROCESSES;
        let mut holders: Vec<Option<usize>> = vec![None; self.units.len()];
        for (index, user) in self.users.iter_mut().enumerate() {
            while user
                .reports
                .get(1)
                .is_some_and(|report| report.0 + self.settings.feedback_delay <= now)
            {
                user.reports.pop_front();
            }
            // A receiver that is still locking on says nothing about the margin.
            let answers =
                user.reports.back().is_some_and(|report| report.0 + Harq::PROCESSES >= now);
            let process = &mut user.processes[slot];
            if process.busy && process.grant.harq.attempt == 0 && answers {
                user.margin_db = (user.margin_db + MARGIN_UP_DB).min(20.0);
            }
            process.busy &=
                usize::from(process.grant.harq.attempt) + 1 < self.settings.transmissions;
            process
                .units
                .iter()
                .filter(|_| process.busy)
                .for_each(|&unit| holders[unit] = Some(index));
        }
        for (unit, holder) in holders.iter_mut().enumerate() {
            *holder = holder.or_else(|| self.choose(unit, now));
        }
        self.allocation.clear();
        for index in 0..self.users.len() {
            let own = (0..holders.len()).filter(|&unit| holders[unit] == Some(index));
            let grant = self.grant_for(index, own.clone(), slot);
            own.for_each(|unit| self.allocation.add(grant, self.units[unit].resource));
        }
        downlink.settle(SubframeTime::new(0, now), &mut self.allocation);
    }

    fn capacity(&self, user: usize, unit: usize) -> f64 {
        self.users[user].reports.front().map_or(1.0, |report| report.1[unit])
    }

    /// A user who is sending a block again gets nothing more.
    fn choose(&self, unit: usize, now: usize) -> Option<usize> {
        let count = self.users.len();
        let is_free = |user: &usize| !self.users[*user].processes[now % Harq::PROCESSES].busy;
        // The turn also moves on with each round, so that no user keeps to one unit.
        let turn = now * self.units.len() + unit + now / count;
        let mut in_turn = (0..count).map(|step| (turn + step) % count).filter(is_free);
        let merit = |user: &usize| self.capacity(*user, unit) / self.users[*user].mean_rate;
        match self.settings.policy {
            Policy::Fixed => Some(self.units[unit].owner).filter(is_free),
            Policy::RoundRobin => in_turn.next(),
            Policy::ProportionalFair => in_turn.max_by(|a, b| merit(a).total_cmp(&merit(b))),
        }
    }

    fn grant_for(
        &self,
        index: usize,
        units: impl Iterator<Item = usize> + Clone,
        slot: usize,
    ) -> Grant {
        let user = &self.users[index];
        let last = self.users[index].processes[slot].grant;
        if user.processes[slot].busy {
            return Grant { harq: Harq { attempt: last.harq.attempt + 1, ..last.harq }, ..last };
        }
        let bins: usize = units.clone().map(|unit| self.units[unit].bins).sum();
        let capacity = units
            .map(|unit| self.capacity(index, unit) * self.units[unit].bins as f64)
            .sum::<f64>()
            / bins.max(1) as f64;
        let snr_db = db_from_power(capacity.exp2() - 1.0) - user.margin_db;
        let adapted =
            LADDER.into_iter().rfind(|mcs| mcs.threshold_db() <= snr_db).unwrap_or(LADDER[0]);
        let harq = Harq { process: slot as u8, attempt: 0, toggle: !last.harq.toggle };
        Grant {
            mcs: if self.settings.link_adaptation { adapted } else { user.grant.mcs },
            harq,
            ..user.grant
        }
    }

    /// Notes what was really sent, as subframe 0 may drop grants and blocks.
    pub fn sent(&mut self, subframe: &TxSubframe) {
        for index in 0..self.users.len() {
            let block = subframe
                .blocks
                .iter()
                .find(|block| block.grant.user_id == self.users[index].grant.user_id);
            let held = |unit: &usize| block.is_some_and(|block| self.holds(block.user, *unit));
            let units: Vec<usize> = (0..self.units.len()).filter(held).collect();
            let rate: f64 = units
                .iter()
                .map(|&unit| self.capacity(index, unit) * self.units[unit].bins as f64)
                .sum();
            let user = &mut self.users[index];
            user.mean_rate += (rate - user.mean_rate)
                / FAIRNESS_SUBFRAMES.min(subframe.time.count() as f64 + 2.0);
            if let Some(block) = block {
                let process = &mut user.processes[usize::from(block.grant.harq.process)];
                let first_sent =
                    if block.grant.harq.attempt == 0 { subframe.time } else { process.first_sent };
                *process = Process { grant: block.grant, units, busy: true, first_sent };
            }
        }
    }

    /// Equal distributed units have the same name, so each is matched by its rank among them.
    fn holds(&self, user: usize, unit: usize) -> bool {
        let resource = self.units[unit].resource;
        let rank = self.units[..unit].iter().filter(|other| other.resource == resource).count();
        self.allocation
            .requests
            .iter()
            .filter(|request| request.resource == resource)
            .nth(rank)
            .is_some_and(|request| usize::from(request.user) == user)
    }
}
