//! The page that `rx --report` writes. It shows whatever there is, also when nothing decoded.

use std::ops::RangeInclusive;

use super::channel_output::Measured;
use super::chart::{Chart, Style};
use super::heat_map::HeatMap;
use super::html::{element, figure, page};
use super::spectrum::{BINS, Spectrum};
use super::trace::{Period, Trace};
use super::{grid_picture, summary};
use crate::air::Downlink;
use crate::dsp::qam::Modulation;
use crate::grid::SUBCARRIER_SPACING_HZ;
use crate::results::{GridReport, InputReport, RxReport, Warning};
use crate::units::db_from_power;

/// Noise fills a small part of an axis or a scale of colours that spans this much.
const MIN_SPECTRUM_SPAN_DB: f64 = 50.0;
const MIN_RESPONSE_SPAN_DB: f64 = 20.0;
const WATERFALL_SPANS_DB: RangeInclusive<f64> = 40.0..=70.0;
const INTERFERENCE_SPAN_DB: f64 = 30.0;
const FREQUENCY_LABEL: &str = "frequency from the centre (MHz)";
const CELL_FREQUENCY_LABEL: &str = "frequency from the cell's centre (MHz)";
const LEVEL_LABEL: &str = "power per FFT bin (dBFS)";
const INTERFERENCE_LABEL: &str = "level over the noise floor (dB)";

/// The warnings, the summary, and the pictures of the input.
pub fn opening(
    warnings: &[Warning],
    summary: &str,
    spectrum: &Spectrum,
    input: &InputReport,
) -> String {
    let mut body: String = warnings
        .iter()
        .map(|warning| {
            element("p class=\"warning\"", &format!("{} ({})", warning.message, warning.code))
        })
        .collect();
    if warnings.is_empty() {
        body += &element("p class=\"good\"", "No warnings.");
    }
    body += &element("pre", summary);
    body += &element("h2", "The input");
    let mean = Chart {
        min_y_span: MIN_SPECTRUM_SPAN_DB,
        ..Chart::single("Spectrum", FREQUENCY_LABEL, LEVEL_LABEL, spectrum.mean())
    };
    body += &figure(&mean.svg());
    body + &figure(&waterfall(spectrum, input).unwrap_or_default())
}

pub fn render(report: &RxReport, spectrum: &Spectrum, trace: &Trace) -> String {
    let mut body = opening(&report.warnings, &summary::received(report), spectrum, &report.input);
    body += &element("h2", "The cell");
    if trace.periods.is_empty() {
        body += &element(
            "p",
            "No cell was followed, so there is no constellation, channel response or grid. In the spectrum, a cell is a flat-topped block, nine tenths as wide as its bandwidth.",
        );
    } else {
        let channel = Measured::of_cell(report).figures();
        body += &signal_figures(
            trace,
            &(channel + &element("h2", "Interference") + &interference(trace)),
        );
        body += &grid(trace).unwrap_or_default();
    }
    page(&format!("Reception of {}", report.input.name), &body)
}

