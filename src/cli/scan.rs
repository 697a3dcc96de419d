//! `gridwave scan`.

use std::path::PathBuf;

use clap::Args;

use super::flags::{InputFlags, Overrides, set_all, set_switch};
use super::output::Outcome;
use super::progress::{stop_on_interrupt, with_progress};
use super::{Output, summary};
use crate::error::{Error, ErrorKind, Result};
use crate::flowgraph::Flowgraph;
use crate::io::files::is_standard_stream;
use crate::results::{ScanReport, Warning};

#[derive(Args)]
pub struct Arguments {
    /// In any form that `rx` reads; - for standard input
    #[arg(value_name = "CAPTURE", required_unless_present = "device", conflicts_with = "device")]
    captures: Vec<PathBuf>,
    /// List every cell in the band [default: only if there is none near the centre of a file]
    #[arg(long, alias = "all")]
    whole_band: bool,
    /// Step a radio from --frequency up to here, and list every cell on the way
    #[arg(long, value_name = "HZ", requires = "device")]
    to: Option<String>,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let captures = &arguments.captures;
    if captures.iter().filter(|path| is_standard_stream(path)).count() > 1 {
        return Err(Error::config("standard input can be read only once; name the other captures"));
    }
    let mut guard = output.guard()?;
    captures.iter().try_for_each(|path| guard.protect(path))?;
    if captures.len() <= 1 {
        let (report, _) = scan(&arguments, &captures.first().cloned(), output)?;
        let report = report?;
        output.warnings(&report.warnings);
        output.result(&report, |report| summary::scanned(report, false))?;
        return Ok(!report.cells.is_empty());
    }
    let mut all = ScanReport::default();
    let mut unread = 0;
    for path in captures {
        let (report, is_stopped) = scan(&arguments, &Some(path.clone()), output)?;
        let warnings = match report {
            Ok(report) => {
                all.cells.extend(report.cells);
                all.inputs.extend(report.inputs);
                let named = |warning: Warning| {
                    Warning::new(&warning.code, format!("{}: {}", path.display(), warning.message))
                };
                report.warnings.into_iter().map(named).collect()
            }
            Err(error) => {
                unread += 1;
                vec![Warning::new("unreadable", error.to_string())]
            }
        };
        output.warnings(&warnings);
        all.warnings.extend(warnings);
        if is_stopped {
            break;
        }
    }
    all.input = all.inputs.first().cloned().unwrap_or_default();
    output.result(&all, |all| summary::scanned(all, true))?;
    if unread > 0 {
        output.has_result = true;
        return Err(Error::new(
            ErrorKind::Input,
            format!("{unread} of the {} captures could not be read", captures.len()),
        ));
    }
    Ok(!all.cells.is_empty())
}

/// Fails for wrong flags. Otherwise gives what came of the input, and whether Ctrl-C was pressed.
fn scan(
    arguments: &Arguments,
    capture: &Option<PathBuf>,
    output: &Output,
) -> Result<(Result<ScanReport>, bool)> {
    let mut flowgraph = Flowgraph::new();
    arguments.input.apply(capture, &mut flowgraph.document)?;
    set_switch(&mut flowgraph.document, "rx.whole_band", arguments.whole_band)?;
    set_all(&mut flowgraph.document, [("rx.to", &arguments.to)])?;
    arguments.overrides.apply(&mut flowgraph.document)?;
    flowgraph.settings()?;
    flowgraph.guard = output.guard()?;
    let handle = flowgraph.handle();
    stop_on_interrupt(&handle);
    let report = with_progress(&handle, "s of signal", || flowgraph.scan());
    Ok((report, handle.is_stopped()))
}
