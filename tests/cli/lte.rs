//! LTE cells that srsRAN 4G's transmitter made, with what it was given to send.

use gridwave::{Capture, Complex32, Flowgraph};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::air::{Air, Dice, power};
use crate::support::*;

const FOUR_PORTS: &str = "fdd-4-ports_1.92Msps.cs8.xz";
const TDD: &str = "tdd-long-prefix_3.84Msps.cs8.xz";
const SENT_TWICE: &str = "sent-twice_1.92Msps.cs8.xz";
const MILLISECOND: usize = 1920;

pub fn fields(object: &Value, names: &str) -> Value {
    names.split(' ').map(|name| object[name].clone()).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn sha256(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

/// A capture's row of `sent.csv`.
fn sent(name: &str) -> Value {
    let mut rows = include_str!("../data/lte/sent.csv").lines();
    let header = rows.next().unwrap().split(',').map(str::to_owned);
    let row = rows.find(|row| row.starts_with(name)).unwrap().split(',');
    let value = |text: &str| text.parse::<u16>().map_or(json!(text), Value::from);
    header.zip(row.map(value)).collect()
}

pub fn samples(name: &str) -> Vec<Complex32> {
    let mut capture = Capture::open(project(&format!("tests/data/lte/{name}"))).unwrap();
    let mut all = Vec::new();
    let mut block = Vec::new();
    while capture.read(&mut block).unwrap() {
        all.extend(&block);
    }
    all
}

fn receive(folder: &Folder, samples: &[Complex32], flags: &str) -> Outcome {
    folder.write_samples("heard.cf32", samples);
    folder.run(&format!("lte heard.cf32 {flags} --json --force"))
}

#[test]
fn every_form_gives_what_was_sent_on_any_number_of_threads() {
    let folder = Folder::new();
    for (name, threads) in [(FOUR_PORTS, "1"), (TDD, "2"), (SENT_TWICE, "stages")] {
        let sent = sent(name);
        let path = format!("@/tests/data/lte/{name}");
        let report =
            folder.json(&format!("lte {path} --rnti 0x4601 --output data --set threads={threads}"));
        let cell = fields(&sent, "cell duplex resource_blocks antenna_ports cp");
        assert_eq!(fields(&report["cell"], "id duplex resource_blocks antenna_ports cp"), cell);
        assert_eq!(fields(&report, "blocks blocks_ok"), fields(&sent, "blocks blocks"));
        assert_eq!(sha256(&folder.read("data")), sent["sha256"]);
        let mut messages = report["messages"].as_array().unwrap().clone();
        messages.sort_by_key(|message| message["sibs"].to_string());
        let expected = [("sib1", 1), ("other", 3)].map(|(key, sib)| {
            json!({"hex": sent[key], "sibs": [sib], "count": sent[format!("{key}_count")]})
        });
        assert_eq!(messages, expected);
        assert_eq!(report["warnings"], json!([]));
        let scanned = &folder.json(&format!("scan {path}"))["cells"];
        assert_eq!(scanned.as_array().unwrap().len(), 1);
        assert_eq!(fields(&scanned[0], "id duplex resource_blocks antenna_ports cp"), cell);
    }
}

/// Its SSS lies three symbols before its PSS, so their phases leave the offset in doubt.
#[test]
fn a_tdd_cell_is_found_at_every_offset_between_two_steps_of_the_search() {
    let folder = Folder::new();
    let clean = samples(TDD);
    for cfo_hz in (0..8).map(|step| 60e3 + 950.0 * f64::from(step)) {
        let air = Air {
            cfo_hz,
            clock_ppm: 30.0,
            delay_samples: 700.3,
            snr_db: 12.0,
            ..Air::quiet(3.0, 3.84e6)
        };
        let report = receive(&folder, &air.carry(&clean), "--rate 3.84M").expect(0, &[]).json();
        assert_near(&report["cfo_hz"], cfo_hz, 50.0);
        assert_eq!(
            fields(&report["sib1"], "plmns band tdd_config special_subframe_config"),
            json!([["001-01"], 38, 6, 2])
        );
    }
}

#[test]
fn a_loud_uplink_costs_no_block() {
    let folder = Folder::new();
    let mut heard = samples(TDD);
    let loud = 300.0 * power(&heard);
    for subframe in heard.chunks_mut(2 * MILLISECOND).skip(2).step_by(5) {
        subframe.copy_from_slice(&Dice(1).noise(2 * MILLISECOND, loud));
    }
    receive(&folder, &heard, "--rate 3.84M --rnti 0x4601 --output data").expect(0, &[]);
    assert_eq!(sha256(&folder.read("data")), sent(TDD)["sha256"]);
}

/// Noise after the control region keeps each from decoding alone.
#[test]
fn the_repeats_of_sib1_are_combined() {
    let folder = Folder::new();
    let clean = samples(SENT_TWICE);
    let decodes = |noise_ratio: f64, kept: &[usize]| {
        let mut heard = clean.clone();
        for repeat in 0..3 {
            let subframe = &mut heard[(20 * repeat + 5) * MILLISECOND..][..MILLISECOND];
            let noise =
                Dice(repeat as u64).noise(MILLISECOND, noise_ratio * power(&subframe[960..]));
            subframe[412..].iter_mut().zip(noise).for_each(|(sample, noise)| *sample += noise);
            if !kept.contains(&repeat) {
                subframe.fill(Complex32::ZERO);
            }
        }
        !receive(&folder, &heard, "--rate 1.92M").json()["sib1"].is_null()
    };
    let needs_all = |noise_ratio: f64| {
        decodes(noise_ratio, &[0, 1, 2]) && (0..3).all(|repeat| !decodes(noise_ratio, &[repeat]))
    };
    assert!([6.0, 9.0, 13.0, 18.0].into_iter().any(needs_all));
}

#[test]
fn a_block_that_is_sent_again_is_combined_and_counted_once() {
    let folder = Folder::new();
    let heard = Air { snr_db: 3.5, ..Air::quiet(1.25, 1.92e6) }.carry(&samples(SENT_TWICE));
    let flags = "--rate 1.92M --rnti 0x4601";
    // The first repeats come after eight blocks.
    let before_repeats = receive(&folder, &heard[..9 * MILLISECOND], flags).json();
    assert!(
        2.0 * number(&before_repeats["blocks_ok"]) < number(&before_repeats["blocks"]),
        "{before_repeats}"
    );
    let report = receive(&folder, &heard, flags).json();
    assert_eq!(fields(&report, "blocks"), fields(&sent(SENT_TWICE), "blocks"));
    // One of the blocks needs 5 dB, at which most of the others need no repeat.
    assert!(number(&report["blocks_ok"]) >= 23.0, "{report}");
}

#[test]
fn lost_samples_cost_little_more_than_their_own_blocks_and_are_told_of() {
    let folder = Folder::new();
    for (lost, least) in [(MILLISECOND / 3, 32), (10 * MILLISECOND, 24)] {
        let mut heard =
            Air { snr_db: 30.0, ..Air::quiet(1.25, 1.92e6) }.carry(&samples(FOUR_PORTS));
        heard.drain(13 * MILLISECOND..13 * MILLISECOND + lost);
        let outcome = receive(&folder, &heard, "--rate 1.92M --rnti 0x4601 --output data");
        let report = outcome.expect(1, &["timing jumped 1 time(s)"]).json();
        assert!(report["blocks_ok"].as_u64() >= Some(least), "{lost}: {report}");
    }
}

#[test]
fn a_cell_beside_the_centre_of_a_wide_capture_is_found() {
    let folder = Folder::new();
    let mut wide = vec![Complex32::ZERO; 2 * 40 * MILLISECOND];
    // Zeros between the samples leave a copy at the band's edges, and a mean of neighbours weakens it.
    for (pair, ends) in wide.chunks_mut(2).zip(samples(FOUR_PORTS).windows(2)) {
        pair.copy_from_slice(&[ends[0], (ends[0] + ends[1]) / 2.0]);
    }
    let heard = Air { cfo_hz: 900e3, snr_db: 15.0, ..Air::quiet(1.25, 3.84e6) }.carry(&wide);
    let report = receive(&folder, &heard, "--rate 3.84M").expect(0, &[]).json();
    assert_near(&report["cfo_hz"], 900e3, 50.0);
}

#[test]
fn the_pcap_and_the_page_hold_the_messages() {
    let folder = Folder::new();
    let line = format!("lte @/tests/data/lte/{TDD} --report page.html --pcap -");
    let pcap = folder.run(&line).expect(0, &["001-01", "DSUUUDSUUD"]).stdout;
    let (header, mut rest) = pcap.split_at(24);
    assert_eq!(hex(header), "d4c3b2a1020004000000000000000000ffff0000fc000000");
    let mut packets = Vec::new();
    while !rest.is_empty() {
        let length = usize::from(rest[8]);
        packets.push(hex(&rest[16..][..length]));
        rest = &rest[16 + length..];
    }
    let sib1 = sent(TDD)["sib1"].as_str().unwrap().to_owned();
    // TDD, downlink, the SI-RNTI, frame 10 and subframe 5.
    let context = format!("000c0010{}00000000000002010402ffff0400a501", hex(b"mac-lte-framed"));
    assert_eq!((packets.len(), &packets[1]), (3, &(context + &sib1)));
    let page = String::from_utf8(folder.read("page.html")).unwrap();
    assert!(page.contains(&sib1) && page.contains("Last symbols: qpsk"));
}

#[test]
fn what_is_missing_or_wrong_is_named() {
    let folder = Folder::new();
    let lte = |flags: &str| folder.run(&format!("lte @/tests/data/lte/{FOUR_PORTS} {flags}"));
    lte("--rnti 0x4602 --output data").expect(1, &["no grant", "0x4602"]);
    assert!(!folder.path("data").exists());
    lte("--cell-id 5").expect(1, &["no cell with id 5", "--cell-id 318"]);
    lte("--duration 0.012 --start 0.007").expect(1, &["record 80 ms"]);
    for rnti in ["0xfffe", "0xffff", "0", "70000", "me"] {
        lte(&format!("--rnti {rnti}")).expect(2, &["rx.rnti", "paging never"]);
    }
    lte("--set rx.output=data").expect(2, &["--rnti"]);
    lte("--set rx.output_dir=files").expect(2, &["rx.output_dir", "not for LTE"]);
    folder.run("rx @/captures/hello --set rx.rnti=5").expect(2, &["for `lte`"]);
    folder.run("lte @/captures/hello").expect(1, &["gridwave rx"]);
    receive(&folder, &Dice(1).noise(50 * MILLISECOND, 0.1), "--rate 1.92M --report page")
        .expect(1, &["no cell"]);
    assert!(folder.path("page").exists());
}

#[test]
fn a_preamble_without_a_master_block_is_no_cell() {
    let folder = Folder::new();
    let mut heard = samples(FOUR_PORTS);
    heard.chunks_mut(10 * MILLISECOND).for_each(|frame| frame[960..1510].fill(Complex32::ZERO));
    folder.write_samples("heard.cf32", &heard);
    let outcome = folder.run("scan heard.cf32 --rate 1.92M --json").expect(1, &["with the id 318"]);
    assert!(outcome.json()["cells"] == json!([]) && outcome.warns("bare_preamble"));
}

#[test]
fn a_program_gives_the_samples_and_takes_the_blocks() {
    let folder = Folder::new();
    let mut flowgraph = Flowgraph::new();
    flowgraph.set("rx.rnti", "0x4601").unwrap();
    flowgraph.read_samples(Capture::open(project(&format!("tests/data/lte/{TDD}"))).unwrap());
    flowgraph.receive_payload(std::fs::File::create(folder.path("data")).unwrap());
    let report = flowgraph.lte().unwrap();
    assert_eq!((report.success, report.sibs), (true, vec![1, 3]));
    assert_eq!(sha256(&folder.read("data")), sent(TDD)["sha256"]);
}

#[cfg(all(feature = "soapy", unix))]
#[test]
fn a_radio_is_followed_for_as_long_as_asked_or_gives_the_master_block_of_a_cell_too_wide() {
    use crate::radios::{B2XX, HACKRF, lab, line};
    for (radio, status, phrase) in
        [(HACKRF, 0, "following LTE cell 116"), ("driver=rtlsdr", 1, "only the master block")]
    {
        let lab = lab();
        lab.write_samples("cell.cf32", &samples(TDD));
        let receiver = lab.start(&line("lte", &format!("{radio},ppm=9"), "--duration 0.3"));
        let sender = format!("{B2XX},replay=cell.cf32");
        lab.run(&line("tx", &sender, "--bandwidth 2.5 --rate 3.84M --duration 0.5")).expect(0, &[]);
        let report = receiver.finish().expect(status, &[phrase]).json();
        assert_eq!((&report["cell"]["id"], report["sib1"].is_null()), (&json!(116), status == 1));
    }
}
