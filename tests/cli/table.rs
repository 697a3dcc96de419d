//! `--scheme table`.

use serde_json::{Value, json};

use crate::air::Dice;
use crate::support::*;

const TABLE: &str = "--bandwidth 1.25 --scheme table --set cell.table=t.json";
const USERS: &str = "--user table:0 --user table:1 --user table:2";

/// Three users and some unused bins, in no order.
fn random_users(seed: u64) -> Value {
    let mut dice = Dice(seed);
    let mut users = vec![Vec::new(); 4];
    for (symbol, subcarrier) in (1..7).flat_map(|symbol| (0..75).map(move |k| (symbol, k))) {
        let bins = &mut users[dice.below(4)];
        bins.insert(dice.below(bins.len() + 1), [symbol, subcarrier]);
    }
    json!({ "users": users[..3].iter().map(|bins| json!({ "bins": bins })).collect::<Vec<_>>() })
}

fn sorted_bins(level: &Value) -> Vec<Vec<[u16; 2]>> {
    let sorted = |user: &Value| {
        let mut bins: Vec<[u16; 2]> = serde_json::from_value(user["bins"].clone()).unwrap();
        bins.sort_unstable();
        bins
    };
    level["users"].as_array().unwrap().iter().map(sorted).collect()
}

#[test]
fn a_random_table_carries_a_file_and_is_drawn_simulated_and_timed() {
    let folder = Folder::new();
    let table = random_users(1);
    let file: Vec<u8> = (0..2000u32).map(|n| ((n * n) >> 3) as u8).collect();
    folder.write("t.json", table.to_string());
    folder.write("file", &file);
    folder.json(&format!(
        "tx {TABLE} {USERS} --input file --output x.sigmf-data --set channel.snr_db=8"
    ));
    assert_eq!(folder.json("rx x --table t.json --output copy")["cell"]["scheme"], "table");
    assert_eq!(folder.read("copy"), file);
    assert_eq!(folder.json("scan x")["cells"][0]["scheme"], "table");

    assert_eq!(sorted_bins(&folder.json(&format!("grid {TABLE} {USERS}"))), sorted_bins(&table));
    let points = &folder.json(&format!("sim {TABLE} {USERS} --snr=-4:12:8 --blocks 200"))["points"];
    assert!(number(&points[0]["bler"]) > 0.9 && points[1]["bler"] == 0.0, "{points}");
    let timed = folder.json(&format!("bench {TABLE} {USERS} --quick"));
    let bins: usize = sorted_bins(&table).iter().map(Vec::len).sum();
    assert_eq!(timed["latencies"].as_array().unwrap().len(), 6);
    for row in timed["latencies"].as_array().unwrap() {
        assert!(
            row["scheme"] == "table"
                && row["users"] == 3
                && row["bins"] == bins
                && number(&row["p50_us"]) > 0.0
        );
    }
}

#[test]
fn the_grid_of_a_scheme_is_a_table_that_maps_as_it_does() {
    let folder = Folder::new();
    let original = folder.json("grid --bandwidth 1.25 --scheme rs-split --user pattern-l:0+pattern-d:1 --user pattern-d:0 --user pattern-l:1-2");
    folder.write("t.json", original.to_string());
    assert_eq!(sorted_bins(&folder.json(&format!("grid {TABLE} {USERS}"))), sorted_bins(&original));
}

#[test]
fn a_receiver_needs_the_same_table_however_it_is_written() {
    let folder = Folder::new();
    let table = random_users(2);
    folder.write("t.json", table.to_string());
    folder.json(&format!("tx {TABLE} --frames 3 --output x.sigmf-data"));
    let mut bins = sorted_bins(&table);
    let rewritten = |bins: &[Vec<[u16; 2]>]| {
        let users: Vec<_> = bins.iter().map(|bins| json!({ "bins": bins.iter().map(|bin| bin.map(f64::from)).collect::<Vec<_>>() })).collect();
        format!("\u{feff}{:#}", json!({ "users": users, "note": "sorted" }))
    };
    folder.write("same.json", rewritten(&bins));
    assert_eq!(folder.json("rx x --table same.json")["users"][0]["blocks_ok"], 3 * 19);
    bins[2].pop();
    folder.write("other.json", rewritten(&bins));
    for (flags, phrase) in
        [("", "mapped by a table"), ("--table other.json", "other.json is the wrong table")]
    {
        let outcome = folder
            .run(&format!("rx x {flags} --output copy --json"))
            .expect(1, &[phrase, "--table"]);
        assert!(outcome.warns("wrong_table") && !folder.path("copy").exists());
    }
    folder.run("rx x --table t.json --output t.json --force").expect(2, &["already uses"]);
}

