//! From a cell and its users' wishes to a downlink that is known to be sendable.

use std::sync::Arc;

use super::broadcast::{Broadcast, SEGMENT_BITS, most_reference_segments};
use super::master::{MOST_SEGMENTS, Master, NAMED_SCHEME};
use super::signalling::{Family, Format, JointFormat, SharedFormat, name_users, single_lrchs};
use super::{Allocation, Downlink, Grant, MOST_USERS, Mcs, SystemInfo};
use crate::error::{Error, Result};
use crate::grid::schemes::drch_lrch::{self, DRCH, LRCH, ROOTS};
use crate::grid::schemes::dvrb;
use crate::grid::{
    Canvas, Cell, Layout, Plan, Request, Resource, Scheme, Schemes, free_indices, merge_ranges,
};

const LONGEST_SCHEDULE: usize = 2000;

#[derive(Debug, Clone, PartialEq)]
pub enum Holding {
    /// Every resource that the other users leave free.
    Rest,
    /// The resources in each subframe in turn, repeated.
    Schedule(Vec<Vec<Resource>>),
}

#[derive(Debug, Clone)]
pub struct UserDesign {
    pub id: u16,
    pub mcs: Mcs,
    pub holding: Holding,
}

#[derive(Clone)]
pub struct Design {
    pub cell: Cell,
    pub scheme: Arc<dyn Scheme>,
    pub users: Vec<UserDesign>,
    /// How often each block is sent.
    pub transmissions: usize,
    /// Whether a scheduler will choose each subframe's MCS and HARQ fields.
    pub adaptive: bool,
    /// Whether the caller supplies the ACK/NACK bits.
    pub own_acks: bool,
}

impl Design {
    /// The downlink, and the allocation for each step of the schedule.
    pub fn build(&self) -> Result<(Downlink, Vec<Allocation>)> {
        self.family().check_pilots(self.cell.pilots)?;
        self.check_users()?;
        let others = self.steps(&[])?;
        let Some(user) = self.users.iter().find(|user| user.holding == Holding::Rest) else {
            return self.first_fit(others, usize::MAX);
        };
        let mut rest = self.free_resources(&others)?;
        let mut failure = Error::config(format!(
            "user {} has no resources, and the other users leave none free",
            user.id
        ));
        // Paper D's control channels grow down the tree, so the highest DRCHs give way to them.
        while let Some(last) = rest.pop() {
            let mut merged = [&rest[..], &[last]].concat();
            merge_ranges(&mut merged, last.fields().len() - 1);
            let final_try = rest.is_empty() || last.kind() != DRCH;
            match self.first_fit(self.steps(&merged)?, if final_try { usize::MAX } else { 1 }) {
                Err(error) if !final_try => failure = error,
                result => return result,
            }
        }
        Err(failure)
    }

    fn family(&self) -> Family {
        Family::of(self.scheme.name())
    }

    fn check_users(&self) -> Result<()> {
        let users = &self.users;
        let repeated = users
            .iter()
            .enumerate()
            .find(|(index, user)| users[..*index].iter().any(|other| other.id == user.id));
        let mut greedy = users.iter().filter(|user| user.holding == Holding::Rest);
        Err(Error::config(if users.len() > MOST_USERS {
            format!(
                "too many users for the control channel: there are {}, and the limit is {MOST_USERS}",
                users.len()
            )
        } else if let Some((_, user)) = repeated {
            format!("two users have the id {}; give each its own", user.id)
        } else if let (Some(one), Some(other)) = (greedy.next(), greedy.next()) {
            format!(
                "user {} and user {} both lack `resources`; only one user can take all that is free",
                one.id, other.id
            )
        } else {
            return Ok(());
        }))
    }

    /// One allocation for each subframe of the schedule's period, each checked for overlaps.
    fn steps(&self, rest: &[Resource]) -> Result<Vec<Allocation>> {
        let rest = [rest.to_vec()];
        let schedules = self.users.iter().map(|user| match &user.holding {
            Holding::Schedule(steps) => (user, steps.as_slice()),
            Holding::Rest => (user, rest.as_slice()),
        });
        let period = (1..=LONGEST_SCHEDULE)
            .find(|period| schedules.clone().all(|(_, steps)| period.is_multiple_of(steps.len())));
        let period = period.ok_or_else(|| {
            Error::config(format!("the users' schedules must repeat together within {LONGEST_SCHEDULE} subframes; give them one length"))
        })?;
        let mut canvas = Canvas::new(&self.cell);
        let steps = (0..period).map(|index| {
            let mut checked = Allocation::default();
            let mut step = Allocation::default();
            for (user, steps) in schedules.clone() {
                let grant = Grant { user_id: user.id, mcs: user.mcs, ..Grant::default() };
                steps[index % steps.len()]
                    .iter()
                    .for_each(|&resource| checked.add(grant, resource));
            }
            canvas.clear(checked.grants.iter().map(|grant| grant.user_id));
            let outcome = self.scheme.assign(&self.cell, &checked.requests, &mut canvas);
            outcome.map_err(|error| {
                if period > 1 {
                    error.within(format_args!("step {index} of the schedule"))
                } else {
                    error
                }
            })?;
            for request in &checked.requests {
                let grant = checked.grant_of(request);
                let resource = request.resource;
                // Each LRCH has an LSCCH of its own.
                match self.family() == Family::Shared && resource.kind() == LRCH {
                    true => single_lrchs(resource).for_each(|single| step.add(grant, single)),
                    false => step.add(grant, resource),
                }
            }
            Ok(step)
        });
        let mut steps: Vec<Allocation> = steps.collect::<Result<_>>()?;
        if steps.iter().all(|step| *step == steps[0]) {
            steps.truncate(1);
        } else if self.family() == Family::SemiStatic {
            let name = self.scheme.name();
            return Err(Error::config(format!(
                "`{name}` has one fixed allocation; only drch-lrch and dvrb can follow a schedule"
            )));
        }
        Ok(steps)
    }

