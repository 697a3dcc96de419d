//! The control channels, and the numbers of their scrambling sequences.

use crate::air::scrambling::Sequence;
use crate::air::signalling::{Channel, Role};

pub const CCPCH: Channel = Channel { role: Role::SystemAndPaging, name: "CCPCH" };
pub const PCICH: Channel = Channel { role: Role::Indicator, name: "PCICH" };
pub const DSCCH: Channel = Channel { role: Role::Grants, name: "DSCCH" };
pub const LSCCH: Channel = Channel { role: Role::InBandGrants, name: "LSCCH" };
pub const DHICH: Channel = Channel { role: Role::Acks, name: "DHICH" };

pub const PCICH_SEQUENCE: Sequence = Sequence(5);
pub const DSCCH_SEQUENCE: Sequence = Sequence(6);
pub const LSCCH_SEQUENCE: Sequence = Sequence(7);
pub const DHICH_SEQUENCE: Sequence = Sequence(8);
pub const ACK_PATTERN_SEQUENCE: Sequence = Sequence(9);
