//! Why an LTE cell gave less than was asked for.

use super::input::{Input, WIDER_CELL};
use super::of_no_cell;
use super::samples::{of_clock, of_tuning};
use crate::grid::Bandwidth;
use crate::lte::{Cell, Tally};
use crate::results::Warning;
use crate::rx::Findings;
use crate::units::{db_from_power, show_rate};

/// SIB1 is sent this often (TS 36.331 5.2.1.2).
const SIB1_PERIOD_S: f64 = 0.02;

/// `is_set_too_narrow` says that the input is a radio which was set for a narrower cell.
pub fn of_lte(
    tally: &Tally,
    rnti: Option<u16>,
    findings: &Findings,
    input: &Input,
    is_set_too_narrow: bool,
) -> Vec<Warning> {
    let (Some(found), Some(cell)) = (tally.found, tally.cell()) else {
        return of_no_cell(findings, input);
    };
    let search = &input.search;
    let cfo_hz = if input.was_swept { 0.0 } else { found.cfo_from(search.offset_hz) };
    let mut warnings = of_tuning(found.inverted, cfo_hz, search);
    warnings.extend(tally.last.and_then(|last| of_clock(last.clock_ppm, search)));
    let counts = if rnti.is_some() { tally.user } else { tally.broadcast };
    let has_failed =
        2 * counts.good <= counts.blocks && !tally.is_too_narrow && !cell.mib.is_test_model;
    warnings.extend(input.misreading(has_failed, tally.signal / tally.noise));
    let mhz = cell.mib.bandwidth_mhz;
    if is_set_too_narrow {
        let message =
            format!("the cell is wider than the radio was set for; give --bandwidth {mhz}");
        warnings.push(Warning::new(WIDER_CELL, message));
    } else if tally.is_too_narrow {
        warnings.push(of_width(cell, found.frequency_hz(), search.rate_hz));
    } else {
        warnings.extend(of_blocks(tally, rnti));
    }
    warnings.extend(tally.first_gap_s.map(|first_s| {
        let message = format!(
            "the cell's timing jumped {} time(s), first after {:.1} ms, as it does when samples are lost. Blocks in the gaps are not counted",
            tally.gaps,
            1e3 * first_s
        );
        Warning::new("gaps", message)
    }));
    let unread = tally.messages.iter().filter_map(|message| message.sibs.as_ref().err());
    warnings.extend(unread.take(1).map(|cause| {
        let message =
            format!("a message of system information has a good CRC and cannot be read: {cause}");
        Warning::new("bad_message", message)
    }));
    warnings
}

fn of_width(cell: Cell, offset_hz: f64, rate_hz: f64) -> Warning {
    let min_hz = cell.min_rate_hz(offset_hz);
    let unit_hz = Bandwidth::Mhz1_25.rate_hz();
    let message = format!(
        "{} holds only the middle of this {} MHz cell, which gives its master block and no more. The whole cell needs a rate of {} or more, such as {}; its usual one is {}",
        show_rate(rate_hz),
        cell.mib.bandwidth_mhz,
        show_rate((min_hz / 1e5).ceil() * 1e5),
        show_rate((min_hz / unit_hz).ceil() * unit_hz),
        show_rate(cell.usual_raster().rate_hz()),
    );
    Warning::new("narrow_capture", message)
}

fn of_blocks(tally: &Tally, rnti: Option<u16>) -> Option<Warning> {
    let heard_s = tally.last.map_or(0.0, |last| last.start_s - tally.first_s);
    let circumstances = match tally.last {
        Some(_) => format!(
            "in {:.0} ms at an SNR of {:.1} dB",
            1e3 * heard_s,
            db_from_power(tally.signal / tally.noise)
        ),
        None => "while the cell's pilots lay under the noise".to_owned(),
    };
    let Some(rnti) = rnti else {
        let seen = match tally.broadcast.blocks {
            0 if tally.cell()?.mib.is_test_model => "The signal is a test model, which has none".to_owned(),
            0 if tally.cell()?.mib.bits == 0 => "The master block is all zeros, as in a test model, which has none".to_owned(),
            0 if heard_s < SIB1_PERIOD_S => "It is sent every 20 ms, so record 80 ms or more".to_owned(),
            0 => "No grant for system information was found either. A test transmitter may send none; --rnti decodes its data".to_owned(),
            blocks => format!("Of {blocks} granted blocks of system information, {} had a good CRC", tally.broadcast.good),
        };
        let message = format!("SIB1 was not decoded {circumstances}. {seen}");
        return tally.sib1.is_none().then(|| Warning::new("no_sib1", message));
    };
    let blocks = tally.user.blocks;
    let lost = blocks.saturating_sub(tally.user.good);
    if blocks == 0 {
        let message = format!(
            "no grant of format 1 or 1A for the RNTI {rnti:#06x} was found {circumstances}"
        );
        return Some(Warning::new("no_grant", message));
    }
    let message = format!(
        "{lost} of the {blocks} blocks for the RNTI {rnti:#06x} failed their CRC {circumstances}"
    );
    (lost > 0).then(|| Warning::new("lost_blocks", message))
}
