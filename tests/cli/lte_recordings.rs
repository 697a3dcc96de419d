//! LTE recordings from elsewhere, whose answers other decoders have confirmed.

use serde_json::{Value, json};

use crate::lte::{fields, sha256};
use crate::support::*;

fn folder_with(name: &str) -> Folder {
    let recording = required("GRIDWAVE_RECORDINGS").join(name);
    let folder = Folder::new();
    std::fs::copy(recording, folder.path(name)).unwrap();
    folder
}

/// Each scanned cell has a CRC of its own, but only the strongest one's answer is known.
#[test]
#[ignore = "needs GRIDWAVE_RECORDINGS"]
fn a_scan_gives_each_recordings_cell_and_blames_nothing() {
    for (name, answer, cfo_hz) in [
        ("lte-hackrf-1815.3MHz-19.2Msps.cs8", json!([301, "lte", "fdd", 20.0, 100, 2]), 14_300.0),
        ("lte-hackrf-1890MHz-19.2Msps.cs8", json!([253, "lte", "tdd", 20.0, 100, 2]), 26_300.0),
        ("lte-hackrf-2360MHz-19.2Msps.cs8", json!([30, "lte", "tdd", 20.0, 100, 1]), 31_900.0),
        ("lte-cell150-1.92Msps.cf32", json!([150, "lte", "fdd", 10.0, 50, 2]), -300.0),
    ] {
        let folder = folder_with(name);
        folder.run(&format!("rx {name}")).expect(1, &["real LTE", "gridwave lte"]);
        let report = folder.json(&format!("scan {name}"));
        let cell = &report["cells"][0];
        assert_eq!(
            fields(cell, "id kind duplex bandwidth_mhz resource_blocks antenna_ports"),
            answer
        );
        assert_near(&cell["cfo_hz"], cfo_hz, 500.0);
        assert_eq!(report["warnings"], json!([]), "{name}");
        if cell["id"] == 301 {
            assert_eq!(cell["frame_number"], 13);
            assert_near(&cell["radio_ppm"], -14_300.0 / 1815.3, 0.3);
        }
    }
}

#[test]
#[ignore = "needs GRIDWAVE_RECORDINGS"]
fn each_wide_recording_gives_its_system_information() {
    for (mhz, cell, sib1, hex, sibs) in [
        (
            "1815.3",
            json!([301, "fdd", 100, 2]),
            json!([["206-01"], 9340, 46_136_578, 3, null]),
            "48481803247c2bffd02810210081044c43250b900000",
            json!([1, 2, 3]),
        ),
        (
            "806",
            json!([300, "fdd", 50, 2]),
            json!([["206-01"], 9340, 46_136_580, 20, null]),
            "48481803247c2bffd04811310081044c432503900000",
            json!([1, 2, 3, 5]),
        ),
        (
            "1852.5",
            json!([271, "fdd", 25, 2]),
            json!([["460-01"], 4132, 4_749_433, 3, null]),
            "4051800310240487879814211081044c23d4",
            json!([1, 2, 3, 5, 6]),
        ),
        (
            "1890",
            json!([253, "tdd", 100, 2]),
            json!([["460-00"], 4417, 18_963_458, 39, 2]),
            "7851800111411215c029206b308008c011218c854b46abc00000",
            json!([1, 2, 3, 4, 5]),
        ),
        (
            "2360",
            json!([30, "tdd", 100, 1]),
            json!([["460-00"], 4391, 21_523_457, 40, 2]),
            "7051800111271486c0182359c242041127d9",
            json!([1]),
        ),
    ] {
        let name = format!("lte-hackrf-{mhz}MHz-19.2Msps.cs8");
        let folder = folder_with(&name);
        let report = folder.json(&format!("lte {name}"));
        assert_eq!(fields(&report["cell"], "id duplex resource_blocks antenna_ports"), cell);
        assert_eq!(fields(&report["sib1"], "plmns tac cell_identity band tdd_config"), sib1);
        assert_eq!(report["sibs"], sibs);
        let messages = report["messages"].as_array().unwrap();
        assert!(messages.contains(&json!({"hex": hex, "sibs": [1], "count": 4})), "{messages:?}");
        // One crystal makes both the carrier's offset and the clock's.
        assert_near(
            &report["clock_ppm"],
            number(&report["cfo_hz"]) / mhz.parse::<f64>().unwrap(),
            0.5,
        );
    }
}

