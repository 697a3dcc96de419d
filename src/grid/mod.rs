//! The time-frequency grid: numerology, pilot patterns, plans, the mapper and the demapper.
//! Index arithmetic only, and no scheme by name.

mod canvas;
mod cell;
mod hopping;
mod layout;
mod mapper;
mod marks;
mod numerology;
mod options;
mod pilots;
mod plan;
mod resource;
mod sorting;
mod virtual_blocks;

pub use canvas::Canvas;
pub use cell::Cell;
pub use hopping::Hop;
pub use layout::{Layout, MIB_SUBCARRIERS, PREAMBLE_SYMBOLS};
pub use mapper::Mapper;
pub use marks::FREE;
pub use numerology::*;
pub use options::{OptionValue, Options, SchemeOption};
pub use pilots::{PilotPattern, PilotSpan, Pilots, TILE_SUBCARRIERS};
pub use plan::{PARTS, Plan};
pub use resource::{MAX_FIELDS, Request, Resource, merge_ranges, parse_resources, show_resources};
pub use virtual_blocks::{DistributedBlocks, block_group};

/// A place in a subframe: symbol · occupied subcarriers + subcarrier.
pub type Bin = u16;
