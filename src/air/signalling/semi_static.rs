//! Grants for schemes whose papers define no control channel: one allocation, broadcast with the
//! system information.

use super::{ControlReport, Received, Signalling};
use crate::air::{Allocation, Grant, SubframeTime, SystemInfo};
use crate::grid::Resource;

pub struct SemiStatic(Allocation);

impl SemiStatic {
    pub fn new(info: &SystemInfo, resources: &[Vec<Resource>]) -> Self {
        let mut allocation = Allocation::default();
        for (&(user_id, mcs), resources) in info.users.iter().zip(resources) {
            resources.iter().for_each(|&resource| {
                allocation.add(Grant { user_id, mcs, ..Grant::default() }, resource)
            });
        }
        Self(allocation)
    }
}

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
}
