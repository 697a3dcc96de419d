//! `gridwave lte`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{InputFlags, Overrides, set_all, set_paths};
use super::output::Outcome;
use super::progress::with_progress;
use super::{Output, run};
use crate::error::Result;
use crate::flowgraph::Flowgraph;
use crate::report::lte_output;

#[derive(Args)]
pub struct Arguments {
    /// In any form that `rx` reads; - for standard input
    #[arg(required_unless_present = "device", conflicts_with = "device")]
    capture: Option<PathBuf>,
    /// Also decode this one identity's data, such as 0x1234
    #[arg(long, value_name = "N")]
    rnti: Option<String>,
    /// Write that identity's good blocks, one after another; - for standard output
    #[arg(long, value_name = "FILE", requires = "rnti")]
    output: Option<PathBuf>,
    /// Write the messages for Wireshark; - for standard output
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Write a page of plots, warnings and messages
    #[arg(long, value_name = "PAGE.html")]
    report: Option<PathBuf>,
    /// Save the raw samples as SigMF while decoding
    #[arg(long, value_name = "NAME")]
    record: Option<PathBuf>,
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
            ("rx.pcap", &arguments.pcap),
            ("rx.report", &arguments.report),
            ("rx.record", &arguments.record),
        ],
    )?;
    set_all(document, [("rx.rnti", &arguments.rnti)])?;
    arguments.overrides.apply(document)?;
    Ok(flowgraph)
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let mut flowgraph = flowgraph(&arguments)?;
    let handle = run::prepare(&mut flowgraph, output)?;
    let report = with_progress(&handle, "s of signal", || flowgraph.lte())?;
    output.warnings(&report.warnings);
    output.result(&report, lte_output::text)?;
    Ok(report.success)
}
