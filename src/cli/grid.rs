//! `gridwave grid`.

use std::path::PathBuf;

use clap::Args;

use super::Output;
use super::flags::CellSource;
use super::output::Outcome;
use crate::air::SubframeTime;
use crate::error::Error;
use crate::io::files::is_standard_output;
use crate::report::grid_picture;

#[derive(Args)]
pub struct Arguments {
    /// Counted from the start of the transmission; 0 has the preamble
    #[arg(long, value_name = "I", default_value_t = 1, value_parser = clap::value_parser!(u16).range(..SubframeTime::CYCLE as i64))]
    subframe: u16,
    /// Write the picture as SVG
    #[arg(long, value_name = "PICTURE.svg")]
    output: Option<PathBuf>,
    #[command(flatten)]
    cell: CellSource,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    if let Some(path) = &arguments.output
        && path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg"))
    {
        return Err(Error::config(format!(
            "the picture is SVG, and {} names another format; end the name with .svg",
            path.display()
        )));
    }
    output.stdout_is_taken = arguments.output.as_deref().is_some_and(is_standard_output);
    let mut flowgraph = arguments.cell.flowgraph()?;
    flowgraph.guard = output.guard()?;
    let picture = arguments.output.as_ref().map(|path| flowgraph.guard.claim(path)).transpose()?;
    let view = flowgraph.grid(arguments.subframe.into())?;
    picture.iter().try_for_each(|path| path.write_all(grid_picture::svg(&view).as_bytes()))?;
    match &arguments.output {
        // Thousands of bins would take a line each if they were indented.
        _ if output.json => output.print(&serde_json::to_string(&view).unwrap_or_default())?,
        Some(path) => output.print(&format!("Wrote {}", path.display()))?,
        None => {
            let columns =
                console::Term::stdout().size_checked().map_or(80, |(_, columns)| columns.into());
            output.print(&grid_picture::terminal(&view, columns, console::colors_enabled()))?;
        }
    }
    Ok(true)
}
