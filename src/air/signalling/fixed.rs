//! One allocation that never changes, broadcast with the system information.

use super::{ControlReport, Format, Received, Signalling};
use crate::air::fields::{Reader, write_resources};
use crate::air::mib::Mib;
use crate::air::{Allocation, Grant, GrantContext, SubframeTime};
use crate::coding::bits::Bits;
use crate::error::Result;
use crate::grid::{Layout, Resource};

/// Each user's resources.
#[derive(Default)]
pub struct FixedAllocation(Vec<Vec<Resource>>);

impl FixedAllocation {
    pub fn new(info: &GrantContext, allocation: &Allocation) -> Self {
        let resources = |id: u16| {
            allocation.index_of(id).into_iter().flat_map(|user| allocation.resources_of(user))
        };
        Self(info.users.iter().map(|user| resources(user.0).copied().collect()).collect())
    }

    pub fn read(reader: &mut Reader, kinds: &[&'static str], users: usize) -> Option<Self> {
        (0..users).map(|_| reader.resources(kinds)).collect::<Option<_>>().map(Self)
    }
}

impl Format for FixedAllocation {
    fn write(&self, kinds: &[&str], bits: &mut Bits) {
        for resources in &self.0 {
            write_resources(bits, kinds, resources.iter());
        }
    }

    fn signalling(&self, _: &Mib, info: &GrantContext, _: &Layout) -> Result<Box<dyn Signalling>> {
        let mut allocation = Allocation::default();
        for (&(user_id, mcs), resources) in info.users.iter().zip(&self.0) {
            for &resource in resources {
                allocation.add(Grant { user_id, mcs, ..Grant::default() }, resource);
            }
        }
        Ok(Box::new(SemiStatic(allocation)))
    }
}

struct SemiStatic(Allocation);

impl Signalling for SemiStatic {
    fn receive(
        &mut self,
        _: SubframeTime,
        _: Received,
        allocation: &mut Allocation,
        _: &mut ControlReport,
    ) {
        allocation.copy_from(&self.0);
    }

    fn extent(&self, _: bool) -> usize {
        0
    }
}
