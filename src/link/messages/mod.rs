//! Packets and records as numbered messages, which arrive whole and in order.

mod codel;
mod flow;
mod queue;
mod resequencer;
mod sender;
#[cfg(test)]
mod tests;

pub use resequencer::Resequencer;
pub use sender::{MessageSender, Service};

use crate::error::Result;
use crate::tx::Progress;

pub trait MessageSource: Send {
    /// Replaces `message` with the next. Returns false if there is none just now.
    fn next(&mut self, message: &mut Vec<u8>) -> Result<bool>;

    /// Whether each message is an IP packet.
    fn is_ip(&self) -> bool {
        false
    }

    /// How much of a file has been read.
    fn file_progress(&self) -> Option<Progress> {
        None
    }

    /// The packets that were lost before they could be read.
    fn missed(&self) -> u64 {
        0
    }
}
