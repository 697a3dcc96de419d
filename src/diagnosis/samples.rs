//! Faults of the samples and of the tuning, whatever cell they hold.

use crate::results::{AntennaReport, Warning};
use crate::rx::{Findings, SearchSettings, Slip};
use crate::units::show_hz;

/// The share of values at the extreme from which clipping is worth a warning.
pub const NOTABLE_CLIPPING: f64 = 0.002;

/// That of the antenna which has the most.
pub fn clipped_share(findings: &Findings) -> f64 {
    let shares =
        findings.antennas.iter().map(|own| own.clipped as f64 / own.examined.max(1) as f64);
    shares.fold(0.0, f64::max)
}

pub fn of_samples(findings: &Findings) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let clipped = clipped_share(findings);
    if clipped > NOTABLE_CLIPPING {
        let whose = if findings.antennas.len() > 1 { " of one antenna" } else { "" };
        let message = format!(
            "{:.1}% of the I and Q values{whose} are clipped. If that happened in the receiver, less gain or an attenuator may help",
            100.0 * clipped
        );
        warnings.push(Warning::new("clipping", message));
    }
    if let Some(&(first_s, slip)) = findings.slips.first() {
        let when = if first_s > 0.0 {
            format!("first shortly before {:.0} ms", 1e3 * first_s)
        } else {
            "first before the cell's start".to_owned()
        };
        let what = match slip {
            Slip::LostValue => "an I or a Q value was lost",
            Slip::EarlyQ => "Q came one sample early",
            Slip::LateQ => "Q came one sample late",
        };
        let message = format!(
            "{what} {} time(s), {when}, which paired the rest wrongly. That was undone here",
            findings.slips.len()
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

/// Fading seldom keeps one antenna's mean SNR this far under another's.
const WEAK_ANTENNA_DB: f64 = 15.0;

pub fn of_antennas(antennas: &[AntennaReport]) -> Vec<Warning> {
    let measured =
        || antennas.iter().filter_map(|antenna| Some((antenna.channel, antenna.snr_db?)));
    let Some((best, best_db)) = measured().max_by(|a, b| a.1.total_cmp(&b.1)) else {
        return Vec::new();
    };
    let weak = measured().filter(|(_, snr_db)| *snr_db < best_db - WEAK_ANTENNA_DB);
    let warn = |(channel, snr_db): (usize, f64)| {
        let message = format!(
            "channel {channel} has an SNR of {snr_db:.0} dB, and channel {best} of {best_db:.0} dB; check its cable, its port and its gain"
        );
        Warning::new("weak_antenna", message)
    };
    weak.map(warn).collect()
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

/// No crystal is further off than this.
const WORST_CLOCK_PPM: f64 = 300.0;

pub fn of_clock(clock_ppm: f64, search: &SearchSettings) -> Option<Warning> {
    let message = format!(
        "the sample clock is {clock_ppm:+.0} ppm off, as if the rate were {:.0} and not {}. That was undone here",
        search.rate_hz / (1.0 + 1e-6 * clock_ppm),
        search.rate_hz
    );
    (clock_ppm.abs() > WORST_CLOCK_PPM).then(|| Warning::new("wrong_rate", message))
}
