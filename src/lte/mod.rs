//! What is LTE's alone, by Release 8 of TS 36.211, 36.212, 36.213 and 36.331.
//!
//! An LTE slot is as long as our subframe. It passes through the same front end, search, loops,
//! estimator and equalizer, and its bits through the same demapper and decoders.

mod allocation;
mod block_size;
mod cell;
mod control;
mod control_region;
mod dci;
mod decoder;
mod diversity;
mod frame_reader;
mod harq;
mod mib;
mod references;
mod report;
pub mod rrc;
mod shared_channel;
mod tally;
mod tdd;
mod test_model;

pub use cell::Cell;
pub use dci::USER_RNTIS;
pub use decoder::{Block, Decoder, Subframe};
pub use tally::Tally;
pub use tdd::DIRECTIONS;

use crate::grid::CyclicPrefix;
use crate::rx::search::{Duplex, Found, Identity, LteCell, Slots};
use crate::rx::track::FrameReader;
use crate::rx::{Histories, LteDetector, LteLock, SearchSettings};

/// Makes LTE cells known to the receiver.
#[derive(Debug)]
pub struct LteCells;

impl LteDetector for LteCells {
    fn known_symbols(&self, cell_id: u16, cp: CyclicPrefix) -> Slots {
        references::centre(cell_id, cp, 0)
    }

    fn read(
        &self,
        received: &Slots,
        cell_id: u16,
        cp: CyclicPrefix,
        duplex: Duplex,
    ) -> Option<LteCell> {
        mib::read(received, cell_id, cp, duplex)
    }

    fn complete(&self, found: &mut Found, history: &Histories, settings: &SearchSettings) {
        if let Some(cell) = test_model::widened(found, history, settings) {
            found.identity = Identity::Lte(cell.mib);
        }
    }

    fn frame_reader(
        &self,
        lock: LteLock,
        settings: &SearchSettings,
    ) -> Option<Box<dyn FrameReader>> {
        Some(Box::new(frame_reader::LteFrameReader::new(lock, Cell::of(&lock.found)?, settings)))
    }
}
