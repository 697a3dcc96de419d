//! The receiver's end of the feedback loop, and the messages that close it.

mod message;
mod piggyback;
mod queue;
mod reporter;

pub use message::Feedback;
pub use piggyback::{ReportCarrier, ReportSlot};
pub use queue::FeedbackQueue;
pub use reporter::Reporter;
