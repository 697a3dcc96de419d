//! What experiments conclude and store, and what they do when the disk or the memory is short.

use serde_json::json;

use crate::support::*;

const NARROW: &str = "sim --bandwidth 1.25";

#[test]
fn shards_of_different_tables_are_not_merged() {
    let folder = Folder::new();
    let cell = |width: usize| {
        let bins = Vec::from_iter((1..7).flat_map(|symbol| (0..width).map(move |k| [symbol, k])));
        json!({ "users": [{ "bins": bins }] })
    };
    // The third differs from the first only in a neighbour's mapping.
    for (name, shard, widths) in
        [("a", 1, [40, 40]), ("b", 2, [40, 40]), ("c", 2, [40, 70]), ("d", 2, [70, 40])]
    {
        folder.write("t.json", json!({ "cells": widths.map(cell) }).to_string());
        folder.json(&format!("{NARROW} --scheme table --set cell.table=t.json --snr 5:1:6 --blocks 9 --shard {shard}/2 --output {name}.json"));
    }
    folder.json("sim --merge a.json b.json");
    folder.run("sim --merge a.json c.json").expect(2, &["mapping tables"]);
    folder.run("sim --merge a.json d.json").expect(2, &["mapping tables"]);
}

#[test]
fn a_threshold_does_not_depend_on_the_order_of_the_values() {
    let folder = Folder::new();
    let thresholds =
        |sweep: &str| folder.json(&format!("{NARROW} {sweep} --blocks 200"))["thresholds"].clone();
    let rising = thresholds("--snr 0:1:3");
    assert_near(&rising[0]["value"], 1.7, 0.7);
    assert_eq!(
        [thresholds("--snr 3:-1:0"), thresholds("--snr [0,3,1,2]")],
        [rising.clone(), rising]
    );
    let interferer = "--snr 20 --set channel.neighbour=[{}] --set sim.drops=2 --sweep channel.neighbour.0.power_db";
    let falling = thresholds(&format!("{interferer}=[3,-15]"));
    assert_near(&falling[0]["value"], -6.0, 9.0);
    assert_eq!(thresholds(&format!("{interferer}=[-15,3]")), falling);
}

#[test]
fn users_who_are_sent_no_packet_do_not_count_as_served() {
    let flags = "--snr [-30,30] --errors 0 --set sim.users=2 --set traffic.period_ms=300 --set sim.drops=6 --set sim.frames=8";
    let points = &Folder::new().json(&format!("{NARROW} {flags}"))["points"];
    assert_eq!([0, 1].map(|point| number(&points[point]["outage"]["value"])), [1.0, 0.0]);
}

#[test]
fn no_text_puts_a_character_that_xml_forbids_into_a_picture() {
    let folder = Folder::new();
    let text = r#""a\uFFFF\uFFFE\u0001""#;
    folder.write(
        "e.toml",
        format!("title = {text}\nsweep.label = {text}\nvariant = [{{ name = {text} }}]"),
    );
    folder.json(&format!("{NARROW} e.toml --snr 5 --blocks 9 --output p.svg --output p.html"));
    for name in ["p.svg", "p.html"] {
        let picture = String::from_utf8(folder.read(name)).unwrap();
        assert!(!picture.contains(['\u{ffff}', '\u{fffe}', '\u{1}']), "{name}");
    }
}

#[cfg(unix)]
#[test]
fn a_cache_that_is_full_or_unwritable_costs_only_the_resumption() {
    let folder = Folder::new();
    let line = format!("{NARROW} --snr 5 --errors 0 --set sim.drops=20 --set sim.frames=1");
    let expected = folder.json(&line);
    // A limit on the size of files stands for a disk that fills.
    let mut limited = std::process::Command::new("sh");
    let script = format!("trap '' XFSZ; ulimit -f 1; exec \"$0\" {line} --json");
    limited.args(["-c", &script, env!("CARGO_BIN_EXE_gridwave")]);
    let outcome = Running::of(limited.env("XDG_CACHE_HOME", folder.path("cache"))).finish();
    assert_eq!(outcome.expect(0, &["cannot be resumed"]).json(), expected);

    let folder = Folder::new();
    folder.write("cache", "a file");
    let mut endless = folder.start(&format!("{NARROW} --snr 30 --blocks 1000000000"));
    endless.wait_for_line("cannot be resumed");
    assert!(!endless.interrupt().expect(1, &["could not be kept"]).stderr.contains("to resume"));
}

#[test]
fn a_large_need_of_memory_is_announced() {
    let folder = Folder::new();
    let mut wide = folder.start("sim --bandwidth 20 --snr 30 --set sim.users=12 --threads 1");
    wide.wait_for_line("about 104 MB of memory on 1 thread");
}
