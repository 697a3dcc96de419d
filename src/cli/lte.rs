//! `gridwave lte`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{InputFlags, Overrides, set_all, set_paths};
use super::output::remark;
use super::progress::with_progress;
use super::{Outcome, Output, run};
use crate::config::as_number;
use crate::error::{ErrorKind, Result};
use crate::flowgraph::Flowgraph;
use crate::report::lte_output;
use crate::results::{LteReport, Warning};

/// A 20 MHz cell just fits in this, which is nearly all that a HackRF has.
const TIGHT_FIT: [(&str, &str); 3] =
    [("rx.rate", "19.2M"), ("rx.filter", "20M"), ("rx.bandwidth", "15")];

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

/// Radios are set for our own widths, so this is the one that holds LTE's.
fn holding_mhz(mhz: f64) -> f64 {
    match mhz {
        1.4 => 1.25,
        3.0 => 5.0,
        _ => mhz,
    }
}

fn flowgraph(arguments: &Arguments, keys: &[(&str, &str)]) -> Result<Flowgraph> {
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
    keys.iter().try_for_each(|(key, value)| document.set_text(key, value))?;
    arguments.overrides.apply(document)?;
    if let Some(mhz) = document.get("rx.bandwidth").and_then(as_number) {
        document.set("rx.bandwidth", holding_mhz(mhz).into())?;
    }
    Ok(flowgraph)
}

fn receive(mut flowgraph: Flowgraph, output: &mut Output) -> Result<LteReport> {
    let handle = run::prepare(&mut flowgraph, output)?;
    with_progress(&handle, "s of signal", || flowgraph.lte())
}

/// Sets a radio again, for a cell of so many MHz.
fn widen(arguments: &Arguments, mhz: f64, output: &mut Output) -> Result<LteReport> {
    let wider = flowgraph(arguments, &[("rx.bandwidth", &mhz.to_string())])?;
    receive(wider, output).or_else(|error| match error.kind() {
        ErrorKind::Radio if mhz == 20.0 => {
            receive(flowgraph(arguments, &TIGHT_FIT)?, output).or(Err(error))
        }
        _ => Err(error),
    })
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let first = flowgraph(&arguments, &[])?;
    let report = match first.document.get("rx.bandwidth").and_then(as_number) {
        Some(mhz) => widen(&arguments, mhz, output)?,
        None => {
            let report = receive(first, output)?;
            with_whole_cell(report, &arguments, output)?
        }
    };
    output.warnings(&report.warnings);
    output.result(&report, lte_output::text)?;
    Ok(report.success)
}

/// Tries again if a radio was set too narrow. One that cannot be wider has still given the master block.
fn with_whole_cell(
    mut report: LteReport,
    arguments: &Arguments,
    output: &mut Output,
) -> Result<LteReport> {
    let narrow = report.warnings.iter().position(|warning| warning.code == "wider_cell");
    let Some((index, mhz)) = narrow.zip(report.cell.as_ref().map(|cell| cell.bandwidth_mhz)) else {
        return Ok(report);
    };
    remark(&format!("the cell is {mhz} MHz wide, so the radio is set again"));
    // Any output that exists by now is the first attempt's.
    output.force = true;
    widen(arguments, mhz, output).or_else(|error| {
        if error.kind() != ErrorKind::Radio {
            return Err(error);
        }
        report.warnings[index] =
            Warning::new("narrow_capture", format!("only the master block was read: {error}"));
        Ok(report)
    })
}
