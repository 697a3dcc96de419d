//! What the reception of any cell does, be it ours or LTE's: it reads the input, looks across the
//! band if nothing is near the centre, and reports on the input.

use super::source::Source;
use crate::config::{InputSettings, UserChoice};
use crate::diagnosis;
use crate::error::Result;
use crate::pipeline::Samples;
use crate::results::{AntennaReport, InputReport, RadioReport, RxReport, Warning};
use crate::rx::sounding::Sounding;
use crate::rx::{AntennaTally, Findings, SharedFindings, Tally};
use crate::stop::RunHandle;
use crate::units::rounded;

pub struct Job<'a> {
    pub settings: &'a InputSettings,
    pub source: Source,
    pub handle: RunHandle,
    /// What the front end and the search have seen in the latest pass over the input.
    pub findings: SharedFindings,
}

/// The part of a report that is about the input.
pub struct InputSummary {
    pub input: InputReport,
    pub radio: Option<RadioReport>,
    pub antennas: Vec<AntennaReport>,
    pub warnings: Vec<Warning>,
}

impl InputSummary {
    pub fn has_failed(&self) -> bool {
        self.radio.as_ref().is_some_and(|radio| radio.failure.is_some())
    }
}

impl<'a> Job<'a> {
    pub fn new(
        settings: &'a InputSettings,
        mut source: Source,
        handle: &RunHandle,
    ) -> Result<Self> {
        source.follow_retunes(settings, handle)?;
        Ok(Self { settings, source, handle: handle.clone(), findings: SharedFindings::default() })
    }

    /// Runs `receive` over `samples`. It returns whether the search is over. If not, and a file has
    /// a wanted cell elsewhere in its band, `receive` runs again for that one.
    pub fn run(
        &mut self,
        samples: Samples,
        mut receive: impl FnMut(&Self, Samples) -> Result<bool>,
    ) -> Result<()> {
        if !receive(self, samples)?
            && self.source.look_elsewhere(self.settings, &self.findings, &self.handle)?
        {
            self.findings = SharedFindings::default();
            receive(self, self.source.chain())?;
        }
        Ok(())
    }

    /// Whether the input is a radio whose rate we chose, for a cell of fewer subcarriers.
    pub fn is_set_too_narrow(&self, subcarriers: usize) -> bool {
        let radio =
            self.source.radio.as_ref().filter(|_| self.settings.capture.samples.rate_hz.is_none());
        radio.is_some_and(|radio| radio.plan.bandwidth.subcarriers() < subcarriers)
    }

    /// `diagnose` gives the warnings about the cell, which follow those about the input.
    pub fn summary(
        &self,
        antennas: &AntennaTally,
        diagnose: impl FnOnce(&Findings, &diagnosis::Input) -> Vec<Warning>,
    ) -> InputSummary {
        let findings = self.findings.lock();
        let duration_s = rounded(findings.samples as f64 / self.source.search.rate_hz, 6);
        let radio = self.source.radio.as_deref().map(RadioReport::new);
        let mut warnings = self.source.all_warnings();
        warnings.extend(radio.iter().flat_map(diagnosis::of_radio));
        warnings.extend(diagnosis::of_samples(&findings));
        let antennas = antennas.reports(&self.source.channels, &findings);
        warnings.extend(diagnosis::of_antennas(&antennas));
        warnings.extend(self.source.diagnose(self.settings, |input| diagnose(&findings, input)));
        InputSummary {
            input: InputReport { duration_s, ..self.source.report.clone() },
            radio,
            antennas,
            warnings,
        }
    }
}

/// The report on one of our cells, without its input, its files and its warnings.
pub fn report_of(tally: &Tally, findings: &Findings, choice: &UserChoice) -> RxReport {
    let counts = RxReport::new(tally);
    let Sounding { power_dbfs, paths, delay_profile, doppler_hz, doppler_spectrum } =
        tally.sounder.sounding(findings);
    let doppler_hz = doppler_hz.or(counts.doppler_hz);
    let mut report =
        RxReport { power_dbfs, paths, delay_profile, doppler_hz, doppler_spectrum, ..counts };
    report.users.retain(|user| choice.alone().is_none_or(|id| id == user.id));
    report.success = tally.info.is_some();
    report
}
