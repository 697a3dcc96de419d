//! What the program brings along: examples, completions, and code for every CPU.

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
