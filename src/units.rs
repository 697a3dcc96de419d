//! Numbers and text, as people write and read them.

use crate::error::{Error, Result};

/// Reads `7680000`, `7.68e6`, `7.68M`, `7.68MHz` or `7.68 Msps`.
pub fn parse_hz(text: &str) -> Result<f64> {
    let lower = text.trim().replace('_', "").to_ascii_lowercase();
    let bare = ["hz", "sps", "s/s"].iter().find_map(|unit| lower.strip_suffix(unit));
    let bare = bare.unwrap_or(&lower);
    // The prefix becomes an exponent, so that 7.68M is exactly 7680000.
    let number = [('k', "e3"), ('m', "e6"), ('g', "e9")]
        .iter()
        .find_map(|(prefix, power)| Some(format!("{}{power}", bare.strip_suffix(*prefix)?.trim())))
        .unwrap_or_else(|| bare.trim().to_owned());
    number.parse().ok().filter(|hz: &f64| hz.is_finite()).ok_or_else(|| {
        Error::config(format!(
            "`{text}` is not a frequency; write it like 7680000, 7.68e6, 7.68M or 7.68MHz"
        ))
    })
}

fn with_prefix(value: f64, unit: &str) -> String {
    let (scale, prefix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(scale, _)| value.abs() >= *scale)
        .unwrap_or((1.0, ""));
    let digits = format!("{:.4}", value / scale);
    format!("{} {prefix}{unit}", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// `1815.3e6` as `1.8153 GHz`.
pub fn show_hz(hz: f64) -> String {
    with_prefix(hz.round() + 0.0, "Hz")
}

/// `7.68e6` as `7.68 Msps`.
pub fn show_rate(rate_hz: f64) -> String {
    with_prefix(rate_hz, "sps")
}

pub fn power_from_db(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

pub fn db_from_power(power: f64) -> f64 {
    10.0 * power.max(1e-30).log10()
}

/// Rounds a measurement, whose further digits would mean nothing.
pub fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0
}

/// The levels of a curve, in dB from its peak.
pub fn below_peak_db(powers: &[f32]) -> Vec<f64> {
    const FLOOR_DB: f64 = -60.0;
    let peak = powers.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
    powers
        .iter()
        .map(|power| rounded(db_from_power((power / peak).into()).max(FLOOR_DB), 1))
        .collect()
}

/// Control characters would steer a terminal, and XML 1.0 (2.2) also forbids U+FFFE and U+FFFF.
pub fn is_printable(character: char) -> bool {
    !character.is_control() && !matches!(character, '\u{fffe}' | '\u{ffff}')
}

/// Makes text from files fit for a terminal or a picture.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if is_printable(c) { c } else { char::REPLACEMENT_CHARACTER }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_rate() {
        for text in ["7680000", "7.68e6", "7.68M", "7.68MHz", "7680 kHz", "7.68Msps", "7_680_000"] {
            assert_eq!(parse_hz(text).unwrap(), 7_680_000.0, "{text}");
        }
        assert_eq!(parse_hz("-20k").unwrap(), -20_000.0);
        for text in ["", "M", "fast", "nan", "inf", "7,68M"] {
            assert!(parse_hz(text).is_err(), "{text}");
        }
    }

    #[test]
    fn shown_values_drop_idle_zeros() {
        assert_eq!(show_rate(7.68e6), "7.68 Msps");
        assert_eq!(show_hz(-20_000.0), "-20 kHz");
        assert_eq!(show_hz(-0.2), "0 Hz");
    }
}
