//! Reads and checks an experiment: a flowgraph's cell, users and channel, with `[sim]`,
//! `[sweep]` and `[[variant]]`.

use toml::{Table, Value};

use super::ends::{Ends, MAX_DROP_FRAMES};
use super::setup::{ReceiverKind, Setup};
use super::traffic::Traffic;
use crate::air::{MAX_USERS, Schemes};
use crate::channel::Impairments;
use crate::config::{Document, Section, Settings, as_number, expected, user_channels};
use crate::error::{Error, Result};
use crate::grid::FRAME_S;
use crate::results::{ExperimentReport, Metric};
use crate::units::rounded;

const TOP_KEYS: [&str; 6] = ["version", "title", "seed", "sweep", "variant", "sim"];
const RADIO_SIM_KEYS: [&str; 6] = ["receiver", "errors", "blocks", "drops", "frames", "settle"];
const SIM_KEYS: [&str; 14] = [
    "settle",
    "users",
    "random_ids",
    "feedback_period",
    "receiver",
    "errors",
    "blocks",
    "drops",
    "frames",
    "scheduler",
    "pool",
    "link_adaptation",
    "feedback_delay",
    "transmissions",
];
/// The least drops, where each has other fading or other neighbours, and where not.
const VARYING_DROPS: u64 = 30;
const STEADY_DROPS: u64 = 4;
/// With the frames that count, a drop must stay within the cycle of frame numbers.
const MAX_SETTLING_S: f64 = 0.2;
const MAX_POINTS: usize = 2000;
const FOR_RADIOS: &str = "this is for radios; run it with `gridwave sweep`, or remove it";

/// What lies between an experiment's transmitter and receiver.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Medium {
    Simulated,
    Radios,
}

impl Medium {
    /// The tables that describe the link, as in a flowgraph.
    fn link_keys(self) -> &'static [&'static str] {
        match self {
            Self::Simulated => &["cell", "user", "scheduler", "channel", "traffic"],
            Self::Radios => &["cell", "user", "channel", "tx", "rx"],
        }
    }

    fn top(self, document: &Document) -> Result<Section<'_>> {
        let top = Section::top(&document.table);
        if self == Self::Simulated
            && let Some(key) = ["tx", "rx"].into_iter().find(|key| top.has(key))
        {
            return top.refuse(key, FOR_RADIOS);
        }
        top.allow(&[&TOP_KEYS, self.link_keys()].concat())
    }
}

pub struct Experiment {
    pub title: String,
    pub seed: u64,
    pub sweep_key: String,
    pub table: Table,
    pub setups: Vec<Setup>,
}

impl Experiment {
    /// Checks every point, so that no work starts on a bad file.
    /// `schemes` gives those of the variant with a name.
    pub fn read(
        document: &Document,
        medium: Medium,
        schemes: &dyn Fn(&str) -> Result<Schemes>,
    ) -> Result<Self> {
        Self::read_unlocated(document, medium, schemes).map_err(|error| document.locate(error))
    }

    pub fn empty_results(&self) -> ExperimentReport {
        let config = serde_json::to_value(&self.table).unwrap_or_default();
        let results = ExperimentReport::new(
            self.title.clone(),
            self.seed,
            self.sweep_key.clone(),
            config,
            self.setups.len(),
        );
        ExperimentReport { table_digests: self.table_digests(), ..results }
    }

    /// The configuration names a table's file, and these stand for its content, in order of use.
    pub fn table_digests(&self) -> Vec<String> {
        let mut digests = Vec::new();
        for setup in &self.setups {
            let neighbours = setup.channels.iter().flat_map(|channel| &channel.neighbours);
            let designs = neighbours.map(|neighbour| &neighbour.design).chain([&setup.design]);
            for digest in designs.filter_map(|design| design.scheme.file_digest()) {
                if !digests.contains(&digest) {
                    digests.push(digest);
                }
            }
        }
        digests.iter().map(|digest| format!("{digest:08x}")).collect()
    }

