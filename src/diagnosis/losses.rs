//! Why blocks were lost. One cause is named, so that no two remedies contradict each other.

use super::bands::show_roughly;
use super::input::Input;
use super::interference;
use super::samples::{NOTABLE_CLIPPING, clipped_share};
use crate::air::Mcs;
use crate::grid::{FRAME_S, SUBFRAME_S, SUBFRAMES_PER_FRAME};
use crate::results::Warning;
use crate::rx::{Discontinuity, Findings, Outage, Tally, UserTally};
use crate::units::{db_from_power, rounded};

const NOTABLE_BLOCK_LOSS: f64 = 0.02;
/// The margin over an MCS's threshold that short blocks and mild fading need.
const MARGIN_DB: f64 = 3.0;
/// A neighbour that lies this much further down than an MCS needs costs hardly a block.
const FADING_MARGIN_DB: f64 = 10.0;
/// A user's SINR takes the place of the pilots' SNR if they differ by this much.
const NOTABLE_DIFFERENCE_DB: f64 = 2.0;
/// A notable share of the preamble's error. Noise gives under 0.02.
const NOTABLE_DISTORTION: f32 = 0.25;
/// Noise in the band at this multiple of that beside it, 7 dB, is not the receiver's own.
const ABOVE_GUARD: f64 = 5.0;
/// The noise beside the band can be seen if the capture is this much wider than the cell.
const GUARDED_WIDTH: f64 = 1.25;
/// From here up, a channel's own change or echoes disturb the subcarriers.
const FAST_DOPPLER_HZ: f64 = 400.0;
const WIDE_LINEWIDTH_HZ: f64 = 40.0;
const LONG_SPREAD_S: f64 = 2e-6;
/// A cell this near in frequency shares the channel.
const SAME_CHANNEL_HZ: f64 = 500e3;

pub fn of_gaps(tally: &Tally, findings: &Findings) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let steps: Vec<&Outage> = tally.gaps.iter().filter(|gap| gap.carrier_stepped()).collect();
    if let Some(first) = steps.first() {
        let message = format!(
            "the carrier jumped {} time(s), first by {} at about {:.0} ms, and was found again",
            steps.len(),
            show_roughly(first.carrier_step_hz),
            1e3 * first.at_s
        );
        warnings.push(Warning::new("frequency_step", message));
    }
    let is_slip = |gap: &Outage| {
        findings.slips.iter().any(|(at_s, _)| (at_s - gap.at_s).abs() < 2.0 * FRAME_S)
            && gap.lost_subframes.is_some()
            && !gap.samples_jumped()
    };
    let gaps: Vec<&Outage> = tally
        .gaps
        .iter()
        .filter(|gap| (!gap.carrier_stepped() || gap.samples_jumped()) && !is_slip(gap))
        .collect();
    let Some(first) = gaps.first() else { return warnings };
    let count = tally.gap_count as usize - (tally.gaps.len() - gaps.len());
    let what = format!("the signal broke off {count} time(s), first at {:.1} ms", 1e3 * first.at_s);
    let continued = || gaps.iter().filter(|gap| gap.lost_subframes.is_some());
    let missing_ms =
        1e3 * continued().filter(|gap| gap.samples_jumped()).map(|gap| gap.missing_s).sum::<f64>();
    let lost_ms =
        1e3 * SUBFRAME_S * continued().filter_map(|gap| gap.lost_subframes).sum::<usize>() as f64;
    let has_jumped = gaps.iter().any(|gap| gap.discontinuity == Some(Discontinuity::Jump));
    let message = if has_jumped {
        format!(
            "{what}, and its frame numbers jumped: over 5 s of samples are missing, or another transmission follows"
        )
    } else if continued().next().is_none() {
        format!("{what}, because the transmitter restarted")
    } else if missing_ms > 0.0 {
        format!(
            "{what}, and about {} ms of samples are missing; the radio may have dropped them, so try a lower rate or a faster disk",
            rounded(missing_ms, 3)
        )
    } else if missing_ms < 0.0 {
        format!(
            "{what}, and went on {} ms late, as when a transmitter runs out of samples",
            rounded(-missing_ms, 3)
        )
    } else {
        format!(
            "{what}, for {lost_ms:.1} ms in all. No samples are missing, so it faded or was drowned"
        )
    };
    warnings.push(Warning::new("gaps", message));
    warnings
}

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

