//! What the program brings along: examples, completions, benchmarks, and code for every CPU.

use gridwave::Complex32;

use crate::support::{Folder, number};

#[test]
fn built_in_examples_are_the_shipped_files_and_run_anywhere() {
    let folder = Folder::new();
    let listed = folder.json("example");
    for shipped in ["flowgraphs", "experiments"] {
        for entry in std::fs::read_dir(crate::support::project(shipped)).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            assert!(
                listed["examples"].as_array().unwrap().iter().any(|row| row["name"] == name),
                "{name}"
            );
            folder.run(&format!("example {name}")).expect(0, &[]);
            assert_eq!(folder.read(&format!("{name}.toml")), std::fs::read(&path).unwrap());
        }
    }
    folder.run("example loopback").expect(2, &["--force"]);
    folder.run("example loopbak").expect(2, &["loopback"]);
    let user = &Folder::new().json("run loopback")["rx"]["users"][0];
    assert!(number(&user["blocks_ok"]) > 0.0 && user["blocks_ok"] == user["blocks"]);
}

#[test]
fn completions_know_the_commands_and_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Folder::new().run(&format!("completions {shell}")).expect(0, &[]).stdout;
        let script = String::from_utf8(script).unwrap();
        assert!(script.contains("collisions") && script.contains("cfo-range"), "{shell}");
    }
}

#[test]
fn bench_reports_each_operation_warm_and_cold() {
    let folder = Folder::new();
    let survey = folder.json("bench --quick --scheme dvrb --bandwidth 1.25 --output b.svg");
    let rows = survey["latencies"].as_array().unwrap();
    assert_eq!(rows.len(), 3 * 2);
    for row in rows {
        assert!(["p50_us", "p99_us", "p999_us", "max_us"].map(|key| number(&row[key])).is_sorted());
    }
    for direction in survey["pipeline"].as_array().unwrap() {
        let stages = direction["stages"].as_array().unwrap();
        assert!((stages.iter().map(|stage| number(&stage[1])).sum::<f64>() - 100.0).abs() < 1.0);
    }
    assert!(String::from_utf8(folder.read("b.svg")).unwrap().contains("dvrb"));
}

#[test]
fn bench_times_a_cell_of_ones_own_and_gives_no_percentile_beyond_its_samples() {
    let folder = Folder::new();
    folder.write("own.toml", "cell.scheme = 'dvrb'\nuser = [{ schedule = ['dvrb:50', 'dvrb:100'] }, { resources = 'lvrb:0' }]");
    let report = folder.json("bench own.toml --quick --output b.svg");
    assert!(report["chains"].as_array().unwrap().is_empty());
    for row in report["latencies"].as_array().unwrap() {
        // Six symbols of 75 and 25 subcarriers, less the odd one's turns in subframe 0.
        assert!(row["users"] == 2 && (600.0..=610.0).contains(&number(&row["bins"])), "{row}");
        assert_eq!(row["p999_us"].is_null(), number(&row["samples"]) < 2000.0);
    }
    let text =
        String::from_utf8(folder.run("bench own.toml --quick").expect(0, &[]).stdout).unwrap();
    assert_eq!(
        text.split("cold caches").map(|table| table.contains("p99.9")).collect::<Vec<_>>(),
        [true, false]
    );
    folder.run("bench --user pattern:0-3 --user pattern:3").expect(2, &["overlap"]);
    folder.run("bench own.toml --bandwidth 5 --bandwidth 10").expect(2, &["one --bandwidth"]);
}

/// A level that this CPU lacks stands for its best.
#[test]
fn every_instruction_set_sends_and_receives_the_same() {
    let folder = Folder::new();
    let file: Vec<u8> = (0..60_000u32).map(|n| (n.wrapping_mul(n) >> 7) as u8).collect();
    folder.write("file", &file);
    let run = |level: &str, line: &str| {
        let output = folder.command(line).env("GRIDWAVE_SIMD", level).output().unwrap();
        assert!(output.status.success(), "{level}: {}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    };
    let send = "tx --input file --mcs 64qam-3/4 --rate 10M --offset 1M --output";
    let samples =
        |level| bytemuck::pod_collect_to_vec::<u8, Complex32>(&run(level, &format!("{send} -")));
    let plain = samples("baseline");
    // The receiver learns the offset from the metadata.
    run("baseline", &format!("{send} plain.sigmf-data"));
    for level in ["avx512", "avx2", "sse4.2", "baseline"] {
        let own = samples(level);
        assert!(
            own.len() == plain.len() && own.iter().zip(&plain).all(|(a, b)| (a - b).norm() < 1e-4)
        );
        assert!(run(level, "rx plain.sigmf-data --output -") == file, "{level}");
    }
}
