//! Picks the reader for the kind of cell that the search has found.

use super::FrameReader;
use super::own_frames::OwnFrameReader;
use crate::rx::search::{Found, Identity};
use crate::rx::{LteLock, SearchSettings};

/// Makes the lock of this number, if the cell is one that can be followed.
pub fn frame_reader(
    number: u64,
    found: &Found,
    settings: &SearchSettings,
) -> Option<Box<dyn FrameReader>> {
    match found.identity {
        Identity::Gridwave { mib, frame } => {
            Some(Box::new(OwnFrameReader::new(number, found, mib, frame, settings)))
        }
        _ => settings.lte?.frame_reader(LteLock { number, found: *found }, settings),
    }
}
