//! Pictures, pages and exported data.

pub mod annotations;
pub mod bench_output;
pub mod bench_plots;
mod channel_output;
pub mod chart;
pub mod collisions;
pub mod exports;
pub mod grid_picture;
pub mod grid_view;
mod heat_map;
pub mod html;
pub mod lte_output;
mod marks;
pub mod overlay;
pub mod pcap;
pub mod rx_page;
pub mod sim_output;
mod sim_plot;
pub mod spectrum;
pub mod summary;
pub mod trace;

use crate::units::is_printable;

/// Makes text safe inside HTML and SVG.
pub fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;")];
    let printable: String = text.chars().filter(|&c| is_printable(c) || c == '\n').collect();
    entities.iter().fold(printable, |text, (character, entity)| text.replace(*character, entity))
}