/// If another warning has `explained` the losses, they are only listed.
pub fn of_blocks(
    tally: &Tally,
    findings: &Findings,
    input: &Input,
    explained: bool,
) -> Vec<Warning> {
    let failing = failing_users(tally, findings);
    let seen = interference::describe(tally, !failing.is_empty());
    let (Some(lock), Some((_, last)), false) = (&tally.lock, tally.last, failing.is_empty()) else {
        return Vec::from_iter(seen.map(|seen| {
            Warning::new(
                "interference",
                format!("there is interference, which cost few or no blocks: {seen}"),
            )
        }));
    };
    let losses: Vec<String> = failing
        .iter()
        .map(|user| {
            let mcs = user.mcs.map_or(String::new(), |mcs| format!(" of {mcs}"));
            format!(
                "user {} lost {} of {} blocks{mcs}",
                user.id,
                user.blocks - user.blocks_ok,
                user.blocks
            )
        })
        .collect();
    let losses = losses.join(", ");
    let snr_db = db_from_power(tally.signal / tally.noise);
    let needed_db = failing
        .iter()
        .filter_map(|user| user.mcs)
        .map(Mcs::threshold_db)
        .reduce(f64::max)
        .unwrap_or(f64::MIN);
    // The pilots' SNR says little of a user's bins where a neighbour covers some of either.
    let sinr_db = failing.iter().filter_map(|user| user.sinr_db()).reduce(f64::min);
    let cancelled = tally.neighbours_db().max_by(|a, b| a.1.total_cmp(&b.1));
    let (ratio, ratio_db) = match sinr_db.filter(|db| (db - snr_db).abs() > NOTABLE_DIFFERENCE_DB) {
        Some(sinr_db) => ("SINR", sinr_db),
        None => ("SNR", snr_db),
    };
    let is_short = ratio_db < needed_db + MARGIN_DB;
    let cancelled = cancelled.filter(|&(_, power_db)| -power_db < needed_db + FADING_MARGIN_DB);
    let is_distorted = tally.distortion_share.value > NOTABLE_DISTORTION;
    let is_clipped = clipped_share(findings) > NOTABLE_CLIPPING;
    let has_guard = input.search.rate_hz
        > 2.0
            * (GUARDED_WIDTH * lock.cell.bandwidth.half_width_hz() + input.search.centre_hz.abs());
    let excess_db = Some(tally.noise / tally.guard_noise)
        .filter(|&ratio| has_guard && ratio > ABOVE_GUARD)
        .map(db_from_power);
    let is_unsteady = last.dynamics.doppler_hz > FAST_DOPPLER_HZ
        || last.dynamics.linewidth_hz > WIDE_LINEWIDTH_HZ
        || last.delay_spread_s > LONG_SPREAD_S;
    let neighbour = findings.other_cells.iter().find(|cell| {
        cell.cell_id != lock.cell.id
            && (cell.frequency_hz() - input.search.centre_hz).abs() < SAME_CHANNEL_HZ
    });
    // Clipping spreads its error unevenly too, so only what was cut out counts beside it.
    let seen = if is_distorted || is_clipped || explained {
        interference::describe(tally, false)
    } else {
        seen
    };

    if let Some((id, power_db)) = cancelled.filter(|_| !is_clipped && !explained) {
        let message = format!(
            "{losses} at an {ratio} of {ratio_db:.1} dB: cell {id} shares the channel, at {power_db:+.0} dB to this one. A lower MCS or a second antenna may help"
        );
        return vec![Warning::new("interference", message)];
    }
    let mut warnings =
        Vec::from_iter(seen.as_ref().map(|seen| {
            Warning::new("interference", format!("{losses} under interference: {seen}"))
        }));
    if is_distorted {
        let message = format!(
            "{losses}, and the signal is distorted: its peaks are compressed, as by a saturated amplifier, which explains {:.0}% of the error at an SNR of {snr_db:.1} dB. Less drive or gain may help",
            100.0 * tally.distortion_share.value
        );
        warnings.push(Warning::new("distortion", message));
    } else if seen.is_none() {
        let (code, cause) = match (excess_db, neighbour) {
            _ if is_clipped || explained => ("block_errors", "see the other warnings".to_owned()),
            (Some(_), _) if is_short && is_unsteady => ("distortion", format!("that is not the receiver's noise. The channel or an oscillator changes quickly, or echoes are long: they measure {:.0} Hz of Doppler and {:.1} µs of delay spread", last.dynamics.doppler_hz, 1e6 * last.delay_spread_s)),
            (Some(excess_db), _) if is_short => ("interference", format!("the noise across the cell's {} is {excess_db:.0} dB above that beside it, as when another signal shares the channel", lock.cell.bandwidth)),
            (_, Some(other)) if is_short => ("interference", format!("cell {} shares the channel", other.cell_id)),
            _ if is_short => ("weak_signal", format!("the signal is too weak, as about {needed_db:.0} dB or more are needed. More signal or a lower MCS may help")),
            _ => ("block_errors", "that should do, and neither interference nor distortion was seen. Fading may explain it; --report shows the channel".to_owned()),
        };
        warnings.push(Warning::new(
            code,
            format!("{losses} at an {ratio} of {ratio_db:.1} dB: {cause}"),
        ));
    }
    warnings
}
