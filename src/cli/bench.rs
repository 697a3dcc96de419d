//! `gridwave bench`.

use std::path::{Path, PathBuf};

use clap::ArgAction::Append;
use clap::Args;

use super::Output;
use super::flags::{CellFlags, set};
use super::output::{Outcome, Render, as_json, claim, remark};
use super::progress::{stop_on_interrupt, with_progress};
use crate::air::Schemes;
use crate::bench::{BenchOptions, Survey};
use crate::config::keys::Form;
use crate::config::{self, Document, examples};
use crate::error::Result;
use crate::flowgraph::Flowgraph;
use crate::io::files::{OutputGuard, is_standard_output};
use crate::report::{bench_output, bench_plots};
use crate::results::BenchReport;

#[derive(Args)]
#[command(
    mut_arg("scheme", |flag| flag.action(Append).help("Time this scheme; may be repeated [default: all]")),
    mut_arg("bandwidth", |flag| flag.action(Append).help("At this bandwidth; may be repeated [default: all]"))
)]
pub struct Arguments {
    /// Time the mapper on the cell of each flowgraph, built-in example or mapping table (.json)
    #[arg(value_name = "FLOWGRAPH")]
    cells: Vec<PathBuf>,
    /// Take fewer samples
    #[arg(long)]
    quick: bool,
    /// Time each operation this often; with cold caches, at most 2000 times
    #[arg(long, value_name = "N")]
    samples: Option<usize>,
    /// Count the samples that take longer, and also time the whole way to samples [default: 500]
    #[arg(long, value_name = "US")]
    deadline_us: Option<f64>,
    /// Run once every 500 µs as a radio would, and count from when the work was due
    #[arg(long)]
    paced: bool,
    /// Stay on this core
    #[arg(long, value_name = "CORE")]
    pin: Option<usize>,
    /// Say which medians differ from those of a stored run
    #[arg(long, value_name = "OLD.json")]
    compare: Option<PathBuf>,
    /// Also show every scheme's whole transmitter and receiver, and where their time goes
    #[arg(long)]
    chains: bool,
    /// Write the plots as .svg or .html, the results as .json, or each sample as .csv; may be repeated
    #[arg(long = "output", value_name = "FILE")]
    outputs: Vec<PathBuf>,
    #[command(flatten)]
    flags: CellFlags,
}

const FORMATS: [(&str, Render<BenchReport>); 6] = [
    ("svg", bench_plots::svg),
    ("html", bench_output::page),
    ("json", as_json),
    ("csv", bench_output::csv),
    ("htm", bench_output::page),
    ("", bench_plots::svg),
];

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    output.stdout_is_taken = arguments.outputs.iter().any(|path| is_standard_output(path));
    let mut guard = output.guard()?;
    arguments.compare.iter().try_for_each(|stored| guard.protect(stored))?;
    let claim =
        |path: &PathBuf| Ok((has_extension(path, "csv"), claim(path, &FORMATS, &mut guard)?));
    let mut files: Vec<_> = arguments.outputs.iter().map(claim).collect::<Result<_>>()?;
    let survey = survey(&arguments, &guard)?;
    let options = options(&arguments, output.json);
    if cfg!(debug_assertions) {
        remark("warning: this is a debug build, which is much slower; build with --release");
    }
    let handle = survey.handle();
    stop_on_interrupt(&handle);
    let mut report = with_progress(&handle, "measurements", || survey.run(&options))?;
    // Only the CSV has the raw samples.
    for (_, (path, render)) in files.extract_if(.., |(is_csv, _)| *is_csv) {
        path.write_all(render(&report).as_bytes())?;
    }
    for row in &mut report.latencies {
        row.spread.raw_us = Vec::new();
        row.spread.raw_preempted = Vec::new();
    }
    files.iter().try_for_each(|(_, (path, render))| path.write_all(render(&report).as_bytes()))?;
    output.warnings(&report.warnings);
    output.result(&report, |report| bench_output::text(report, arguments.chains))?;
    Ok(!handle.is_stopped())
}

