//! What a capture's name says about it.

use std::path::Path;

use super::{Description, SampleFormat};
use crate::units::parse_hz;

/// In lower case.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

pub fn describe(path: &Path) -> Description {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    // A dot is a decimal point before a digit, and otherwise separates.
    let letters: Vec<char> = name.chars().collect();
    let is_point = |i: usize| {
        i > 0
            && letters[i - 1].is_ascii_digit()
            && letters.get(i + 1).is_some_and(char::is_ascii_digit)
    };
    let spaced: String = letters
        .iter()
        .enumerate()
        .map(|(i, &c)| if c == '.' && !is_point(i) { ' ' } else { c })
        .collect();
    let words: Vec<&str> = spaced.split([' ', '_', '-', ',', '=', '@']).collect();
    let with_unit = |unit: &str| {
        words.iter().filter(|word| word.ends_with(unit)).find_map(|word| parse_hz(word).ok())
    };
    let mut description = Description {
        format: extension(path).parse().ok(),
        rate_hz: with_unit("sps"),
        frequency_hz: with_unit("hz"),
    };
    match words[..] {
        ["gqrx", _date, _time, centre, rate, "fc", ..] => {
            let format = description
                .format
                .or(Some(SampleFormat::CF32).filter(|_| extension(path) == "raw"));
            description = Description {
                format,
                rate_hz: parse_hz(rate).ok(),
                frequency_hz: parse_hz(centre).ok(),
            };
        }
        ["usrp", "samples", "dat"] => description.format = Some(SampleFormat::CS16),
        _ => {}
    }
    description
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_names_that_tools_give_are_understood() {
        for (name, format, rate_hz, frequency_hz) in [
            ("lte-hackrf-1815.3MHz-19.2Msps.cs8", Some("cs8"), Some(19.2e6), Some(1815.3e6)),
            (
                "gqrx_20240101_120000_915000000_7680000_fc.raw",
                Some("cf32"),
                Some(7.68e6),
                Some(915e6),
            ),
            ("baseband_433920000Hz_10-11-12_01-02-2024.wav", None, None, Some(433.92e6)),
            ("2024-01-02_6000000SPS_1701300000Hz.CFILE", Some("cf32"), Some(6e6), Some(1701.3e6)),
            ("usrp_samples.dat", Some("cs16"), None, None),
            ("test.1.bin", None, None, None),
        ] {
            let expected = Description {
                format: format.map(|name| name.parse().unwrap()),
                rate_hz,
                frequency_hz,
            };
            assert_eq!(describe(Path::new(name)), expected, "{name}");
        }
    }
}
