//! Where the signal broke off, or its carrier moved too fast.

use super::bands::show_roughly;
use crate::grid::{FRAME_S, SUBFRAME_S};
use crate::results::Warning;
use crate::rx::{Discontinuity, Findings, Outage, Tally};
use crate::units::rounded;

/// The carrier drifts if a line explains this share of its variance. One step explains at most 3/4.
const DRIFT_SHARE: f64 = 0.85;
/// The carrier loop lags a slower drift by under 100 Hz.
const NOTABLE_DRIFT_HZ_PER_S: f64 = 10e3;
/// Noise moves the carrier loop by less than the first, fading by less than the second, and fading
/// or phase noise that is too wild for it by less than the third.
const STILL_RANGE_HZ: f64 = 250.0;
const FADING_RANGE_HZ: f64 = 1500.0;
const WILD_RANGE_HZ: f64 = 8000.0;

fn is_wild(tally: &Tally) -> bool {
    tally.sounder.changes().is_some_and(|changes| changes.is_wild())
}

/// Describes a drift that the carrier loop cannot follow.
pub fn drift(tally: &Tally) -> Option<String> {
    let hz_per_s = tally.carrier.slope(DRIFT_SHARE)?;
    let least_hz = if is_wild(tally) { WILD_RANGE_HZ } else { FADING_RANGE_HZ };
    (hz_per_s.abs() > NOTABLE_DRIFT_HZ_PER_S && tally.carrier.range() > least_hz)
        .then(|| format!("the carrier drifts by {} a second", show_roughly(hz_per_s)))
}

/// Describes a carrier that has moved further than the channel explains.
pub fn movement(tally: &Tally) -> Option<String> {
    const STILL_CHANGE: f64 = 0.003;
    let is_still = tally.sounder.changes().is_none_or(|changes| changes.fading < STILL_CHANGE);
    let range_hz = tally.carrier.range();
    (range_hz > if is_still { STILL_RANGE_HZ } else { FADING_RANGE_HZ }).then(|| {
        format!("the carrier moved by {}, faster than it is followed", show_roughly(range_hz))
    })
}

pub fn of_gaps(tally: &Tally, findings: &Findings) -> Vec<Warning> {
    if let Some(drift) = drift(tally).filter(|_| tally.gap_count > 0) {
        return vec![Warning::new(
            "frequency_step",
            format!("{drift}, and the cell was lost {} time(s)", tally.gap_count),
        )];
    }
    let mut warnings = Vec::new();
    let steps: Vec<&Outage> = tally.gaps.iter().filter(|gap| gap.carrier_stepped()).collect();
    let is_real = |gap: &&&Outage| gap.carrier_step_hz.abs() > WILD_RANGE_HZ || !is_wild(tally);
    if let Some(first) = steps.iter().find(is_real) {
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
            "{what}, for {lost_ms:.1} ms in all. Its timing went on unbroken, so it faded or was drowned"
        )
    };
    warnings.push(Warning::new("gaps", message));
    warnings
}
