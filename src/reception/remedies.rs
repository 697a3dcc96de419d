//! Tries a capture's start in other ways, so that a remedy is stated only once it has decoded
//! blocks.

use super::capture_feed::CaptureFeed;
use super::trial::{Reading, cell_anywhere, cell_near, find_reading, following, run_over};
use crate::air::Schemes;
use crate::config::InputSettings;
use crate::diagnosis::Trials;
use crate::dsp::Complex32;
use crate::dsp::vector::energy;
use crate::grid::FRAME_S;
use crate::lte;
use crate::results::Warning;
use crate::rx::{self, Measurement, ReceiverSetup, SearchSettings, SharedFindings};
use crate::stage::Then;
use crate::units::{show_hz, show_rate};

/// A cell is sought in this much of the capture under each other reading, and then decoded for as
/// long as the second.
const TRIAL_FRAMES: f64 = 4.0;
const DECODED_FRAMES: f64 = 8.0;
/// A wrong format distorts a cell as a limiter does or worse, and so leaves less than these 10 dB.
const PROVES_FORMAT: f64 = 10.0;
/// A reading is clearly better if it gains 3 dB of SNR.
const CLEARLY_BETTER: f64 = 2.0;
/// The receiver follows a smaller difference of the rates without a word.
const SAME_RATE_SHARE: f64 = 3e-4;
/// The look of the values is judged by this many samples.
const EXAMINED_SAMPLES: usize = 1 << 14;
/// The fourth moment of I and Q over their squared power. A Gaussian has 3, and one that is badly
/// clipped 1.5. Integers of the wrong signedness lie at the two extremes, and have nearly 1.
const FOLDED_KURTOSIS: f32 = 1.3;

/// A capture that was read under `search`.
pub struct CaptureTrials<'a> {
    pub capture: &'a CaptureFeed,
    pub settings: &'a InputSettings,
    pub search: SearchSettings,
    pub was_swept: bool,
}

/// What a receiver made of one reading.
#[derive(Default)]
struct Outcome {
    signal: f64,
    noise: f64,
    has_blocks: bool,
}

impl Outcome {
    fn of(head: &[u8], reading: Reading, search: SearchSettings) -> Self {
        let Reading { format, rate_hz, cell } = reading;
        let samples = (cell.start_s + DECODED_FRAMES * FRAME_S) * rate_hz;
        let head = &head[..head.len().min(samples as usize * format.sample_bytes())];
        let search = following(&cell, search);
        let findings = SharedFindings::default();
        let mut outcome = Self::default();
        if search.follows_lte {
            let stages = Then(rx::equalization(search, &findings), lte::Decoder::new(None));
            let mut has_grants = false;
            run_over(head, format, stages, |subframe| {
                has_grants |= !subframe.blocks.is_empty();
                outcome.add(
                    &subframe.slots[0].measurement,
                    subframe.blocks.iter().any(|block| block.good),
                );
            });
            // A narrow capture or a test cell has no block but the master block.
            outcome.has_blocks |= !has_grants && outcome.signal > CLEARLY_BETTER * outcome.noise;
        } else {
            let stages = rx::stages(ReceiverSetup::new(search, Schemes::default()), &findings);
            run_over(head, format, stages, |subframe| {
                outcome.add(&subframe.measurement, subframe.block_counts().1 > 0)
            });
        }
        outcome
    }

    fn add(&mut self, measurement: &Measurement, has_blocks: bool) {
        if measurement.present {
            self.signal += f64::from(measurement.signal);
            self.noise += f64::from(measurement.noise);
        }
        self.has_blocks |= has_blocks;
    }
}

