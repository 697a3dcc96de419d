//! Why blocks were lost. One cause is named, so that no two remedies contradict each other.

use super::input::Input;
use super::samples::{NOTABLE_CLIPPING, clipped_share};
use super::{causes, gaps, interference};
use crate::air::Mcs;
use crate::grid::{Cell, SUBFRAMES_PER_FRAME};
use crate::results::Warning;
use crate::rx::{Findings, Outage, Tally, UserTally};
use crate::units::{db_from_power, power_from_db};

const NOTABLE_BLOCK_LOSS: f64 = 0.02;
/// The margin over an MCS's threshold that short blocks and mild fading need.
const MARGIN_DB: f64 = 3.0;
/// A neighbour that lies this much further down than an MCS needs costs hardly a block.
const FADING_MARGIN_DB: f64 = 10.0;
/// A fault of the signal's own is the cause if its error is the first share of the pilots' noise,
/// and this many decibels or fewer under what the MCS bears. Where it nears that limit alone, the
/// second share will do, as a failing channel estimate adds to the noise.
const CAUSE_SHARE: f64 = 0.4;
const SUFFICIENT_SHARE: f64 = 0.15;
const CAUSE_MARGIN_DB: f64 = 20.0;
/// A user's SINR takes the place of the pilots' SNR if they differ by this much.
const NOTABLE_DIFFERENCE_DB: f64 = 2.0;
/// Noise in the band at this multiple of that beside it, 7 dB, is not the receiver's own.
const ABOVE_GUARD: f64 = 5.0;
/// The noise beside the band can be seen if the capture is this much wider than the cell.
const GUARDED_WIDTH: f64 = 1.3;
/// A cell this near in frequency shares the channel.
const SAME_CHANNEL_HZ: f64 = 500e3;
/// One event, such as a step in gain, costs up to this many blocks of a user.
const BLOCKS_PER_EVENT: u64 = 4;
/// Above this SNR, noise hardly moves the carrier loop.
const STEADY_CARRIER_DB: f64 = 6.0;
/// The system information needs about this SNR.
const SYSTEM_INFORMATION_DB: f64 = -3.0;

/// The users who lost more blocks than the gaps account for.
fn failing_users<'a>(tally: &'a Tally, findings: &Findings) -> Vec<&'a UserTally> {
    // A false lock lasts until the next preamble.
    let spoilt = |gap: &Outage| {
        gap.lost_subframes.unwrap_or(0)
            + if gap.carrier_stepped() { SUBFRAMES_PER_FRAME } else { 2 }
    };
    // A slip is undone at one of the next two preambles.
    let slips = findings.slips.iter().filter(|(at_s, _)| *at_s > 0.0).count();
    let gap_share = (tally.gaps.iter().map(spoilt).sum::<usize>() + slips * 2 * SUBFRAMES_PER_FRAME)
        as f64
        / tally.subframes.max(1) as f64;
    let is_failing = |user: &&UserTally| {
        (user.blocks - user.blocks_ok) as f64
            > (NOTABLE_BLOCK_LOSS + gap_share) * user.blocks as f64 + 1.0
    };
    tally.users.iter().filter(is_failing).collect()
}

/// The cause of a loss that the signal's own faults explain.
fn own_cause(
    (tally, findings, input): (&Tally, &Findings, &Input),
    cell: &Cell,
    needed_db: f64,
) -> Option<(&'static str, String)> {
    if let Some(drift) = gaps::drift(tally) {
        return Some(("frequency_step", format!("{drift}, which is faster than it is followed")));
    }
    let noise = (tally.noise / tally.signal).min(1.0);
    let sufficient = power_from_db(-needed_db - MARGIN_DB).max(SUFFICIENT_SHARE * noise);
    let least =
        sufficient.min(CAUSE_SHARE * noise).max(power_from_db(-needed_db - CAUSE_MARGIN_DB));
    let cause = causes::largest(tally, findings, cell, input.search.rate_hz)?;
    (cause.error > least).then_some((cause.code, cause.words))
}

/// Why the system information was not decoded, if a cause can be seen.
pub fn of_silence(tally: &Tally, findings: &Findings, input: &Input) -> Option<Warning> {
    let cell = &tally.lock.as_ref()?.cell;
    let own = own_cause((tally, findings, input), cell, SYSTEM_INFORMATION_DB);
    let seen = || Some(format!("there is interference: {}", interference::describe(tally, false)?));
    let (code, message) = own.or_else(|| Some(("interference", seen()?)))?;
    Some(Warning::new(code, message))
}

/// If another warning has `explained` the losses, they are only listed.
pub fn of_blocks(
    tally: &Tally,
    findings: &Findings,
    input: &Input,
    explained: bool,
) -> Option<Warning> {
    let failing = failing_users(tally, findings);
    let Some(lock) = tally.lock.as_ref().filter(|_| !failing.is_empty()) else {
        let seen = interference::describe(tally, false)?;
        let message = format!("there is interference, which cost few or no blocks: {seen}");
        return Some(Warning::new("interference", message));
    };
    let describe = |user: &&UserTally| {
        let mcs = user.mcs.map_or(String::new(), |mcs| format!(" of {mcs}"));
        let lost = user.blocks - user.blocks_ok;
        format!("user {} lost {lost} of {} blocks{mcs}", user.id, user.blocks)
    };
    let losses = Vec::from_iter(failing.iter().map(describe)).join(", ");
    let snr_db = db_from_power(tally.signal / tally.noise);
    let (code, cause) = if explained {
        ("block_errors", "see the other warnings".to_owned())
    } else {
        cause((tally, findings, input), &lock.cell, &failing, snr_db)
    };
    // The pilots' SNR says little of a user's bins where an interferer covers some of either.
    let sinr_db = failing.iter().filter_map(|user| user.sinr_db()).reduce(f64::min);
    let differs = |db: &f64| code == "interference" && (db - snr_db).abs() > NOTABLE_DIFFERENCE_DB;
    let (ratio, ratio_db) = sinr_db.filter(differs).map_or(("SNR", snr_db), |db| ("SINR", db));
    Some(Warning::new(code, format!("{losses} at an {ratio} of {ratio_db:.1} dB: {cause}")))
}

