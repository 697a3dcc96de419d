//! The transmitter without threads, for callers that need each subframe's samples before they
//! decide on the next.

use super::{BitSource, Shaping, TxSubframe};
use crate::air::Design;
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
    pub fn new(design: &Design, shaping: Option<Shaping>) -> Result<Self> {
        Ok(Self {
            source: BitSource::new(design)?,
            subframe: TxSubframe::default(),
            stages: super::stages(&design.cell, shaping),
        })
    }

    /// Replaces `samples` with the next subframe of the schedule.
    pub fn next(&mut self, samples: &mut Vec<Complex32>) -> Result<()> {
        self.source.next(&mut self.subframe)?;
        self.modulate(samples)
    }

    /// Replaces `samples` with the subframe that the source has just made.
    pub fn modulate(&mut self, samples: &mut Vec<Complex32>) -> Result<()> {
        self.stages.process(&mut self.subframe, &mut |made| {
            std::mem::swap(made, samples);
            Ok(())
        })
    }
}
