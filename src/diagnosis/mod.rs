//! Says in plain words what went wrong, and what to do about it.

use crate::config::RxSettings;
use crate::grid::{FRAME_S, SUBFRAME_S};
use crate::io::capture::{SampleFormat, probe, rate_from_prefix};
use crate::link::file::FileOutcome;
use crate::results::{RadioReport, Warning};
use crate::rx::search::Identity;
use crate::rx::{Findings, SearchSettings, Tally};
use crate::units::{db_from_power, show_hz, show_rate};

/// The share of values at the extreme from which clipping is worth a warning.
const NOTABLE_CLIPPING: f64 = 0.002;
const NOTABLE_BLOCK_LOSS: f64 = 0.02;
/// A band's edge this far below its middle has been filtered off.
const FILTERED_EDGE: f32 = 0.02;
const LISTED_HOLES: usize = 12;

/// How the samples were read.
pub struct Input<'a> {
    pub settings: &'a RxSettings,
    pub search: SearchSettings,
    /// A capture's first bytes, on which other readings can be tried.
    pub capture: Option<(&'a [u8], SampleFormat)>,
}

pub fn of_samples(findings: &Findings) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let clipped = findings.clipped as f64 / findings.examined.max(1) as f64;
    if clipped > NOTABLE_CLIPPING {
        let message = format!(
            "{:.1}% of the I and Q values are clipped; lower the receiver's gain, or add an attenuator",
            100.0 * clipped
        );
        warnings.push(Warning::new("clipping", message));
    }
    if findings.not_finite > 0 {
        let message = format!(
            "{} samples were not numbers, and were taken as zero; if they are many, check --format",
            findings.not_finite
        );
        warnings.push(Warning::new("not_finite", message));
    }
    warnings
}

pub fn of_tuning(inverted: bool, cfo_hz: f64, search: &SearchSettings) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if inverted {
        let message = "the spectrum is inverted: I and Q are swapped. That was undone here; swap them in the recording program for other tools";
        warnings.push(Warning::new("inverted_spectrum", message));
    }
    if cfo_hz.abs() > 0.9 * search.cfo_range_hz.max(15e3) {
        let offset = show_hz(cfo_hz);
        let range = show_hz(search.cfo_range_hz);
        let message = format!(
            "the frequency offset of {offset} is near the search limit of ±{range}; retune, or widen the search with --cfo-range"
        );
        warnings.push(Warning::new("offset_near_limit", message));
    }
    warnings
}

pub fn of_no_cell(findings: &Findings, input: &Input) -> Vec<Warning> {
    let search = &input.search;
    let duration_s = findings.samples as f64 / search.rate_hz;
    let mut causes: Vec<Warning> =
        findings.other_cells.iter().map(|cell| other_cell(cell.cell_id, cell.identity)).collect();
    if causes.is_empty() && findings.energy > 0.0 {
        causes.extend(misreading(input));
    }
    let advice = if !causes.is_empty() {
        "the next warning says why".to_owned()
    } else if findings.energy == 0.0 {
        "every sample is zero; check that the radio was streaming".to_owned()
    } else if duration_s < FRAME_S {
        "a cell announces itself every 10 ms, so record at least 20 ms".to_owned()
    } else {
        format!(
            "there is only noise, or a signal too weak to find, within ±{} of the centre. Check that the transmitter is on, and check the frequency, gain, antenna and --rate",
            show_hz(search.cfo_range_hz)
        )
    };
    let which = search.cell_id.map_or("no cell".to_owned(), |id| format!("no cell with id {id}"));
    let message = format!(
        "{which} was found in {:.1} ms at {}: {advice}",
        1e3 * duration_s,
        show_rate(search.rate_hz)
    );
    [vec![Warning::new("no_cell", message)], causes].concat()
}

fn other_cell(id: u16, identity: Identity) -> Warning {
    match identity {
        Identity::Lte(_) => Warning::new(
            "lte_cell",
            format!(
                "cell {id} is real LTE, which carries no gridwave payload; `gridwave scan` describes it"
            ),
        ),
        Identity::OtherVersion(version) => Warning::new(
            "later_version",
            format!(
                "cell {id} uses version {version} of the air format; upgrade gridwave to decode it"
            ),
        ),
        _ => Warning::new(
            "other_cell",
            format!("cell {id} was heard as well; decode it with --cell-id {id}"),
        ),
    }
}

