//! Packets and feedback between processes, on loopback sockets. The ends keep real time, but
//! nothing here fails because a machine is slow.

use std::net::UdpSocket;
use std::time::Duration;

use crate::air::Dice;
use crate::support::*;

const CELL: &str = "--set cell.bandwidth=1.25 --set scheduler.link_adaptation=true --set scheduler.transmissions=4";

fn listener() -> (UdpSocket, String) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}

fn free_address() -> String {
    listener().1
}

fn receive(socket: &UdpSocket) -> Option<Vec<u8>> {
    let mut buffer = vec![0; 1 << 16];
    socket.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec())
}

/// Sends `word` to `input` until it comes out.
fn probe(input: &str, output: &UdpSocket, word: &[u8]) {
    let (sender, _) = listener();
    let has_come = || {
        sender.send_to(word, input).is_ok()
            && std::iter::from_fn(|| receive(output)).any(|packet| packet == word)
    };
    assert!(std::iter::repeat_with(has_come).take(3000).any(|has_come| has_come));
}

#[test]
fn datagrams_keep_their_boundaries_and_order_with_and_without_a_scheduler() {
    let folder = Folder::new();
    folder.write(
        "link.toml",
        "cell = { bandwidth = 1.25, mcs = '16qam-1/2' }\ntx.queue = 60\nchannel.snr_db = 20\n[rx]",
    );
    for flags in ["", CELL] {
        let (input, (output, address)) = (free_address(), listener());
        let link = folder.start(&format!("run link.toml --set tx.input=udp://{input} --set rx.output=udp://{address} {flags} --json"));
        probe(&input, &output, b"up");
        let sent = [1, 0, 95, 1472, 20_000, 7].map(|length| Dice(length as u64).bytes(length));
        sent.iter().for_each(|packet| _ = output.send_to(packet, &input).unwrap());
        let heard = std::iter::repeat_with(|| receive(&output))
            .take(3000)
            .flatten()
            .filter(|packet| packet != b"up");
        assert!(heard.take(sent.len()).eq(sent));
        let report = link.interrupt().expect(0, &[]).json();
        assert_eq!(report["rx"]["users"][0]["packets"]["lost"], 0);
        assert_eq!(report["tx"]["users"][0]["packets"]["dropped"], 0);
    }
}

#[test]
fn a_file_is_confirmed_through_feedback_that_is_lost_late_repeated_and_malformed() {
    let folder = Folder::new();
    folder.write("in", Dice(1).bytes(150_000));
    let (scheduler, (relay, address)) = (free_address(), listener());
    folder.write("tx.toml", "tx = { input = 'in', output = 'zmq-push:ipc://air' }\nchannel = { model = 'epa', speed_kmh = 10, snr_db = 16 }");
    let sender =
        folder.start(&format!("run tx.toml {CELL} --set tx.feedback=udp://{scheduler} --json"));
    let receiver = folder.start(&format!(
        "rx zmq-pull:ipc://air --rate 1.92M --output out --feedback udp://{address} --json"
    ));
    let sent = std::thread::scope(|scope| {
        let sender = scope.spawn(|| sender.finish());
        let mut earlier = Vec::new();
        for luck in Dice(2).bytes(1 << 20).into_iter().take_while(|_| !sender.is_finished()) {
            let Some(report) = receive(&relay) else { continue };
            let passed: &[&[u8]] = match luck % 10 {
                0 | 1 => &[],
                2 => &[&report, &earlier],
                3 => &[&report[1..], &report, &report],
                _ => &[&report],
            };
            passed.iter().for_each(|bytes| _ = relay.send_to(bytes, &scheduler));
            earlier = if luck < 16 { report } else { earlier };
        }
        sender.join().unwrap()
    });
    assert_eq!(sent.expect(0, &["malformed"]).json()["tx"]["users"][0]["delivered"], true);
    receiver.finish().expect(0, &[]);
    assert!(folder.read("out") == folder.read("in"));
}

#[test]
fn three_receivers_get_their_own_packets_and_either_end_may_be_restarted() {
    let folder = Folder::new();
    let feedback = free_address();
    let ends = [0, 1, 2].map(|_| (free_address(), listener()));
    let inputs = ends
        .iter()
        .enumerate()
        .map(|(user, (input, _))| format!(" --set user.{user}.input=udp://{input}"));
    let base = format!(
        "tx --output zmq-pub:ipc://air --scheme rs-split {CELL} --set scheduler.kind=proportional-fair --feedback udp://{feedback}{} --json",
        String::from_iter(inputs)
    );
    let terminal = |user: usize| {
        folder.start(&format!("rx zmq-sub:ipc://air --rate 1.92M --set rx.timeout=200 --user {user} --only --output udp://{} --feedback udp://{feedback}", ends[user].1.1))
    };
    let probe_all = |word: u8| {
        (0..)
            .zip(&ends)
            .for_each(|(user, (input, (output, _)))| probe(input, output, &[word, user]))
    };
    let mut sender = folder.start(&base);
    let mut receivers = Vec::from_iter((0..3).map(terminal));
    probe_all(0);
    drop(receivers.pop());
    sender.wait_for_line("no feedback from user 2; falling back to a safe MCS");
    receivers.push(terminal(2));
    sender.wait_for_line("feedback from user 2 is coming in");
    probe_all(1);
    drop(sender);
    let sender = folder.start(&base);
    probe_all(2);
    let users = sender.interrupt().expect(0, &[]).json()["users"].clone();
    assert!((0..3).all(|user| number(&users[user]["packets"]["sent"]) > 0.0));
}

