//! Packets and records as numbered messages, which arrive whole and in order.

mod codel;
mod flow;
mod queue;
mod resequencer;
mod sender;
mod source;
#[cfg(test)]
mod tests;

pub use resequencer::Resequencer;
pub use sender::{MessageSender, Service};
pub use source::MessageSource;
