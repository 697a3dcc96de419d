//! `gridwave rx`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{InputFlags, Overrides, set_all, set_paths, set_switch};
use super::{Outcome, Output, run, summary};
use crate::flowgraph::Flowgraph;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputFlags,
    /// Where the payload goes; - for standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Whose payload to write [default: the first user's]
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// Decode that user alone
    #[arg(long)]
    only: bool,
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
    #[command(flatten)]
    overrides: Overrides,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let mut flowgraph = Flowgraph::new();
    let document = &mut flowgraph.document;
    arguments.input.apply(document)?;
    set_paths(
        document,
        [
            ("rx.output", &arguments.output),
            ("rx.report", &arguments.report),
            ("rx.csv", &arguments.csv),
            ("rx.channel_npy", &arguments.channel_npy),
            ("rx.symbols_npy", &arguments.symbols_npy),
            ("rx.annotations", &arguments.annotations),
        ],
    )?;
    set_all(document, [("rx.user", &arguments.user)])?;
    set_switch(document, "rx.only", arguments.only)?;
    arguments.overrides.apply(document)?;
    let report = run::run(flowgraph, output)?;
    report.rx.iter().for_each(|rx| output.result(rx, summary::received));
    Ok(report.is_success())
}