#[test]
fn a_table_may_differ_by_subframe_and_by_cell() {
    let folder = Folder::new();
    let mut idle = random_users(5);
    idle["users"][1]["bins"] = json!([]);
    let subframes = [random_users(3), random_users(4), idle];
    let mut other = random_users(6);
    other["id"] = json!(4);
    folder.write(
        "t.json",
        json!({ "cells": [other, { "id": 9, "subframes": subframes }] }).to_string(),
    );
    for (cell, subframe, expected) in
        [(9, 1, &subframes[1]), (9, 3, &subframes[0]), (9, 23, &subframes[2]), (4, 2, &other)]
    {
        let grid =
            folder.json(&format!("grid {TABLE} {USERS} --cell-id {cell} --subframe {subframe}"));
        assert_eq!(sorted_bins(&grid), sorted_bins(expected));
    }
    folder.run(&format!("grid {TABLE} --cell-id 5")).expect(2, &["no mapping for cell 5", "4, 9"]);
    assert_eq!(folder.json(&format!("collisions {TABLE} --cell-id 9"))["neighbours"], json!([4]));

    // The capture starts in the middle of the table's period.
    let sent = folder.transmit(&format!("{TABLE} {USERS} --cell-id 9 --frames 4"));
    let users = &folder
        .receive(&sent[19_200..], "--rate 1.92M --table t.json")
        .expect(0, &[])
        .json()["users"];
    for (user, least) in [(0, 57), (1, 38), (2, 57)] {
        assert!(
            users[user]["blocks_ok"] == users[user]["blocks"]
                && number(&users[user]["blocks"]) >= least.into(),
            "{users}"
        );
    }
}

#[test]
fn bad_tables_are_refused_by_name() {
    let folder = Folder::new();
    folder.run("grid --scheme table").expect(2, &["cell.table=FILE"]);
    folder.run("bench --scheme table").expect(2, &["cell.table=FILE"]);
    folder.run("grid --set cell.table=t.json").expect(2, &["belongs to table"]);
    folder.run(&format!("grid {TABLE}")).expect(2, &["t.json does not exist"]);
    for (text, phrases) in [
        (
            r#"{"users": [{"bins": [[1, 2]]}, {"bins": [[3, 4], [1, 2]]}]}"#,
            &["table:0 and table:1 overlap in bin [1, 2]"][..],
        ),
        (r#"{"users": [{"bins": [[1, 2], [1, 2]]}]}"#, &["table:0 has bin [1, 2] twice"]),
        (
            r#"{"users": [{"bins": [[1, 2]]}, {"bins": [[1, 75]]}]}"#,
            &["bin [1, 75] of table:1", "0 to 74"],
        ),
        (r#"{"users": [{"bins": [[7, 0]]}]}"#, &["bin [7, 0] of table:0", "symbols 1 to 6"]),
        (r#"{"users": [{"bins": [[0, 1]]}]}"#, &["bin [0, 1]", "pilots"]),
        (r#"{"subframes": [{"users": []}, {"users": [{"bins": [[9, 1]]}]}]}"#, &["in subframe 1"]),
        (r#"{"users": [{"bins": [[1, -2]]}]}"#, &["-2 is out of range", "line 1"]),
        (r#"{"users": [{"bins": [[1, 2.5]]}]}"#, &["whole number"]),
        (r#"{"users": [{"bins": [[1, 2, 3]]}]}"#, &["two numbers"]),
        (r#"{"users": []}"#, &["no bins"]),
        (r#"{"user": []}"#, &["`users`"]),
        (r#"{"cells": []}"#, &["`cells`"]),
        ("", &["not a table"]),
    ] {
        folder.write("t.json", text);
        folder
            .run(&format!("tx {TABLE} --user table:0 --output x.cf32"))
            .expect(2, phrases)
            .expect(2, &["t.json"]);
    }
}
