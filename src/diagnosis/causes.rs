//! The faults by which a signal spoils itself. Each has a test of its own, which also estimates the
//! error that it adds to a bin, so that they can be set against the noise.

use std::f64::consts::PI;

use super::bands::show_roughly;
use super::gaps;
use crate::grid::{Cell, CyclicPrefix, Pilots, SUBCARRIER_SPACING_HZ, SUBFRAME_S};
use crate::rx::sounding::{Changes, Echo};
use crate::rx::{Findings, Tally};
use crate::units::{db_from_power, rounded};

/// The channel estimator follows paths up to this far from the strongest.
const FOLLOWED_DELAY_S: f64 = 18e-6;
/// A change is of one kind if it is this many times that of the others.
const DOMINANT: f64 = 4.0;
/// Interpolating over time errs by about this times the sixth power of the Doppler frequency over
/// the subframes' rate. It is a fit to this receiver in ETU.
const INTERPOLATION_ERROR: f64 = 30.0;
/// The error of a channel estimate that has no bearing on the next subframe.
const WILD_ERROR: f64 = 0.5;
const STEADY_POWER_VARIANCE: f64 = 0.02;
/// A notable share of the preamble's error. Noise gives under 0.02.
const NOTABLE_DISTORTION: f32 = 0.25;

pub struct Cause {
    pub code: &'static str,
    /// The power of the error that it adds to a bin, over the signal's.
    pub error: f64,
    /// What was seen, with its size, and what cures it.
    pub words: String,
}

/// The one that adds the most error.
pub fn largest(tally: &Tally, findings: &Findings, cell: &Cell, rate_hz: f64) -> Option<Cause> {
    let changes = tally.sounder.changes();
    let causes = [
        echo(&tally.sounder.echoes(), cell),
        changes.and_then(|changes| of_changes(changes, tally, cell)),
        compression(tally),
        quantization(tally, findings, rate_hz),
    ];
    causes.into_iter().flatten().max_by(|a, b| a.error.total_cmp(&b.error))
}

/// A path beyond the prefix brings inter-symbol interference. One that the pilots cannot tell from
/// a nearer one is missed by the channel estimate, and is an error as a whole.
fn echo(echoes: &[Echo], cell: &Cell) -> Option<Cause> {
    let strongest = Echo::strongest(echoes)?;
    let pilot_share = cell.pilots.subcarrier_share();
    let reach_s = (pilot_share / SUBCARRIER_SPACING_HZ).min(FOLLOWED_DELAY_S);
    let error = |echo: &Echo| {
        let is_followed = (echo.delay_s - strongest.delay_s).abs() < reach_s;
        echo.share * if is_followed { 1.0 - echo.share_in_window.powi(2) } else { 1.0 }
    };
    let others = echoes.iter().filter(|echo| echo.delay_s != strongest.delay_s);
    let harm = |echo: &Echo| error(echo) + echo.share * (echo.delay_s - strongest.delay_s).abs();
    let worst = others.max_by(|a, b| harm(a).total_cmp(&harm(b)))?;
    let delay_s = worst.delay_s - strongest.delay_s;
    let [prefix_us, long_us] =
        [cell.cp, CyclicPrefix::Long].map(|cp| 1e6 * cell.bandwidth.raster(cp).prefix_s());
    let span_us = 1e6 * (echoes.last()?.delay_s - echoes.first()?.delay_s);
    let is_beyond_prefix = span_us > prefix_us;
    let limit = if is_beyond_prefix {
        format!("and the prefix holds {prefix_us:.1} µs")
    } else {
        format!("and these pilots tell paths apart over {:.1} µs", 1e6 * reach_s)
    };
    let cure = match (span_us < long_us, is_beyond_prefix, delay_s.abs() < reach_s) {
        (false, ..) => "No prefix is that long; a lower MCS or directional antennas may help",
        (true, true, true) => "The transmitter's --cp long holds it",
        (true, true, false) => "It needs --cp long at the transmitter, and tdm or scattered pilots",
        (true, false, _) => "It needs tdm or scattered pilots",
    };
    let words = format!(
        "an echo of {:.0} dB arrives {:.1} µs {} the strongest path, {limit}. {cure}",
        rounded(db_from_power(worst.share / strongest.share), 0),
        1e6 * delay_s.abs(),
        if delay_s > 0.0 { "after" } else { "before" },
    );
    Some(Cause { code: "echo", error: echoes.iter().map(error).sum(), words })
}

