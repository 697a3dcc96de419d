//! `gridwave bench`.

use std::path::PathBuf;

use clap::Args;

use super::output::remark;
use super::progress::{stop_on_interrupt, with_progress};
use super::{Outcome, Output};
use crate::bench::{SurveyOptions, survey};
use crate::error::Result;
use crate::files::OutputGuard;
use crate::grid::{Bandwidth, Schemes};
use crate::report::bench_output;
use crate::stop::RunHandle;

#[derive(Args)]
pub struct Arguments {
    /// Only this scheme; may be repeated
    #[arg(long = "scheme", value_name = "NAME")]
    schemes: Vec<String>,
    /// Only this bandwidth; may be repeated
    #[arg(long = "bandwidth", value_name = "MHZ")]
    bandwidths: Vec<f64>,
    /// Take a tenth of the samples
    #[arg(long)]
    quick: bool,
    /// Draw the latency distributions
    #[arg(long, value_name = "PICTURE.svg")]
    output: Option<PathBuf>,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let known = Schemes::default();
    let handle = RunHandle::default();
    let schemes: Vec<_> =
        arguments.schemes.iter().map(|name| Ok(known.find(name)?.name())).collect::<Result<_>>()?;
    let bandwidths: Vec<_> =
        arguments.bandwidths.iter().map(|&mhz| Bandwidth::from_mhz(mhz)).collect::<Result<_>>()?;
    let options = SurveyOptions {
        schemes: known
            .names()
            .filter(|name| schemes.is_empty() || schemes.contains(name))
            .collect(),
        bandwidths: Bandwidth::ALL
            .into_iter()
            .filter(|bandwidth| bandwidths.is_empty() || bandwidths.contains(bandwidth))
            .collect(),
        effort: if arguments.quick { 0.1 } else { 1.0 },
    };
    let picture =
        arguments.output.map(|path| OutputGuard::new(output.force).claim(&path)).transpose()?;
    if cfg!(debug_assertions) {
        remark("warning: this is a debug build, which is much slower; build with --release");
    }
    stop_on_interrupt(&handle);
    let survey = with_progress(&handle, "measurements", || survey(&options, &handle))?;
    picture.iter().try_for_each(|path| path.write_all(bench_output::svg(&survey).as_bytes()))?;
    output.result(&survey, bench_output::text);
    Ok(!handle.is_stopped())
}
