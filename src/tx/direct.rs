//! The transmitter's stages called one after another, for callers that need each subframe's
//! samples before they decide on the next.

use super::{BitSource, Modulator, Payload, TxSubframe};
use crate::air::{Allocation, Design};
use crate::coding::transport::TransportEncoder;
use crate::dsp::Complex32;
use crate::error::Result;

pub struct DirectTransmitter {
    pub source: BitSource,
    /// The latest subframe, with its payloads and scrambled bits.
    pub subframe: TxSubframe,
    encoder: TransportEncoder,
    modulator: Modulator,
}

impl DirectTransmitter {
    /// Every user is sent the PRBS.
    pub fn new(design: &Design) -> Result<Self> {
        let (downlink, steps) = design.build()?;
        let source = BitSource::new(
            downlink,
            steps,
            design.users.iter().map(|_| Payload::Prbs).collect(),
            None,
        )?;
        Ok(Self {
            source,
            subframe: TxSubframe::default(),
            encoder: TransportEncoder::default(),
            modulator: Modulator::new(&design.cell),
        })
    }

    /// Replaces `samples` with the next subframe: of the schedule, or of a scheduler's `allocation`.
    pub fn next(
        &mut self,
        allocation: Option<&Allocation>,
        samples: &mut Vec<Complex32>,
    ) -> Result<()> {
        match allocation {
            Some(allocation) => self.source.next_with(allocation, &mut self.subframe)?,
            None => self.source.next(&mut self.subframe)?,
        }
        self.subframe.encode(&mut self.encoder);
        self.subframe.scramble();
        self.subframe.map_qam();
        self.subframe.map_grid();
        self.modulator.modulate(&self.subframe.grid, samples);
        Ok(())
    }
}
