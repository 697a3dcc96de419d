//! `gridwave rx`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{InputFlags, Overrides, set_all, set_paths, set_switch};
use super::output::Outcome;
use super::{Output, run, summary};
use crate::error::Result;
use crate::flowgraph::Flowgraph;

#[derive(Args)]
pub struct Arguments {
    /// Raw IQ, SigMF, WAV, .npy, .mat, CSV or a recorder's own form, also compressed; - for standard input; or a socket such as zmq-pull:tcp://127.0.0.1:5555
    #[arg(required_unless_present = "device", conflicts_with = "device")]
    capture: Option<PathBuf>,
    /// Where the payload goes, or of several files the first whole one; - for standard output; or packets to udp://HOST:PORT or tun:NAME
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write every file of every user into this folder
    #[arg(long, value_name = "FOLDER")]
    output_dir: Option<PathBuf>,
    /// Whose payload to write [default: the first user's]
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// Send reports to the transmitter at udp://HOST:PORT
    #[arg(long, value_name = "ADDRESS")]
    feedback: Option<String>,
    /// Decode that user alone
    #[arg(long)]
    only: bool,
    /// The transmitter's file, for a cell with --scheme table
    #[arg(long, value_name = "FILE.json")]
    table: Option<PathBuf>,
    /// Write a page of plots and warnings; it helps most when nothing decodes
    #[arg(long, value_name = "PAGE.html")]
    report: Option<PathBuf>,
    /// Write each subframe's measurements
    #[arg(long, value_name = "FILE.csv")]
    csv: Option<PathBuf>,
    /// Write the channel estimates, as subframes × subcarriers
    #[arg(long, value_name = "FILE.npy")]
    channel_npy: Option<PathBuf>,
    /// Write the equalized bins, as subframes × symbols × subcarriers
    #[arg(long, value_name = "FILE.npy")]
    symbols_npy: Option<PathBuf>,
    /// Write SigMF metadata that marks the frames found
    #[arg(long, value_name = "FILE.sigmf-meta")]
    annotations: Option<PathBuf>,
    /// Save the raw samples as SigMF while decoding
    #[arg(long, value_name = "NAME")]
    record: Option<PathBuf>,
    /// Show spectrum, constellation and counts live
    #[arg(long)]
    monitor: bool,
    #[command(flatten)]
    overrides: Overrides,
    #[command(flatten)]
    input: InputFlags,
}

fn flowgraph(arguments: &Arguments) -> Result<Flowgraph> {
    let mut flowgraph = Flowgraph::new();
    let document = &mut flowgraph.document;
    arguments.input.apply(&arguments.capture, document)?;
    set_paths(
        document,
        [
            ("rx.output", &arguments.output),
            ("rx.output_dir", &arguments.output_dir),
            ("rx.table", &arguments.table),
            ("rx.report", &arguments.report),
            ("rx.record", &arguments.record),
            ("rx.csv", &arguments.csv),
            ("rx.channel_npy", &arguments.channel_npy),
            ("rx.symbols_npy", &arguments.symbols_npy),
            ("rx.annotations", &arguments.annotations),
        ],
    )?;
    set_all(document, [("rx.user", &arguments.user), ("rx.feedback", &arguments.feedback)])?;
    set_switch(document, "rx.only", arguments.only)?;
    arguments.overrides.apply(document)?;
    Ok(flowgraph)
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let report = run::run(flowgraph(&arguments)?, arguments.monitor, output)?;
    report.rx.iter().try_for_each(|rx| output.result(rx, summary::received))?;
    Ok(report.is_success())
}
