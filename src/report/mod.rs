//! Pictures, pages and exported data.

pub mod grid_picture;
pub mod grid_view;

/// Makes text safe inside HTML and SVG.
pub fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;")];
    let printable: String = text.chars().filter(|&c| !c.is_control() || c == '\n').collect();
    entities.iter().fold(printable, |text, (character, entity)| text.replace(*character, entity))
}
