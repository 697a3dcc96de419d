//! The largest block that a user can be sent, which must hold its payload's headers.

use crate::air::Mcs;
use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy)]
pub struct BlockLimit {
    /// The most that the user has in any subframe.
    pub bins: usize,
    /// The one that was configured.
    mcs: Mcs,
    /// The room in those bins, at the densest MCS that may be used.
    body_bytes: usize,
}

impl BlockLimit {
    pub fn new(bins: usize, mcs: Mcs, has_link_adaptation: bool) -> Self {
        let [.., densest] = Mcs::LADDER;
        let body_bytes = if has_link_adaptation { densest } else { mcs }.body_bytes(bins);
        Self { bins, mcs, body_bytes }
    }

    pub(super) fn check(self, user_id: u16, needed_bytes: usize) -> Result<()> {
        let Self { bins, mcs, body_bytes } = self;
        if body_bytes >= needed_bytes {
            return Ok(());
        }
        let denser = mcs.with_room_for(needed_bytes, bins);
        let other_remedy =
            denser.map_or(String::new(), |denser| format!(", or an MCS from {denser} up"));
        Err(Error::config(format!(
            "user {user_id}'s blocks are too small: its {bins} bins hold {body_bytes} bytes, and a scheduler, packets or reports need {needed_bytes} here; give it more resources{other_remedy}"
        )))
    }

    /// Says so if link adaptation cannot go down to the configured MCS.
    pub(super) fn warning(self, user_id: u16, needed_bytes: usize) -> Option<String> {
        let Self { bins, mcs, .. } = self;
        let weakest = mcs.with_room_for(needed_bytes, bins).filter(|&weakest| weakest != mcs)?;
        Some(format!(
            "user {user_id}'s {bins} bins cannot hold a segment with {mcs}, so link adaptation goes no lower than {weakest}"
        ))
    }
}
