//! Payloads that come as they happen. Each test waits for its data while the input is still open,
//! so one that were held back would fail it whatever the machine's speed.

use std::io::{Read, Write};

use gridwave::{Complex32, Flowgraph};

use crate::air::Dice;
use crate::support::*;

/// Types each piece, and waits until it comes out.
fn converse(input: &mut impl Write, output: &mut impl Read) {
    for piece in [&b"a line\n"[..], b"no line end", &Dice(1).bytes(3000), b"x"] {
        input.write_all(piece).unwrap();
        let mut heard = vec![0; piece.len()];
        output.read_exact(&mut heard).unwrap();
        assert_eq!(heard, piece);
    }
}

fn assert_idle_but_lossless(sent: &serde_json::Value, received: &serde_json::Value) {
    assert!(number(&sent["idle_blocks"]) > 0.0 && number(&received["idle_blocks"]) > 0.0);
    assert_eq!(received["blocks"], received["blocks_ok"]);
    // A receiver need not wait for all the copies of the end record.
    assert!(
        (0.0..25.0).contains(&(number(&sent["blocks"]) - number(&received["blocks"]))),
        "{received}"
    );
}

fn last_json(outcome: &Outcome) -> serde_json::Value {
    serde_json::from_str(&outcome.stderr[outcome.stderr.find("{\n").unwrap()..]).unwrap()
}

#[test]
fn what_is_typed_crosses_a_pipe_at_once() {
    let folder = Folder::new();
    for (cell, reading) in [
        ("--bandwidth 1.25", "--rate 1.92M --format cf32"),
        ("--bandwidth 1.25", ""),
        ("--bandwidth 1.25 --format cs8", ""),
        ("--bandwidth 1.25 --format cs16", ""),
        ("--bandwidth 1.25 --user pattern:0 --mcs qpsk-1/4 --set cell.repeats=2", "--rate 1.92M"),
        ("--scheme drch-lrch --rate 10M --realtime", "--rate 10M"),
        ("--scheme dvrb --user dvrb:50 --user lvrb:0", ""),
    ] {
        let mut sender = folder.start(&format!("tx {cell} --input - --output - --json"));
        let mut command = folder.command(&format!("rx - {reading} --output - --json"));
        let mut receiver = Running::of(command.stdin(sender.stdout()));
        converse(&mut sender.stdin(), &mut receiver.stdout());
        let [sent, received] =
            [sender, receiver].map(|end| last_json(&end.finish().expect(0, &[])));
        assert_idle_but_lossless(&sent["users"][0], &received["users"][0]);
        assert_eq!(received["users"][0]["file"]["digest_ok"], true, "{cell}");
    }
}

#[cfg(all(feature = "soapy", unix))]
#[test]
fn what_is_typed_crosses_two_radios_through_a_short_queue() {
    use crate::radios::{B2XX, lab, line, settings};
    let lab = lab();
    let mut receiver = lab.start(&line("rx", B2XX, "--output -"));
    let mut sender = lab.start(&line("tx", B2XX, "--input -").replace("--set tx.buffer=3", ""));
    converse(&mut sender.stdin(), &mut receiver.stdout());
    let sent = sender.finish().expect(0, &[]).json();
    assert_idle_but_lossless(
        &sent["users"][0],
        &last_json(&receiver.finish().expect(0, &[]))["users"][0],
    );
    // 22.5 ms at 7.68 Msps.
    assert!(String::from_utf8(lab.read("log")).unwrap().contains("num_send_frames=85"));
    assert_eq!(settings(&lab)["tx.active"], "0");
}

#[test]
fn a_quiet_input_holds_up_no_other_user_and_ctrl_c_ends_the_wait() {
    let folder = Folder::new();
    folder.write("in", Dice(2).bytes(30_000));
    folder.write("two.toml", "user = [{ resources = 'pattern:0-3', input = '-' }, { input = 'in', output = 'out' }]\n[rx]");
    for realtime in [false, true] {
        let run = folder.start(&format!("run two.toml --set tx.realtime={realtime} --json"));
        wait_for(|| std::fs::read(folder.path("out")).is_ok_and(|out| out == folder.read("in")));
        let report = run.interrupt().expect(1, &["user 0's file was cut off after 0 bytes"]).json();
        let quiet = &report["rx"]["users"][0];
        assert!(quiet["blocks"] == 0 && number(&quiet["idle_blocks"]) > 50.0, "{quiet}");
        std::fs::remove_file(folder.path("out")).unwrap();
    }
}

#[test]
fn a_pipe_that_pauses_gives_a_capture_file_the_same_samples() {
    let folder = Folder::new();
    let payload = Dice(3).bytes(5000);
    folder.write("in", &payload);
    folder.json("tx --input in --output whole");
    let mut sender = folder.start("tx --input - --output paused");
    let mut input = sender.stdin();
    input.write_all(&payload[..3333]).unwrap();
    wait_for(|| folder.path("paused").exists());
    std::thread::sleep(std::time::Duration::from_millis(100));
    input.write_all(&payload[3333..]).unwrap();
    drop(input);
    sender.finish().expect(0, &[]);
    assert!(folder.read("paused") == folder.read("whole"));
}

#[test]
fn realtime_is_never_ahead_of_the_clock() {
    let began = std::time::Instant::now();
    Folder::new().json("tx --bandwidth 1.25 --realtime --duration 0.5 --output out");
    assert!(began.elapsed().as_secs_f64() > 0.499);
}

/// Gives 100 bytes for each 20 ms of signal, 40 times, and else would block.
struct Trickle(u32, gridwave::RunHandle);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if self.1.done_s() < 0.02 * f64::from(self.0) {
            return Err(std::io::ErrorKind::WouldBlock.into());
        }
        self.0 += 1;
        if self.0 > 40 { Ok(0) } else { (&[7; 100][..]).read(buffer) }
    }
}

#[test]
fn only_the_blocks_with_data_count_as_lost() {
    let folder = Folder::new();
    let mut flowgraph = Flowgraph::from_toml("tx = { realtime = true, duration = 1 }").unwrap();
    flowgraph.set("tx.output", folder.path("sent").to_str().unwrap()).unwrap();
    let trickle = Trickle(0, flowgraph.handle());
    flowgraph.send_payload(trickle);
    let sent = flowgraph.run().unwrap().tx.unwrap().users.remove(0);
    let samples: Vec<Complex32> = bytemuck::pod_collect_to_vec(&folder.read("sent"));
    // The ends of the file, which fill the rest of the second, are left out.
    let idle_part = &samples[..3840 * sent.idle_blocks as usize / 2];
    let count = |samples: &[Complex32]| {
        let user = folder.receive(samples, "--rate 7.68M").json()["users"][0].clone();
        ["blocks", "blocks_ok"].map(|key| number(&user[key]))
    };
    let [with_data, good] = count(idle_part);
    assert!(with_data == good && good > 0.0);
    // Subframes 30 to 129 lose their data symbols, and 140 to 239 all their samples.
    let mut spoilt = idle_part.to_vec();
    spoilt
        .chunks_mut(3840)
        .take(130)
        .skip(30)
        .for_each(|subframe| subframe[600..2700].fill(Complex32::ZERO));
    spoilt.drain(140 * 3840..240 * 3840);
    let [blocks, good] = count(&spoilt);
    assert!(blocks == with_data && good <= with_data, "{blocks} {good} {with_data}");
}
