//! Says in plain words what went wrong. A remedy is stated as fact only if it was tried and
//! worked; otherwise a warning says what was seen.

mod bands;
mod causes;
mod files;
mod gaps;
mod input;
mod interference;
mod link;
mod losses;
mod lte;
mod no_cell;
mod own;
mod samples;
mod streams;

pub use files::{of_all_files, of_delivery};
pub use input::{Input, Trials, WIDER_CELL};
pub use link::{of_received_packets, of_sent_file, of_sent_link};
pub use lte::of_lte;
pub use no_cell::{of_bare_preamble, of_no_cell};
pub use own::of_reception;
pub use samples::{of_antennas, of_samples, of_tuning};
pub use streams::{of_radio, of_socket, of_stalls, of_weak_link};

use crate::results::Warning;

pub fn of_early_stop() -> Warning {
    Warning::new("stopped", "the run was stopped before any samples were decoded")
}

/// Makes warnings from a transmitter's remarks on its users.
pub fn of_formats(remarks: Vec<String>) -> Vec<Warning> {
    remarks.into_iter().map(|message| Warning::new("weak_format", message)).collect()
}
