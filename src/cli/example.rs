//! `gridwave example`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output::Outcome;
use super::{Output, summary};
use crate::config::examples::EXAMPLES;
use crate::error::choose;
use crate::io::files::{OutputGuard, is_standard_output};

#[derive(Args)]
pub struct Arguments {
    /// Leave it out for a list
    name: Option<String>,
    /// Where to write it; - for standard output [default: NAME.toml]
    #[arg(long, value_name = "FILE", requires = "name")]
    output: Option<PathBuf>,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let Some(name) = arguments.name else {
        let about = |text: &str| {
            text.lines().next().unwrap_or_default().trim_start_matches("# ").to_owned()
        };
        let list: Vec<_> = EXAMPLES
            .iter()
            .map(|(name, text)| json!({ "name": name, "about": about(text) }))
            .collect();
        let rows = EXAMPLES.iter().map(|(name, text)| vec![(*name).to_owned(), about(text)]);
        output.result(&json!({ "examples": list }), |_| summary::table(&["name", ""], rows))?;
        return Ok(true);
    };
    let name = name.trim_end_matches(".toml");
    let text = choose("example", name, EXAMPLES)?;
    let path = arguments.output.unwrap_or_else(|| format!("{name}.toml").into());
    OutputGuard::new(output.force).claim(&path)?.write_all(text.as_bytes())?;
    if !is_standard_output(&path) {
        output.result(&json!({ "written": path.to_string_lossy() }), |_| {
            format!("Wrote {}", path.display())
        })?;
    }
    Ok(true)
}