/// The tests come in the order of how sure they are.
fn cause(
    (tally, findings, input): (&Tally, &Findings, &Input),
    cell: &Cell,
    failing: &[&UserTally],
    snr_db: f64,
) -> (&'static str, String) {
    let thresholds_db = failing.iter().filter_map(|user| user.mcs).map(Mcs::threshold_db);
    let needed_db = thresholds_db.reduce(f64::max).unwrap_or(SYSTEM_INFORMATION_DB);
    let lost = failing.iter().map(|user| user.blocks - user.blocks_ok).max().unwrap_or(0);
    let is_frequent = |events: u64| BLOCKS_PER_EVENT * events >= lost;
    let is_clipped = clipped_share(findings) > NOTABLE_CLIPPING;
    let strongest_neighbour = tally.neighbours_db().max_by(|a, b| a.1.total_cmp(&b.1));
    let neighbour = strongest_neighbour.filter(|&(_, db)| -db < needed_db + FADING_MARGIN_DB);
    if let Some((id, power_db)) = neighbour.filter(|_| !is_clipped) {
        let words = format!(
            "cell {id} shares the channel, at {power_db:+.0} dB to this one. A lower MCS or a second antenna may help"
        );
        return ("interference", words);
    }
    if let Some(own) = own_cause((tally, findings, input), cell, needed_db) {
        return own;
    }
    let bursts = tally.interference.bursts;
    let is_short = snr_db < needed_db + MARGIN_DB;
    let is_untouched = bursts.impulses == 0 && tally.interference.cuts.is_empty();
    let is_steady = is_untouched && snr_db > STEADY_CARRIER_DB;
    if let Some(words) = gaps::movement(tally).filter(|_| is_steady) {
        return ("frequency_step", words);
    }
    if is_frequent(bursts.displaced_count) && 2 * bursts.displaced_count > bursts.noisy_count {
        let words = format!(
            "in {} subframe(s) the pilots were gone, and no power was added. Samples are out of order there, or were replaced; check the link to the radio and the recording program",
            bursts.displaced_count
        );
        return ("gaps", words);
    }
    let (steps, largest_db) = tally.gain_steps;
    if is_frequent(steps) {
        let words = format!(
            "the gain stepped {steps} time(s), by up to {largest_db:.0} dB, and not every step could be undone. A fixed gain may help"
        );
        return ("gain_steps", words);
    }
    // Clipping spreads its error unevenly too, so only what was cut out counts beside it.
    if let Some(seen) = interference::describe(tally, !is_clipped) {
        return ("interference", format!("there is interference: {seen}"));
    } else if is_clipped {
        return ("distortion", "the samples are clipped; see that warning".to_owned());
    }
    let fades = tally.sounder.changes().is_some_and(|changes| changes.doppler_hz > 0.0)
        || tally.sounder.echoes().len() > 1
        || snr_db < needed_db + FADING_MARGIN_DB;
    let has_faded =
        fades && failing.iter().any(|user| 2 * user.faded_blocks >= user.blocks - user.blocks_ok);
    if let Some(words) =
        hidden_interference((tally, findings, input), cell).filter(|_| is_short || has_faded)
    {
        ("interference", words)
    } else if is_short || has_faded {
        let place = if is_short { "" } else { " where it fades" };
        let words = format!(
            "the signal is too weak{place}, as about {needed_db:.0} dB or more are needed. More signal or a lower MCS may help"
        );
        ("weak_signal", words)
    } else {
        let words = "that should do, and no echo, Doppler, phase noise, gain step, distortion or interference was seen that explains it";
        ("block_errors", words.to_owned())
    }
}

/// A signal that covers the cell evenly looks like noise within it.
fn hidden_interference(
    (tally, findings, input): (&Tally, &Findings, &Input),
    cell: &Cell,
) -> Option<String> {
    let search = &input.search;
    let has_guard = search.rate_hz
        > 2.0 * (GUARDED_WIDTH * cell.bandwidth.half_width_hz() + search.centre_hz.abs());
    let excess = tally.noise / tally.guard_noise;
    if has_guard && excess > ABOVE_GUARD {
        return Some(format!(
            "the noise across the cell's {} is {:.0} dB above that beside it, as when another signal shares the channel",
            cell.bandwidth,
            db_from_power(excess)
        ));
    }
    let neighbour = findings.other_cells.iter().find(|other| {
        other.cell_id != cell.id
            && (other.frequency_hz() - search.centre_hz).abs() < SAME_CHANNEL_HZ
    });
    neighbour.map(|other| format!("cell {} shares the channel", other.cell_id))
}
