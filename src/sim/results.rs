//! An experiment's results as they are stored, and the merging of shards.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::experiment::{Experiment, ReceiverKind, Setup};
use super::statistics::{self, Counts, Interval};
use crate::error::{Error, Result};
use crate::grid::FRAME_S;

/// Of the stored form. Fields may be added without a new number.
const FORMAT: u32 = 1;
/// The block error rate that thresholds are read at.
const TARGET_BLER: f64 = 0.1;

/// Shard `index` of `count` has every `count`-th point. Both count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
}

impl std::str::FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text
            .split_once('/')
            .and_then(|(index, count)| index.trim().parse().ok().zip(count.trim().parse().ok()));
        let shard = parts
            .map(|(index, count)| Self { index, count })
            .filter(|shard| (1..=shard.count).contains(&shard.index));
        shard.ok_or_else(|| {
            Error::config(format!(
                "`{text}` is not a shard; write I/N with I from 1 to N, such as 2/8"
            ))
        })
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub index: usize,
    pub variant: String,
    /// Of the swept key.
    pub value: Value,
    pub snr_db: Option<f64>,
    pub receiver: String,
    pub drops: usize,
    pub blocks: u64,
    pub block_errors: u64,
    pub bler: f64,
    pub bler_low: f64,
    pub bler_high: f64,
    pub bits: u64,
    pub bit_errors: u64,
    pub ber: f64,
    pub ber_low: f64,
    pub ber_high: f64,
    /// Of the hard decisions before the turbo decoder.
    pub uncoded_ber: f64,
    pub uncoded_ber_low: f64,
    pub uncoded_ber_high: f64,
    /// Of all users together.
    pub throughput_bps: f64,
    pub throughput_low_bps: f64,
    pub throughput_high_bps: f64,
}

impl Point {
    pub(super) fn new(index: usize, setup: &Setup, drops: &[Counts]) -> Self {
        let total = |field: fn(&Counts) -> u64| drops.iter().map(field).sum::<u64>();
        let seconds = setup.frames as f64 * FRAME_S;
        // A fade lasts about half a Doppler period, and a neighbour's load for a whole drop.
        let change_hz =
            if setup.channel.neighbours.is_empty() { setup.channel.doppler_hz } else { Some(0.0) };
        let fades = change_hz.map_or(f64::MAX, |hz| {
            (drops.len() * setup.design.users.len()) as f64 * (2.0 * hz * seconds).max(1.0)
        });
        let independent = fades.min(total(|drop| drop.blocks) as f64).max(1.0);
        let rate = |pair: fn(&Counts) -> (u64, u64)| {
            statistics::proportion(&drops.iter().map(pair).collect::<Vec<_>>(), independent)
        };
        let Interval { value: bler, low: bler_low, high: bler_high } =
            rate(|drop| (drop.block_errors, drop.blocks));
        let Interval { value: ber, low: ber_low, high: ber_high } =
            rate(|drop| (drop.bit_errors, drop.bits));
        let uncoded = rate(|drop| (drop.uncoded_bit_errors, drop.uncoded_bits));
        let throughput = statistics::mean(
            &drops.iter().map(|drop| drop.delivered_bits as f64 / seconds).collect::<Vec<_>>(),
        );
        Self {
            index,
            variant: setup.variant.clone(),
            value: serde_json::to_value(&setup.value).unwrap_or_default(),
            snr_db: setup.channel.snr_db,
            receiver: ReceiverKind::NAMES[setup.receiver as usize].0.to_owned(),
            drops: drops.len(),
            blocks: total(|drop| drop.blocks),
            block_errors: total(|drop| drop.block_errors),
            bler,
            bler_low,
            bler_high,
            bits: total(|drop| drop.bits),
            bit_errors: total(|drop| drop.bit_errors),
            ber,
            ber_low,
            ber_high,
            uncoded_ber: uncoded.value,
            uncoded_ber_low: uncoded.low,
            uncoded_ber_high: uncoded.high,
            throughput_bps: throughput.value.round(),
            throughput_low_bps: throughput.low.round(),
            throughput_high_bps: throughput.high.round(),
        }
    }
}