    fn read_unlocated(
        document: &Document,
        medium: Medium,
        schemes: &dyn Fn(&str) -> Result<Schemes>,
    ) -> Result<Self> {
        let top = medium.top(document)?;
        top.integer("version", 1..=1)?;
        let sweep = top.section("sweep")?.allow(&["key", "values", "plot", "axis", "label"])?;
        sweep.choice("axis", &[("key", ()), ("snr", ())])?;
        sweep.choice("plot", &Metric::NAMES)?;
        sweep.text("label")?;
        // A layout has no SNR to sweep, so by default it is one point.
        let channel = top.section("channel")?;
        let layout = channel.value("layout").filter(|_| !sweep.has("key") && !sweep.has("values"));
        let sweep_key = sweep.text("key")?.unwrap_or(if layout.is_some() {
            "channel.layout"
        } else {
            "channel.snr_db"
        });
        if medium == Medium::Simulated
            && ["tx.", "rx."].iter().any(|table| sweep_key.starts_with(table))
        {
            return sweep.refuse("key", FOR_RADIOS);
        }
        let no_sweep = || {
            Error::config(
                "there is nothing to sweep; give --snr FROM:STEP:TO, or `values` under [sweep]",
            )
            .at_key("sweep")
        };
        let values = sweep
            .read("values", sweep_values)?
            .or(layout.map(|name| vec![name.clone()]))
            .ok_or_else(no_sweep)?;
        let mut variants = top.sections("variant")?;
        variants.extend(variants.is_empty().then(|| top.section("variant")).transpose()?);
        if variants.len() * values.len() > MAX_POINTS {
            return sweep
                .refuse("values", format!("an experiment has at most {MAX_POINTS} points"));
        }
        let mut setups: Vec<Setup> = Vec::new();
        for (index, variant) in variants.into_iter().enumerate() {
            let variant = variant.allow(&[&["name", "sim"], medium.link_keys()].concat())?;
            let name = variant.text("name")?.map_or_else(
                || if top.has("variant") { format!("variant {index}") } else { String::new() },
                str::to_owned,
            );
            if setups.iter().any(|setup| setup.variant == name) {
                return variant.refuse(
                    "name",
                    format!("two variants are named `{name}`; give each its own name"),
                );
            }
            let mut merged = document.clone();
            let schemes = &schemes(&name)?;
            merge(&mut merged.table, variant.entries());
            for value in &values {
                merged.set(sweep_key, value.clone()).map_err(|error| error.at_key("sweep.key"))?;
                setups.push(
                    read_setup(&merged, medium, schemes, &name, value)
                        .map_err(|error| blame(error, document, &variant, sweep_key))?,
                );
            }
        }
        Ok(Self {
            title: top.text("title")?.unwrap_or_default().to_owned(),
            seed: top.integer("seed", 0..=i64::MAX as u64)?.unwrap_or(1),
            sweep_key: sweep_key.to_owned(),
            table: document.table.clone(),
            setups,
        })
    }
}

/// Points an error in a merged configuration at the place that the faulty key came from.
fn blame(error: Error, document: &Document, variant: &Section, sweep_key: &str) -> Error {
    match error.key().map(str::to_owned) {
        Some(key) if key == sweep_key && !error.to_string().starts_with("unknown key") => {
            error.within(key).moved_to("sweep.values".to_owned())
        }
        Some(key) if document.get(&variant.key(&key)).is_some() => {
            error.moved_to(variant.key(&key))
        }
        Some(key) if document.get(&key).is_none() && sweep_key.starts_with(&key) => {
            error.moved_to("sweep.key".to_owned())
        }
        Some(_) => error,
        None => error.at_key(
            ["user", "cell"]
                .into_iter()
                .flat_map(|key| [variant.key(key), key.to_owned()])
                .find(|key| document.get(key).is_some())
                .unwrap_or("cell".to_owned()),
        ),
    }
}

/// Tables are merged key by key, and anything else is replaced.
fn merge<'a>(table: &mut Table, changes: impl Iterator<Item = (&'a String, &'a Value)>) {
    for (key, change) in changes.filter(|(key, _)| *key != "name") {
        match (table.get_mut(key), change) {
            (Some(Value::Table(inner)), Value::Table(changes)) => merge(inner, changes.iter()),
            _ => _ = table.insert(key.clone(), change.clone()),
        }
    }
}

/// A list, one number, or `FROM:STEP:TO`.
fn sweep_values(value: &Value) -> Result<Vec<Value>> {
    let range = value.as_str().and_then(|text| {
        text.split(':').map(|part| part.trim().parse::<f64>().ok()).collect::<Option<Vec<_>>>()
    });
    match (value, range.as_deref()) {
        (Value::Array(values), _) if !values.is_empty() => Ok(values.clone()),
        (_, Some(&[from, step, to]))
            if (0.0..MAX_POINTS as f64).contains(&((to - from) / step)) =>
        {
            let steps = 0..=((to - from) / step + 1e-9) as i32;
            Ok(steps.map(|index| rounded(from + f64::from(index) * step, 9).into()).collect())
        }
        _ if as_number(value).is_some() => Ok(vec![value.clone()]),
        _ => Err(expected(
            format_args!(
                "a list, or FROM:STEP:TO such as \"0:0.5:4\" with at most {MAX_POINTS} steps"
            ),
            value,
        )),
    }
}

