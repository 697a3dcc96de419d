//! How grants reach the receiver. Each family of schemes has its own control channels.

mod joint;
mod report;
mod semi_static;
mod shared;

pub use joint::JointFormat;
pub use report::{Channel, ControlReport, MOST_DHICH};
pub use shared::{SharedFormat, single_lrchs, tree};

use super::fields::{Reader, write_resources};
use super::master::Master;
use super::{Allocation, SubframeTime, SystemInfo};
use crate::coding::bits::Bits;
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::grid::schemes::{drch_lrch, dvrb};
use crate::grid::{Bin, Canvas, Layout, Pilots, Resource};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    /// The system information holds the one allocation.
    SemiStatic,
    /// Paper D's shared control channels.
    Shared,
    /// Paper E's jointly coded message.
    Joint,
}

impl Family {
    pub fn of(scheme_name: &str) -> Self {
        match scheme_name {
            drch_lrch::NAME => Self::Shared,
            dvrb::NAME => Self::Joint,
            _ => Self::SemiStatic,
        }
    }

    /// By the master block's scheme code.
    pub fn of_code(scheme_code: usize) -> Self {
        match scheme_code {
            3 => Self::Shared,
            4 => Self::Joint,
            _ => Self::SemiStatic,
        }
    }

    pub fn default_pilots(self) -> Pilots {
        if self == Self::Shared { Pilots::Fdm } else { Pilots::Tdm }
    }

    pub fn check_pilots(self, pilots: Pilots) -> Result<()> {
        if (self == Self::Shared) == (pilots == Pilots::Tdm) {
            let message = format!(
                "`{}` pilots do not suit this scheme: drch-lrch takes `fdm` or `scattered`, and the others `tdm`",
                pilots.name()
            );
            return Err(Error::config(message).at_key("cell.pilots"));
        }
        Ok(())
    }
}

/// The part of the system information that shapes the control channels.
#[derive(Debug, Clone, PartialEq)]
pub enum Format {
    /// Each user's resources.
    SemiStatic(Vec<Vec<Resource>>),
    Shared(SharedFormat),
    Joint(JointFormat),
}

impl Format {
    pub fn dhich_count(&self) -> usize {
        if let Self::Shared(format) = self { format.dhich_count } else { 0 }
    }

    pub fn write(&self, kinds: &[&str], bits: &mut Bits) {
        match self {
            Self::SemiStatic(users) => {
                users.iter().for_each(|resources| write_resources(bits, kinds, resources.iter()))
            }
            Self::Shared(format) => format.write(bits),
            Self::Joint(format) => format.write(bits),
        }
    }

    pub fn read(
        family: Family,
        kinds: &[&'static str],
        users: usize,
        reader: &mut Reader,
    ) -> Option<Self> {
        Some(match family {
            Family::SemiStatic => Self::SemiStatic(
                (0..users).map(|_| reader.resources(kinds)).collect::<Option<_>>()?,
            ),
            Family::Shared => Self::Shared(SharedFormat::read(reader)?),
            Family::Joint => Self::Joint(JointFormat::read(reader)?),
        })
    }
}

/// A subframe after the matched filter: y·conj(h)/noise and |h|²/noise for each bin.
#[derive(Clone, Copy)]
pub struct Received<'a> {
    pub matched: &'a [Complex32],
    pub weights: &'a [f32],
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

    /// `acks` has 16 bits for each DHICH; without it they carry the test pattern.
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

    fn uses(&self, _allocation: &Allocation, _first: bool) -> Vec<ControlUse> {
        Vec::new()
    }

    /// Says so if the grants will fail sooner than the data that they describe.
    fn weakness(&self) -> Option<String> {
        None
    }
}

pub fn build(master: &Master, info: &SystemInfo, layout: &Layout) -> Result<Box<dyn Signalling>> {
    Ok(match &info.format {
        Format::SemiStatic(users) => Box::new(semi_static::SemiStatic::new(info, users)),
        Format::Shared(format) => Box::new(shared::Shared::new(master, info, format, layout)?),
        Format::Joint(format) => Box::new(joint::Joint::new(master, info, *format, layout)?),
    })
}

/// "users 0, 1, 2", shortened if there are many.
pub fn name_users(info: &SystemInfo) -> String {
    let ids: Vec<String> = info.users.iter().map(|user| user.0.to_string()).collect();
    match ids.as_slice() {
        [only] => format!("user {only}"),
        [first, second, .., last] if ids.len() > 12 => {
            format!("the {} users {first}, {second}, ..., {last}", ids.len())
        }
        _ => format!("users {}", ids.join(", ")),
    }
}
