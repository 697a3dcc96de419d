//! What is known of a capture's samples.

use super::SampleFormat;

pub const MAX_CHANNELS: u64 = 256;

/// What is known of a capture's samples.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Description {
    pub format: Option<SampleFormat>,
    pub rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
}

impl Description {
    /// Fills what is unknown from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            format: self.format.or(other.format),
            rate_hz: self.rate_hz.or(other.rate_hz),
            frequency_hz: self.frequency_hz.or(other.frequency_hz),
        }
    }

    /// Takes a named number from beside the samples, if the name is one that people give to the
    /// rate or the centre. `XDelta` and `InputCenter` are those of Keysight's VSA.
    pub(super) fn learn(&mut self, name: &str, value: f64) {
        let letters: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
        let letters = letters.to_ascii_lowercase();
        let known = Some(value).filter(|value| value.is_finite() && *value > 0.0);
        match letters.trim_end_matches("hz") {
            "fs" | "sr" | "rate" | "samplerate" | "samprate" | "samplingrate"
            | "samplingfrequency" => self.rate_hz = known.or(self.rate_hz),
            "xdelta" => self.rate_hz = known.map(f64::recip).or(self.rate_hz),
            "fc" | "freq" | "frequency" | "centerfreq" | "centerfrequency" | "centrefrequency"
            | "inputcenter" => self.frequency_hz = known.or(self.frequency_hz),
            _ => {}
        }
    }
}
