//! The command line. Flags are shorthand for flowgraph keys.

mod bench;
mod chatter;
mod check;
mod collisions;
mod devices;
mod example;
mod flags;
mod grid;
mod lte;
mod monitor;
mod output;
mod plot;
mod progress;
mod run;
mod rx;
mod scan;
mod sim;
mod sweep;
mod terminal;
mod tx;

use std::ffi::OsString;

use clap::{CommandFactory, Parser, Subcommand};

use crate::report::summary;
use output::{Outcome, Output};

/// An OFDMA transmitter and blind receiver whose resource mapping is chosen by a flag.
#[derive(Parser)]
#[command(
    name = "gridwave",
    version,
    after_help = "Exit status: 0 done; 1 no cell found, or a file is incomplete; 2 bad arguments, configuration or input, or an output cannot be written."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON object
    #[arg(long, global = true, display_order = 900)]
    json: bool,
    /// Replace output files that exist
    #[arg(long, global = true, display_order = 901)]
    force: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Bring a link between radios up, and write a flowgraph for it
    Check(check::Arguments),
    /// Run a TOML flowgraph
    Run(run::Arguments),
    /// Send a file or a test pattern
    Tx(tx::Arguments),
    /// Find a cell and decode it
    Rx(rx::Arguments),
    /// List the gridwave and LTE cells that can be heard
    Scan(scan::Arguments),
    /// Decode a real LTE cell's system information, or one identity's data
    Lte(lte::Arguments),
    /// Draw a subframe: who has which bins
    Grid(grid::Arguments),
    /// Count how users of neighbouring cells overlap
    Collisions(collisions::Arguments),
    /// Measure error rates and throughput over a sweep
    Sim(sim::Arguments),
    /// Run such a sweep on radios
    Sweep(sweep::Arguments),
    /// Draw stored results of `sim`, `sweep` or `bench` in one plot
    Plot(plot::Arguments),
    /// Measure this machine: mapper latency, speed, and the widest live cell
    Bench(bench::Arguments),
    /// List the radios that SoapySDR finds
    Devices(devices::Arguments),
    /// Write out a built-in flowgraph or experiment to start from
    Example(example::Arguments),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `gridwave` program with this command line, its name first, and returns its exit status.
/// It prints, and takes over Ctrl-C for the whole process.
pub fn run_command(words: impl IntoIterator<Item = OsString>) -> u8 {
    let arguments = match Arguments::try_parse_from(words) {
        Ok(arguments) => arguments,
        Err(misuse) if misuse.use_stderr() => {
            let _stderr_closed = misuse.print();
            return 2;
        }
        Err(help) => {
            return status(
                output::delivered(help.print()).map(|()| true),
                &Output::new(false, false),
            );
        }
    };
    let mut output = Output::new(arguments.json, arguments.force);
    let outcome = match arguments.command {
        Command::Check(arguments) => check::execute(arguments, &mut output),
        Command::Run(arguments) => run::execute(arguments, &mut output),
        Command::Tx(arguments) => tx::execute(arguments, &mut output),
        Command::Rx(arguments) => rx::execute(arguments, &mut output),
        Command::Grid(arguments) => grid::execute(arguments, &mut output),
        Command::Collisions(arguments) => collisions::execute(arguments, &mut output),
        Command::Sim(arguments) => sim::execute(arguments, &mut output),
        Command::Sweep(arguments) => sweep::execute(arguments, &mut output),
        Command::Plot(arguments) => plot::execute(arguments, &mut output),
        Command::Devices(arguments) => devices::execute(arguments, &mut output),
        Command::Bench(arguments) => bench::execute(arguments, &mut output),
        Command::Example(arguments) => example::execute(arguments, &mut output),
        Command::Completions { shell } => completions(shell, &output),
        Command::Lte(arguments) => lte::execute(arguments, &mut output),
        Command::Scan(arguments) => scan::execute(arguments, &mut output),
    };
    status(outcome, &output)
}

fn status(outcome: Outcome, output: &Output) -> u8 {
    match outcome {
        Ok(true) => 0,
        Ok(false) => 1,
        Err(error) => {
            output.error(&error);
            2
        }
    }
}

fn completions(shell: clap_complete::Shell, output: &Output) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "gridwave", &mut script);
    let script = String::from_utf8_lossy(&script);
    output.result(&serde_json::json!({ "script": script }), |_| script.to_string())?;
    Ok(true)
}
