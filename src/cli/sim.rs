//! `gridwave sim`, and the running that `sweep` shares with it.

use std::path::{Path, PathBuf};

use clap::Args;

use super::Output;
use super::flags::{CellFlags, set_all};
use super::output::{Outcome, remark};
use super::progress::{stop_on_interrupt, with_progress};
use crate::air::Schemes;
use crate::config::{Document, examples};
use crate::error::{Error, Result};
use crate::io::files::text::read_text;
use crate::io::files::{OutputGuard, OutputPath, is_standard_output, open_input};
use crate::report::sim_output;
use crate::results::ExperimentReport;
use crate::sim::{self, Checkpoint, Experiment, MAX_THREADS, Medium, RunOptions};
use crate::stop::RunHandle;

const MAX_RESULTS_BYTES: u64 = 16 << 20;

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
    /// awgn, flat, epa, eva, etu, ped-b, veh-a or tu6 [default: awgn]
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,
    /// Of the fading [default: 5]
    #[arg(long, value_name = "HZ")]
    doppler: Option<String>,
    /// real, perfect-sync or perfect-channel [default: real]
    #[arg(long, value_name = "KIND")]
    receiver: Option<String>,
    /// End a point at this many block errors [default: 200]
    #[arg(long, value_name = "N")]
    errors: Option<String>,
    /// End a point at this many blocks, once it has had its least drops [default: 10000]
    #[arg(long, value_name = "N")]
    blocks: Option<String>,
    /// The results depend on this alone [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// [default: all cores]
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

type Render = fn(&ExperimentReport) -> String;

fn claim(path: &Path, guard: &mut OutputGuard) -> Result<(OutputPath, Render)> {
    let render: Render = match path
        .extension()
        .map(|extension| extension.to_string_lossy().to_ascii_lowercase())
        .as_deref()
    {
        Some("json") => |results| serde_json::to_string_pretty(results).unwrap_or_default() + "\n",
        Some("csv") => sim_output::csv,
        Some("svg") => sim_output::svg,
        Some("html" | "htm") => sim_output::page,
        _ => {
            return Err(Error::config(format!(
                "cannot tell what to write to {}; end the name with .json, .csv, .svg or .html",
                path.display()
            )));
        }
    };
    Ok((guard.claim(path)?, render))
}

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
    let files: Vec<_> =
        arguments.outputs.iter().map(|path| claim(path, &mut guard)).collect::<Result<_>>()?;
    let deliver = |results: &ExperimentReport| {
        files.iter().try_for_each(|(path, render)| path.write_all(render(results).as_bytes()))?;
        output.result(results, sim_output::text)?;
        Ok(true)
    };
    if !arguments.merge.is_empty() {
        let parts = arguments.merge.iter().map(|path| {
            let name = path.display().to_string();
            Ok((
                name.clone(),
                ExperimentReport::parse(
                    &read_text(open_input(path, &handle)?, &name, MAX_RESULTS_BYTES)?,
                    &name,
                )?,
            ))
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
    let fixed_snr = arguments.snr.clone().filter(|_| arguments.sweep.is_some());
    let Arguments { channel, doppler, receiver, errors, blocks, seed, .. } = arguments;
    set_all(
        &mut document,
        [
            ("channel.snr_db", &fixed_snr),
            ("channel.model", channel),
            ("channel.doppler_hz", doppler),
            ("sim.receiver", receiver),
            ("sim.errors", errors),
            ("sim.blocks", blocks),
            ("seed", seed),
        ],
    )?;
    arguments.cell.apply(&mut document)?;
    Ok(document)
}
