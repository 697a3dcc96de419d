//! The link layer: what rides on transport blocks, and what decides who is sent one.
//!
//! An endpoint has two halves, so that they can run on different threads. A [`LinkReceiver`] is
//! given each received subframe, and makes reports. A [`LinkSender`] is given the other end's
//! reports, and makes each subframe's grants and blocks. Neither opens a file or a socket, or reads
//! a clock, so flowgraphs, experiments and the library all drive the same two.

mod block_limit;
mod demultiplexer;
mod direct;
pub mod feedback;
pub mod file;
pub mod messages;
mod payload;
mod receiver;
pub mod scheduler;
mod sender;
mod user_blocks;

pub use demultiplexer::Demultiplexer;
pub use direct::DirectTransmitter;
pub use payload::{PacketSink, Payload, Prbs, Receipt};
pub use receiver::LinkReceiver;
pub use sender::LinkSender;
pub use user_blocks::UserTotals;
