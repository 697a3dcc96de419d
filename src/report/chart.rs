//! Line charts and scatter plots as SVG.

use std::ops::Range;

use plotters::coord::combinators::WithKeyPoints;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

use super::marks::{self, Pen, Pixel};
use crate::units::{printable, rounded};

const FONT: &str = "sans-serif";
/// In pixels: a line of the legend, its sample of the curve, and a wide letter.
const LEGEND_LINE: i32 = 22;
const LEGEND_SAMPLE: i32 = 36;
const LETTER_WIDTH: i32 = 7;
const MAX_MARKERS: usize = 24;
const UPPER_BOUND_NAME: &str = "no errors: 95% upper bound";
/// A constellation reaches this far.
const SCATTER_REACH: f64 = 1.6;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Style {
    #[default]
    Lines,
    LinesWithMarks,
    /// Points on equal axes.
    Scatter,
}

#[derive(Debug, Clone, Default)]
pub struct Series {
    /// Empty to stay out of the legend.
    pub name: String,
    pub points: Vec<(f64, f64)>,
    /// x, low and high. On a logarithmic axis, one whose point is zero shows as an upper bound.
    pub intervals: Vec<(f64, f64, f64)>,
    /// Whether its points are marked, and not joined.
    pub is_discrete: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub log_x: bool,
    pub log_y: bool,
    /// The y axis spans at least this much, so that noise is not magnified.
    pub min_y_span: f64,
    /// Names for x = 1, 2, 3 and so on, in place of the numbers.
    pub x_names: Vec<String>,
    pub style: Style,
    pub size: (u32, u32),
    pub series: Vec<Series>,
    /// An upright line, with its name.
    pub limit: Option<(f64, String)>,
}

impl Chart {
    pub fn new(title: &str, x_label: &str, y_label: &str, series: Vec<Series>) -> Self {
        let [title, x_label, y_label] = [title, x_label, y_label].map(str::to_owned);
        Self { title, x_label, y_label, series, size: (560, 300), ..Self::default() }
    }

    pub fn single(
        title: &str,
        x_label: &str,
        y_label: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self::new(
            title,
            x_label,
            y_label,
            vec![Series { points: points.into_iter().collect(), ..Series::default() }],
        )
    }

    /// The names in the legend, each with the index of its series. The last may explain the bounds.
    fn legend(&self) -> Vec<(Option<usize>, &str)> {
        let named = self.series.iter().enumerate().filter(|(_, series)| !series.name.is_empty());
        let mut lines = Vec::from_iter(named.map(|(index, series)| (Some(index), &*series.name)));
        let has_bounds =
            self.series.iter().any(|series| self.upper_bounds(series).next().is_some());
        lines.extend(has_bounds.then_some((None, UPPER_BOUND_NAME)));
        lines
    }

    /// In pixels, with the legend.
    pub fn outer_size(&self) -> (u32, u32) {
        let legend = self.legend();
        let longest = legend.iter().map(|(_, name)| name.chars().count() as i32).max();
        let width = longest.map_or(0, |letters| LEGEND_SAMPLE + LETTER_WIDTH * (letters + 3));
        let height = LEGEND_LINE * (legend.len() as i32 + 3);
        (self.size.0 + width as u32, self.size.1.max(height as u32))
    }

    fn fits(&self, &(x, y): &(f64, f64)) -> bool {
        let fits = |value: f64, log: bool| value.is_finite() && (!log || value > 0.0);
        let is_within = self.style != Style::Scatter || x.abs().max(y.abs()) < SCATTER_REACH;
        fits(x, self.log_x) && fits(y, self.log_y) && is_within
    }

    fn upper_bounds<'a>(&'a self, series: &'a Series) -> impl Iterator<Item = (f64, f64)> + 'a {
        let is_zero = |x: f64| self.log_y && series.points.contains(&(x, 0.0));
        let bounds = series.intervals.iter().filter(move |interval| is_zero(interval.0));
        bounds.map(|&(x, _, high)| (x, high)).filter(|point| self.fits(point))
    }

