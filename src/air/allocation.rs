//! Who is sent what in one subframe.

use super::{Mcs, SubframeTime};

use crate::coding::transport::{Transmission, TransportSize};
use crate::grid::{Request, Resource, SUBFRAMES_PER_FRAME};

/// The HARQ fields of paper D 5.5.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Harq {
    pub process: u16,
    /// 0 for a block's first transmission.
    pub attempt: u8,
    /// Flips with each new block of a process.
    pub ndi: bool,
}

impl Harq {
    pub const MAX_TRANSMISSIONS: usize = 8;

    pub fn redundancy_version(self) -> u8 {
        [0, 2, 3, 1][usize::from(self.attempt % 4)]
    }

    /// The fields of a fixed allocation follow from the time. Repeats skip subframe 0, so that
    /// all transmissions of a block are of one size; that subframe then gives `None`.
    pub fn implied(time: SubframeTime, transmissions: usize) -> Option<Self> {
        let count = if transmissions == 1 { time.subframe() } else { Self::turn(time)? };
        Some(Self::in_turn(count, transmissions))
    }

    /// Whether the frame number wraps before a block under a fixed allocation has had all its
    /// transmissions.
    pub fn is_cut_short(time: SubframeTime, transmissions: usize) -> bool {
        let turns = SubframeTime::CYCLE / SUBFRAMES_PER_FRAME * (SUBFRAMES_PER_FRAME - 1);
        Self::turn(time).is_some_and(|turn| turn >= turns - turns % transmissions)
    }

    /// The subframes since the cycle began, without those numbered 0.
    fn turn(time: SubframeTime) -> Option<usize> {
        Some(time.frame() * (SUBFRAMES_PER_FRAME - 1) + time.subframe().checked_sub(1)?)
    }

    /// The fields of a user's transmission number `count`, when each block is sent as often.
    pub fn in_turn(count: usize, transmissions: usize) -> Self {
        Self {
            process: 0,
            attempt: (count % transmissions) as u8,
            ndi: count / transmissions % 2 == 1,
        }
    }
}

/// One user's block in a subframe.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Grant {
    pub user_id: u16,
    pub mcs: Mcs,
    pub harq: Harq,
}

impl Grant {
    /// How a block of `size` is sent under this grant, in `symbols` bins.
    pub fn transmission(self, size: TransportSize, symbols: usize) -> Transmission {
        let bits_per_symbol = self.mcs.modulation.bits();
        let redundancy_version = self.harq.redundancy_version();
        Transmission { size, symbols, bits_per_symbol, redundancy_version }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Allocation {
    pub grants: Vec<Grant>,
    /// Each names its user by an index into `grants`.
    pub requests: Vec<Request>,
}

impl Allocation {
    pub fn clear(&mut self) {
        self.grants.clear();
        self.requests.clear();
    }

    /// Unlike the derived `clone_from`, this reuses the storage.
    pub fn copy_from(&mut self, other: &Self) {
        self.grants.clone_from(&other.grants);
        self.requests.clone_from(&other.requests);
    }

    pub fn index_of(&self, user_id: u16) -> Option<usize> {
        self.grants.iter().position(|grant| grant.user_id == user_id)
    }

    /// Adds a resource to a user's block. A user's first grant sets its MCS and HARQ fields.
    pub fn add(&mut self, grant: Grant, resource: Resource) {
        let user = self.index_of(grant.user_id).unwrap_or_else(|| {
            self.grants.push(grant);
            self.grants.len() - 1
        });
        self.requests.push(Request { user: user as u16, resource });
    }

    pub fn grant_of(&self, request: &Request) -> Grant {
        self.grants[usize::from(request.user)]
    }

    pub fn of_kind(&self, kind: &str) -> impl Iterator<Item = &Request> + Clone {
        self.requests.iter().filter(move |request| request.resource.kind() == kind)
    }

    pub fn resources_of(&self, user: usize) -> impl Iterator<Item = &Resource> + Clone {
        let own = self.requests.iter().filter(move |request| usize::from(request.user) == user);
        own.map(|request| &request.resource)
    }

    /// Drops resources, and then the users who have none left.
    pub fn retain(&mut self, keep: impl Fn(&Resource) -> bool) {
        self.requests.retain(|request| keep(&request.resource));
        for user in (0..self.grants.len()).rev() {
            if self.resources_of(user).next().is_none() {
                self.grants.remove(user);
                let later =
                    self.requests.iter_mut().filter(|request| usize::from(request.user) > user);
                later.for_each(|request| request.user -= 1);
            }
        }
    }
}
