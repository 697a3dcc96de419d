//! A subframe on its way from bits to a full grid.

use std::sync::Arc;

use crate::air::{Grant, SubframeTime, scrambling};
use crate::coding::bits::Bits;
use crate::coding::transport::{Transmission, TransportEncoder};
use crate::dsp::{Complex32, ZERO, qam};
use crate::grid::{PARTS, Plan};
use crate::stage::Recycled;

#[derive(Default)]
pub struct TxBlock {
    /// The user's place in the plan.
    pub user: usize,
    pub grant: Grant,
    pub transmission: Transmission,
    pub payload: Vec<u8>,
    pub coded: Bits,
    pub symbols: Vec<Complex32>,
}

#[derive(Default)]
pub struct TxSubframe {
    pub cell_id: u16,
    pub time: SubframeTime,
    pub plan: Option<Arc<Plan>>,
    pub blocks: Recycled<TxBlock>,
    /// Holds pilots and control from the start, and the users' symbols after [`Self::map_grid`].
    pub grid: Vec<Complex32>,
}

impl TxSubframe {
    pub fn encode(&mut self, encoder: &mut TransportEncoder) {
        self.blocks
            .iter_mut()
            .for_each(|block| encoder.encode(block.transmission, &block.payload, &mut block.coded));
    }

    pub fn scramble(&mut self) {
        for block in self.blocks.iter_mut() {
            scrambling::data(self.cell_id, block.grant.user_id, self.time)
                .scramble(&mut block.coded);
        }
    }

    pub fn map_qam(&mut self) {
        for block in self.blocks.iter_mut() {
            block.symbols.resize(block.transmission.symbols, ZERO);
            qam::modulate(block.grant.mcs.modulation, block.coded.words(), &mut block.symbols);
        }
    }

    pub fn map_grid(&mut self) {
        let Some(plan) = &self.plan else { return };
        for part in PARTS {
            self.blocks
                .iter()
                .for_each(|block| plan.map(part, block.user, &block.symbols, &mut self.grid));
        }
    }
}
