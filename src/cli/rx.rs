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
    #[command(flatten)]
    overrides: Overrides,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let mut flowgraph = Flowgraph::new();
    let document = &mut flowgraph.document;
    arguments.input.apply(document)?;
    set_paths(document, [("rx.output", &arguments.output)])?;
    set_all(document, [("rx.user", &arguments.user)])?;
    set_switch(document, "rx.only", arguments.only)?;
    arguments.overrides.apply(document)?;
    let report = run::run(flowgraph, output)?;
    report.rx.iter().for_each(|rx| output.result(rx, summary::received));
    Ok(report.is_success())
}
