//! Decodes the system information and the grants, and finds each user's bins from them alone.
//! Subframes are held back until the system information is known.

use std::collections::VecDeque;
use std::sync::Arc;

use super::estimate::BinNoise;
use super::subframe::Equalized;
use super::{Lock, RxSubframe, SharedFindings};
use crate::air::broadcast::Broadcast;
use crate::air::signalling::{ControlReport, Received};
use crate::air::{Downlink, Schemes, SystemInfo};
use crate::coding::bits::Bits;
use crate::error::Result;
use crate::grid::SUBFRAMES_PER_FRAME;
use crate::stage::{Emit, Stage};

/// The subframes that are held back at most: enough to combine several frames' broadcasts.
const MAX_HELD: usize = 8 * SUBFRAMES_PER_FRAME;

/// What the system information told.
struct Knowledge {
    bits: Bits,
    info: Arc<SystemInfo>,
    downlink: Downlink,
}

pub struct ControlDecoder {
    schemes: Schemes,
    only_user: Option<u16>,
    findings: SharedFindings,
    lock: Option<Arc<Lock>>,
    broadcast: Option<Broadcast>,
    /// It outlives a lock, in case the next is too short to hear a whole broadcast.
    knowledge: Option<Knowledge>,
    /// Whether the knowledge was heard under this lock.
    confirmed: bool,
    held: VecDeque<RxSubframe>,
    bits: Bits,
    bin_noise: BinNoise,
}
impl ControlDecoder {
    pub fn new(schemes: Schemes, only_user: Option<u16>, findings: SharedFindings) -> Self {
        Self {
            schemes,
            only_user,
            findings,
            lock: None,
            broadcast: None,
            knowledge: None,
            confirmed: false,
            held: VecDeque::new(),
            bits: Bits::default(),
            bin_noise: BinNoise::default(),
        }
    }

    fn begin_lock(&mut self, lock: Option<Arc<Lock>>) {
        let broadcast = lock.as_ref().map(|lock| self.schemes.broadcast(&lock.mib));
        self.broadcast = broadcast.and_then(|outcome| self.note_obstacle(outcome));
        self.knowledge
            .take_if(|known| lock.as_ref().is_none_or(|lock| lock.mib != known.downlink.mib));
        self.lock = lock;
        self.confirmed = false;
        self.bin_noise = BinNoise::default();
    }

    fn note_obstacle<T>(&self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.findings.lock().obstacle = Some(error)).ok()
    }

    fn decode_broadcast(&mut self, report: &mut ControlReport) {
        let (Some(broadcast), Some(lock)) = (&mut self.broadcast, &self.lock) else { return };
        if !broadcast.decode(&mut self.bits, report)
            || self
                .knowledge
                .as_ref()
                .is_some_and(|known| self.confirmed && known.bits == self.bits)
        {
            return;
        }
        let downlink = SystemInfo::read(&self.bits, &lock.mib, &self.schemes)
            .and_then(|info| Downlink::new(lock.mib, info));
        if let Some(downlink) = self.note_obstacle(downlink) {
            self.knowledge = Some(Knowledge {
                bits: self.bits.clone(),
                info: Arc::new(downlink.info.clone()),
                downlink,
            });
            self.confirmed = true;
        }
    }

    /// Lists the subframe's blocks, and weighs their bins.
    fn decode_grants(&mut self, subframe: &mut RxSubframe) {
        subframe.blocks.clear();
        subframe.info = None;
        subframe.plan = None;
        let Some(Knowledge { info, downlink, .. }) = &mut self.knowledge else { return };
        subframe.info = Some(info.clone());
        let mut allocation = std::mem::take(&mut subframe.allocation);
        let mut report = subframe.control;
        let extent = || downlink.signalling.extent(subframe.time.is_first());
        let received = self.bin_noise.for_control(subframe, extent);
        downlink.signalling.receive(subframe.time, received, &mut allocation, &mut report);
        subframe.allocation = allocation;
        subframe.control = report;
        downlink.settle(subframe.time, &mut subframe.allocation);
        // Grants that contradict each other passed their CRCs by chance, and count as missed.
        subframe.plan = downlink.plan(&subframe.allocation, subframe.time).ok();
        for (user, &grant) in subframe.allocation.grants.iter().enumerate() {
            let has_bins =
                subframe.plan.as_ref().is_some_and(|plan| !plan.user_bins(user).is_empty());
            if has_bins && self.only_user.is_none_or(|id| id == grant.user_id) {
                let block = subframe.blocks.push_used();
                block.user = user;
                block.grant = grant;
            }
        }
        let unit_subcarriers =
            info.scheme.unit_shape(&info.cell).map_or(1, |(subcarriers, _)| subcarriers);
        self.bin_noise.weigh(subframe, &info.cell, unit_subcarriers);
    }

    fn release(&mut self, emit: Emit<RxSubframe>) -> Result<()> {
        if let Some(known) = self.knowledge.as_mut().filter(|known| known.info.fixed) {
            // Fixed grants heard in any held subframe serve the first one too.
            for subframe in self.held.iter_mut().filter(|subframe| subframe.measurement.present) {
                let Equalized { matched, sinrs } = &subframe.ports[0];
                known.downlink.signalling.receive(
                    subframe.time,
                    Received { matched, sinrs },
                    &mut subframe.allocation,
                    &mut ControlReport::default(),
                );
            }
        }
        while let Some(mut subframe) = self.held.pop_front() {
            self.decode_grants(&mut subframe);
            emit(&mut subframe)?;
        }
        Ok(())
    }
}

impl Stage for ControlDecoder {
    type Input = RxSubframe;
    type Output = RxSubframe;

    fn process(&mut self, subframe: &mut RxSubframe, emit: Emit<RxSubframe>) -> Result<()> {
        if subframe.lock_number() != self.lock.as_ref().map(|lock| lock.number) {
            self.finish(emit)?;
            self.begin_lock(subframe.lock.clone());
        }
        self.broadcast
            .iter_mut()
            .for_each(|broadcast| broadcast.accumulate(subframe.time, subframe.matched()));
        let was_confirmed = self.confirmed;
        if subframe.time.is_last() {
            self.decode_broadcast(&mut subframe.control);
        }
        if was_confirmed {
            self.decode_grants(subframe);
            return emit(subframe);
        }
        self.held.push_back(std::mem::take(subframe));
        // A capture may begin at a frame's very end, which is too little to hear fixed grants in.
        self.confirmed &= self.held.len() >= SUBFRAMES_PER_FRAME;
        if self.confirmed {
            self.release(emit)?;
        } else if let Some(oldest) =
            (self.held.len() > MAX_HELD).then(|| self.held.pop_front()).flatten()
        {
            *subframe = oldest;
            self.decode_grants(subframe);
            emit(subframe)?;
        }
        Ok(())
    }

    fn finish(&mut self, emit: Emit<RxSubframe>) -> Result<()> {
        if self.held.back().is_some_and(|last| !last.time.is_last()) {
            self.decode_broadcast(&mut ControlReport::default());
        }
        self.release(emit)
    }
}
