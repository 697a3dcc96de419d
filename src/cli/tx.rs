//! `gridwave tx`.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::Args;

use super::flags::{CellFlags, RadioFlags, set_all, set_paths, set_switch};
use super::output::Outcome;
use super::{Output, run, summary};
use crate::error::Error;
use crate::flowgraph::Flowgraph;
use crate::io::files::is_standard_output;

#[derive(Args)]
pub struct Arguments {
    /// The first user's payload: a file, - for standard input, or packets from udp://HOST:PORT or tun:NAME [default: a test pattern]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Where the samples go: .sigmf-data, .wav, .cf32, .cs16, .cs8 and so on; - for standard output; or a socket such as zmq-push:tcp://127.0.0.1:5555
    #[arg(
        long,
        value_name = "CAPTURE",
        required_unless_present = "device",
        conflicts_with = "device"
    )]
    output: Option<PathBuf>,
    /// Frames of 10 ms to send [default: as many as the input takes, else 10, or no end on a radio or with --realtime]
    #[arg(long, value_name = "N")]
    frames: Option<String>,
    /// The same in seconds
    #[arg(long, value_name = "SECONDS")]
    duration: Option<String>,
    /// Send the input in a loop, so that a receiver can fill its holes
    #[arg(long)]
    repeat: bool,
    /// Pace a pipe, file or socket by the clock, as a radio would
    #[arg(long)]
    realtime: bool,
    /// Sample rate, such as 10M [default: the cell's own]
    #[arg(long, value_name = "HZ")]
    rate: Option<String>,
    /// cf32, cf64, cs32, cs16, cs8 or cu8 [default: by the extension, else cf32]
    #[arg(long, value_name = "FMT")]
    format: Option<String>,
    /// Of the cell on a radio, or for a recording's metadata
    #[arg(long, value_name = "HZ")]
    frequency: Option<String>,
    /// Put the cell this far above the centre
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    offset: Option<String>,
    /// One of a radio's channels [default: 0]
    #[arg(long, value_name = "N")]
    channel: Option<String>,
    /// Listen for the receivers' reports at udp://HOST:PORT, and schedule by them
    #[arg(long, value_name = "ADDRESS")]
    feedback: Option<String>,
    /// Show each user's MCS, rate, retransmissions and queue live
    #[arg(long)]
    monitor: bool,
    #[command(flatten)]
    cell: CellFlags,
    #[command(flatten)]
    radio: RadioFlags,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    if arguments.output.as_deref().is_some_and(is_standard_output)
        && std::io::stdout().is_terminal()
    {
        return Err(Error::config(
            "samples would garble the terminal; pipe them into a program, or name a file",
        ));
    }
    let mut flowgraph = Flowgraph::new();
    let document = &mut flowgraph.document;
    set_paths(document, [("tx.input", &arguments.input), ("tx.output", &arguments.output)])?;
    set_all(
        document,
        [
            ("tx.frames", &arguments.frames),
            ("tx.feedback", &arguments.feedback),
            ("tx.duration", &arguments.duration),
            ("tx.rate", &arguments.rate),
            ("tx.format", &arguments.format),
            ("tx.frequency", &arguments.frequency),
            ("tx.offset", &arguments.offset),
            ("tx.channel", &arguments.channel),
        ],
    )?;
    set_switch(document, "tx.repeat", arguments.repeat)?;
    set_switch(document, "tx.realtime", arguments.realtime)?;
    arguments.radio.apply("tx", document)?;
    arguments.cell.apply(document)?;
    let report = run::run(flowgraph, arguments.monitor, output)?;
    report.tx.iter().try_for_each(|tx| output.result(tx, summary::sent))?;
    Ok(report.is_success())
}