/// The constellations and the channel, then the part `between`, then the measurements over time.
pub fn signal_figures(trace: &Trace, between: &str) -> String {
    let kinds = Modulation::NAMES
        .into_iter()
        .map(|(name, modulation)| (name, Some(modulation)))
        .chain([("all subcarriers", None)]);
    let constellations = kinds.filter_map(|(name, kind)| {
        let symbols =
            trace.symbols.get(&kind)?.iter().map(|symbol| (symbol.re.into(), symbol.im.into()));
        let chart = Chart::single(&format!("Last symbols: {name}"), "I", "Q", symbols);
        Some(Chart { style: Style::Scatter, size: (375, 375), ..chart })
    });
    let width = trace.response.len() as f64;
    let total = f64::from(crate::dsp::vector::energy(&trace.response));
    let gains = trace.response.iter().enumerate().map(|(k, gain)| {
        (
            (k as f64 - width / 2.0) * SUBCARRIER_SPACING_HZ / 1e6,
            db_from_power(f64::from(gain.norm_sqr()) * width / total),
        )
    });
    let response = Chart {
        size: (630, 375),
        min_y_span: MIN_RESPONSE_SPAN_DB,
        ..Chart::single(
            "Channel response (last subframe)",
            CELL_FREQUENCY_LABEL,
            "gain over the mean (dB)",
            gains,
        )
    };
    let over_time = |title: &str, unit: &str, min_y_span: f64, value: fn(&Period) -> f64| {
        let points = trace.periods.iter().map(|period| (1e3 * period.time_s(), value(period)));
        Chart { size: (375, 260), min_y_span, ..Chart::single(title, "time (ms)", unit, points) }
    };
    let [snr, offset, lost] = [
        over_time("SNR", "dB", 10.0, Period::snr_db),
        over_time("Frequency offset", "Hz", 200.0, |period| period.cfo_hz().round()),
        over_time("Blocks lost", "%", 10.0, Period::lost_percent),
    ];
    let figures = |charts: Vec<Chart>| {
        charts.into_iter().map(|chart| figure(&chart.svg())).collect::<String>()
    };
    figures(constellations.chain([response]).collect())
        + between
        + &element("h2", "Over time")
        + &figures(vec![snr, offset, lost])
}

fn grid(trace: &Trace) -> Option<String> {
    let sample = trace.sample.as_ref()?;
    let mut downlink = Downlink::new(sample.lock.mib, (*sample.info).clone()).ok()?;
    let grid = GridReport::new(&mut downlink, &sample.allocation, sample.time).ok()?;
    Some(element("h2", "The grid, as signalled") + &figure(&grid_picture::svg(&grid)))
}

fn waterfall(spectrum: &Spectrum, input: &InputReport) -> Option<String> {
    let levels = spectrum.waterfall_db();
    let mut sorted = levels.clone();
    sorted.sort_by(f64::total_cmp);
    let peak = *sorted.get(sorted.len() * 995 / 1000)?;
    let floor = sorted[sorted.len() / 10];
    let low = floor.max(peak - WATERFALL_SPANS_DB.end());
    let high = peak.max(low + WATERFALL_SPANS_DB.start());
    HeatMap {
        title: "Waterfall",
        unit: LEVEL_LABEL,
        x_label: FREQUENCY_LABEL,
        levels_db: &levels,
        columns: BINS,
        range_db: low..high,
        edge_hz: spectrum.rate_hz / 2.0,
        times_s: input.start_s..input.start_s + input.duration_s,
    }
    .svg()
}

/// How much each subcarrier's bins were distrusted, over time and on average.
fn interference(trace: &Trace) -> String {
    let width = trace.response.len();
    let rows: Vec<Vec<f64>> = trace
        .interference_rows()
        .map(|row| row.collect())
        .filter(|row: &Vec<f64>| row.len() == width)
        .collect();
    if rows.iter().flatten().all(|&db| db == 0.0) {
        return element(
            "p",
            "The noise was even: no subcarrier had to be weighted for interference.",
        );
    }
    let x_label = CELL_FREQUENCY_LABEL;
    let edge_hz = width as f64 / 2.0 * SUBCARRIER_SPACING_HZ;
    let time_s = |period: Option<&Period>| period.map_or(0.0, Period::time_s);
    let map = HeatMap {
        title: "Interference over time",
        unit: INTERFERENCE_LABEL,
        x_label,
        levels_db: &rows.concat(),
        columns: width,
        range_db: 0.0..INTERFERENCE_SPAN_DB,
        edge_hz,
        times_s: time_s(trace.periods.first())..time_s(trace.periods.last()),
    };
    let mean = |k: usize| {
        (
            (k as f64 * SUBCARRIER_SPACING_HZ - edge_hz) / 1e6,
            rows.iter().map(|row| row[k]).sum::<f64>() / rows.len() as f64,
        )
    };
    let chart = Chart {
        min_y_span: MIN_RESPONSE_SPAN_DB,
        ..Chart::single(
            "Interference, on average",
            x_label,
            INTERFERENCE_LABEL,
            (0..width).map(mean),
        )
    };
    figure(&chart.svg()) + &figure(&map.svg().unwrap_or_default())
}
