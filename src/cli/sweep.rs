//! `gridwave sweep`.

use clap::Args;

use super::flags::set_all;
use super::output::Outcome;
use super::{Output, sim};
use crate::error::Error;
use crate::sim::Medium;

#[derive(Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    experiment: sim::Arguments,
    #[command(flatten)]
    radios: RadioFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Radios")]
struct RadioFlags {
    /// SoapySDR's arguments for the radio that sends, and without --rx-device receives too
    #[arg(long, value_name = "ARGS")]
    device: Option<String>,
    /// Those of a second radio, which receives
    #[arg(long, value_name = "ARGS")]
    rx_device: Option<String>,
    /// Of the cell
    #[arg(long, value_name = "HZ")]
    frequency: Option<String>,
    /// Sweep the transmit gain, in dB; or one gain, beside another sweep
    #[arg(long, value_name = "FROM:STEP:TO", allow_hyphen_values = true)]
    gain: Option<String>,
    /// The receiver's gain [default: moderate]
    #[arg(long, value_name = "GAIN", allow_hyphen_values = true)]
    rx_gain: Option<String>,
    /// The start of each transmission that does not count [default: 0.1]
    #[arg(long, value_name = "SECONDS")]
    settle: Option<String>,
}

pub fn execute(
    Arguments { mut experiment, mut radios }: Arguments,
    output: &mut Output,
) -> Outcome {
    if let Some(gains) = radios.gain.take_if(|gain| gain.contains([':', '[']))
        && experiment.sweep.replace(format!("tx.gain={gains}")).is_some()
    {
        return Err(Error::config("only one key can be swept; beside --sweep, give one --gain"));
    }
    sim::run(experiment, Medium::Radios, output, |document| {
        let receiver = radios.rx_device.as_ref().or(radios.device.as_ref());
        for (key, device) in [("tx.device", radios.device.as_ref()), ("rx.device", receiver)] {
            device.into_iter().try_for_each(|device| document.set(key, device.as_str().into()))?;
        }
        set_all(
            document,
            [
                ("tx.frequency", &radios.frequency),
                ("rx.frequency", &radios.frequency),
                ("tx.gain", &radios.gain),
                ("rx.gain", &radios.rx_gain),
                ("sim.settle", &radios.settle),
            ],
        )
    })
}
