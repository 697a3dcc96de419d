//! The jobs that receive: our cells, LTE's, and the scan. The command, Rust and Python all run
//! these.
//!
//! They share one policy of where to look for a cell:
//!
//! 1. A capture's unknown format or rate is found by [`trial`].
//! 2. The receiver searches near the centre.
//! 3. If it finds nothing in a file, the whole band is searched, and the file read again ([`job`]).
//! 4. If a radio was set too narrow for the cell, it is set again ([`widening`]).
//! 5. If little was decoded after all, other formats and rates are tried ([`remedies`]).

mod capture_feed;
mod feedback_sender;
mod job;
mod live;
mod lte;
mod lte_outputs;
mod observers;
mod own;
mod payloads;
mod plugs;
mod prefix_rate;
mod recorder;
mod remedies;
mod retune;
mod scan;
mod shutdown;
mod source;
mod trial;
pub mod widening;

pub use job::report_of;
pub use live::{LiveView, Reception, Snapshot};
pub use lte::LteReceiver;
pub use own::{Receiver, Surroundings};
pub use plugs::{Inspector, RxPlugs};
pub use scan::scan;
pub use source::{Plugged, Slice, Source};
