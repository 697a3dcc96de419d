//! The time-frequency grid and the schemes that share it out. Index arithmetic only.

mod canvas;
mod cell;
pub mod collisions;
mod layout;
mod numerology;
mod options;
mod plan;
mod resource;
mod scheme;
pub mod schemes;
mod series;
pub mod series_search;
mod sorting;

pub use canvas::Canvas;
pub use cell::Cell;
pub use layout::{Layout, MASTER_SUBCARRIERS, PREAMBLE_SYMBOLS, Pilots, TILE_SUBCARRIERS};
pub use numerology::*;
pub use options::{OptionValue, Options, SchemeOption};
pub use plan::{PARTS, Plan};

pub use crate::dsp::scatter::{gather, scatter};
pub use resource::{Resource, merge_ranges, parse_resources, show_resources};
pub use scheme::{Request, Scheme, Schemes, free_indices};

/// A place in a subframe: symbol · occupied subcarriers + subcarrier.
pub type Bin = u16;