    pub fn svg(self) -> String {
        let ends = |series: &Series| {
            let ends = series.intervals.iter().flat_map(|&(x, low, high)| [(x, low), (x, high)]);
            Vec::from_iter(series.points.iter().copied().chain(ends))
        };
        let points =
            Vec::from_iter(self.series.iter().flat_map(ends).filter(|point| self.fits(point)));
        let xs = points.iter().map(|point| point.0).chain(self.limit.iter().map(|limit| limit.0));
        let (x, y) = match self.style {
            Style::Scatter => (-SCATTER_REACH..SCATTER_REACH, -SCATTER_REACH..SCATTER_REACH),
            _ => (
                extent(xs, self.log_x, 0.03),
                widened(
                    extent(points.iter().map(|point| point.1), self.log_y, 0.08),
                    self.min_y_span,
                ),
            ),
        };
        let mut svg = String::new();
        let curves = match (self.log_x, self.log_y) {
            (false, false) => self.draw(&mut svg, x, y),
            (false, true) => self.draw(&mut svg, x, logarithmic(y)),
            (true, false) => self.draw(&mut svg, logarithmic(x), y),
            (true, true) => self.draw(&mut svg, logarithmic(x), logarithmic(y)),
        };
        // Drawing into a string has nothing to fail on.
        curves.map_or(String::new(), |curves| svg.replacen("</svg>", &(curves + "</svg>"), 1))
    }

    /// Draws the axes, and returns the elements that go on them.
    fn draw<X, Y>(
        &self,
        svg: &mut String,
        x: X,
        y: Y,
    ) -> Result<String, DrawingAreaErrorKind<std::io::Error>>
    where
        X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let root = SVGBackend::with_string(svg, self.outer_size()).into_drawing_area();
        root.fill(&WHITE)?;
        let plot = root.clone().shrink((0, 0), self.size);
        let mut builder = ChartBuilder::on(&plot);
        let mut chart = builder
            .caption(printable(&self.title), (FONT, 19))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(64)
            .build_cartesian_2d(x, y)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(printable(&self.x_label))
            .y_desc(printable(&self.y_label))
            .label_style((FONT, 15))
            .x_labels(9.max(self.x_names.len() + 1))
            .y_labels(8);
        let x_tick = |x: &f64| match self.x_names.get((x.round() as usize).wrapping_sub(1)) {
            _ if self.x_names.is_empty() => tick(x),
            Some(name) if (x - x.round()).abs() < 1e-6 => printable(name),
            _ => String::new(),
        };
        mesh.x_label_formatter(&x_tick)
            .y_label_formatter(&tick)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.12))
            .draw()?;
        let heights = chart.y_range();
        let pixel = |(x, y): (f64, f64)| chart.backend_coord(&(x, y.max(heights.start)));
        let mut elements: String =
            (0..self.series.len()).map(|index| self.curve(index, &pixel)).collect();
        if let Some((x, name)) = &self.limit {
            let [top, bottom] = [heights.end, heights.start].map(|y| pixel((*x, y)));
            elements += &Pen::BLACK.line(&[top, bottom], 1);
            let width = LETTER_WIDTH * name.chars().count() as i32;
            let left = if top.0 > self.size.0 as i32 / 2 { top.0 - width } else { top.0 + 4 };
            elements += &marks::label((left, top.1 + 8), name);
        }
        root.present()?;
        Ok(elements + &self.draw_legend())
    }

    fn line_width(&self) -> u32 {
        if self.style == Style::Lines && self.series.len() == 1 { 1 } else { 2 }
    }

    fn draw_points(&self, index: usize, places: &[Pixel], marked: &[Pixel]) -> String {
        let pen = Pen(index);
        match self.style {
            Style::Scatter => pen.dots(places),
            _ if self.series[index].is_discrete => pen.markers(marked),
            Style::Lines => pen.line(places, self.line_width()),
            Style::LinesWithMarks => pen.line(places, self.line_width()) + &pen.markers(marked),
        }
    }

    fn curve(&self, index: usize, pixel: &dyn Fn((f64, f64)) -> Pixel) -> String {
        let series = &self.series[index];
        let drawn = Vec::from_iter(series.points.iter().copied().filter(|point| self.fits(point)));
        let places = Vec::from_iter(drawn.iter().map(|&point| pixel(point)));
        // A dense curve has markers only here and there.
        let step = if series.is_discrete { 1 } else { places.len().div_ceil(MAX_MARKERS).max(1) };
        let marked = Vec::from_iter(places.iter().copied().skip(index % step).step_by(step));
        let mut elements = self.draw_points(index, &places, &marked);
        // Bars and bounds at one x stand side by side, so that none hides another.
        let aside = |(x, y): Pixel| (x + 2 * index as i32 - self.series.len() as i32 + 1, y);
        for &(x, low, high) in
            series.intervals.iter().filter(|bar| drawn.iter().any(|point| point.0 == bar.0))
        {
            let top = pixel((x, high));
            elements += &Pen(index).bar(aside(top), pixel((x, low)).1 - top.1);
        }
        let bounds = self.upper_bounds(series).map(|point| aside(pixel(point)));
        elements + &Pen(index).upper_bounds(&Vec::from_iter(bounds))
    }

    fn draw_legend(&self) -> String {
        let left = self.size.0 as i32;
        let line = |(line, (index, name)): (i32, (Option<usize>, &str))| {
            let y = LEGEND_LINE * line;
            let middle = left + LEGEND_SAMPLE / 2;
            let sample = match index {
                Some(index) => {
                    self.draw_points(index, &[(left, y), (left + LEGEND_SAMPLE, y)], &[(middle, y)])
                }
                None => Pen::BLACK.upper_bounds(&[(middle, y - 6)]),
            };
            sample + &marks::label((left + LEGEND_SAMPLE + LETTER_WIDTH, y), name)
        };
        (2..).zip(self.legend()).map(line).collect()
    }
}

