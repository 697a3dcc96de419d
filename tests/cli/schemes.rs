//! Every scheme over the air, its control channels, and the commands that show it.

use gridwave::Flowgraph;
use serde_json::{Value, json};

use crate::support::*;

const CHANNEL: &str = "channel.snr_db=21 channel.cfo_hz=-33e3 channel.delay_us=777.7 channel.echoes=[{delay_us=2.5,gain_db=-5}] tx.frames=2";

#[test]
fn three_users_with_different_mcs_decode_under_every_scheme_bandwidth_and_prefix() {
    for (scheme, resources) in [
        ("rs-subchannel", ["subchannel:0", "subchannel:1-2", "subchannel:4"]),
        ("rs-subchannel cell.unit=5", ["subchannel:0", "subchannel:1", "subchannel:2"]),
        ("rs-pattern", ["pattern:0", "pattern:1+pattern:3", "pattern:4"]),
        ("rs-split", ["pattern-l:0+pattern-d:2", "pattern-d:0-1", "pattern-l:1-2"]),
        ("drch-lrch", ["drch:17:0-1", "drch:17:2", "lrch:1:0"]),
        (
            "drch-lrch cell.pilots=scattered cell.group=4 cell.sequence=[3,1,4,15,9,26,5]",
            ["drch:17:0", "lrch:1:0:0", "drch:34:1-2"],
        ),
        ("dvrb cell.hopping=both", ["dvrb:23", "dvrb:11", "lvrb:1"]),
        ("dvrb cell.signalling=inline cell.rounding=floor", ["dvrb:25", "dvrb:25", "lvrb:2"]),
    ] {
        for ((mhz, _), cp) in
            BANDWIDTHS.into_iter().flat_map(|bandwidth| [(bandwidth, "short"), (bandwidth, "long")])
        {
            let users = resources.iter().zip(["qpsk-1/2", "16qam-1/2", "64qam-2/3"]).enumerate();
            let users: String = users
                .map(|(i, (resources, mcs))| {
                    format!(" user.{i}.resources={resources} user.{i}.mcs={mcs}")
                })
                .collect();
            let keys = format!(
                "cell.scheme={scheme} cell.bandwidth={mhz} cell.cp={cp} cell.id={} {users} {CHANNEL}",
                (25.1 * mhz) as u16
            );
            let (lost, report) = loopback(&keys);
            assert!(
                lost == 0.0
                    && report
                        .users
                        .iter()
                        .all(|user| user.blocks >= 38 && user.blocks == user.blocks_ok),
                "{keys}: {report:?}"
            );
        }
    }
}

#[test]
fn the_receiver_follows_a_changing_schedule_at_every_bandwidth() {
    for users in [
        "cell.scheme=drch-lrch user.0.schedule=['drch:17:0','drch:17:1-2',''] user.1.schedule=['lrch:1:0','drch:17:3']",
        "cell.scheme=dvrb user.0.schedule=['dvrb:20','dvrb:30','lvrb:0'] user.1.schedule=['dvrb:10','lvrb:2']",
        "cell.scheme=dvrb cell.signalling=inline user.0.schedule=['dvrb:25','dvrb:30'] user.1.schedule=['dvrb:25','lvrb:2','']",
    ] {
        for (mhz, _) in BANDWIDTHS {
            assert_eq!(
                loopback(&format!("{users} cell.mcs=16qam-1/2 cell.bandwidth={mhz} {CHANNEL}")).0,
                0.0,
                "{users} at {mhz} MHz"
            );
        }
    }
}

#[test]
fn paper_ds_example_decodes_all_its_channels() {
    let report = &Folder::new().json("run @/flowgraphs/paper-d.toml")["rx"];
    let control = report["control"].as_array().unwrap();
    assert!(control.iter().all(|count| count["blocks"] == count["blocks_ok"]));
    assert_eq!(
        Value::from_iter(control.iter().map(|count| count["name"].clone())),
        json!(["master", "CPICH", "CCPCH", "PCICH", "DSCCH", "LSCCH", "DHICH"])
    );
    assert_eq!(report["pages"], json!([{ "id": 815, "count": 20 }, { "id": 4711, "count": 20 }]));
    assert_eq!(
        (
            number(&report["acks"]["acks"]) + number(&report["acks"]["nacks"]),
            &report["acks"]["errors"]
        ),
        (16.0 * 19.0 * 20.0, &json!(0))
    );
}

#[test]
fn a_callers_acks_arrive() {
    let mut flowgraph = Flowgraph::from_toml(
        "cell = { scheme = 'drch-lrch', dhich = 2 }\nchannel.snr_db = 15\n[rx]",
    )
    .unwrap();
    flowgraph.send_acks(|subframe, channel| 1000 * channel as u16 + subframe as u16);
    let acks = flowgraph.run().unwrap().rx.unwrap().acks.unwrap();
    assert_eq!((&acks.first_words[..4], acks.errors), (&[1, 1001, 2, 1002][..], None));
}

