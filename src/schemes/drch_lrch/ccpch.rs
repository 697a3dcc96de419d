//! Where paper D's broadcast channel lies: in the first leaves of the tree.

use super::channels::CCPCH;
use super::tree::leaf_places;
use crate::air::broadcast::BroadcastBins;
use crate::air::mib::Mib;
use crate::error::{Error, Result};
use crate::grid::{Cell, Layout};

/// Paper D's 320 bits are four segments, the last for paging. More come in fours.
fn ccpch_segments(mib: &Mib) -> usize {
    (mib.segments + 1).next_multiple_of(4)
}

/// The leaves of the DRCH tree that the CCPCH takes.
pub fn ccpch_leaves(mib: &Mib) -> usize {
    (ccpch_segments(mib) / 2) << usize::from(mib.wide_broadcast)
}

pub fn bins(mib: &Mib, cell: &Cell, layout: &Layout) -> Result<BroadcastBins> {
    let too_long =
        || Error::config("the system information is too long for the CCPCH; use fewer users");
    let places = leaf_places(cell, 0..ccpch_leaves(mib)).ok_or_else(too_long)?;
    let bins = [false, true].map(|first| layout.open_bins(places.iter().copied(), first).collect());
    Ok(BroadcastBins { channel: CCPCH, bins, segments: ccpch_segments(mib) })
}
