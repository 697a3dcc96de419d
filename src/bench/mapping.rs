//! Planning, mapping and demapping a cell's subframes, one after another.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use super::chains::settings;
use super::kernels;
use super::timing::{Job, timed};
use crate::air::{
    Allocation, Design, Downlink, Holding, LONGEST_PERIOD, Mcs, SubframeTime, UserDesign,
};
use crate::dsp::Complex32;
use crate::dsp::random::Random;
use crate::error::Result;
use crate::grid::{Bandwidth, Mapper, PARTS, Plan, SUBFRAMES_PER_FRAME};
use crate::link::{DirectTransmitter, LinkSender};

pub const OPERATIONS: [&str; 4] = ["plan", "map", "demap", "transmit"];
pub const MAX_USERS: usize = 16;

/// A cell whose mapper is timed.
pub struct TimedCell {
    pub name: String,
    pub scheme: &'static str,
    pub bandwidth: Bandwidth,
    pub users: usize,
    /// The users' bins in a subframe without the preamble, on average.
    pub bins: usize,
    /// Whether the last of the [`OPERATIONS`] is timed too.
    pub has_transmitter: bool,
    design: Design,
    /// The allocations that are planned in turn.
    steps: Vec<Allocation>,
    with_preambles: bool,
}

/// Goes through a schedule, subframe by subframe.
struct Walk {
    downlink: Downlink,
    steps: Vec<Allocation>,
    with_preambles: bool,
    count: u64,
    time: SubframeTime,
    allocation: Allocation,
}

impl Walk {
    fn new(design: &Design, with_preambles: bool) -> Result<Self> {
        let (downlink, steps) = design.build()?;
        Ok(Self {
            downlink,
            steps,
            with_preambles,
            count: 0,
            time: SubframeTime::default(),
            allocation: Allocation::default(),
        })
    }

    fn advance(&mut self) {
        self.count += 1;
        self.time = self.downlink.scheduled(&self.steps, self.count, &mut self.allocation);
        if self.time.is_first() && !self.with_preambles {
            self.advance();
        }
    }

    /// Moves on, and gives each of the subframe's users as many values as it has bins.
    fn next_plan(&mut self, values: &mut [Vec<Complex32>]) -> Result<Arc<Plan>> {
        self.advance();
        let plan = self.downlink.plan(&self.allocation, self.time)?;
        for (user, values) in values.iter_mut().enumerate().take(self.allocation.grants.len()) {
            values.resize(plan.user_bins(user).len(), Complex32::ONE);
        }
        Ok(plan)
    }

    fn mean_bins(mut self) -> Result<usize> {
        // Whole turns of both the schedule and the mapping, as far as that is cheap.
        let turn = (self.steps.len() * self.downlink.period).min(LONGEST_PERIOD);
        let subframes = turn * (SUBFRAMES_PER_FRAME - 1);
        let mut total = 0;
        for _ in 0..subframes {
            let plan = self.next_plan(&mut [])?;
            total += (0..self.allocation.grants.len())
                .map(|user| plan.user_bins(user).len())
                .sum::<usize>();
        }
        Ok((total + subframes / 2) / subframes)
    }

    /// Asks no cache, as for an allocation that is new.
    fn planning(mut self) -> Job {
        let mut plan = Plan::default();
        self.advance();
        Box::new(move || {
            let kind = self.downlink.kind_of(self.time);
            let start = Instant::now();
            self.downlink.plan_into(&self.allocation, kind, black_box(&mut plan))?;
            let time = start.elapsed();
            self.advance();
            Ok(time)
        })
    }

    /// The next subframe is made ready afterwards, so that this does not warm the caches.
    fn mapping(mut self) -> Result<Job> {
        let mut symbols = Random::new(1).noise(self.downlink.info.cell.bins());
        let mut grid = symbols.clone();
        let mut mapper = Mapper::default();
        let mut plan = self.next_plan(&mut [])?;
        Ok(Box::new(move || {
            let time = timed(|| mapper.map(&plan, black_box(&mut symbols), black_box(&mut grid)));
            plan = self.next_plan(&mut [])?;
            Ok(time)
        }))
    }

