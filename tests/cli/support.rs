//! Runs the program in a folder of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use gridwave::{Complex32, Flowgraph, results::RxReport};
use serde_json::Value;

pub use crate::running::{Running, wait_for};

pub const BANDWIDTHS: [(f64, f64); 6] = [
    (1.25, 1.92e6),
    (2.5, 3.84e6),
    (5.0, 7.68e6),
    (10.0, 15.36e6),
    (15.0, 23.04e6),
    (20.0, 30.72e6),
];
pub const SCHEMES: [&str; 7] =
    ["rs-subchannel", "rs-pattern", "rs-split", "drch-lrch", "dvrb", "lte-r8", "latin-square"];
/// Only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(300);

pub fn project(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// Something from outside that an environment variable names. A test that needs it is marked
/// `#[ignore]`, and `scripts/test.sh` runs it where the variable is set.
pub fn required(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set")).into()
}

pub struct Outcome {
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout)
            .unwrap_or_else(|_| panic!("no JSON; stderr: {}", self.stderr))
    }

    pub fn warns(&self, code: &str) -> bool {
        self.json()["warnings"].as_array().unwrap().iter().any(|warning| warning["code"] == code)
    }

    #[track_caller]
    pub fn expect(self, status: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.status, status, "{}", self.stderr);
        phrases.iter().for_each(|phrase| {
            assert!(self.stderr.contains(phrase), "`{phrase}` is not in: {}", self.stderr)
        });
        self
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `line` is split at spaces, and `@/` stands for the project's folder.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gridwave"));
        let arguments = line
            .split_whitespace()
            .map(|word| word.strip_prefix("@/").map_or(word.to_owned(), project));
        command
            .args(arguments)
            .current_dir(self.0.path())
            .env("XDG_CACHE_HOME", self.path("cache"));
        // No real driver may be loaded, as some search the network.
        command.env("SOAPY_SDR_ROOT", self.path("empty")).env(
            "SOAPY_SDR_PLUGIN_PATH",
            Path::new(env!("CARGO_TARGET_TMPDIR")).join("radio/modules"),
        );
        command
    }

    pub fn start(&self, line: &str) -> Running {
        Running::of(self.command(line).stdin(Stdio::piped()))
    }

    pub fn pipe(&self, line: &str, stdin: &[u8]) -> Outcome {
        let output = assert_cmd::Command::from_std(self.command(line))
            .write_stdin(stdin)
            .timeout(PATIENCE)
            .output()
            .unwrap();
        Outcome {
            status: output.status.code().unwrap_or(-1),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    pub fn run(&self, line: &str) -> Outcome {
        self.pipe(line, &[])
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json --force")).expect(0, &[]).json()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn write_samples(&self, name: &str, samples: &[Complex32]) {
        self.write(name, bytemuck::cast_slice(samples));
    }

    /// What `tx` sends with these flags.
    pub fn transmit(&self, flags: &str) -> Vec<Complex32> {
        bytemuck::pod_collect_to_vec(
            &self.run(&format!("tx {flags} --output -")).expect(0, &[]).stdout,
        )
    }

    /// What `rx` says of these samples.
    pub fn receive(&self, samples: &[Complex32], flags: &str) -> Outcome {
        self.write_samples("heard.cf32", samples);
        self.run(&format!("rx heard.cf32 {flags} --json --force"))
    }

    pub fn python(&self, script: &str, arguments: &[&str]) -> Value {
        let output = Command::new(required("GRIDWAVE_PYTHON"))
            .arg(project(script))
            .args(arguments)
            .current_dir(self.0.path())
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }
}

pub fn warning_codes(report: &Value) -> Vec<&str> {
    report["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|warning| warning["code"].as_str().unwrap())
        .collect()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[track_caller]
pub fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!(
        (number(value) - expected).abs() <= tolerance,
        "{value} is not within {tolerance} of {expected}"
    );
}

/// Runs a loopback with `KEY=VALUE` words. Returns the share of all transmitted blocks lost.
pub fn loopback(keys: &str) -> (f64, RxReport) {
    let mut flowgraph = Flowgraph::from_toml("threads = 1\n[rx]").unwrap();
    for (key, value) in keys.split_whitespace().map(|pair| pair.split_once('=').unwrap()) {
        flowgraph.set(key, value).unwrap();
    }
    let report = flowgraph.run().unwrap_or_else(|error| panic!("{keys}: {error}"));
    let sent = report.tx.unwrap().users.iter().map(|user| user.blocks).sum::<u64>();
    let rx = report.rx.unwrap();
    (1.0 - rx.users.iter().map(|user| user.blocks_ok).sum::<u64>() as f64 / sent as f64, rx)
}
