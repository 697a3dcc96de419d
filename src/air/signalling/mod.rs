//! How grants reach the receiver. A scheme may bring control channels of its own.

mod carrier;
mod compact;
mod compact_format;
mod fixed;
mod report;

pub use carrier::Carrier;
pub use compact_format::CompactFormat;
pub use fixed::FixedAllocation;
pub use report::{Channel, ControlReport, MAX_ACK_CHANNELS, PAGES_PER_FRAME, Role};

use super::mib::Mib;
use super::{Allocation, GrantContext, SubframeTime};
use crate::coding::bits::Bits;
use crate::dsp::Complex32;
use crate::error::Result;
use crate::grid::{Bin, Canvas, Layout};

/// The part of the system information that shapes the control channels.
pub trait Format: Send + Sync {
    /// `kinds` are the scheme's kinds of resource.
    fn write(&self, kinds: &[&str], bits: &mut Bits);

    fn signalling(
        &self,
        mib: &Mib,
        info: &GrantContext,
        layout: &Layout,
    ) -> Result<Box<dyn Signalling>>;

    /// Whether it is the format that serves every scheme.
    fn is_compact(&self) -> bool {
        false
    }

    /// The most users in one subframe.
    fn max_users(&self) -> usize {
        super::MAX_USERS
    }

    /// The channels that carry 16 ACK/NACK bits each.
    fn ack_channels(&self) -> usize {
        0
    }

    /// Whether the broadcast channel has twice its usual bins.
    fn widens_broadcast(&self) -> bool {
        false
    }
}

/// A subframe after the matched filter: y·conj(h)/noise and |h|²/noise for each bin.
#[derive(Clone, Copy)]
pub struct Received<'a> {
    pub matched: &'a [Complex32],
    pub sinrs: &'a [f32],
}

/// The bins that one control channel takes in a subframe, and the bits that it carries there.
#[derive(Debug, Clone)]
pub struct ControlUse {
    pub channel: Channel,
    pub bins: Vec<Bin>,
    pub bits: f64,
}

/// Both ends build one from the system information. `first` stands for subframe 0.
pub trait Signalling: Send {
    /// Takes the control channels' bins out of the users' map.
    fn reserve(&self, _allocation: &Allocation, _first: bool, _canvas: &mut Canvas) -> Result<()> {
        Ok(())
    }

    /// Drops the grants that subframe 0 has no room to signal.
    fn trim_first(&self, _allocation: &mut Allocation) {}

    /// `acks` has 16 bits for each of their channels; without it they carry the test pattern.
    fn transmit(
        &mut self,
        _time: SubframeTime,
        _allocation: &Allocation,
        _acks: Option<&[u16]>,
        _grid: &mut [Complex32],
    ) {
    }

    /// Replaces `allocation` with the grants that can be decoded, or that are known to persist.
    fn receive(
        &mut self,
        time: SubframeTime,
        received: Received,
        allocation: &mut Allocation,
        report: &mut ControlReport,
    );

    /// [`Self::receive`] reads no bin from this one on.
    fn extent(&self, _first: bool) -> usize {
        usize::MAX
    }

    fn uses(&self, _allocation: &Allocation, _first: bool) -> Vec<ControlUse> {
        Vec::new()
    }

    /// Says so if the grants will fail sooner than the data that they describe.
    fn weakness(&self) -> Option<String> {
        None
    }
}
