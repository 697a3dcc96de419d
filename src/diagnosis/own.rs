//! Why one of our cells was not decoded well.

use super::input::{Input, WIDER_CELL};
use super::no_cell::of_no_cell;
use super::samples::{of_clock, of_tuning};
use super::streams::of_weak_link;
use super::{gaps, losses, no_cell};
use crate::results::Warning;
use crate::rx::{Findings, SearchSettings, Tally};
use crate::units::{db_from_power, show_hz, show_rate};

/// A band's edge this far below its middle has been filtered off.
const FILTERED_EDGE: f32 = 0.02;
const WEAK_LINK_CODES: [&str; 4] =
    ["no_cell", "bare_preamble", "no_system_information", "weak_signal"];

/// `too_narrow` says that the input is a radio which was set for a narrower cell.
pub fn of_reception(
    tally: &Tally,
    findings: &Findings,
    input: &Input,
    too_narrow: bool,
) -> Vec<Warning> {
    let search = &input.search;
    let (Some(lock), Some((_, last))) = (&tally.lock, tally.last) else {
        return with_link_advice(of_no_cell(findings, input), input);
    };
    let mut warnings =
        of_tuning(lock.inverted, if input.was_swept { 0.0 } else { last.cfo_hz }, search);
    warnings.extend(of_clock(last.clock_ppm, search));
    let others = findings.other_cells.iter().filter(|cell| {
        cell.cell_id != lock.cell.id && !tally.neighbours.contains_key(&cell.cell_id)
    });
    warnings.extend(others.map(|cell| no_cell::other_cell(cell, search)));
    warnings.extend(tally.neighbours_db().map(|(id, power_db)| {
        let message = format!(
            "cell {id} shares the channel, at {power_db:+.0} dB to this one; decode it with --cell-id {id}"
        );
        Warning::new("other_cell", message)
    }));
    let bandwidth = lock.cell.bandwidth;
    if let Some(widest) = input.widest.filter(|&widest| too_narrow && widest < bandwidth) {
        let message = format!(
            "the cell is {bandwidth} wide, and this radio holds at most {widest}; narrow the transmitter with --bandwidth {}",
            widest.mhz()
        );
        return vec![Warning::new("narrow_capture", message)];
    } else if too_narrow {
        let message = format!(
            "the cell is wider than the radio was set for; give --bandwidth {}",
            bandwidth.mhz()
        );
        return vec![Warning::new(WIDER_CELL, message)];
    }
    warnings.extend(of_width(tally, search));
    let (blocks, good) = tally.users.iter().fold((0, 0), |(blocks, good), user| {
        (blocks + user.blocks + user.idle_blocks, good + user.blocks_ok + user.idle_blocks)
    });
    let misread = (findings.obstacle.is_none())
        .then(|| input.misreading(2 * good <= blocks, tally.signal / tally.noise))
        .flatten();
    let snr_db = db_from_power(tally.signal / tally.noise);
    match (misread, &findings.obstacle) {
        (Some(warning), _) => warnings.push(warning),
        (None, Some(obstacle)) if tally.info.is_none() => {
            // An obstacle that blames a key is a file that the receiver needs.
            let code = if obstacle.key() == Some("rx.table") {
                "wrong_table"
            } else {
                "no_system_information"
            };
            warnings.push(Warning::new(code, obstacle.to_string()))
        }
        (None, _) if tally.info.is_none() => {
            let message = format!(
                "the cell was found, but not its system information, at an SNR of {snr_db:.1} dB; it takes at least 20 ms of signal, and more below -3 dB"
            );
            warnings.push(Warning::new("no_system_information", message));
            warnings.extend(losses::of_silence(tally, findings, input));
        }
        (None, _) => {
            let explained = warnings.iter().any(|warning| warning.code == "narrow_capture");
            warnings.extend(gaps::of_gaps(tally, findings));
            warnings.extend(losses::of_blocks(tally, findings, input, explained))
        }
    }
    with_link_advice(warnings, input)
}

/// On a radio, the commonest cause of a weak signal is a transmitter at its default gain.
fn with_link_advice(mut warnings: Vec<Warning>, input: &Input) -> Vec<Warning> {
    let is_weak = |warning: &Warning| WEAK_LINK_CODES.contains(&warning.code.as_str());
    if input.widest.is_some() && warnings.iter().any(is_weak) {
        warnings.push(of_weak_link());
    }
    warnings
}

pub fn of_width(tally: &Tally, search: &SearchSettings) -> Option<Warning> {
    let bandwidth = tally.lock.as_ref()?.cell.bandwidth;
    let needed_hz = 2.0 * (bandwidth.half_width_hz() + search.centre_hz.abs());
    let mean = |powers: &[f32]| powers.iter().sum::<f32>() / powers.len() as f32;
    let response = &tally.response;
    let edge = tally.response.len() / 20;
    let filtered = edge > 0
        && mean(&response[..edge]).max(mean(&response[response.len() - edge..]))
            < FILTERED_EDGE * mean(response);
    let message = if search.rate_hz < needed_hz {
        format!(
            "the capture is narrower than the {bandwidth} cell; record at {} or more",
            show_rate(needed_hz)
        )
    } else if filtered {
        format!(
            "both edges of the {bandwidth} cell are cut off; widen the radio's filter to {} or more",
            show_hz(needed_hz)
        )
    } else {
        return None;
    };
    Some(Warning::new("narrow_capture", message))
}
