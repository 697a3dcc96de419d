//! `gridwave devices`.

use clap::Args;
use serde_json::{Map, Value, json};

use super::output::Outcome;
use super::{Output, summary};
use crate::io::radio;
use crate::io::radio::DeviceInfo;
use crate::units::printable;

#[derive(Args)]
pub struct Arguments {
    /// List only those that match, such as driver=hackrf. Some drivers search the network otherwise
    #[arg(long, value_name = "ARGS", default_value = "", hide_default_value = true)]
    device: String,
}

pub fn execute(arguments: Arguments, output: &mut Output) -> Outcome {
    let found = radio::devices(&arguments.device)?;
    let describe = |device: &DeviceInfo| {
        let mut fields: Map<String, Value> =
            device.iter().map(|(key, value)| (key.clone(), value.as_str().into())).collect();
        fields.insert("args".to_owned(), selector(device).into());
        fields
    };
    output.result(&json!({ "devices": found.iter().map(describe).collect::<Vec<_>>() }), |_| {
        readable(&found)
    })?;
    Ok(true)
}

/// What `--device` needs to pick this radio.
fn selector(device: &DeviceInfo) -> String {
    let pairs = ["driver", "type", "serial", "addr", "remote"]
        .into_iter()
        .filter_map(|wanted| device.iter().find(|(key, value)| key == wanted && !value.is_empty()));
    pairs.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(",")
}

fn readable(found: &[DeviceInfo]) -> String {
    let label = |device: &DeviceInfo| {
        device
            .iter()
            .find(|(key, _)| key == "label")
            .map_or(String::new(), |(_, label)| printable(label))
    };
    match found {
        [] => "No radio found. Check the cable, your rights to the USB device, and that its SoapySDR module is installed\n(on Debian: soapysdr-module-hackrf, soapysdr-module-uhd or soapysdr-module-rtlsdr).".to_owned(),
        _ => summary::table(&["--device", "radio"], found.iter().map(|device| vec![printable(&selector(device)), label(device)])),
    }
}
