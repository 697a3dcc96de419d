//! Writes what a subframe holds beside its users' data: pilots, the preamble, the broadcast and
//! the grants.

use crate::air::broadcast::Broadcast;
use crate::air::signalling::MAX_ACK_CHANNELS;
use crate::air::signalling::PAGES_PER_FRAME;
use crate::air::{Allocation, Design, Downlink, KnownSymbols, SubframeTime};
use crate::dsp::Complex32;
use crate::error::Result;
use crate::grid::SUBFRAMES_PER_FRAME;

/// Gives the 16 ACK/NACK bits of one channel, from the subframe's count and the channel's index.
pub type AckSource = Box<dyn FnMut(u64, usize) -> u16 + Send>;

pub struct Framer {
    pub downlink: Downlink,
    /// Without it, the acknowledgement channels carry the test pattern.
    pub acks: Option<AckSource>,
    known: KnownSymbols,
    broadcast: Broadcast,
    paged_ids: Vec<u16>,
}

impl Framer {
    pub fn new(design: &Design, downlink: Downlink) -> Result<Self> {
        let mut broadcast = downlink.broadcast()?;
        broadcast.set_info(&downlink.info.write());
        Ok(Self {
            known: KnownSymbols::new(downlink.mib),
            paged_ids: design.scheme.paged_ids(&design.cell)?,
            downlink,
            broadcast,
            acks: None,
        })
    }

    /// Replaces `grid` with that of the subframe which has `count` others before it.
    pub fn write(&mut self, count: u64, allocation: &Allocation, grid: &mut Vec<Complex32>) {
        let time = SubframeTime::after(count);
        self.known.write(time, usize::MAX, grid);
        if time.is_first() {
            let pages = self.paged_ids.len().min(PAGES_PER_FRAME);
            let first = pages * (count as usize / SUBFRAMES_PER_FRAME);
            let id_in_turn = |turn: usize| self.paged_ids[turn % self.paged_ids.len()];
            self.broadcast.set_pages((first..first + pages).map(id_in_turn));
        }
        self.broadcast.transmit(time, grid);
        let mut words = [0; MAX_ACK_CHANNELS];
        let channels = self.downlink.info.format.ack_channels();
        if let Some(source) = self.acks.as_mut().filter(|_| !time.is_first()) {
            (0..channels).for_each(|index| words[index] = source(count, index));
        }
        let acks = self.acks.as_ref().map(|_| &words[..]);
        self.downlink.signalling.transmit(time, allocation, acks, grid);
    }
}
