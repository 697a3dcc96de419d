//! The air interface's clock.

use crate::grid::SUBFRAMES_PER_FRAME;

pub const FRAME_NUMBER_BITS: usize = 10;

/// A subframe's place in the cycle of 1024 frames.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SubframeTime(u16);

impl SubframeTime {
    /// The time of a transmission's subframe that has `count` others before it.
    pub fn after(count: u64) -> Self {
        Self::default().plus(count as i64)
    }

    pub const CYCLE: usize = SUBFRAMES_PER_FRAME << FRAME_NUMBER_BITS;

    pub fn new(frame: usize, subframe: usize) -> Self {
        Self(((frame * SUBFRAMES_PER_FRAME + subframe) % Self::CYCLE) as u16)
    }

    /// The subframes since the cycle began.
    pub fn count(self) -> usize {
        self.0.into()
    }

    pub fn frame(self) -> usize {
        usize::from(self.0) / SUBFRAMES_PER_FRAME
    }

    pub fn subframe(self) -> usize {
        usize::from(self.0) % SUBFRAMES_PER_FRAME
    }

    /// Whether this is subframe 0, which holds the preamble and the master block.
    pub fn is_first(self) -> bool {
        self.subframe() == 0
    }

    pub fn is_last(self) -> bool {
        self.subframe() == SUBFRAMES_PER_FRAME - 1
    }

    pub fn plus(self, subframes: i64) -> Self {
        Self((i64::from(self.0) + subframes).rem_euclid(Self::CYCLE as i64) as u16)
    }

    /// The subframes from `earlier` to this one, less than a cycle.
    pub fn since(self, earlier: Self) -> usize {
        usize::from(self.plus(-i64::from(earlier.0)).0)
    }
}

/// Whether this step of a repeating pattern falls only on subframe 0, which has the preamble.
pub fn is_always_first(step: usize, period: usize) -> bool {
    step.is_multiple_of(SUBFRAMES_PER_FRAME) && period.is_multiple_of(SUBFRAMES_PER_FRAME)
}