fn options(arguments: &Arguments, prints_json: bool) -> BenchOptions {
    let writes = |extension| arguments.outputs.iter().any(|path| has_extension(path, extension));
    let options =
        BenchOptions::default().quick(arguments.quick).paced(arguments.paced).raw(writes("csv"));
    let options = arguments.samples.into_iter().fold(options, BenchOptions::samples);
    let options = arguments.deadline_us.into_iter().fold(options, BenchOptions::deadline_us);
    let options = arguments.pin.into_iter().fold(options, BenchOptions::pin);
    let options = arguments.compare.iter().fold(options, BenchOptions::compare);
    // Scripts read the chains in a survey's JSON.
    if !arguments.chains && (prints_json || writes("json")) {
        options
    } else {
        options.chains(arguments.chains)
    }
}

/// The cell's flags describe the cells that are named, or else those of the schemes. Built-in schemes
/// beside a cell of the user's own are fully loaded, as they are when there are no such flags.
fn survey(Arguments { cells, flags, .. }: &Arguments, guard: &OutputGuard) -> Result<Survey> {
    let [mut schemes, bandwidths] = ["scheme", "bandwidth"].map(|name| flags.keys.values(name));
    let flag_count = flags.keys.given.len() + flags.users.len() + flags.overrides.pairs.len();
    let has_cell_flags = flag_count > schemes.len() + bandwidths.len();
    let known = Schemes::default();
    let needs_file =
        |name: &mut String| known.find(name).is_ok_and(|scheme| scheme.file_key().is_some());
    let mut own: Vec<(Option<&Path>, Option<String>)> = match &cells[..] {
        [only] if schemes.len() == 1 && !has_extension(only, "json") => {
            vec![(Some(only), schemes.pop())]
        }
        _ => cells.iter().map(|path| (Some(&**path), None)).collect(),
    };
    own.extend(schemes.extract_if(.., needs_file).map(|scheme| (None, Some(scheme))));
    if own.is_empty() && has_cell_flags {
        own.extend(schemes.drain(..).map(|scheme| (None, Some(scheme))));
        own.extend(own.is_empty().then_some((None, None)));
    }
    let mut survey =
        schemes.iter().try_fold(Survey::default(), |survey, name| survey.scheme(name))?;
    for text in &bandwidths {
        survey = survey.bandwidth(config::bandwidth(&text.as_str().into())?);
    }
    for (path, scheme) in own {
        for index in 0..bandwidths.len().max(1) {
            let mut flowgraph = own_cell(path, flags, [scheme.as_ref(), bandwidths.get(index)])?;
            flowgraph.guard = guard.clone();
            let name = path.and_then(Path::file_stem).map(|stem| stem.to_string_lossy());
            survey = flowgraph.add_to(survey, name.as_deref())?;
        }
    }
    Ok(survey)
}

/// Of the flags that may be repeated, it takes only the `scheme` and the `bandwidth` given here.
fn own_cell(
    path: Option<&Path>,
    flags: &CellFlags,
    [scheme, bandwidth]: [Option<&String>; 2],
) -> Result<Flowgraph> {
    let mut document = Document::default();
    match path {
        Some(table) if has_extension(table, "json") => {
            document.set("cell.scheme", "table".into())?;
            set(&mut document, "cell.table", Form::Path, table)?;
        }
        Some(path) => document = examples::open(path)?,
        None => {}
    }
    let is_taken = |name: &str, value: &std::ffi::OsStr| match name {
        "scheme" => scheme.is_some_and(|own| **own == *value),
        "bandwidth" => bandwidth.is_some_and(|own| **own == *value),
        _ => true,
    };
    for (key, value) in flags.keys.given.iter().filter(|(key, value)| is_taken(key.name, value)) {
        set(&mut document, &format!("cell.{}", key.name), key.form, value)?;
    }
    flags.apply_beyond_keys(&mut document)?;
    Ok(Flowgraph::from_document(document))
}