/// Where a variant's block error rate falls through 10%.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Threshold {
    pub variant: String,
    pub value: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Results {
    pub format: u32,
    /// Of gridwave.
    pub version: String,
    pub title: String,
    pub seed: u64,
    pub sweep_key: String,
    /// The whole experiment, overrides included.
    pub config: Value,
    pub shard: Option<Shard>,
    /// In all shards together.
    pub point_count: usize,
    pub points: Vec<Point>,
    pub thresholds: Vec<Threshold>,
}

impl Results {
    pub(super) fn new(experiment: &Experiment, shard: Option<Shard>, points: Vec<Point>) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            title: experiment.title.clone(),
            seed: experiment.seed,
            sweep_key: experiment.sweep_key.clone(),
            config: serde_json::to_value(&experiment.table).unwrap_or_default(),
            shard,
            point_count: experiment.setups.len(),
            thresholds: if points.len() == experiment.setups.len() {
                thresholds(&points)
            } else {
                Vec::new()
            },
            points,
        }
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let not_results = |cause: serde_json::Error| {
            Error::input(format!(
                "{name} does not hold the JSON results of `gridwave sim`: {cause}"
            ))
        };
        let json: Value = serde_json::from_str(text).map_err(not_results)?;
        if json["format"].as_u64().is_some_and(|format| format > FORMAT.into()) {
            return Err(Error::input(format!(
                "{name} is from a later gridwave; upgrade to read it"
            )));
        }
        serde_json::from_value(json).map_err(not_results)
    }

    /// Joins the shards of one experiment, each given with its file's name.
    pub fn merge(mut parts: Vec<(String, Self)>) -> Result<Self> {
        let whole = Shard { index: 1, count: 1 };
        parts.sort_by_key(|(_, part)| part.shard.unwrap_or(whole).index);
        let (first_name, first) =
            parts.first().cloned().ok_or_else(|| Error::config("there is nothing to merge"))?;
        let count = first.shard.unwrap_or(whole).count;
        for (name, part) in &parts {
            let differences = [
                ("version", part.version != first.version),
                ("seed", part.seed != first.seed),
                (
                    "configuration",
                    (&part.config, part.point_count) != (&first.config, first.point_count),
                ),
                ("count of shards", part.shard.unwrap_or(whole).count != count),
            ];
            if let Some((what, _)) = differences.into_iter().find(|difference| difference.1) {
                return Err(Error::input(format!(
                    "{name} and {first_name} differ in their {what}; merge only the shards of one run"
                )));
            }
        }
        let indices: Vec<usize> =
            parts.iter().map(|(_, part)| part.shard.unwrap_or(whole).index).collect();
        if let Some(at) = indices.windows(2).position(|pair| pair[0] == pair[1]) {
            return Err(Error::input(format!(
                "{} and {} are both shard {}/{count}; name each shard once",
                parts[at].0,
                parts[at + 1].0,
                indices[at]
            )));
        }
        let missing: Vec<String> = (1..=count)
            .filter(|index| !indices.contains(index))
            .take(20)
            .map(|index| format!("{index}/{count}"))
            .collect();
        if !missing.is_empty() {
            return Err(Error::input(format!(
                "shards are missing: {}; run them with --shard, then merge all",
                missing.join(", ")
            )));
        }
        let mut points: Vec<Point> = parts.into_iter().flat_map(|(_, part)| part.points).collect();
        points.sort_by_key(|point| point.index);
        if !points.iter().map(|point| point.index).eq(0..first.point_count) {
            return Err(Error::input(format!(
                "the shards hold {} of {} points, so one was interrupted; run it again to resume it",
                points.len(),
                first.point_count
            )));
        }
        Ok(Self { shard: None, thresholds: thresholds(&points), points, ..first })
    }
}

/// Interpolates the rate's logarithm.
fn thresholds(points: &[Point]) -> Vec<Threshold> {
    let crossing = |pair: &[Point]| {
        let [above, below] =
            [&pair[0], &pair[1]].map(|point| point.bler.max(0.5 / point.blocks as f64).ln());
        let from = pair[0].value.as_f64()?;
        let to = pair[1].value.as_f64()?;
        let value = from + (to - from) * (above - TARGET_BLER.ln()) / (above - below);
        (above > TARGET_BLER.ln() && below <= TARGET_BLER.ln()).then(|| Threshold {
            variant: pair[0].variant.clone(),
            value: crate::flowgraph::rounded(value, 2),
        })
    };
    points
        .chunk_by(|a, b| a.variant == b.variant)
        .filter_map(|variant| variant.windows(2).find_map(crossing))
        .collect()
}