    fn demapping(mut self) -> Result<Job> {
        let grid = Random::new(1).noise(self.downlink.info.cell.bins());
        let mut values = vec![Vec::new(); self.downlink.info.users.len()];
        let mut plan = self.next_plan(&mut values)?;
        Ok(Box::new(move || {
            let users = self.allocation.grants.len();
            let time = timed(|| {
                for part in PARTS {
                    for (user, values) in values[..users].iter_mut().enumerate() {
                        plan.demap(part, user, &grid, black_box(values));
                    }
                }
            });
            plan = self.next_plan(&mut values)?;
            Ok(time)
        }))
    }
}

impl TimedCell {
    /// The cell as it would be sent.
    pub fn as_scheduled(name: &str, design: &Design) -> Result<Self> {
        LinkSender::new(design, None)?.check_blocks()?;
        Self::new(name, design, Walk::new(design, true)?)
    }

    /// Full subframes, shared by up to `most_users` who move to each other's resources in every one.
    pub fn full_load(scheme: &str, bandwidth: Bandwidth, most_users: usize) -> Result<Self> {
        let blank = settings(&format!(
            "cell = {{ scheme = '{scheme}', bandwidth = {} }}",
            bandwidth.mhz()
        ))?
        .cell
        .design;
        let with = |users: usize| -> Result<(Design, Walk)> {
            let mut design = blank.clone();
            let shares = design.scheme.benchmark_load(&mut design.cell, users)?;
            let user = |(id, share)| UserDesign {
                id,
                mcs: Mcs::default(),
                holding: Holding::Schedule(vec![share]),
            };
            design.users = (0..).zip(shares).map(user).collect();
            Walk::new(&design, false).map(|walk| (design, walk))
        };
        let (design, mut planner) = (2..=most_users)
            .rev()
            .find_map(|users| with(users).ok())
            .map_or_else(|| with(1), Ok)?;
        let users = design.users.len() as u16;
        for turn in 1..users {
            let mut step = planner.steps[0].clone();
            step.requests
                .iter_mut()
                .for_each(|request| request.user = (request.user + turn) % users);
            planner.steps.push(step);
        }
        Self::new(scheme, &design, planner)
    }

    fn new(name: &str, design: &Design, planner: Walk) -> Result<Self> {
        Ok(Self {
            name: name.to_owned(),
            scheme: design.scheme.name(),
            bandwidth: design.cell.bandwidth,
            users: design.users.len(),
            bins: Walk::new(design, false)?.mean_bins()?,
            has_transmitter: false,
            design: design.clone(),
            steps: planner.steps,
            with_preambles: planner.with_preambles,
        })
    }

    /// A job for each of the [`OPERATIONS`], from this subframe on, and then one that copies as
    /// many bins. They share no memory, so each can find the caches cold.
    pub fn jobs(&self, subframe: usize) -> Result<Vec<Job>> {
        let walk = || {
            Walk::new(&self.design, self.with_preambles)
                .map(|walk| Walk { count: subframe as u64, ..walk })
        };
        let planning = Walk { steps: self.steps.clone(), ..walk()? }.planning();
        let mut jobs = vec![planning, walk()?.mapping()?, walk()?.demapping()?];
        jobs.extend(self.has_transmitter.then(|| self.transmitting()).transpose()?);
        jobs.push(kernels::memcpy(self.bins.max(1)));
        // Their buffers grow in the first frame.
        for job in &mut jobs {
            (0..=SUBFRAMES_PER_FRAME).try_for_each(|_| job().map(drop))?;
        }
        Ok(jobs)
    }

    /// The whole way from a new allocation to samples. A transmitter keeps its plans, so a fresh
    /// one is made beside it.
    fn transmitting(&self) -> Result<Job> {
        let mut planning = Walk::new(&self.design, true)?.planning();
        let mut transmitter = DirectTransmitter::new(&self.design, None, None)?;
        let mut samples = Vec::new();
        Ok(Box::new(move || {
            let time = planning()?;
            let start = Instant::now();
            transmitter.next(black_box(&mut samples)).map(|()| time + start.elapsed())
        }))
    }
}