impl CaptureTrials<'_> {
    /// `None` if the file has gone since it was read.
    fn head(&self) -> Option<Vec<u8>> {
        self.capture.read_head(0..self.capture.head_samples()).ok()
    }

    fn some_samples(&self) -> Option<Vec<Complex32>> {
        // A capture may begin with silence.
        let end = self.capture.head_samples();
        let bytes = self.capture.read_head(end / 2..end.min(end / 2 + EXAMINED_SAMPLES)).ok()?;
        let mut samples = Vec::new();
        self.capture.format.decode(&bytes, &mut samples);
        Some(samples)
    }

    /// Whether a few bytes in front have put every sample out of step.
    fn stray_bytes(&self, head: &[u8]) -> Option<Warning> {
        let Self { capture: &CaptureFeed { format, .. }, search, .. } = *self;
        let decodes = |&skipped: &usize| {
            let head = head.get(skipped..).unwrap_or_default();
            let samples = TRIAL_FRAMES * FRAME_S * search.rate_hz;
            let start = &head[..head.len().min(samples as usize * format.sample_bytes())];
            cell_near(start, format, search).is_some_and(|cell| {
                Outcome::of(head, Reading { format, rate_hz: search.rate_hz, cell }, search)
                    .has_blocks
            })
        };
        // The receiver itself makes up for a whole value.
        let skipped = (1..format.sample_bytes() / 2).find(decodes)?;
        let message = format!(
            "the samples are out of step by {skipped} byte(s), as when a program's messages come before them; `tail -c +{}` cuts that off",
            skipped + 1
        );
        Some(Warning::new("capture", message))
    }

    fn lacks_a_part(&self) -> Option<Warning> {
        let samples = self.some_samples()?;
        let is_constant = |part: fn(&Complex32) -> f32| {
            samples.windows(2).all(|pair| part(&pair[0]) == part(&pair[1]))
        };
        let name = match [is_constant(|sample| sample.re), is_constant(|sample| sample.im)] {
            [true, false] => "I",
            [false, true] => "Q",
            _ => return None,
        };
        let message = format!(
            "{name} never changes, so the cell lies under its own mirror image; record complex samples"
        );
        Some(Warning::new("capture", message))
    }
}

impl Trials for CaptureTrials<'_> {
    fn looks_misread(&self) -> bool {
        let Some(samples) = self.some_samples() else { return false };
        let mean = samples.iter().sum::<Complex32>() / samples.len() as f32;
        let centred = Vec::from_iter(samples.iter().map(|sample| sample - mean));
        let fourth: f32 = centred.iter().map(|sample| sample.re.powi(4) + sample.im.powi(4)).sum();
        fourth * 2.0 * (centred.len() as f32) < FOLDED_KURTOSIS * energy(&centred).powi(2)
    }

    fn misreading(&self, snr: f64) -> Option<Warning> {
        if let Some(warning) = self.lacks_a_part() {
            return Some(warning);
        }
        let head = &self.head()?;
        let format = self.capture.format;
        let search_at = |rate_hz: f64| self.settings.search.at_rate(rate_hz).ok();
        let formats = (snr > PROVES_FORMAT).then_some(format);
        let find = |rate_hz| find_reading(head, formats, rate_hz, TRIAL_FRAMES, search_at);
        let reading = find(None).or_else(|| find(Some(self.search.rate_hz)))?;
        let Reading { format: found, rate_hz, .. } = reading;
        let is_same_rate = (rate_hz / self.search.rate_hz - 1.0).abs() < SAME_RATE_SHARE;
        if found == format && is_same_rate {
            return None;
        }
        let outcome = Outcome::of(head, reading, search_at(rate_hz)?);
        if outcome.signal <= CLEARLY_BETTER * snr * outcome.noise {
            return None;
        }
        if found != format
            && let Some(warning) = self.stray_bytes(head)
        {
            return Some(warning);
        }
        let rate_flag =
            if is_same_rate { String::new() } else { format!(" --rate {}", rate_hz.round()) };
        let (code, what, how, flags) = if found == format {
            ("wrong_rate", "rate", format!("at {}", show_rate(rate_hz)), rate_flag)
        } else {
            (
                "wrong_format",
                "format",
                format!("in {found}"),
                format!(" --format {found}{rate_flag}"),
            )
        };
        if outcome.has_blocks {
            return Some(Warning::new(
                code,
                format!("the {what} is wrong: a cell appears {how}; give{flags}"),
            ));
        }
        let message =
            format!("the {what} may be wrong: a cell appears {how}, though no block decoded so");
        (snr == 0.0).then(|| Warning::new(code, message))
    }

    fn beyond_search(&self) -> Option<Warning> {
        if self.was_swept {
            return None;
        }
        let found = cell_anywhere(&self.head()?, self.capture.format, self.search)?;
        let offset_hz = found.frequency_hz();
        let message = format!(
            "cell {} lies {} from the centre, beyond the search; give --offset {:.0}k",
            found.cell_id,
            show_hz(offset_hz),
            offset_hz / 1e3
        );
        ((offset_hz - self.search.offset_hz).abs() > self.search.cfo_range_hz)
            .then(|| Warning::new("offset_beyond_limit", message))
    }
}