/// Goes round the users that are given, or else makes plain ones.
fn repeat_users(link: &mut Table, count: usize) {
    let users = link.entry("user").or_insert_with(|| Value::Array(Vec::new()));
    if let Some(users) = users.as_array_mut() {
        users.extend(users.is_empty().then(|| Table::new().into()));
        *users = users.iter().cycle().take(count).cloned().collect();
    }
}

fn read_setup(
    document: &Document,
    medium: Medium,
    schemes: &Schemes,
    variant: &str,
    value: &Value,
) -> Result<Setup> {
    let is_on_air = medium == Medium::Radios;
    let sim = medium.top(document)?.section("sim")?.allow(if is_on_air {
        &RADIO_SIM_KEYS
    } else {
        &SIM_KEYS
    })?;
    let mut link = document.clone();
    link.table.retain(|key, _| medium.link_keys().contains(&key));
    if is_on_air {
        Ends::prepare(&mut link)?;
    }
    let top = medium.top(document)?;
    let traffic =
        link.table.remove("traffic").map(|_| Traffic::read(top.section("traffic")?)).transpose()?;
    if let Some(count) = sim.integer("users", 1..=MAX_USERS as u64)? {
        repeat_users(&mut link.table, count as usize);
    }
    let needs_scheduler = traffic.is_some() || (sim.has("users") && !top.has("user"));
    let mut settings = if is_on_air {
        Settings::read(&link, schemes)?
    } else {
        Settings::read_for(&link, schemes, Some((&sim, needs_scheduler)))?
    };
    let channels = user_channels(&link.table, &settings.cell.design)?;
    // The sector is as loaded as its neighbours.
    let network = channels.iter().find_map(|channel| channel.network);
    if let Some((scheduler, network)) = settings.scheduler.as_mut().zip(network)
        && !top.section("scheduler")?.has("load")
    {
        scheduler.load = network.load;
    }
    let ends = is_on_air.then(|| Ends::read(&settings, &sim)).transpose()?;
    if let Some(index) =
        settings.cell.files.iter().position(|files| files.input.is_some() || files.output.is_some())
    {
        return Err(Error::config(
            "an experiment's users carry the PRBS; remove `input` and `output`",
        )
        .at_key(format!("user.{index}")));
    }
    let design = settings.cell.design;
    let channel = settings.channel.unwrap_or_default();
    let receiver = sim.choice("receiver", &ReceiverKind::NAMES)?.unwrap_or(ReceiverKind::Real);
    if is_on_air && receiver != ReceiverKind::Real {
        return sim.refuse("receiver", "on radios there is only the real one");
    }
    let is_unknown = |faults: Impairments| {
        (receiver == ReceiverKind::PerfectChannel && faults.linewidth_hz > 0.0)
            || (receiver != ReceiverKind::Real && faults.swap_iq)
    };
    if channels.iter().any(|channel| is_unknown(channel.impairments)) {
        return sim.refuse(
            "receiver",
            "a perfect receiver is not told of phase noise or swapped I and Q; use the real one",
        );
    }
    let scheduler = settings.scheduler;
    let varies = channels.iter().any(|channel| {
        channel.doppler_hz.is_some() || channel.network.is_some() || !channel.neighbours.is_empty()
    });
    let setup = Setup {
        variant: variant.to_owned(),
        value: value.clone(),
        frames: sim
            .integer("frames", 1..=if is_on_air { MAX_DROP_FRAMES } else { 1000 })?
            .unwrap_or(if scheduler.is_some() { 20 } else { 5 }) as usize,
        errors: sim.integer("errors", 0..=1 << 40)?.unwrap_or(200),
        blocks: sim.integer("blocks", 1..=1 << 40)?.unwrap_or(10_000),
        drops: sim.integer("drops", 1..=1 << 30)?.unwrap_or(if varies {
            VARYING_DROPS
        } else {
            STEADY_DROPS
        }) as usize,
        blocks_overrule_drops: sim.has("drops") && sim.has("blocks"),
        settling_frames: if is_on_air {
            None
        } else {
            sim.number("settle", 0.0..=MAX_SETTLING_S)?
                .map(|seconds| (seconds / FRAME_S).round() as usize)
        },
        channels,
        draws_ids: sim.flag("random_ids")?,
        traffic,
        design,
        schemes: settings.schemes,
        channel,
        receiver,
        scheduler,
        ends,
    };
    super::drop::check(&setup)?;
    Ok(setup)
}
