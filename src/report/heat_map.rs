//! Levels over frequency and time, as an SVG with an embedded PNG.

use std::ops::Range;

use base64::Engine;

/// The colours, from weak to strong.
const HEAT: [[f64; 3]; 5] =
    [[20., 10., 60.], [55., 85., 140.], [35., 150., 140.], [120., 210., 80.], [253., 235., 40.]];

pub struct HeatMap<'a> {
    pub title: &'a str,
    /// What the colours stand for.
    pub unit: &'a str,
    pub x_label: &'a str,
    /// Rows of `columns` levels, earliest first.
    pub levels_db: &'a [f64],
    pub columns: usize,
    /// The range from the darkest colour to the brightest.
    pub range_db: Range<f64>,
    /// To either side.
    pub edge_hz: f64,
    pub times_s: Range<f64>,
}

impl HeatMap<'_> {
    /// `None` if it has no rows.
    pub fn svg(&self) -> Option<String> {
        let Range { start: low, end: high } = self.range_db;
        let pixels = self.levels_db.iter().flat_map(|level| {
            let place = ((level - low) / (high - low)).clamp(0.0, 0.9999) * (HEAT.len() - 1) as f64;
            let below = HEAT[place as usize];
            let above = HEAT[place as usize + 1];
            [0, 1, 2].map(|part| (below[part] + (above[part] - below[part]) * place.fract()) as u8)
        });
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(
            &mut bytes,
            self.columns as u32,
            self.levels_db.len().checked_div(self.columns)? as u32,
        );
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header().ok()?.write_image_data(&pixels.collect::<Vec<u8>>()).ok()?;
        let image = base64::engine::general_purpose::STANDARD.encode(bytes);
        let Self { title, x_label, unit, .. } = self;
        let stops: String = (0..)
            .zip(HEAT)
            .map(|(index, [red, green, blue]): (usize, _)| {
                let offset = index as f64 / (HEAT.len() - 1) as f64;
                format!(r#"<stop offset="{offset}" stop-color="rgb({red},{green},{blue})"/>"#)
            })
            .collect();
        let middle = low.midpoint(high);
        let edge_mhz = self.edge_hz / 1e6;
        let [start_ms, end_ms] =
            [self.times_s.start, self.times_s.end].map(|time_s| 1e3 * time_s.max(0.0));
        Some(format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="560" height="300" font-family="sans-serif" font-size="12" text-anchor="middle">
<text x="276" y="30" font-size="15">{title}</text>
<image x="76" y="40" width="400" height="206" preserveAspectRatio="none" href="data:image/png;base64,{image}"/>
<text x="76" y="262">-{edge_mhz:.2}</text><text x="276" y="262">0</text><text x="470" y="262">{edge_mhz:.2}</text>
<text x="276" y="286">{x_label}</text>
<linearGradient id="heat" x1="0" y1="1" x2="0" y2="0">{stops}</linearGradient>
<rect x="486" y="40" width="12" height="206" fill="url(#heat)" class="colour-bar"/>
<g text-anchor="start"><text x="502" y="50">{high:.0}</text><text x="502" y="147">{middle:.0}</text><text x="502" y="246">{low:.0}</text></g>
<text transform="translate(548 143) rotate(-90)">{unit}</text>
<text x="70" y="50" text-anchor="end">{start_ms:.0} ms</text><text x="70" y="246" text-anchor="end">{end_ms:.0} ms</text></svg>"#
        ))
    }
}
