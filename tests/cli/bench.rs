//! The mapper's bench. Nothing here depends on how fast the machine is.

use serde_json::{Value, json};

use crate::lte::fields;
use crate::support::*;

const ONE: &str = "bench --scheme dvrb --bandwidth 1.25 --samples 20";

fn rows(report: &Value) -> &[Value] {
    report["latencies"].as_array().unwrap()
}

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

#[test]
fn bench_reports_each_operation_warm_and_cold() {
    let folder = Folder::new();
    let survey = folder.json("bench --quick --scheme dvrb --bandwidth 1.25 --output b.svg");
    let rows = rows(&survey);
    assert_eq!(rows.len(), 3 * 2);
    for row in rows {
        assert!(["p50_us", "p99_us", "p999_us", "max_us"].map(|key| number(&row[key])).is_sorted());
    }
    for direction in survey["pipeline"].as_array().unwrap() {
        let stages = direction["stages"].as_array().unwrap();
        assert!((stages.iter().map(|stage| number(&stage[1])).sum::<f64>() - 100.0).abs() < 1.0);
    }
    assert!(text(&folder, "b.svg").contains("dvrb"));
}

#[test]
fn bench_times_a_cell_of_ones_own_and_gives_no_percentile_beyond_its_samples() {
    let folder = Folder::new();
    folder.write("own.toml", "cell.scheme = 'dvrb'\nuser = [{ schedule = ['dvrb:50', 'dvrb:100'] }, { resources = 'lvrb:0' }]");
    let report = folder.json("bench own.toml --quick --output b.svg");
    assert!(report["chains"].as_array().unwrap().is_empty());
    for row in rows(&report) {
        // Six symbols of 75 and 25 subcarriers, less the odd one's turns in subframe 0.
        assert!(row["users"] == 2 && (600.0..=610.0).contains(&number(&row["bins"])), "{row}");
        assert_eq!(row["p999_us"].is_null(), number(&row["samples"]) < 2000.0);
    }
    folder.run("bench --user pattern:0-3 --user pattern:3").expect(2, &["overlap"]);
    folder.run("bench own.toml --samples 0").expect(2, &["not 0"]);
    folder.run("bench own.toml --deadline-us 0").expect(2, &["deadline"]);
    folder.run("bench own.toml --compare own.toml").expect(2, &["own.toml"]);
}

#[test]
fn a_table_and_two_schemes_share_one_run_and_each_output_goes_by_its_name() {
    let folder = Folder::new();
    folder.write("mine.json", folder.json("grid --scheme rs-split --bandwidth 1.25").to_string());
    let outputs = "--output b.svg --output b.html --output b.json --output b.csv";
    let printed = folder.json(&format!("{ONE} mine.json --scheme lte-r8 {outputs}"));
    assert_eq!(serde_json::from_str::<Value>(&text(&folder, "b.json")).unwrap(), printed);
    let names = Vec::from_iter(rows(&printed).iter().step_by(6).map(|row| &row["name"]));
    assert_eq!(names, ["mine", "dvrb", "lte-r8"]);
    for picture in ["b.svg", "b.html"].map(|name| text(&folder, name)) {
        assert!(["mine", "dvrb", "lte-r8", "deadline"].iter().all(|word| picture.contains(word)));
    }
    assert_eq!(text(&folder, "b.csv").lines().count(), 1 + 3 * 6 * 20);
    for row in rows(&printed) {
        assert!(["p50_low_us", "p50_us", "p50_high_us"].map(|key| number(&row[key])).is_sorted());
    }
    folder.run("bench --output b.png").expect(2, &[".svg", ".csv"]);
}

#[test]
fn every_sample_misses_a_nanosecond_and_none_a_minute() {
    let folder = Folder::new();
    for (flags, misses) in [("--deadline-us 0.001", 20), ("--paced --deadline-us 6e7", 0)] {
        let report = folder.json(&format!("{ONE} {flags}"));
        assert!(rows(&report).iter().all(|row| row["deadline_misses"] == misses), "{flags}");
        assert_eq!(rows(&report)[3]["operation"], "transmit");
    }
}

/// A stopped process has lost its core, as it does to a busy loop.
#[cfg(target_os = "linux")]
#[test]
fn a_stall_is_marked_and_costs_every_paced_run_that_it_delays() {
    let folder = Folder::new();
    let mut command =
        folder.command("bench --scheme dvrb --bandwidth 1.25 --paced --samples 400 --json");
    let mut bench =
        command.stdout(std::fs::File::create(folder.path("b.json")).unwrap()).spawn().unwrap();
    let pause = std::time::Duration::from_millis(8);
    while bench.try_wait().unwrap().is_none() {
        for signal in ["-STOP", "-CONT"] {
            std::thread::sleep(pause);
            std::process::Command::new("kill")
                .args([signal, &bench.id().to_string()])
                .status()
                .unwrap();
        }
    }
    let report: Value = serde_json::from_str(&text(&folder, "b.json")).unwrap();
    assert_eq!(warning_codes(&report), ["busy_machine"]);
    let total = |key: &str| rows(&report).iter().map(|row| number(&row[key])).sum::<f64>();
    assert!(total("preempted") > 0.0 && total("deadline_misses") > total("preempted"), "{report}");
    folder.run(&format!("{ONE} --pin 100000")).expect(2, &["core 100000"]);
}

#[test]
fn a_comparison_gives_each_ratio_with_its_bounds() {
    let folder = Folder::new();
    let mut stored = folder.json(ONE);
    for key in ["p50_us", "p50_low_us", "p50_high_us"] {
        stored["latencies"][0][key] = json!(1e9);
    }
    folder.write("old.json", stored.to_string());
    let report = folder.json(&format!("{ONE} --compare old.json"));
    let compared = report["comparison"].as_array().unwrap();
    assert_eq!(compared.len(), 6);
    assert_eq!(
        fields(&compared[0], "name operation cache differs"),
        json!(["dvrb", "plan", "warm", true])
    );
    let ratio = number(&rows(&report)[1]["p50_us"]) / number(&rows(&stored)[1]["p50_us"]);
    assert_near(&compared[1]["ratio"], ratio, 0.001);
    assert!(["low", "ratio", "high"].map(|key| number(&compared[1][key])).is_sorted());
    let other = folder.json("bench --scheme dvrb --bandwidth 2.5 --samples 3 --compare old.json");
    assert!(warning_codes(&other).contains(&"nothing_compared"));
}

#[test]
fn plot_overlays_stored_results_of_one_kind() {
    let folder = Folder::new();
    let sim = "sim --bandwidth 1.25 --snr 0:20:20 --blocks 40";
    folder.json(&format!("{sim} --output plain.json"));
    folder.json(&format!("{sim} --mcs 16qam-1/2 --output dense.json"));
    folder.json(&format!("{ONE} --output old.json --output new.json"));
    folder.json("plot plain.json dense.json --label QPSK --output a.svg");
    let plot = text(&folder, "a.svg");
    assert!(["QPSK", "dense", "upper bound"].iter().all(|word| plot.contains(word)));
    assert!(!plot.contains("real receiver"));
    folder.json("plot old.json new.json --output b.svg");
    assert!(["old", "new"].iter().all(|word| text(&folder, "b.svg").contains(word)));
    folder.run("plot plain.json old.json --output c.svg").expect(2, &["old.json"]);
    folder.run("plot plain.json --output plain.json --force").expect(2, &[]);
}
