//! What was measured of the channel, as text and as figures.

use super::chart::{Chart, Series};
use super::html::figure;
use crate::results::{ChannelPath, DelayProfile, DopplerSpectrum, LteReport, RxReport};

/// The summary lists this many paths, the strongest.
const LISTED_PATHS: usize = 5;
const MIN_SPAN_DB: f64 = 30.0;

pub struct Measured<'a> {
    power_dbfs: Option<f64>,
    delay_spread_us: Option<f64>,
    doppler_hz: Option<f64>,
    paths: &'a [ChannelPath],
    delay_profile: Option<&'a DelayProfile>,
    doppler_spectrum: Option<&'a DopplerSpectrum>,
}

/// Both kinds of report have these fields.
macro_rules! measured {
    ($report:ident) => {
        Measured {
            power_dbfs: $report.power_dbfs,
            delay_spread_us: $report.delay_spread_us,
            doppler_hz: $report.doppler_hz,
            paths: &$report.paths,
            delay_profile: $report.delay_profile.as_ref(),
            doppler_spectrum: $report.doppler_spectrum.as_ref(),
        }
    };
}

impl<'a> Measured<'a> {
    pub fn of_cell(report: &'a RxReport) -> Self {
        measured!(report)
    }

    pub fn of_lte(report: &'a LteReport) -> Self {
        measured!(report)
    }

    /// The lines of a summary.
    pub fn lines(&self) -> Vec<String> {
        let parts = [
            self.power_dbfs.map(|db| format!("power {db:.1} dBFS")),
            self.delay_spread_us.map(|us| format!("delay spread {us:.2} µs")),
            self.doppler_hz.map(|hz| format!("Doppler {hz:.0} Hz")),
            (self.paths.len() == 1).then(|| "one path".to_owned()),
        ];
        let parts = Vec::from_iter(parts.into_iter().flatten());
        let mut lines =
            Vec::from_iter((!parts.is_empty()).then(|| format!("  {}", parts.join(", "))));
        let mut paths = Vec::from_iter(self.paths);
        paths.sort_by(|a, b| b.power_db.total_cmp(&a.power_db));
        let more = match paths.drain(LISTED_PATHS.min(paths.len())..).count() {
            0 => String::new(),
            count => format!(", and {count} weaker"),
        };
        paths.sort_by(|a, b| a.delay_us.total_cmp(&b.delay_us));
        let listed =
            paths.iter().map(|path| format!("{:.2} µs at {:.1} dB", path.delay_us, path.power_db));
        lines.extend(
            (paths.len() > 1)
                .then(|| format!("  paths: {}{more}", Vec::from_iter(listed).join(", "))),
        );
        lines
    }

    pub fn figures(&self) -> String {
        let curve = |first: f64, step: f64, levels: &[f64]| Series {
            points: (0..)
                .map(|n| first + f64::from(n) * step)
                .zip(levels.iter().copied())
                .collect(),
            ..Series::default()
        };
        let y_label = "relative power (dB)";
        let profile = self.delay_profile.map(|profile| {
            let points = self.paths.iter().map(|path| (path.delay_us, path.power_db)).collect();
            let paths = Series { points, is_discrete: true, ..Series::default() };
            let series = vec![curve(profile.first_us, profile.step_us, &profile.power_db), paths];
            Chart::new("Power delay profile, with its paths", "delay (µs)", y_label, series)
        });
        let spectrum = self.doppler_spectrum.map(|spectrum| {
            let series = vec![curve(spectrum.first_hz, spectrum.step_hz, &spectrum.power_db)];
            Chart::new("Doppler spectrum", "Doppler shift (Hz)", y_label, series)
        });
        let charts = profile.into_iter().chain(spectrum);
        charts.map(|chart| figure(&Chart { min_y_span: MIN_SPAN_DB, ..chart }.svg())).collect()
    }
}