#[test]
fn two_ends_swap_files_with_reports_on_the_air_and_real_acks_on_the_dhich() {
    let folder = Folder::new();
    folder.write("end.toml", "cell.scheme = 'drch-lrch'\ntx.feedback = 'air'\nchannel.snr_db = 15\nrx = { feedback = 'air', rate = 1.92e6 }");
    let ends = [("a", "b", 40_000), ("b", "a", 3000)].map(|(own, other, bytes)| {
        folder.write(own, Dice(bytes as u64).bytes(bytes));
        folder.start(&format!("run end.toml {CELL} --set tx.input={own} --set rx.output={other}.copy --set tx.output=zmq-push:ipc://{own}.air --set rx.input=zmq-pull:ipc://{other}.air --json"))
    });
    let [a, b] = ends.map(|end| end.finish().expect(0, &[]).json());
    assert!(folder.read("a.copy") == folder.read("a") && folder.read("b.copy") == folder.read("b"));
    assert!([&a, &b].iter().all(|end| end["tx"]["users"][0]["delivered"] == true));
    // The test pattern would be checked for errors.
    let acks = &a["rx"]["acks"];
    assert!(acks["errors"].is_null() && number(&acks["acks"]) > 0.0, "{acks}");
}

#[cfg(all(feature = "soapy", unix))]
#[test]
fn both_radios_end_by_themselves_once_the_file_is_confirmed() {
    use crate::radios::{B2XX, lab, line};
    let lab = lab();
    lab.write("in", Dice(3).bytes(20_000));
    let feedback = format!("--feedback udp://{}", free_address());
    let receiver = lab.start(&line(
        "rx",
        "driver=rtlsdr",
        &format!("--bandwidth 1.25 --output out {feedback}"),
    ));
    let sent = lab
        .run(&line("tx", B2XX, &format!("--input in {CELL} {feedback} --set tx.buffer=0.05")))
        .expect(0, &[])
        .json();
    receiver.finish().expect(0, &[]);
    assert!(sent["users"][0]["delivered"] == true && lab.read("out") == lab.read("in"));
}

/// These radios keep real time, so a busy machine may cost subframes, but never the file.
#[cfg(all(feature = "soapy", unix))]
#[test]
fn timed_writes_leave_out_a_stall_and_the_file_still_arrives() {
    let lab = crate::radios::lab();
    lab.write("in", Dice(5).bytes(200_000));
    let radio = format!(
        "--device driver=uhd,air=air --frequency 915M --feedback udp://{} --json",
        free_address()
    );
    let receiver =
        lab.start(&format!("rx {radio} --bandwidth 1.25 --output out --set rx.timeout=200"));
    let mut sender = lab
        .start(&format!("tx {radio} {CELL} --input in --set tx.timeout=200 --set tx.buffer=0.02"));
    sender.wait_for_line("timed writes, 20 ms ahead");
    std::thread::sleep(Duration::from_millis(300));
    sender.signal("STOP");
    std::thread::sleep(Duration::from_millis(100));
    sender.signal("CONT");
    let sent = sender.finish().expect(0, &["ran out of samples"]).json();
    receiver.finish().expect(0, &[]);
    assert!(
        number(&sent["radio"]["lost_samples"]) > 0.07 * 1.92e6 && lab.read("out") == lab.read("in"),
        "{sent}"
    );
}

#[test]
fn a_file_sent_to_a_packet_output_is_explained() {
    let folder = Folder::new();
    folder.json("tx --bandwidth 1.25 --frames 2 --output x.sigmf-data");
    folder
        .run(&format!("rx x.sigmf-data --output udp://{}", free_address()))
        .expect(1, &["was sent no packets"]);
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs GRIDWAVE_UNSHARE"]
fn ping_crosses_between_two_network_namespaces() {
    let folder = Folder::new();
    let mut script = std::process::Command::new(required("GRIDWAVE_UNSHARE"));
    script.args([
        "--user",
        "--map-root-user",
        "--net",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
        "bash",
        &project("tests/ip_link.sh"),
        env!("CARGO_BIN_EXE_gridwave"),
    ]);
    Running::of(script.current_dir(folder.path(""))).finish().expect(0, &[]);
}
