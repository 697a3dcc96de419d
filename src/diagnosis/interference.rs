//! The interference that was met, in words: its frequency, width or duty.

use std::ops::Range;

use super::bands::{show_offset, show_roughly, stretches};
use crate::grid::{SUBCARRIER_SPACING_HZ, SUBFRAME_S};
use crate::rx::Tally;
use crate::units::{db_from_power, rounded};

/// Fewer events than this are named only if blocks were lost. A step in gain looks like one.
const NOTABLE_EVENTS: u64 = 4;
/// A frequency is named if it was excised for this many subframes, and this share of the time.
const NOTABLE_SUBFRAMES: f64 = 1.5;
const NOTABLE_DUTY: f64 = 0.002;
/// Above this share of the time a signal counts as always there.
const STEADY_DUTY: f64 = 0.9;
/// A signal's width is taken where its power has fallen to this share of its peak.
const EDGE_SHARE: f64 = 0.05;
/// Excised stretches nearer than this many subcarriers are one signal.
const JOINED_SUBCARRIERS: usize = 4;
const MAX_NAMED: usize = 3;
/// A notable share of the bins. Decisions fail in a deep fade, which marks some bins too.
const NOTABLE_HITS: f64 = 0.01;
const NOTABLE_HITS_IN_FADING: f64 = 0.04;

/// Everything that stands out. If blocks were `lost`, that is less.
pub fn describe(tally: &Tally, lost: bool) -> Option<String> {
    let mut seen = carriers(tally);
    // A steady signal that is too weak to be excised makes a tile loud in most subframes.
    let is_steady = tally.interference.bursts.loud_count as f64 > 0.5 * tally.subframes as f64;
    let hit = hit_bins(tally).filter(|_| seen.is_empty() && lost);
    if hit.is_none() || !is_steady {
        seen.extend(bursts(tally, if lost { 1 } else { NOTABLE_EVENTS }));
    }
    if seen.is_empty() {
        seen.extend(hit);
    }
    (!seen.is_empty()).then(|| seen.join("; "))
}

fn percent(share: f64) -> String {
    format!("{}%", rounded(100.0 * share, if share < 0.1 { 1 } else { 0 }).max(0.1))
}

/// What was excised. Frequencies are from the cell's centre.
fn carriers(tally: &Tally) -> Vec<String> {
    let cuts = &tally.interference.cuts;
    let Some(lock) = &tally.lock else { return Vec::new() };
    let subframes = tally.measured as f64;
    let hz = |slot: f64| (slot - (cuts.len() / 2) as f64) * SUBCARRIER_SPACING_HZ;
    let edge_hz = lock.cell.bandwidth.half_width_hz();
    let power = |slots: &Range<usize>| cuts[slots.clone()].iter().map(|cut| cut.1).sum::<f64>();
    let mut found = stretches(cuts.len(), JOINED_SUBCARRIERS, |slot| {
        cuts[slot].0 > NOTABLE_SUBFRAMES.max(NOTABLE_DUTY * subframes)
    });
    found.sort_by(|a, b| power(b).total_cmp(&power(a)));
    let mut named = Vec::new();
    let mut has_neighbour = false;
    for slots in &found {
        let peak = slots
            .clone()
            .map(|slot| cuts[slot])
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or_default();
        let mut inner = slots.clone().filter(|&slot| cuts[slot].1 >= EDGE_SHARE * peak.1);
        let first = inner.next().unwrap_or(slots.start);
        let last = inner.next_back().unwrap_or(first);
        let [low_hz, high_hz] = [first, last].map(|slot| hz(slot as f64));
        let centre_hz =
            hz(slots.clone().map(|slot| slot as f64 * cuts[slot].1).sum::<f64>() / power(slots));
        let duty = peak.0 / subframes;
        let above_db = db_from_power(power(slots) / peak.0 / lock.cell.subcarriers() as f64);
        let time = if duty < STEADY_DUTY {
            format!(" for {} of the time", percent(duty))
        } else {
            String::new()
        };
        let is_outside = low_hz > edge_hz || high_hz < -edge_hz;
        let is_tone = last - first <= 2;
        if is_outside && std::mem::replace(&mut has_neighbour, true) {
            // A filter's transition may fold one neighbour to the other side too.
            continue;
        }
        named.push(if is_tone && centre_hz.abs() < SUBCARRIER_SPACING_HZ / 2.0 {
            format!("a tone at the cell's centre{time}, {above_db:+.0} dB to the cell, as a leaking carrier is")
        } else if is_tone {
            format!("a tone at {}{time}, {above_db:+.0} dB to the cell", show_offset(centre_hz))
        } else if is_outside {
            let near_hz = if low_hz > 0.0 { low_hz } else { high_hz };
            format!("a neighbouring signal from {} outward{time}, {:.0} dB above the cell's spectrum", show_offset(near_hz), db_from_power(peak.1 / peak.0))
        } else if duty < STEADY_DUTY {
            format!("packets between {} and {}, on any one frequency{time}", show_offset(low_hz), show_offset(high_hz))
        } else {
            format!("a signal {} wide at {}, {above_db:+.0} dB to the cell", show_roughly(high_hz - low_hz), show_offset(centre_hz))
        });
    }
    if named.len() > MAX_NAMED {
        let more = named.drain(MAX_NAMED..).count();
        named.push(format!("{more} weaker ones"));
    }
    named
}

fn bursts(tally: &Tally, min_events: u64) -> Vec<String> {
    let bursts = tally.interference.bursts;
    let subframes = tally.subframes.max(1) as f64;
    let impulses = (bursts.impulses >= min_events).then(|| {
        let length_us = 1e6 * SUBFRAME_S * bursts.blanked_subframes / bursts.impulses as f64;
        format!(
            "{} impulse(s) of about {length_us:.1} µs, which cover {} of the time",
            bursts.impulses,
            percent(bursts.blanked_subframes / subframes)
        )
    });
    let loud = (bursts.loud_count >= min_events.max(2)).then(|| {
        format!(
            "bursts louder than the cell, on {} of its bins",
            percent(bursts.loud_subframes / subframes)
        )
    });
    impulses.into_iter().chain(loud).collect()
}

/// Weaker interference, which only the residuals show.
fn hit_bins(tally: &Tally) -> Option<String> {
    let hits = &tally.interference.hits;
    let subframes = tally.measured as f64;
    let share = hits.iter().sum::<f64>() / subframes / hits.len().max(1) as f64;
    let peak = hits.iter().copied().fold(0.0, f64::max);
    let fades = tally.sounder.changes().is_some_and(|changes| changes.doppler_hz > 0.0);
    let least = if fades { NOTABLE_HITS_IN_FADING } else { NOTABLE_HITS };
    let mut often = (0..hits.len()).filter(|&subcarrier| hits[subcarrier] > peak / 2.0);
    let first = often.next().filter(|_| share > least)?;
    let last = often.next_back().unwrap_or(first);
    let [low, high] = [first, last].map(|subcarrier| {
        show_offset((subcarrier as f64 - (hits.len() / 2) as f64) * SUBCARRIER_SPACING_HZ)
    });
    Some(format!(
        "{} of the bins, between {low} and {high}, are over 7 dB noisier than the rest",
        percent(share)
    ))
}
