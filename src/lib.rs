//! A streaming OFDMA transmitter and blind receiver whose resource mapping is chosen by a flag.
//!
//! A [`Flowgraph`] is configured with the keys of a flowgraph file, and running it gives a
//! [`Report`]. This one sends bytes through a noisy channel and gets them back:
//!
//! ```
//! use gridwave::Flowgraph;
//!
//! let mut flowgraph = Flowgraph::new();
//! flowgraph.set("cell.scheme", "rs-split")?.set("channel.snr_db", "8")?;
//! flowgraph.send_payload(&b"hello"[..]).receive_payload(std::io::sink());
//! let report = flowgraph.run()?;
//! assert!(report.is_success());
//! assert_eq!(report.rx.unwrap().users[0].bytes, 5);
//! # Ok::<(), gridwave::Error>(())
//! ```
//!
//! Three kinds of thing can be plugged in: a mapping [`Scheme`], a [`Stage`] that works on the
//! samples, and a [`SampleSource`] or [`SampleSink`].

mod air;
mod bench;
mod capture;
mod channel;
mod cli;
mod coding;
mod config;
mod dsp;
mod error;
mod files;
mod flowgraph;
mod grid;
mod pipeline;
mod radio;
mod report;
mod rx;
mod sim;
mod stage;
mod stop;
mod tx;
mod units;

pub use capture::{SampleSink, SampleSource};
pub use error::{Error, ErrorKind, Result};
pub use flowgraph::{Flowgraph, Report};
pub use grid::{Canvas, Cell, Options, Request, Resource, Scheme, SchemeOption};
pub use num_complex::Complex32;
pub use stage::{Emit, Stage};
pub use stop::RunHandle;

// For this package's own program and benchmarks only. They may change in any release.
#[doc(hidden)]
pub use {bench::workloads, cli::main as cli_main};

/// The parts of a [`Report`], and the result of a scan.
pub mod results {
    pub use crate::flowgraph::{
        AckReport, CellReport, ControlCount, FileReport, InputReport, Page, RadioReport, RxReport,
        RxUser, ScanReport, ScannedCell, TxReport, TxUser, Warning,
    };
}
