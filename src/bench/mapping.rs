//! Planning, mapping and demapping a full subframe that up to 16 users share.

use std::hint::black_box;

use super::chains::settings;
use super::{Job, job};
use crate::air::{Allocation, Downlink};
use crate::dsp::ZERO;
use crate::dsp::random::Random;
use crate::error::Result;
use crate::grid::{Bandwidth, PARTS, Plan};

pub const OPERATIONS: [&str; 3] = ["plan", "map", "demap"];
const MOST_USERS: usize = 16;

pub struct JobSet {
    pub users: usize,
    pub bins: usize,
    /// For each of [`OPERATIONS`]. They share no memory, so each can find the caches cold.
    pub jobs: Vec<Job>,
}

/// Each user's resources, which together fill the cell.
fn resources(scheme: &str, bandwidth: Bandwidth, users: usize) -> Vec<String> {
    let width = bandwidth.subcarriers();
    let share = |kind: &str, count: usize, user: usize| {
        format!("{kind}:{}-{}", user * count / users, ((user + 1) * count / users).max(1) - 1)
    };
    let sub_bands = users.div_ceil(2);
    let resource = |user: usize| match scheme {
        "rs-subchannel" => share("subchannel", width / 15, user),
        "rs-pattern" => share("pattern", width / 15, user),
        "rs-split" => format!(
            "{}+{}",
            share("pattern-l", width / 25, user),
            share("pattern-d", width / 25, user)
        ),
        "drch-lrch" if user < sub_bands => format!("lrch:{sub_bands}:{user}"),
        "drch-lrch" => format!("drch:17:{}", user - sub_bands),
        // Unequal sizes, which the paper's closed form does not cover.
        _ => format!("dvrb:{}", width * (users + user) / (users * users + users * (users - 1) / 2)),
    };
    (0..users).map(resource).collect()
}

/// With as many users as the cell has room for.
fn build(scheme: &str, bandwidth: Bandwidth) -> Result<(Downlink, Allocation)> {
    let with = |users: usize| {
        let list: String = resources(scheme, bandwidth, users)
            .iter()
            .map(|resources| format!("{{ resources = '{resources}' }},"))
            .collect();
        let hopping = if scheme == "dvrb" { ", hopping = 'both'" } else { "" };
        let (downlink, mut steps) = settings(&format!(
            "cell = {{ scheme = '{scheme}', bandwidth = {}{hopping} }}\nuser = [{list}]",
            bandwidth.mhz()
        ))?
        .cell
        .design
        .build()?;
        Ok((downlink, steps.swap_remove(0)))
    };
    (2..=MOST_USERS).rev().find_map(|users| with(users).ok()).map_or_else(|| with(1), Ok)
}

pub fn jobs(scheme: &str, bandwidth: Bandwidth) -> Result<JobSet> {
    let (mut downlink, mut allocation) = build(scheme, bandwidth)?;
    let users = allocation.grants.len();
    let grid_bins = downlink.info.cell.bins();
    let mut plan = Plan::default();
    downlink.plan_into(&allocation, false, &mut plan)?;
    let symbols: Vec<_> =
        (0..users).map(|user| Random::new(1).noise(plan.user_bins(user).len())).collect();
    let bins = symbols.iter().map(Vec::len).sum();
    let map_plan = plan.clone();
    let mut sent = vec![ZERO; grid_bins];
    let demap_plan = plan.clone();
    let received = Random::new(1).noise(grid_bins);
    let mut read = symbols.clone();
    let planning = job(move || {
        // Every user moves to another's resources, and no cache is asked.
        allocation
            .requests
            .iter_mut()
            .for_each(|request| request.user = (request.user + 1) % users as u16);
        downlink.plan_into(&allocation, false, black_box(&mut plan))
    });
    let mapping = job(move || {
        for part in PARTS {
            symbols.iter().enumerate().for_each(|(user, symbols)| {
                map_plan.map(part, user, symbols, black_box(&mut sent))
            });
        }
    });
    let demapping = job(move || {
        for part in PARTS {
            read.iter_mut()
                .enumerate()
                .for_each(|(user, read)| demap_plan.demap(part, user, &received, black_box(read)));
        }
    });
    Ok(JobSet { users, bins, jobs: vec![planning, mapping, demapping] })
}
