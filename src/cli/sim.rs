//! `gridwave sim`, and the running that `sweep` shares with it.

use std::path::PathBuf;

use clap::Args;

use super::Output;
use super::flags::{CellFlags, Flags};
use super::output::{Outcome, Render, as_json, claim, remark};
use super::progress::{stop_on_interrupt, with_progress};
use crate::air::Schemes;
use crate::config::{ChannelKeys, Document, examples};
use crate::error::{Error, Result};
use crate::io::files::is_standard_output;
use crate::io::files::text::read_results;
use crate::report::sim_output;
use crate::results::ExperimentReport;
use crate::sim::keys::PointKeys;
use crate::sim::{self, Checkpoint, Experiment, MAX_THREADS, Medium, RunOptions};
use crate::stop::RunHandle;

#[derive(Args)]
pub struct Arguments {
    /// A TOML file or a built-in example; flags override it
    experiment: Option<PathBuf>,
    /// Sweep the SNR, in dB
    #[arg(long, value_name = "FROM:STEP:TO", allow_hyphen_values = true)]
    snr: Option<String>,
    /// Sweep any key, such as channel.sir_db=0:2:10 or channel.speed_kmh=[3,30,120]; --snr is then one number
    #[arg(long, value_name = "KEY=VALUES")]
    pub sweep: Option<String>,
    #[command(flatten)]
    channel: Flags<ChannelKeys>,
    #[command(flatten)]
    point: Flags<PointKeys>,
    /// The results depend on this alone [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// The threads to run on [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_THREADS as i64))]
    threads: Option<u16>,
    /// Run every N-th point, from the I-th on (I is 1 to N)
    #[arg(long, value_name = "I/N")]
    shard: Option<String>,
    /// Join the JSON results of all shards, and run nothing
    #[arg(long, value_name = "SHARD.json", num_args = 1.., conflicts_with_all = ["experiment", "snr", "sweep", "shard"])]
    merge: Vec<PathBuf>,
    /// Where an interrupted run resumes from [default: in your cache folder]
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Write the results as .json, .csv, .svg or .html; may be repeated
    #[arg(long = "output", value_name = "FILE")]
    outputs: Vec<PathBuf>,
    #[command(flatten)]
    cell: CellFlags,
}

const FORMATS: [(&str, Render<ExperimentReport>); 5] = [
    ("json", as_json),
    ("csv", sim_output::csv),
    ("svg", sim_output::svg),
    ("html", sim_output::page),
    ("htm", sim_output::page),
];

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    run(arguments, Medium::Simulated, output, |_| Ok(()))
}

/// `apply` sets the keys of a command's further flags.
pub fn run(
    arguments: Arguments,
    medium: Medium,
    output: &mut Output,
    apply: impl FnOnce(&mut Document) -> Result<()>,
) -> Outcome {
    output.stdout_is_taken = arguments.outputs.iter().any(|path| is_standard_output(path));
    let mut guard = output.guard()?;
    let handle = RunHandle::default();
    arguments.merge.iter().try_for_each(|input| guard.protect(input))?;
    let files: Vec<_> = arguments
        .outputs
        .iter()
        .map(|path| claim(path, &FORMATS, &mut guard))
        .collect::<Result<_>>()?;
    let deliver = |results: &ExperimentReport| {
        files.iter().try_for_each(|(path, render)| path.write_all(render(results).as_bytes()))?;
        output.result(results, sim_output::text)?;
        Ok(true)
    };
    if !arguments.merge.is_empty() {
        let parts = arguments.merge.iter().map(|path| {
            let name = path.display().to_string();
            Ok((name.clone(), ExperimentReport::parse(&read_results(path)?, &name)?))
        });
        return deliver(&ExperimentReport::merge(parts.collect::<Result<_>>()?)?);
    }
    let mut document = document(&arguments)?;
    apply(&mut document)?;
    let experiment = Experiment::read(&document, medium, &|_| Ok(Schemes::default()))?;
    document.protect_files(&mut guard)?;
    if let Some(path) = &arguments.checkpoint
        && guard.claim_kept(path)?.is_stream()
    {
        return Err(Error::config(format!(
            "a checkpoint is read back and then removed, and {} is no plain file; name one",
            path.display()
        )));
    }
    let options = RunOptions {
        threads: arguments.threads.map(usize::from),
        shard: arguments.shard.as_deref().map(str::parse).transpose()?,
        checkpoint: arguments.checkpoint.map_or(Checkpoint::InCache, Checkpoint::At),
        guard,
    };
    stop_on_interrupt(&handle);
    let outcome = with_progress(&handle, "points", || sim::run(&experiment, &options, &handle))?;
    output.warnings(&outcome.results.warnings);
    if outcome.resumed_drops > 0 {
        remark(&format!("resumed from {} drops of an interrupted run", outcome.resumed_drops));
    }
    if outcome.interrupted {
        output.result(&outcome.results, sim_output::text)?;
        remark(if outcome.can_resume() {
            "interrupted: no file was written; run the same command to resume"
        } else {
            "interrupted: no file was written, and the checkpoint could not be kept"
        });
        return Ok(false);
    }
    deliver(&outcome.results).inspect(|_| outcome.forget_checkpoint())
}

fn document(arguments: &Arguments) -> Result<Document> {
    let mut document =
        arguments.experiment.as_deref().map(examples::open).transpose()?.unwrap_or_default();
    let snr_sweep = arguments.snr.as_deref().map(|values| ("channel.snr_db", values));
    let other = arguments.sweep.as_deref().map(|sweep| {
        sweep.split_once('=').ok_or_else(|| {
            Error::config(format!("--sweep takes KEY=VALUES, and `{sweep}` has no `=`"))
        })
    });
    if let Some((key, values)) = other.transpose()?.or(snr_sweep) {
        document.set("sweep.key", key.into())?;
        // TOML would take 10:10:30 for a time of day.
        let is_range = values.contains(':') && !values.contains('[');
        if is_range {
            document.set("sweep.values", values.into())?
        } else {
            document.set_text("sweep.values", values)?
        }
    }
    let fixed_snr = arguments.snr.as_ref().filter(|_| arguments.sweep.is_some());
    for (key, value) in [("channel.snr_db", fixed_snr), ("seed", arguments.seed.as_ref())] {
        value.iter().try_for_each(|value| document.set_text(key, value))?;
    }
    arguments.channel.apply(&mut document)?;
    arguments.point.apply(&mut document)?;
    arguments.cell.apply(&mut document)?;
    Ok(document)
}
