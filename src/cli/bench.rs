//! `gridwave bench`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::Output;
use super::flags::{CellDetails, CellFlags, CellSource};
use super::output::{Outcome, remark};
use super::progress::{stop_on_interrupt, with_progress};
use crate::air::Schemes;
use crate::bench::{BenchOptions, Survey};
use crate::config;
use crate::error::{Error, Result};
use crate::flowgraph::Flowgraph;
use crate::io::files::{OutputGuard, OutputPath, is_standard_output};
use crate::report::bench_output;
use crate::results::BenchReport;

#[derive(Args)]
pub struct Arguments {
    /// Time the mapper on this flowgraph's or built-in example's cell, and nothing else. So do the cell's flags
    flowgraph: Option<PathBuf>,
    /// Only this scheme; may be repeated
    #[arg(long = "scheme", value_name = "NAME")]
    schemes: Vec<String>,
    /// Only this bandwidth; may be repeated
    #[arg(long = "bandwidth", value_name = "MHZ")]
    bandwidths: Vec<String>,
    /// Take fewer samples
    #[arg(long)]
    quick: bool,
    /// Draw the latency distributions as .svg, or store the results as .json
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    details: CellDetails,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let effort = BenchOptions::default().quick(arguments.quick);
    output.stdout_is_taken = arguments.output.as_deref().is_some_and(is_standard_output);
    let mut guard = output.guard()?;
    let file = arguments.output.as_ref().map(|path| claim(path, &mut guard)).transpose()?;
    let mut flowgraph = own_cell(&arguments)?;
    if let Some(flowgraph) = &mut flowgraph {
        flowgraph.guard = guard;
    }
    let survey = if flowgraph.is_none() { survey(&arguments)? } else { Survey::default() };
    let handle = flowgraph.as_ref().map_or_else(|| survey.handle(), Flowgraph::handle);
    if cfg!(debug_assertions) {
        remark("warning: this is a debug build, which is much slower; build with --release");
    }
    stop_on_interrupt(&handle);
    let report = with_progress(&handle, "measurements", || match flowgraph {
        Some(flowgraph) => flowgraph.bench(&effort),
        None => survey.run(&effort),
    })?;
    if let Some((path, render)) = file {
        path.write_all(render(&report).as_bytes())?;
    }
    output.result(&report, bench_output::text)?;
    Ok(!handle.is_stopped())
}

type Render = fn(&BenchReport) -> String;

fn claim(path: &Path, guard: &mut OutputGuard) -> Result<(OutputPath, Render)> {
    let extension = path.extension().map(|text| text.to_string_lossy().to_ascii_lowercase());
    let render: Render = match extension.as_deref() {
        None | Some("svg") => bench_output::svg,
        Some("json") => |report| serde_json::to_string_pretty(report).unwrap_or_default() + "\n",
        Some(_) => {
            return Err(Error::config(format!(
                "cannot tell what to write to {}; end the name with .svg or .json",
                path.display()
            )));
        }
    };
    Ok((guard.claim(path)?, render))
}

/// `None` if the flags only narrow the survey down.
fn own_cell(arguments: &Arguments) -> Result<Option<Flowgraph>> {
    let known = Schemes::default();
    let needs_file =
        |name: &String| known.find(name).is_ok_and(|scheme| scheme.file_key().is_some());
    if arguments.flowgraph.is_none()
        && arguments.details == CellDetails::default()
        && !arguments.schemes.iter().any(needs_file)
    {
        return Ok(None);
    }
    if arguments.schemes.len() > 1 || arguments.bandwidths.len() > 1 {
        return Err(Error::config(
            "a cell of your own has one --scheme and one --bandwidth; time each cell in a run of its own",
        ));
    }
    let flags = CellFlags {
        bandwidth: arguments.bandwidths.first().cloned(),
        scheme: arguments.schemes.first().cloned(),
        details: arguments.details.clone(),
    };
    CellSource { flowgraph: arguments.flowgraph.clone(), flags }.flowgraph().map(Some)
}

fn survey(arguments: &Arguments) -> Result<Survey> {
    let survey =
        arguments.schemes.iter().try_fold(Survey::default(), |survey, name| survey.scheme(name))?;
    let mut bandwidths =
        arguments.bandwidths.iter().map(|text| config::bandwidth(&text.as_str().into()));
    bandwidths.try_fold(survey, |survey, bandwidth| Ok(survey.bandwidth(bandwidth?)))
}
