//! How a chart's curves are drawn. They differ by colour, dash and marker, so that they stay apart
//! in print. Places are in pixels.

use super::escape;

/// Okabe and Ito's colours, which stay apart for colour-blind readers, and three more.
const COLOURS: [&str; 10] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1e1e1e", "#7846c8",
    "#8c8c8c", "#825a1e",
];
const DASHES: [&str; 5] = ["none", "8 4", "2 3", "9 3 2 3", "4 2"];
/// Paths from the point: a circle, a square, a triangle, a diamond, a cross, a plus and a wedge.
const MARKERS: [&str; 7] = [
    "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "m-3-3h6v6h-6z",
    "m0-4l4 7h-8z",
    "m0-4.5l4 4.5l-4 4.5l-4-4.5z",
    "m-4-4l8 8m0-8l-8 8",
    "m-5 0h10m-5-5v10",
    "m-3-4l7 4l-7 4z",
];
/// A bar with an arrow that points down from it.
const UPPER_BOUND: &str = "m-4 0h8m-4 0v12m-3-4l3 4l3-4";

pub type Pixel = (i32, i32);

/// The style of a chart's n-th curve.
#[derive(Clone, Copy)]
pub struct Pen(pub usize);

impl Pen {
    pub const BLACK: Self = Self(6);

    fn colour(self) -> &'static str {
        COLOURS[self.0 % COLOURS.len()]
    }

    fn path(self, shape: &str, places: &[Pixel], style: &str) -> String {
        let steps: String = places.iter().map(|(x, y)| format!("M{x} {y}{shape}")).collect();
        if steps.is_empty() {
            steps
        } else {
            format!("<path d=\"{steps}\" stroke=\"{}\" {style}/>\n", self.colour())
        }
    }

    pub fn line(self, places: &[Pixel], width: u32) -> String {
        let points: String = places.iter().map(|(x, y)| format!("{x},{y} ")).collect();
        format!(
            "<polyline points=\"{points}\" fill=\"none\" stroke=\"{}\" stroke-width=\"{width}\" stroke-dasharray=\"{}\"/>\n",
            self.colour(),
            DASHES[self.0 % DASHES.len()]
        )
    }

    pub fn markers(self, places: &[Pixel]) -> String {
        let style = format!("stroke-width=\"1.5\" fill=\"{}\"", self.colour());
        self.path(MARKERS[self.0 % MARKERS.len()], places, &style)
    }

    pub fn dots(self, places: &[Pixel]) -> String {
        self.path("h0.1", places, "stroke-width=\"2.4\" stroke-linecap=\"round\" opacity=\"0.7\"")
    }

    pub fn upper_bounds(self, places: &[Pixel]) -> String {
        self.path(UPPER_BOUND, places, "stroke-width=\"1.5\" fill=\"none\" class=\"upper-bound\"")
    }

    /// A thin line from a place straight down by this many pixels.
    pub fn bar(self, top: Pixel, length: i32) -> String {
        self.path(&format!("v{length}"), &[top], "fill=\"none\"")
    }
}

/// Text that begins at a place, and is centred on it in height.
pub fn label((x, y): Pixel, text: &str) -> String {
    format!(
        "<text x=\"{x}\" y=\"{}\" font-family=\"sans-serif\" font-size=\"12\">{}</text>\n",
        y + 4,
        escape(text)
    )
}