/// With ticks at 2 and 5 too, where there are few decades.
fn logarithmic(range: Range<f64>) -> WithKeyPoints<LogCoord<f64>> {
    let steps: &[f64] = if range.end < 2e3 * range.start { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let decades = range.start.log10().floor() as i32..=range.end.log10() as i32;
    let ticks = decades.flat_map(|decade| steps.iter().map(move |step| step * 10f64.powi(decade)));
    let ticks = ticks.filter(|tick| range.contains(tick)).collect();
    range.log_scale().with_key_points(ticks)
}

/// About its middle, or upward if it starts at zero.
fn widened(range: Range<f64>, min_span: f64) -> Range<f64> {
    let missing = (min_span - (range.end - range.start)).max(0.0);
    let below = if range.contains(&0.0) && range.start > -1.0 { 0.0 } else { missing / 2.0 };
    range.start - below..range.end + missing - below
}

fn tick(value: &f64) -> String {
    match value.abs() {
        1e-12..0.9e-3 => format!("{value:.0e}"),
        _ => rounded(*value, 4).to_string(),
    }
}

fn extent(values: impl Iterator<Item = f64> + Clone, log: bool, margin: f64) -> Range<f64> {
    let low = values.clone().reduce(f64::min).unwrap_or(1.0);
    let high = values.reduce(f64::max).unwrap_or(1.0);
    if log {
        let factor = (high / low).max(10.0).powf(margin);
        return (low / factor).min(high / 10.0)..high * factor;
    }
    let room = if high - low > 1e-9 * high.abs() { margin * (high - low) } else { 1.0 };
    // Counts and rates have nothing below zero to show.
    (if low >= 0.0 { (low - room).max(-0.1 * room) } else { low - room })..high + room
}