#[test]
#[ignore = "needs GRIDWAVE_RECORDINGS"]
fn a_narrow_recording_gives_its_master_block_and_the_rate_needed() {
    let narrow = |name: &str, rate: &str| -> Value {
        let outcome = folder_with(name).run(&format!("lte {name} --json")).expect(1, &[rate]);
        assert!(outcome.warns("narrow_capture") && outcome.json()["sib1"].is_null());
        outcome.json()["cell"].clone()
    };
    let tdd = narrow("lte-rtlsdr-2585MHz-1.92Msps.cu8", "such as 19.2 Msps");
    assert_eq!(fields(&tdd, "id duplex"), json!([68, "tdd"]));
    let fdd = narrow("lte-cell150-1.92Msps.cf32", "9.1 Msps or more");
    assert_eq!(fields(&fdd, "id frame_number mib"), json!([150, 28, "681c00"]));
}

#[test]
#[ignore = "needs GRIDWAVE_RECORDINGS"]
fn both_test_cells_give_their_data() {
    for (name, blocks, digest) in [
        (
            "lte-test-cell77-7.68Msps.cs16",
            32,
            "b3935fc6d424cc0600be8b7ceac966bfad31b574b8695204cbce0da6fd20bba8",
        ),
        (
            "lte-test-cell410-30.72Msps.cs16",
            16,
            "f03221a131fd14a62602e957a850659cc709fc55d425e34b3524b682890cc882",
        ),
    ] {
        let folder = folder_with(name);
        let report = folder.json(&format!("lte {name} --rnti 0x1234 --output data"));
        assert_eq!(fields(&report, "blocks blocks_ok sib1"), json!([blocks, blocks, null]));
        assert_eq!(sha256(&folder.read("data")), digest);
        folder.run(&format!("lte {name}")).expect(1, &["SIB1 was not decoded"]);
    }
}

/// This TDD cell's PSS comes in the third subframe of a lock, which the dropout ends sooner.
#[test]
#[ignore = "needs GRIDWAVE_RECORDINGS"]
fn a_dropout_just_after_the_preamble_does_not_repeat_its_lock() {
    let name = "lte-hackrf-1890MHz-19.2Msps.cs8";
    let folder = folder_with(name);
    let mut bytes = folder.read(name);
    bytes[768_676..][..600_000].fill(0);
    folder.write(name, bytes);
    assert_eq!(folder.run(&format!("lte {name} --json")).json()["cell"]["id"], 253);
}

#[test]
#[ignore = "needs GRIDWAVE_RECORDINGS"]
fn the_strongest_cell_is_followed_and_the_rate_and_format_are_found_by_trial() {
    let name = "lte-hackrf-1852.5MHz-19.2Msps.cs8";
    let folder = folder_with(name);
    // Cell 272 is 6 dB weaker, and its PSS comes first here.
    assert_eq!(
        folder.json(&format!("lte {name} --start 0.012 --duration 0.03"))["cell"]["id"],
        271
    );
    folder.write("nameless", folder.read(name));
    let report = folder.json("lte nameless");
    assert_eq!(fields(&report["input"], "sample_rate_hz format"), json!([19.2e6, "cs8"]));
    assert!(folder.run("lte nameless --rate 19.2M --format cu8 --json").warns("wrong_format"));
    folder.write("slipped.cs8", &folder.read(name)[1..]);
    let slipped = folder.json("lte slipped.cs8 --rate 19.2M");
    assert_near(&slipped["snr_db"], number(&report["snr_db"]), 1.0);
}

#[test]
#[ignore = "needs GRIDWAVE_RECORDINGS"]
fn a_test_model_has_the_width_of_its_reference_signals() {
    let name = "lte-test-model-5MHz.mat";
    let cell = &folder_with(name).run(&format!("lte {name} --json")).json()["cell"];
    assert_eq!(fields(cell, "resource_blocks bandwidth_mhz test_model"), json!([25, 5.0, true]));
}