    /// What the other users leave free.
    fn free_resources(&self, others: &[Allocation]) -> Result<Vec<Resource>> {
        let [Allocation { requests: taken, .. }] = others else {
            return Err(Error::config(
                "beside a changing schedule, every user needs `resources` or `schedule`",
            ));
        };
        match self.family() {
            Family::SemiStatic => free_indices(&*self.scheme, &self.cell, taken),
            Family::Joint => dvrb::rest_of_pool(&self.cell, taken),
            Family::Shared => {
                // More DRCHs would puncture the others' LRCHs away, so sub-bands go with sub-bands.
                let sub_bands = taken.iter().find(|request| request.resource.kind() == LRCH);
                let (kind, n) = sub_bands
                    .map_or((DRCH, ROOTS), |request| (LRCH, request.resource.field(0).start));
                let mut canvas = Canvas::new(&self.cell);
                let all = (0..n).map(|k| Resource::new(kind, &[(n, n), (k, k)]));
                let free = all.filter(|&resource| {
                    canvas.clear([]);
                    self.scheme
                        .assign(
                            &self.cell,
                            &[taken, &[Request { user: 0, resource }][..]].concat(),
                            &mut canvas,
                        )
                        .is_ok()
                });
                Ok(free.collect())
            }
        }
    }

    /// Tries up to `tries` control formats, strongest first.
    fn first_fit(
        &self,
        steps: Vec<Allocation>,
        tries: usize,
    ) -> Result<(Downlink, Vec<Allocation>)> {
        let info = SystemInfo {
            cell: self.cell.clone(),
            scheme: self.scheme.clone(),
            transmissions: self.transmissions,
            fixed: steps.len() == 1 && !self.adaptive,
            users: self.users.iter().map(|user| (user.id, user.mcs)).collect(),
            format: Format::SemiStatic(Vec::new()),
        };
        let mut outcome = Err(Error::config("no control format fits"));
        for format in self.formats(&info, &steps)?.into_iter().take(tries) {
            outcome = fit(SystemInfo { format, ..info.clone() }, &steps);
            if outcome.is_ok() {
                break;
            }
        }
        Ok((outcome?, steps))
    }

    fn formats(&self, info: &SystemInfo, steps: &[Allocation]) -> Result<Vec<Format>> {
        let most_robust =
            self.users.iter().map(|user| user.mcs.bits_per_bin()).fold(f64::MAX, f64::min);
        Ok(match self.family() {
            Family::SemiStatic => {
                let resources = |id: u16| {
                    steps[0].index_of(id).into_iter().flat_map(|user| steps[0].resources_of(user))
                };
                vec![Format::SemiStatic(
                    self.users.iter().map(|user| resources(user.id).copied().collect()).collect(),
                )]
            }
            Family::Shared => {
                // The paper's formats fail about when qpsk-1/2 does. That will do only where a
                // receiver can fall back on the last grant.
                let strong = most_robust < 1.0 || (most_robust == 1.0 && !info.fixed);
                let formats = SharedFormat::candidates(&self.cell, steps, strong, self.own_acks)?;
                formats.into_iter().map(Format::Shared).collect()
            }
            Family::Joint => {
                // A short convolutional code needs about 4 dB more per bit than the turbo code.
                let bins_per_bit = ((2.5 / most_robust).ceil() as usize).max(2);
                let link_fields = self.adaptive || (self.transmissions > 1 && !info.fixed);
                vec![Format::Joint(JointFormat::design(info, steps, link_fields, bins_per_bit)?)]
            }
        })
    }
}

/// Checks that the system information and every step of the schedule can be sent.
fn fit(info: SystemInfo, steps: &[Allocation]) -> Result<Downlink> {
    let cell = &info.cell;
    let bits = info.write().len();
    let layout = Layout::new(cell);
    let shared = info.family() == Family::Shared;
    let limit =
        SEGMENT_BITS * if shared { MOST_SEGMENTS } else { most_reference_segments(&layout) };
    if bits > limit {
        return Err(Error::config(format!(
            "too many users for the control channel: describing {} takes {bits} bits, and the limit at {} is {limit}; use fewer users, adjacent ids and resources, or a wider cell",
            name_users(&info),
            cell.bandwidth,
        )));
    }
    let own_sequence = shared && cell.options.get("sequence").is_some();
    let master = Master {
        cell_id: cell.id,
        cp: cell.cp,
        bandwidth: cell.bandwidth,
        pilots: cell.pilots,
        scheme_code: Schemes::code_of(info.scheme.name()).unwrap_or(NAMED_SCHEME),
        segments: bits.div_ceil(SEGMENT_BITS),
        wide_broadcast: matches!(&info.format, Format::Shared(format) if format.is_strong()),
        sequence: if own_sequence {
            Some(drch_lrch::sequence(cell)?.map(|entry| entry as u16))
        } else {
            None
        },
    };
    Broadcast::new(&master, &layout)?;
    let mut downlink = Downlink::new(master, info)?;
    let mut plan = Plan::default();
    steps.iter().try_for_each(|step| downlink.plan_into(step, false, &mut plan))?;
    Ok(downlink)
}
