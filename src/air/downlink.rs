//! A cell's whole configuration, and the bin tables that follow from it.

use std::sync::Arc;

use super::broadcast::Broadcast;
use super::master::Master;
use super::signalling::{self, Channel, ControlUse, Signalling};
use super::{Allocation, Harq, SubframeTime, SystemInfo};
use crate::error::Result;
use crate::grid::{Bin, Canvas, Layout, PREAMBLE_SYMBOLS, Plan, Request};

/// Holds a repeating schedule of this many steps with its variants for subframe 0.
const CACHED_PLANS: usize = 48;

struct CachedPlan {
    requests: Vec<Request>,
    first: bool,
    last_used: u64,
    plan: Arc<Plan>,
}

pub struct Downlink {
    pub master: Master,
    pub info: SystemInfo,
    pub layout: Layout,
    pub signalling: Box<dyn Signalling>,
    canvas: Canvas,
    cache: Vec<CachedPlan>,
    clock: u64,
}

impl Downlink {
    pub fn new(master: Master, info: SystemInfo) -> Result<Self> {
        let layout = Layout::new(&info.cell);
        let signalling = signalling::build(&master, &info, &layout)?;
        Ok(Self {
            master,
            canvas: Canvas::new(&info.cell),
            info,
            layout,
            signalling,
            cache: Vec::new(),
            clock: 0,
        })
    }

    /// Applies the rules that both ends know: which grants subframe 0 drops, and the HARQ fields
    /// of a fixed allocation.
    pub fn settle(&self, time: SubframeTime, allocation: &mut Allocation) {
        match Harq::implied(time, self.info.transmissions) {
            None => allocation.clear(),
            Some(harq) if self.info.fixed => {
                allocation.grants.iter_mut().for_each(|grant| grant.harq = harq)
            }
            Some(_) => {}
        }
        if time.is_first() {
            self.signalling.trim_first(allocation);
        }
    }

    /// Builds the bin table of an allocation, in subframe 0 (`first`) or in another.
    pub fn plan_into(
        &mut self,
        allocation: &Allocation,
        first: bool,
        plan: &mut Plan,
    ) -> Result<()> {
        self.canvas.clear(allocation.grants.iter().map(|grant| grant.user_id));
        self.info.scheme.assign(&self.info.cell, &allocation.requests, &mut self.canvas)?;
        self.signalling.reserve(allocation, first, &mut self.canvas)?;
        plan.rebuild(&mut self.canvas, allocation.grants.len(), &self.layout, first);
        Ok(())
    }

    /// [`Self::plan_into`] behind a cache, which reuses the storage of the plans that it drops.
    pub fn plan(&mut self, allocation: &Allocation, first: bool) -> Result<Arc<Plan>> {
        self.clock += 1;
        let hit = self
            .cache
            .iter_mut()
            .find(|entry| entry.first == first && entry.requests == allocation.requests);
        if let Some(entry) = hit {
            entry.last_used = self.clock;
            return Ok(entry.plan.clone());
        }
        let idle =
            (0..self.cache.len()).filter(|&index| Arc::strong_count(&self.cache[index].plan) == 1);
        let mut entry = match idle.min_by_key(|&index| self.cache[index].last_used) {
            Some(index) if self.cache.len() >= CACHED_PLANS => self.cache.swap_remove(index),
            _ => CachedPlan { requests: Vec::new(), first, last_used: 0, plan: Arc::default() },
        };
        self.plan_into(allocation, first, Arc::make_mut(&mut entry.plan))?;
        entry.requests.clone_from(&allocation.requests);
        entry.first = first;
        entry.last_used = self.clock;
        let plan = entry.plan.clone();
        self.cache.push(entry);
        Ok(plan)
    }

    /// Every channel of a subframe but the pilots and the users' data.
    pub fn control_uses(&self, allocation: &Allocation, first: bool) -> Result<Vec<ControlUse>> {
        let cell = &self.info.cell;
        let broadcast = Broadcast::new(&self.master, &self.layout)?;
        let frame_bins = broadcast.bins(true).len()
            + (crate::grid::SUBFRAMES_PER_FRAME - 1) * broadcast.bins(false).len();
        let bins = broadcast.bins(first).to_vec();
        let bits = (broadcast.frame_bits() * bins.len()) as f64 / frame_bins as f64;
        let mut uses = vec![ControlUse { channel: broadcast.channel(), bins, bits }];
        if first {
            let preamble_start = (cell.bins() - PREAMBLE_SYMBOLS * cell.subcarriers()) as Bin;
            let master =
                (0..preamble_start).filter(|&bin| !self.layout.is_open(bin, true)).collect();
            uses.push(ControlUse {
                channel: Channel::Master,
                bins: master,
                bits: self.master.message_bits() as f64,
            });
            uses.push(ControlUse {
                channel: Channel::Preamble,
                bins: (preamble_start..cell.bins() as Bin).collect(),
                bits: 0.0,
            });
        }
        uses.extend(self.signalling.uses(allocation, first));
        uses.retain(|entry| !entry.bins.is_empty());
        Ok(uses)
    }
}
