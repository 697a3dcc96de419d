//! What a receiver learned from one subframe's control channels.

use crate::air::broadcast::PAGES_PER_FRAME;

pub const MOST_DHICH: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    Preamble,
    Master,
    System,
    Cpich,
    Ccpch,
    Pcich,
    Dscch,
    Lscch,
    Dhich,
    Joint,
    Inline,
}

impl Channel {
    pub const NAMES: [&str; 11] = [
        "preamble", "master", "system", "CPICH", "CCPCH", "PCICH", "DSCCH", "LSCCH", "DHICH",
        "joint", "inline",
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ControlReport {
    /// For each [`Channel`], the messages expected and those decoded.
    pub counts: [(u16, u16); Channel::NAMES.len()],
    pub pages: [Option<u16>; PAGES_PER_FRAME],
    /// Sixteen bits from each DHICH; 1 is ACK.
    pub acks: [Option<u16>; MOST_DHICH],
    /// The ACK/NACK bits that differ from the test pattern, if that is what was sent.
    pub ack_errors: Option<u16>,
}

impl ControlReport {
    pub fn count(&mut self, channel: Channel, good: bool) {
        let (expected, decoded) = &mut self.counts[channel as usize];
        *expected += 1;
        *decoded += u16::from(good);
    }
}
