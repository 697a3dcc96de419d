//! `gridwave plot`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::Output;
use super::output::{Outcome, Render, claim};
use crate::error::{Error, Result, choose};
use crate::io::files::is_standard_output;
use crate::io::files::text::read_results;
use crate::report::{bench_plots, html, overlay};
use crate::results::{BenchReport, ExperimentReport, Metric};

#[derive(Args)]
pub struct Arguments {
    /// The JSON of `sim` and `sweep`, or of `bench`
    #[arg(required = true, value_name = "RESULTS.json")]
    results: Vec<PathBuf>,
    /// The plot, as .svg or .html
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
    /// A name in the legend, once for each file in turn [default: the file's name]
    #[arg(long = "label", value_name = "NAME")]
    labels: Vec<String>,
    /// bler, ber, uncoded-ber, throughput, relative-throughput, bits-per-bin, cell-edge or outage [default: the first file's]
    #[arg(long, value_name = "NAME")]
    metric: Option<String>,
    /// The plot's title [default: the one that the files share]
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
}

const FORMATS: [(&str, Render<String>); 4] =
    [("svg", String::clone), ("html", PAGE), ("htm", PAGE), ("", String::clone)];
const PAGE: Render<String> = |svg| html::page("Results", &html::figure(svg));

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let Arguments { results: paths, labels, metric, title, .. } = &arguments;
    if labels.len() > paths.len() {
        return Err(Error::config("there are more labels than files; give --label once for each"));
    }
    output.stdout_is_taken = is_standard_output(&arguments.output);
    let mut guard = output.guard()?;
    paths.iter().try_for_each(|path| guard.protect(path))?;
    let (file, render) = claim(&arguments.output, &FORMATS, &mut guard)?;
    let texts: Vec<String> = paths.iter().map(|path| read_results(path)).collect::<Result<_>>()?;
    let names = (0..paths.len())
        .map(|index| labels.get(index).cloned().unwrap_or_else(|| label(&paths[index], paths)));
    let files = names.zip(paths.iter().map(|path| path.display().to_string()).zip(&texts));
    let svg = if BenchReport::is_in(&texts[0]) {
        if metric.is_some() {
            return Err(Error::config(
                "--metric is for the results of `sim` and `sweep`; remove it",
            ));
        }
        let parse = |(label, (name, text)): (String, (String, &String))| {
            Ok((label, BenchReport::parse(text, &name)?))
        };
        bench_plots::overlay(files.map(parse).collect::<Result<_>>()?, title.as_deref())
    } else {
        let parse = |(label, (name, text)): (String, (String, &String))| {
            Ok((label, ExperimentReport::parse(text, &name)?))
        };
        let metric =
            metric.as_ref().map(|name| choose("metric", name, &Metric::NAMES)).transpose()?;
        let mut chart =
            overlay::experiments(&files.map(parse).collect::<Result<Vec<_>>>()?, metric)?;
        chart.title = title.clone().unwrap_or(chart.title);
        chart.svg()
    };
    file.write_all(render(&svg).as_bytes())?;
    output.result(&serde_json::json!({ "output": file.name() }), |_| String::new())?;
    Ok(true)
}

/// The file's name, with its folder if another has the same.
fn label(path: &Path, all: &[PathBuf]) -> String {
    let is_shared = all.iter().filter(|other| other.file_stem() == path.file_stem()).count() > 1;
    let stem = path.file_stem().filter(|_| !is_shared);
    stem.map_or(path.with_extension(""), PathBuf::from).display().to_string()
}
