//! The page that `rx --report` writes. It shows whatever there is, also when nothing decoded.

use base64::Engine;

use super::chart::{Chart, Series, Style};
use super::html::{element, figure, page};
use super::spectrum::{BINS, Spectrum};
use super::trace::{Period, Trace};
use super::{grid_picture, summary};
use crate::air::Downlink;
use crate::dsp::qam::Modulation;
use crate::grid::SUBCARRIER_SPACING_HZ;
use crate::results::{GridReport, RxReport};
use crate::units::db_from_power;

/// From weak to strong.
const HEAT: [[f64; 3]; 5] =
    [[20., 10., 60.], [55., 85., 140.], [35., 150., 140.], [120., 210., 80.], [253., 235., 40.]];

pub fn render(report: &RxReport, spectrum: &Spectrum, trace: &Trace) -> String {
    let mut body: String = report
        .warnings
        .iter()
        .map(|warning| {
            element("p class=\"warning\"", &format!("{} ({})", warning.message, warning.code))
        })
        .collect();
    if report.warnings.is_empty() {
        body += &element("p class=\"good\"", "No warnings.");
    }
    body += &element("pre", &summary::received(report));
    body += &element("h2", "The input");
    body += &figure(
        &Chart::single("Spectrum", "MHz from the centre", "dBFS in a bin", spectrum.mean()).svg(),
    );
    body += &figure(&waterfall(spectrum, report.input.duration_s).unwrap_or_default());
    body += &element("h2", "The cell");
    if trace.periods.is_empty() {
        body += &element(
            "p",
            "No cell was followed, so there is no constellation, channel response or grid. In the spectrum, a cell is a flat-topped block, nine tenths as wide as its bandwidth.",
        );
    } else {
        body += &cell_figures(trace);
    }
    page(&format!("Reception of {}", report.input.name), &body)
}

fn cell_figures(trace: &Trace) -> String {
    let kinds = Modulation::NAMES
        .into_iter()
        .map(|(name, modulation)| (name, Some(modulation)))
        .chain([("any bin", None)]);
    let clouds = kinds.map(|(name, kind)| {
        let symbols = trace.symbols.iter().filter(|symbol| symbol.0 == kind);
        Series {
            name: name.to_owned(),
            points: symbols.map(|(_, symbol)| (symbol.re.into(), symbol.im.into())).collect(),
            ..Series::default()
        }
    });
    let clouds = clouds.filter(|cloud| !cloud.points.is_empty()).collect();
    let constellation = Chart {
        style: Style::Scatter,
        size: (400, 400),
        ..Chart::new("Constellation (last symbols)", "I", "Q", clouds)
    };
    let width = trace.response.len() as f64;
    let total = f64::from(crate::dsp::vector::energy(&trace.response));
    let gains = trace.response.iter().enumerate().map(|(k, gain)| {
        (
            (k as f64 - width / 2.0) * SUBCARRIER_SPACING_HZ / 1e6,
            db_from_power(f64::from(gain.norm_sqr()) * width / total),
        )
    });
    let response = Chart {
        size: (630, 400),
        ..Chart::single(
            "Channel response (last subframe)",
            "MHz from the cell's centre",
            "dB from the mean",
            gains,
        )
    };
    let over_time = |title: &str, unit: &str, value: fn(&Period) -> f64| {
        let points = trace.periods.iter().map(|period| (1e3 * period.time_s(), value(period)));
        Chart { size: (375, 260), ..Chart::single(title, "ms", unit, points) }
    };
    let [snr, offset, lost] = [
        over_time("SNR", "dB", Period::snr_db),
        over_time("Frequency offset", "Hz", |period| period.cfo_hz().round()),
        over_time("Blocks lost", "%", Period::lost_percent),
    ];
    let grid = trace.sample.as_ref().and_then(|sample| {
        let mut downlink = Downlink::new(sample.lock.master, (*sample.info).clone()).ok()?;
        Some(
            element("h2", "The grid, as signalled")
                + &figure(&grid_picture::svg(
                    &GridReport::new(&mut downlink, &sample.allocation, sample.time).ok()?,
                )),
        )
    });
    let figures = |charts: Vec<Chart>| {
        charts.into_iter().map(|chart| figure(&chart.svg())).collect::<String>()
    };
    figures(vec![constellation, response])
        + &element("h2", "Over time")
        + &figures(vec![snr, offset, lost])
        + &grid.unwrap_or_default()
}

fn waterfall(spectrum: &Spectrum, duration_s: f64) -> Option<String> {
    let levels = spectrum.waterfall_db();
    let mut sorted = levels.clone();
    sorted.sort_by(f64::total_cmp);
    let high = *sorted.get(sorted.len() * 995 / 1000)?;
    let low = sorted[sorted.len() / 50].clamp(high - 70.0, high - 15.0);
    let pixels = levels.iter().flat_map(|level| {
        let place = ((level - low) / (high - low)).clamp(0.0, 0.9999) * (HEAT.len() - 1) as f64;
        let below = HEAT[place as usize];
        let above = HEAT[place as usize + 1];
        [0, 1, 2].map(|part| (below[part] + (above[part] - below[part]) * place.fract()) as u8)
    });
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, BINS as u32, (levels.len() / BINS) as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header().ok()?.write_image_data(&pixels.collect::<Vec<u8>>()).ok()?;
    let image = base64::engine::general_purpose::STANDARD.encode(bytes);
    let edge_mhz = spectrum.rate_hz / 2e6;
    let end_ms = 1e3 * duration_s;
    Some(format!(
        r#"<svg width="560" height="300" font-family="sans-serif" font-size="12" text-anchor="middle">
<text x="310" y="30" font-size="15">Waterfall, {low:.0} (dark) to {high:.0} dBFS (yellow)</text>
<image x="76" y="40" width="470" height="206" preserveAspectRatio="none" href="data:image/png;base64,{image}"/>
<text x="76" y="262">-{edge_mhz:.2}</text><text x="311" y="262">0</text><text x="540" y="262">{edge_mhz:.2}</text>
<text x="311" y="286">MHz from the centre</text>
<text x="70" y="50" text-anchor="end">0 ms</text><text x="70" y="246" text-anchor="end">{end_ms:.0} ms</text></svg>"#
    ))
}