#[test]
fn grants_outlast_the_data_and_missed_ones_are_counted() {
    // qpsk-1/3 loses a tenth of its long blocks at -1.2 dB.
    let missed = |keys: &str| {
        let (_, report) = loopback(&format!(
            "{keys} cell.bandwidth=10 cell.mcs=qpsk-1/3 channel.snr_db=-1.2 tx.frames=100"
        ));
        let heard = report
            .control
            .iter()
            .filter(|count| ["DSCCH", "LSCCH", "joint", "inline"].contains(&count.name.as_str()));
        (
            1.0 - heard.map(|count| count.blocks_ok).min().unwrap() as f64 / 2000.0,
            report.users[0].blocks,
        )
    };
    let combs = "cell.scheme=drch-lrch user.0.schedule=['drch:17:0-9','drch:17:1-10']";
    let bands = "cell.scheme=drch-lrch user.0.schedule=['lrch:2:0','lrch:2:1']";
    let pool = "cell.scheme=dvrb user.0.schedule=['dvrb:300','dvrb:400']";
    for keys in [combs, bands, pool, &format!("{pool} cell.signalling=inline")] {
        assert!(missed(keys).0 < 0.01, "{keys}: {}", missed(keys).0);
    }
    let (share, counted) = missed(&format!("{bands} cell.control=paper"));
    assert!(share > 0.2 && (1980..=2000).contains(&counted), "{share}, {counted}");
}

#[test]
fn repeats_are_combined() {
    for keys in [
        "",
        "cell.scheme=dvrb",
        "cell.scheme=drch-lrch cell.control=strong user.0.schedule=['drch:17:0-7','drch:17:1-8']",
    ] {
        let lost = |repeats| {
            loopback(&format!(
                "{keys} cell.mcs=16qam-3/4 cell.repeats={repeats} channel.snr_db=4.5 tx.frames=6"
            ))
            .0
        };
        assert_eq!((lost(0), lost(2)), (1.0, 0.0), "{keys}");
    }
}

#[test]
fn eighty_users_fit_in_one_frame() {
    let users: String =
        (0..80).map(|i| format!(" user.{i}.resources=pattern:{}", 37 * i % 80)).collect();
    let (lost, report) =
        loopback(&format!("cell.bandwidth=20 tx.frames=1 channel.snr_db=10 {users}"));
    assert_eq!((lost, report.users.len()), (0.0, 80));
}

#[test]
fn the_grid_accounts_for_every_bin_and_shows_paper_ds_counts() {
    let folder = Folder::new();
    let grid =
        folder.json("grid --scheme drch-lrch --bandwidth 10 --user drch:17:0 --user lrch:8:3");
    let count = |entry: &Value| entry["bins"].as_array().unwrap().len();
    let control = grid["control"]
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| json!([entry["name"], count(entry)]));
    assert_eq!(
        Value::from_iter(control),
        json!([["CCPCH", 28], ["PCICH", 28], ["DSCCH", 112], ["LSCCH", 45], ["DHICH", 16]])
    );
    assert_eq!(
        (
            count(&grid["users"][0]),
            grid["pilots"].as_array().unwrap().len(),
            &grid["overhead"]["bins"]
        ),
        (224, 392, &json!(229))
    );
    assert_eq!(folder.json("grid --user pattern:0")["users"][0]["bins"][0], json!([1, 21]));
    let picture = String::from_utf8(
        folder.run("grid --bandwidth 1.25 --user pattern:0 --user pattern:1").stdout,
    )
    .unwrap();
    assert!(
        picture.contains("\n1 .........111000...111...000...")
            && picture.contains("user 1: 90 bins"),
        "{picture}"
    );
}

#[test]
fn the_documented_pictures_are_todays() {
    let folder = Folder::new();
    for name in SCHEMES.into_iter().chain(["paper-d"]) {
        folder.json(&format!("grid @/flowgraphs/{name}.toml --output picture.svg"));
        assert!(
            folder.read("picture.svg")
                == std::fs::read(project(&format!("docs/pictures/{name}.svg"))).unwrap(),
            "{name}"
        );
    }
}

#[test]
fn collision_counts_are_the_known_ones_and_a_search_improves_on_them() {
    let folder = Folder::new();
    let overlap = |flags: &str| folder.json(&format!("collisions {flags}"))["overlap"].clone();
    for (mhz, pairs) in [
        (5, json!({ "0": 5884, "1": 1538, "2": 172, "3": 6 })),
        (10, json!({ "0": 54704, "1": 7592, "2": 104 })),
        (20, json!({ "0": 474_554, "1": 30520, "2": 498, "3": 28 })),
    ] {
        assert_eq!(overlap(&format!("--scheme rs-subchannel --bandwidth {mhz}"))["pairs"], pairs);
    }
    assert_eq!(
        [7, 1, 0]
            .map(|hop| overlap(&format!("--bandwidth 10 --set cell.hop={hop}"))["worst"].clone()),
        [2, 10, 12]
    );
    let found = &folder.json("collisions --scheme rs-subchannel --search 3000")["search"];
    assert_eq!(
        overlap(&format!("--scheme rs-subchannel --set cell.series={}", found["series"]))["worst"],
        2
    );
    let half = folder.json("collisions --scheme drch-lrch --load 0.5 --neighbours 1-6");
    assert_eq!(half["users"].as_array().unwrap().len(), 9);
}
