//! Real LTE recordings, whose answers other decoders have confirmed.

use serde_json::{Value, json};

use crate::support::*;

fn scan(name: &str) -> Option<Value> {
    let recording = optional("GRIDWAVE_RECORDINGS")?.join(name);
    let folder = Folder::new();
    std::fs::copy(recording, folder.path(name)).unwrap();
    folder.run(&format!("rx {name}")).expect(1, &["real LTE"]);
    let cells = folder.json(&format!("scan {name}"))["cells"].clone();
    assert_eq!(cells.as_array().unwrap().len(), 1);
    Some(cells[0].clone())
}

fn answer(cell: &Value) -> Value {
    ["id", "kind", "bandwidth_mhz", "resource_blocks", "antenna_ports", "frame_number"]
        .map(|key| cell[key].clone())
        .into()
}

#[test]
fn the_hackrf_recording_has_its_known_answer() {
    let Some(cell) = scan("lte-hackrf-1815.3MHz-19.2Msps.cs8") else { return };
    assert_eq!(answer(&cell), json!([301, "lte", 20.0, 100, 2, 13]));
    assert_near(&cell["cfo_hz"], 14_300.0, 500.0);
    assert_near(&cell["radio_ppm"], -14_300.0 / 1815.3, 0.3);
}

#[test]
fn the_five_millisecond_recording_has_its_known_answer() {
    let Some(cell) = scan("lte-cell150-1.92Msps.cf32") else { return };
    assert_eq!(
        (answer(&cell), &cell["mib"]),
        (json!([150, "lte", 10.0, 50, 2, 28]), &json!("681c00"))
    );
    assert_near(&cell["cfo_hz"], -300.0, 500.0);
}

#[test]
fn no_recording_is_blamed_on_its_rate_or_format() {
    let Some(recordings) = optional("GRIDWAVE_RECORDINGS") else { return };
    let folder = Folder::new();
    for name in [
        "lte-hackrf-2360MHz-19.2Msps.cs8",
        "lte-hackrf-1890MHz-19.2Msps.cs8",
        "lte-rtlsdr-2585MHz-1.92Msps.cu8",
    ] {
        std::fs::copy(recordings.join(name), folder.path(name)).unwrap();
        let outcome = folder.run(&format!("scan {name} --json"));
        assert!(
            outcome.status <= 1 && !outcome.warns("wrong_rate") && !outcome.warns("wrong_format"),
            "{}",
            outcome.stderr
        );
    }
}
