//! Says in plain words what went wrong. A remedy is stated as fact only if it was tried and
//! worked; otherwise a warning says what was seen.

mod files;
mod interference;
mod link;
mod losses;
mod lte;
mod no_cell;
mod streams;

pub use files::{of_all_files, of_delivery};
pub use link::{of_received_packets, of_sent_file, of_sent_link};
pub use lte::of_lte;
pub use no_cell::{of_bare_preamble, of_no_cell};
pub use streams::{of_radio, of_socket, of_stalls};

use std::ops::Range;

use crate::config::RxSettings;
use crate::io::capture::SampleFormat;

use crate::results::Warning;
use crate::rx::{Findings, SearchSettings, Tally};
use crate::units::{db_from_power, rounded, show_hz, show_rate};

/// The share of values at the extreme from which clipping is worth a warning.
const NOTABLE_CLIPPING: f64 = 0.002;
/// A band's edge this far below its middle has been filtered off.
const FILTERED_EDGE: f32 = 0.02;

/// How the samples were read.
pub struct Input<'a> {
    pub settings: &'a RxSettings,
    pub search: SearchSettings,
    /// A capture's first bytes, on which other readings can be tried.
    pub capture: Option<(&'a [u8], SampleFormat)>,
    /// Whether all of the band was searched.
    pub was_swept: bool,
}

fn clipped_share(findings: &Findings) -> f64 {
    findings.clipped as f64 / findings.examined.max(1) as f64
}

pub fn of_samples(findings: &Findings) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let clipped = clipped_share(findings);
    if clipped > NOTABLE_CLIPPING {
        let message = format!(
            "{:.1}% of the I and Q values are clipped. If that happened in the receiver, less gain or an attenuator may help",
            100.0 * clipped
        );
        warnings.push(Warning::new("clipping", message));
    }
    if let Some(&first_s) = findings.slips_s.first() {
        let when = if first_s > 0.0 {
            format!("first shortly before {:.0} ms", 1e3 * first_s)
        } else {
            "first before the cell's start".to_owned()
        };
        let message = format!(
            "an I or a Q value was lost {} time(s), {when}, which paired the rest wrongly. That was undone here",
            findings.slips_s.len()
        );
        warnings.push(Warning::new("slipped_iq", message));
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
    let mut warnings =
        of_tuning(lock.inverted, if input.was_swept { 0.0 } else { last.cfo_hz }, search);
    let others = findings.other_cells.iter().filter(|cell| cell.cell_id != lock.cell.id);
    warnings.extend(others.map(|cell| no_cell::other_cell(cell, search)));
    if too_narrow {
        let message = format!(
            "the cell is wider than the radio was set for; give --bandwidth {}",
            lock.cell.bandwidth.mhz()
        );
        return vec![Warning::new("wider_cell", message)];
    }
    warnings.extend(of_width(tally, search));
    let (blocks, good) = tally.users.iter().fold((0, 0), |(blocks, good), user| {
        (blocks + user.blocks + user.idle_blocks, good + user.blocks_ok + user.idle_blocks)
    });
    let misread = (2 * good <= blocks && findings.obstacle.is_none())
        .then(|| no_cell::misreading(input, tally.signal / tally.noise))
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
            warnings.extend(interference::describe(tally, false).map(|seen| {
                Warning::new("interference", format!("there is interference: {seen}"))
            }));
        }
        (None, _) => {
            let explained = warnings.iter().any(|warning| warning.code == "narrow_capture");
            warnings.extend(losses::of_gaps(tally, findings));
            warnings.extend(losses::of_blocks(tally, findings, input, explained))
        }
    }
    warnings
}

fn of_width(tally: &Tally, search: &SearchSettings) -> Option<Warning> {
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

pub fn of_early_stop() -> Warning {
    Warning::new("stopped", "the run was stopped before any samples were decoded")
}

/// From a transmitter's remarks on its users.
pub fn of_formats(remarks: Vec<String>) -> Vec<Warning> {
    remarks.into_iter().map(|message| Warning::new("weak_format", message)).collect()
}

/// The runs of indices below `count` that are `wanted`, joined across gaps shorter than `gap`.
fn stretches(count: usize, gap: usize, wanted: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut all: Vec<Range<usize>> = Vec::new();
    for index in (0..count).filter(|&index| wanted(index)) {
        match all.last_mut().filter(|last| index - last.end < gap) {
            Some(last) => last.end = index + 1,
            None => all.push(index..index + 1),
        }
    }
    all
}

/// To two digits.
fn show_roughly(hz: f64) -> String {
    show_hz(rounded(hz, 1 - hz.abs().max(1.0).log10() as i32))
}

/// With its sign, to the kilohertz.
fn show_offset(hz: f64) -> String {
    format!("{}{}", if hz >= 500.0 { "+" } else { "" }, show_hz(rounded(hz, -3)))
}
