//! Buffers, threads and stopping.

use std::io::{Read, Write};
use std::process::Stdio;
use std::sync::{Arc, Mutex};

use gridwave::{Complex32, Emit, Error, Flowgraph, Result, SampleSource, Stage};

use crate::air::{Air, Dice};
use crate::support::*;

/// Hands out samples in pieces of random size up to `longest`, empty ones included.
struct Cutter {
    samples: std::vec::IntoIter<Complex32>,
    longest: usize,
    dice: Dice,
}

impl SampleSource for Cutter {
    fn rate_hz(&self) -> f64 {
        5e6
    }

    fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<bool> {
        let more = self.samples.len() > 0;
        *samples = self.samples.by_ref().take(self.dice.below(self.longest + 1)).collect();
        Ok(more)
    }
}

#[derive(Clone, Default)]
struct Collector(Arc<Mutex<Vec<u8>>>);

impl Write for Collector {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn reception_is_the_same_wherever_the_input_is_cut_and_however_stages_are_grouped() {
    // Near the threshold and with a gap, so that the least difference would show.
    let sent = Folder::new().transmit("--bandwidth 2.5 --rate 5M --frames 8");
    let mut samples = Air { cfo_hz: 31e3, snr_db: 1.3, ..Air::quiet(2.5, 5e6) }.carry(&sent);
    samples.drain(170_000..181_234);
    let receive = |longest, threads| {
        let mut flowgraph = Flowgraph::new();
        let payload = Collector::default();
        flowgraph
            .read_samples(Cutter { samples: samples.clone().into_iter(), longest, dice: Dice(1) })
            .receive_payload(payload.clone());
        flowgraph.set("threads", threads).unwrap();
        (flowgraph.run().unwrap().rx.unwrap(), payload.0.lock().unwrap().clone())
    };
    let expected = receive(10_000_000, "single");
    assert!(
        (20..150).contains(&expected.0.users[0].blocks_ok) && expected.0.users[0].bit_errors > 0
    );
    for (longest, threads) in [(3, "single"), (1000, "auto"), (5000, "stages"), (77_777, "3")] {
        assert!(receive(longest, threads) == expected, "pieces of {longest}, threads {threads}");
    }
}

#[test]
fn transmission_is_the_same_however_stages_are_grouped() {
    let flags = "--frames 3 --rate 10M --set channel.model=eva --set channel.snr_db=9 --set channel.clock_ppm=7";
    let [single, auto, stages] = ["single", "auto", "stages"]
        .map(|threads| Folder::new().transmit(&format!("{flags} --set threads={threads}")));
    assert!(single.len() > 300_000 && single == auto && single == stages);
}

struct Failing;

impl Stage for Failing {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, _: &mut Vec<Complex32>, _: Emit<Vec<Complex32>>) -> Result<()> {
        Err(Error::config("my stage broke"))
    }
}

#[test]
fn a_failing_stage_ends_an_endless_run_with_its_own_message() {
    let mut flowgraph = Flowgraph::from_toml("threads = 'stages'\ntx.repeat = true\n[rx]").unwrap();
    flowgraph.add_stage(Failing);
    assert_eq!(flowgraph.run().unwrap_err().to_string(), "my stage broke");
}

#[test]
fn an_endless_transmitter_and_its_receiver_stop_once_the_file_is_whole() {
    let folder = Folder::new();
    folder.write("in", Dice(2).bytes(9000));
    let mut sender = folder
        .command("tx --input in --repeat --output -")
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let receiver = folder
        .command("rx - --format cf32 --rate 7.68M --output out")
        .stdin(sender.stdout.take().unwrap())
        .output()
        .unwrap();
    assert!(
        receiver.status.success()
            && sender.wait().unwrap().success()
            && folder.read("out") == folder.read("in")
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_drains_a_receiver_whose_pipe_has_gone_silent() {
    let folder = Folder::new();
    let mut child = folder
        .command("rx - --format cf32 --rate 7.68M --output - --json")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(bytemuck::cast_slice(&folder.transmit("--frames 8"))).unwrap();
    // Payload shows that the receiver is at work, and so that its handler is set.
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    let output = child.wait_with_output().unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stderr).unwrap();
    assert!(output.status.success());
    assert_eq!(report["users"][0]["bytes"], 100 + output.stdout.len());
}
