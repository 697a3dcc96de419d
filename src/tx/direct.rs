//! The transmitter without threads, for callers that need each subframe's samples before they
//! decide on the next.

use super::{BitSource, RateConverter, TxSubframe};
use crate::air::{Allocation, Design};
use crate::dsp::Complex32;
use crate::error::Result;
use crate::stage::Stage;
use crate::stage::Stages;

pub struct DirectTransmitter {
    pub source: BitSource,
    /// The latest subframe, with its payloads and scrambled bits.
    pub subframe: TxSubframe,
    stages: Stages<TxSubframe, Vec<Complex32>>,
}

impl DirectTransmitter {
    pub fn new(design: &Design, converter: Option<RateConverter>) -> Result<Self> {
        Ok(Self {
            source: BitSource::new(design)?,
            subframe: TxSubframe::default(),
            stages: super::stages(&design.cell, converter),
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
        self.stages.process(&mut self.subframe, &mut |made| {
            std::mem::swap(made, samples);
            Ok(())
        })
    }
}
