//! `[scheduler]`, and the keys of an experiment's `[sim]` that stand in for it.

use super::{Section, as_text};
use crate::air::feedback::HISTORY_SUBFRAMES;
use crate::air::{Design, Harq, Holding, MAX_USERS};
use crate::error::Result;
use crate::grid::parse_resources;
use crate::link::scheduler::{Policy, SchedulerSettings};

const KEYS: [&str; 6] = ["load", "kind", "pool", "link_adaptation", "transmissions", "grants"];
/// The receiver's channel estimator looks two subframes ahead, and a third completes them.
const DELAYS_SUBFRAMES: std::ops::RangeInclusive<u64> = 4..=200;
const USUAL_DELAY_SUBFRAMES: u64 = 6;

/// Also prepares the design. It `is_needed` for feedback or traffic.
/// `None` if the users' own schedule will do.
pub fn read(
    top: &Section,
    sim: Option<&Section>,
    is_needed: bool,
    design: &mut Design,
) -> Result<Option<SchedulerSettings>> {
    let own = top.section("scheduler")?.allow(&KEYS)?;
    let place = |key: &'static str| match sim.filter(|_| !own.has(key)) {
        Some(sim) => (sim, if key == "kind" { "scheduler" } else { key }),
        None => (&own, key),
    };
    let is_asked_for = top.has("scheduler") || is_needed;
    let (section, key) = place("pool");
    let scheme = &design.scheme;
    let pool = section.read(key, |value| {
        parse_resources(as_text(value)?, scheme.name(), scheme.resource_kinds())
    })?;
    let shares = own.has("pool")
        || design.users.iter().filter(|user| user.holding == Holding::Rest).count() > 1;
    let (section, key) = place("kind");
    let policy = section.choice(key, &Policy::NAMES)?;
    let (section, key) = place("link_adaptation");
    let link_adaptation = section.flag(key)?;
    let (section, key) = place("transmissions");
    let transmissions = section.integer(key, 1..=Harq::MAX_TRANSMISSIONS as u64)?;
    let delay = sim.map(|sim| sim.integer("feedback_delay", DELAYS_SUBFRAMES)).transpose()?;
    let period =
        sim.map(|sim| sim.integer("feedback_period", 1..=HISTORY_SUBFRAMES as u64)).transpose()?;
    let settings = SchedulerSettings {
        policy: policy.unwrap_or(if is_asked_for && shares {
            Policy::RoundRobin
        } else {
            Policy::Fixed
        }),
        pool: pool.unwrap_or_default(),
        link_adaptation,
        transmissions: transmissions.unwrap_or(1) as usize,
        feedback_period: period.flatten().unwrap_or(1) as usize,
        load: own.number("load", 0.01..=1.0)?.unwrap_or(1.0),
        max_users: own.integer("grants", 1..=MAX_USERS as u64)?.map(|count| count as usize),
        feedback_delay: delay.map(|delay| delay.unwrap_or(USUAL_DELAY_SUBFRAMES) as usize),
    };
    let reasons = [
        ("kind", settings.policy != Policy::Fixed),
        ("link_adaptation", link_adaptation),
        ("transmissions", settings.transmissions > 1),
    ];
    let reason = reasons.into_iter().find(|reason| reason.1).map(|reason| place(reason.0));
    if reason.is_none() && !is_asked_for {
        return Ok(None);
    }
    let blamed = match reason.filter(|(section, key)| section.has(key)) {
        Some((section, key)) => section.key(key),
        None => if top.has("scheduler") || sim.is_some() { "scheduler" } else { "tx.feedback" }
            .to_owned(),
    };
    settings.prepare(design).map_err(|error| error.at_key(blamed))?;
    Ok(Some(settings))
}
