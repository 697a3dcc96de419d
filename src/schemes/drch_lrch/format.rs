//! The semi-static settings of paper D's control channels, and the choice of them.

use super::mapping::{DRCH, LRCH};
use crate::air::fields::Reader;
use crate::air::signalling::MAX_ACK_CHANNELS;
use crate::air::{Allocation, MAX_USERS};
use crate::error::{Error, Result};
use crate::grid::{Cell, Resource, merge_ranges};

/// The PCICH counts grants in five bits.
pub const MAX_GRANTS: usize = 31;
/// Bounds a receiver's blind decoding.
pub const MAX_SLOTS: usize = MAX_USERS;

/// The leaves of one DSCCH: the paper's DRCH(68) and DRCH(34), and our stronger one.
pub const DSCCH_LEAVES: [usize; 3] = [4, 8, 12];
const STRONG: usize = 2;

#[derive(Debug, Clone, PartialEq)]
pub struct SharedFormat {
    /// Indexes [`DSCCH_LEAVES`]: the size of a DSCCH when `max_grants` are sent.
    pub level: usize,
    pub max_grants: usize,
    pub dhich_count: usize,
    /// Whether the ACK/NACK bits are the caller's, and not the test pattern.
    pub own_acks: bool,
    /// The share of the band given to DRCHs, which punctures the LRCHs.
    pub share: Vec<Resource>,
    /// The LRCHs that may be granted.
    pub slots: Vec<Resource>,
}

impl SharedFormat {
    /// The formats to try for a schedule, best first. `wants_strong` is the choice for `auto`.
    pub fn candidates(
        cell: &Cell,
        steps: &[Allocation],
        wants_strong: bool,
        own_acks: bool,
    ) -> Result<Vec<Self>> {
        let dhich_count = cell.options.number("dhich")?.unwrap_or(1);
        if dhich_count > MAX_ACK_CHANNELS {
            return Err(Error::config(format!("a cell has at most {MAX_ACK_CHANNELS} DHICHs"))
                .at_key("cell.dhich"));
        }
        let used = |kind: &str| {
            let requests = steps.iter().flat_map(|step| step.of_kind(kind));
            let mut resources: Vec<Resource> = requests.map(|request| request.resource).collect();
            merge_ranges(&mut resources, 1);
            resources
        };
        let max_grants = steps.iter().map(|step| step.of_kind(DRCH).count()).max().unwrap_or(0);
        let format = Self {
            level: 0,
            max_grants,
            dhich_count,
            own_acks,
            share: used(DRCH),
            slots: used(LRCH),
        };
        let levels: &[usize] = match cell.options.word("control")? {
            Some("strong") => &[STRONG],
            None | Some("auto") if wants_strong => &[STRONG, 1, 0],
            _ => &[1, 0],
        };
        Ok(levels.iter().map(|&level| Self { level, ..format.clone() }).collect())
    }

    pub fn is_strong(&self) -> bool {
        self.level == STRONG
    }

    pub fn region_leaves(&self) -> usize {
        self.max_grants * DSCCH_LEAVES[self.level]
    }

    /// A subframe with few grants gives each a DRCH(34) where a full one has DRCH(68).
    pub fn level_for(&self, grants: usize) -> usize {
        self.level.max(usize::from(grants * DSCCH_LEAVES[1] <= self.region_leaves()))
    }

    pub fn read(reader: &mut Reader) -> Option<Self> {
        Some(Self {
            level: reader.number(STRONG)?,
            max_grants: reader.number(MAX_GRANTS)?,
            dhich_count: reader.number(MAX_ACK_CHANNELS)?,
            own_acks: reader.flag()?,
            share: reader.resources(&[DRCH])?,
            slots: reader.resources(&[LRCH])?,
        })
    }
}