fn of_changes(changes: Changes, tally: &Tally, cell: &Cell) -> Option<Cause> {
    let Changes { fading, phase, amplitude, doppler_hz } = changes;
    let body_s = SUBCARRIER_SPACING_HZ.recip();
    // Pilots once a subframe cannot show more.
    let size = |hz: f64| {
        if changes.is_wild() {
            format!("{} or more", show_roughly(hz))
        } else {
            format!("about {}", show_roughly(hz))
        }
    };
    let keeps_amplitude =
        (doppler_hz == 0.0 && phase > fading) || phase > DOMINANT.powi(2) * fading;
    // Pilots in several symbols cancel under a wild phase. Unlike a flat fade, that keeps the power.
    let keeps_power = changes.is_wild()
        && amplitude > fading / 2.0
        && tally.sounder.power_variance() < STEADY_POWER_VARIANCE;
    // So they do where the carrier has moved.
    if amplitude > DOMINANT * (fading + phase) && gaps::movement(tally).is_none() {
        let words = format!(
            "the level steps, by {:.1} dB a subframe (RMS), as under an automatic gain control. A fixed gain may help",
            20.0 * (1.0 + amplitude.sqrt()).log10()
        );
        // On average, a step lies halfway between two estimates, which each err by half of it.
        Some(Cause { code: "gain_steps", error: amplitude / 4.0, words })
    } else if keeps_amplitude || keeps_power {
        // The phase is a random walk, whose variance grows by 2π times the linewidth each second.
        let linewidth_hz = phase / (2.0 * PI * SUBFRAME_S);
        let words = format!(
            "the phase wanders while the amplitude stays, as phase noise with a linewidth of {} does. A better oscillator, a common reference or a lower MCS may help",
            size(linewidth_hz)
        );
        // Between two estimates, and within a symbol, it strays by a sixth of that.
        Some(Cause { code: "phase_noise", error: phase * (1.0 + body_s / SUBFRAME_S) / 6.0, words })
    } else {
        let ici = (PI * doppler_hz * body_s).powi(2) / 6.0;
        let error = ici + INTERPOLATION_ERROR * (doppler_hz * SUBFRAME_S).powi(6);
        let error = if changes.is_wild() { WILD_ERROR } else { error };
        let cure = match cell.pilots {
            Pilots::Tdm => {
                "Scattered pilots (--scheme drch-lrch --pilots scattered) or a lower MCS"
            }
            _ => "A lower MCS",
        };
        let words = format!(
            "the channel changes faster than the pilots follow, with a Doppler frequency of {}. {cure} may help",
            size(doppler_hz)
        );
        (doppler_hz > 0.0).then_some(Cause { code: "doppler", error, words })
    }
}

fn compression(tally: &Tally) -> Option<Cause> {
    let share = Some(tally.distortion_share.value).filter(|&share| share > NOTABLE_DISTORTION)?;
    let words = format!(
        "the signal's peaks are compressed, as by a saturated amplifier, which explains {:.0}% of the error. Less drive or gain may help",
        100.0 * share
    );
    // Higher orders make the rest.
    Some(Cause { code: "distortion", error: tally.noise / tally.signal, words })
}

/// Rounding to a step adds a twelfth of its square to I and to Q, evenly over the whole rate.
fn quantization(tally: &Tally, findings: &Findings, rate_hz: f64) -> Option<Cause> {
    let step = f64::from(findings.antennas.get(tally.last?.1.leading)?.step?);
    let share =
        step.powi(2) / 6.0 * SUBCARRIER_SPACING_HZ / rate_hz / tally.sounder.noise(findings)?;
    let words = format!(
        "the samples have so few levels that rounding explains {:.0}% of the noise. More gain before the converter, or more bits, may help",
        100.0 * share.min(1.0)
    );
    Some(Cause { code: "distortion", error: share.min(1.0) * tally.noise / tally.signal, words })
}
