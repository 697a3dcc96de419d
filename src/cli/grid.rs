//! `gridwave grid`.

use std::path::PathBuf;

use clap::Args;

use super::flags::CellSource;
use super::{Outcome, Output};
use crate::air::SubframeTime;
use crate::error::Error;
use crate::io::files::{OutputGuard, is_standard_stream};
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
    let view = arguments.cell.flowgraph()?.grid(arguments.subframe.into())?;
    if let Some(path) = &arguments.output {
        output.stdout_is_taken = is_standard_stream(path);
        if path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")) {
            return Err(Error::config(format!(
                "the picture is SVG, and {} names another format; end the name with .svg",
                path.display()
            )));
        }
        OutputGuard::new(output.force)
            .claim(path)?
            .write_all(grid_picture::svg(&view).as_bytes())?;
    }
    match &arguments.output {
        // Thousands of bins would take a line each if they were indented.
        _ if output.json => output.print(&serde_json::to_string(&view).unwrap_or_default()),
        Some(path) => output.print(&format!("Wrote {}", path.display())),
        None => {
            let columns =
                console::Term::stdout().size_checked().map_or(80, |(_, columns)| columns.into());
            output.print(&grid_picture::terminal(&view, columns, console::colors_enabled()));
        }
    }
    Ok(true)
}