/// Tries other formats, rates and offsets on the capture's start.
fn misreading(input: &Input) -> Option<Warning> {
    let (head, format) = input.capture?;
    let search = &input.search;
    let search_at = |rate_hz: f64| input.settings.search(rate_hz).ok();
    let is_same_rate = |rate_hz: f64| (rate_hz / search.rate_hz - 1.0).abs() < 3e-4;
    let reading = probe::find_reading(head, None, None, search_at)
        .or_else(|| probe::find_reading(head, None, Some(search.rate_hz), search_at));
    if let Some((found, rate_hz)) =
        reading.filter(|&(found, rate_hz)| found != format || !is_same_rate(rate_hz))
    {
        let rate_flag = if is_same_rate(rate_hz) {
            String::new()
        } else {
            format!(" --rate {}", rate_hz.round())
        };
        return Some(match found == format {
            true => Warning::new(
                "wrong_rate",
                format!(
                    "the rate is wrong: a cell appears at {}; give{rate_flag}",
                    show_rate(rate_hz)
                ),
            ),
            false => Warning::new(
                "wrong_format",
                format!(
                    "the format is wrong: a cell appears in {found}; give --format {found}{rate_flag}"
                ),
            ),
        });
    }
    let rate_hz = rate_from_prefix(head, format).filter(|_| reading.is_none())?;
    if !is_same_rate(rate_hz) {
        return Some(Warning::new(
            "wrong_rate",
            format!(
                "the rate is wrong: the symbols' length suggests {}; give --rate {}",
                show_rate(rate_hz),
                rate_hz.round()
            ),
        ));
    }
    let everywhere = SearchSettings { offset_hz: 0.0, cfo_range_hz: rate_hz / 2.0, ..*search };
    let cell = probe::first_cell(head, format, everywhere, 1.2)?;
    let offset_hz = cell.first.band_hz
        + if cell.first.inverted { -cell.first.cfo_hz } else { cell.first.cfo_hz };
    let message = format!(
        "cell {} lies {} from the centre, beyond the search; give --offset {:.0}k",
        cell.first.cell_id,
        show_hz(offset_hz),
        offset_hz / 1e3
    );
    Some(Warning::new("offset_beyond_limit", message))
}

/// `too_narrow` says that the input is a radio which was set for a narrower cell.
pub fn of_reception(
    tally: &Tally,
    findings: &Findings,
    input: &Input,
    too_narrow: bool,
) -> Vec<Warning> {
    let search = &input.search;
    let (Some(lock), Some((_, last))) = (&tally.lock, tally.last) else {
        return of_no_cell(findings, input);
    };
    let mut warnings = of_tuning(lock.inverted, last.cfo_hz, search);
    let others = findings.other_cells.iter().filter(|cell| cell.cell_id != lock.cell.id);
    warnings.extend(others.map(|cell| other_cell(cell.cell_id, cell.identity)));
    if too_narrow {
        let message = format!(
            "the cell is wider than the radio was set for; give --bandwidth {}",
            lock.cell.bandwidth.mhz()
        );
        return vec![Warning::new("wider_cell", message)];
    }
    warnings.extend(of_width(tally, search));
    let (blocks, good) = tally
        .users
        .iter()
        .fold((0, 0), |(blocks, good), user| (blocks + user.blocks, good + user.blocks_ok));
    let misread =
        (2 * good <= blocks && findings.obstacle.is_none()).then(|| misreading(input)).flatten();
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
                "the cell was found, but not its system information, at an SNR of {snr_db:.1} dB; record at least 20 ms, or raise the signal"
            );
            warnings.push(Warning::new("no_system_information", message));
        }
        (None, _) => warnings.extend(of_gaps(tally).into_iter().chain(of_losses(tally, snr_db))),
    }
    warnings
}

fn of_width(tally: &Tally, search: &SearchSettings) -> Option<Warning> {
    let bandwidth = tally.lock.as_ref()?.cell.bandwidth;
    let needed_hz = 2.0 * (bandwidth.half_width_hz() + search.offset_hz.abs());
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

fn of_gaps(tally: &Tally) -> Option<Warning> {
    let first = tally.gaps.first()?;
    let lost_ms = 1e3
        * SUBFRAME_S
        * tally.gaps.iter().filter_map(|gap| gap.lost_subframes).sum::<usize>() as f64;
    let restarts = tally.gaps.iter().filter(|gap| gap.lost_subframes.is_none()).count();
    let what = format!(
        "the signal broke off {} time(s), first at {:.1} ms",
        tally.gap_count,
        1e3 * first.at_s
    );
    Some(Warning::new(
        "gaps",
        match restarts == tally.gaps.len() {
            true => format!("{what}, because the transmitter restarted"),
            false => format!(
                "{what}, and about {lost_ms:.1} ms were lost; the radio may have dropped samples, so try a lower rate or a faster disk"
            ),
        },
    ))
}

fn of_losses(tally: &Tally, snr_db: f64) -> Option<Warning> {
    let gap_share = tally.gaps.iter().map(|gap| gap.lost_subframes.unwrap_or(0) + 2).sum::<usize>()
        as f64
        / tally.subframes.max(1) as f64;
    let is_lossy = |blocks: u64, good: u64| {
        (blocks - good) as f64 > (NOTABLE_BLOCK_LOSS + gap_share) * blocks as f64 + 1.0
    };
    let user = tally
        .users
        .iter()
        .filter(|user| is_lossy(user.blocks, user.blocks_ok))
        .max_by_key(|user| user.blocks - user.blocks_ok)?;
    let mcs = user.mcs?;
    let lost =
        format!("user {} lost {} of {} blocks", user.id, user.blocks - user.blocks_ok, user.blocks);
    let needed_db = mcs.threshold_db();
    Some(match snr_db < needed_db + 3.0 {
        true => Warning::new(
            "weak_signal",
            format!(
                "the signal is too weak: {lost} at an SNR of {snr_db:.1} dB, and {mcs} needs about {needed_db:.0} dB or more; raise the gain or the power, or send a lower MCS"
            ),
        ),
        false => Warning::new(
            "block_errors",
            format!(
                "{lost}, though {snr_db:.1} dB of SNR should do for {mcs}; look for fading, interference or distortion with --report, or send a lower MCS"
            ),
        ),
    })
}

pub fn of_file(id: u16, file: &FileOutcome) -> Option<Warning> {
    let mut holes: Vec<String> = file
        .missing
        .iter()
        .take(LISTED_HOLES)
        .map(|hole| format!("{}-{}", hole.start, hole.end - 1))
        .collect();
    holes.extend(
        (file.missing.len() > LISTED_HOLES).then(|| {
            format!("{} more ranges (--json lists all)", file.missing.len() - LISTED_HOLES)
        }),
    );
    holes.extend(
        file.length
            .is_none()
            .then(|| format!("{} to the end, which was never heard", file.heard_end)),
    );
    let message = if file.over_limit {
        format!(
            "user {id}'s file goes beyond the size limit, and the rest was dropped; raise it with --set rx.max_bytes=N"
        )
    } else if !holes.is_empty() {
        format!(
            "user {id}'s file is incomplete; missing bytes: {}. What arrived is kept. Send it again, or in a loop with tx --repeat",
            holes.join(", ")
        )
    } else if file.digest_matches == Some(false) {
        format!(
            "user {id}'s file has the wrong digest, so it is damaged or mixes two transmissions; record one transmission only"
        )
    } else {
        return None;
    };
    Some(Warning::new("incomplete_file", message))
}

pub fn of_radio(radio: &RadioReport) -> Vec<Warning> {
    let slower = "use a narrower cell, a faster link to the radio, or a less busy machine";
    let faults = [
        ("overflow", radio.overflows, "the radio overflowed"),
        ("underflow", radio.underflows, "the radio ran out of samples"),
        ("fell_behind", radio.dropped_buffers, "decoding fell behind and dropped a buffer"),
    ];
    let counted = faults
        .into_iter()
        .filter(|fault| fault.1 > 0)
        .map(|(code, count, what)| Warning::new(code, format!("{what} {count} time(s); {slower}")));
    counted
        .chain(radio.failure.iter().map(|failure| {
            Warning::new("radio_lost", format!("{failure}; check its cable and power"))
        }))
        .collect()
}

/// From a transmitter's remarks on its users.
pub fn of_formats(remarks: Vec<String>) -> Vec<Warning> {
    remarks.into_iter().map(|message| Warning::new("weak_format", message)).collect()
}
