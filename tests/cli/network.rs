//! Experiments with several cells, users who differ, and traffic; and what their figures mean.

use serde_json::Value;

use crate::support::*;

const NARROW: &str = "sim --bandwidth 1.25";

fn first_point(flags: &str) -> Value {
    Folder::new().json(&format!("{NARROW} {flags}"))["points"][0].clone()
}

#[test]
fn a_count_of_blocks_keeps_the_least_drops_unless_those_are_given_too() {
    let folder = Folder::new();
    let line = format!("{NARROW} --channel etu --snr 6 --blocks 100");
    assert_eq!(folder.json(&line)["points"][0]["drops"], 30);
    let text = String::from_utf8(
        folder
            .run(&format!("{line} --set sim.drops=9"))
            .expect(0, &["after 2 of the 9 drops"])
            .stdout,
    )
    .unwrap();
    assert!(text.contains("drops  blocks"), "{text}");
    assert_eq!(
        first_point(
            "--snr 20 --set sim.drops=12 --set user=[{resources='pattern:0'},{}] --set sim.frames=25"
        )["drops"],
        12
    );
}

#[test]
fn the_real_receiver_does_not_beat_theory_in_slow_flat_fading() {
    let [real, perfect] = ["real", "perfect-channel"].map(|receiver| {
        number(&first_point(&format!("--channel flat --doppler 1 --snr 0 --receiver {receiver} --set sim.frames=2 --set sim.drops=60"))["uncoded_ber"])
    });
    assert!(real > perfect && real < 0.5, "{real} {perfect}");
}

#[test]
fn a_thresholds_interval_holds_other_seeds_values_and_narrows_with_drops() {
    let threshold = |seed: u8, drops: u8| {
        let flags = format!(
            "--channel etu --snr 4:4:12 --errors 0 --set sim.frames=1 --set sim.drops={drops} --seed {seed}"
        );
        let found = Folder::new().json(&format!("{NARROW} {flags}"))["thresholds"][0].clone();
        ["low", "value", "high"].map(|key| number(&found[key]))
    };
    let ([low, value, high], [least, finer, most]) = (threshold(1, 40), threshold(2, 200));
    assert!(
        low < value && value < high && (low..high).contains(&finer),
        "{low} {value} {high} {finer}"
    );
    assert!(most - least < 0.7 * (high - low));
}

#[test]
fn a_neighbour_meets_the_cell_at_every_phase() {
    let uncoded = |keys: &str| {
        number(
            &first_point(&format!(
                "--snr 20 --errors 0 --set sim.frames=2 --set sim.drops=12 --set channel.neighbour=[{{id=5,power_db=-1{keys}}}]"
            ))["uncoded_ber"],
        )
    };
    // In phase, a weaker QPSK symbol never turns a decision. Over all phases, 1 dB leaves a fifth wrong.
    let drawn = uncoded("");
    assert!((0.15..0.27).contains(&drawn), "{drawn}");
    assert_ne!(uncoded(",cfo_hz=0,delay_us=0"), drawn);
}

#[test]
fn drawn_ids_keep_a_chosen_neighbours_series_and_vary_the_others() {
    let bler = |id: &str| {
        let cell = format!(
            "--scheme rs-subchannel --user subchannel:0 --set channel.neighbour=[{{{id}power_db=3}}] --set sim.random_ids=true"
        );
        number(
            &first_point(&format!(
                "--snr 25 --errors 0 --receiver perfect-sync --set sim.frames=1 --set sim.drops=40 {cell}"
            ))["bler"],
        )
    };
    // The neighbour has the same user. At 1.25 MHz one id in five has the same series.
    let (same, other) = (bler("id=5,"), bler(""));
    assert!(same > 0.9 && (0.05..0.5).contains(&other), "{same} {other}");
}

#[test]
fn each_user_has_its_own_channel_and_its_own_results() {
    let folder = Folder::new();
    let users = "--user pattern:0-1 --user pattern:2-3 --snr 10 --blocks 100";
    let point = folder.json(&format!("{NARROW} {users} --set user.1.channel.snr_db=-3 --output all.csv"))["points"][0].clone();
    let [good, bad] = [0, 1].map(|user| point["users"][user].clone());
    assert_eq!((&good["bler"], &bad["bler"], &bad["id"]), (&0.0.into(), &1.0.into(), &1.into()));
    assert_eq!(
        (&good["throughput_bps"], &bad["throughput_bps"]),
        (&point["throughput_bps"], &0.0.into())
    );
    folder.json(&format!("{NARROW} {users} --channel epa --doppler 5 --set user.0.channel.speed_kmh=120 --set sim.drops=1"));
    folder.run(&format!("{NARROW} {users} --set user.1.channel.snr=3")).expect(2, &["snr_db"]);
    folder.run("run loopback --set user.0.channel.snr_db=3").expect(2, &["gridwave sim"]);
}

#[test]
fn the_layouts_have_the_reference_geometry_and_load_costs_each_bin() {
    let flags = "--sweep channel.load=[0.25,1] --errors 0 --set sim.users=3 --set sim.drops=3 --set sim.frames=4 --set scheduler.link_adaptation=true";
    for (layout, percentiles) in [("case1", [-3.6, 3.0, 14.6]), ("case3", [-4.7, 2.4, 14.6])] {
        let results =
            Folder::new().json(&format!("{NARROW} {flags} --set channel.layout={layout}"));
        let [light, full] = [0, 1].map(|index| results["points"][index].clone());
        for (key, expected) in ["p5", "p50", "p95"].into_iter().zip(percentiles) {
            assert_near(&full["geometry_db"][key], expected, 0.3);
        }
        let [per_bin, rate] = ["/bits_per_bin/value", "/throughput_bps"]
            .map(|path| number(light.pointer(path).unwrap()) / number(full.pointer(path).unwrap()));
        assert!(per_bin > 1.1 && rate < 0.7, "{per_bin} {rate}");
        assert!(3.0 * number(&full["cell_edge_bps"]) < number(&full["throughput_bps"]));
    }
    assert!(
        first_point("--set channel.layout=case1 --set sim.drops=1 --errors 0")["cell_edge_bps"]
            .is_number()
    );
    Folder::new()
        .run("sim --snr 3 --set channel.layout=case1")
        .expect(2, &["each user's place decides"]);
}

#[test]
fn calls_fit_until_the_cell_is_full_and_late_acknowledgements_make_packets_late() {
    let point = |flags: &str| {
        first_point(&format!(
            "--set traffic.bits=320 --errors 0 --set sim.drops=1 --set sim.frames=10 {flags}"
        ))
    };
    // The cell carries 0.78 Mbit/s, and a call takes 16 kbit/s and its headers.
    let few = point("--snr 10 --set sim.users=10");
    assert_eq!((&few["throughput_bps"], &few["outage"]["value"]), (&160e3.into(), &0.0.into()));
    assert!(
        number(&point("--snr 10 --set sim.users=10 --set traffic.period_ms=3")["outage"]["value"])
            > 0.8
    );
    // Here every block needs a second transmission.
    let late = |delay: u8| {
        number(
            &point(&format!(
                "--snr 4.5 --mcs 16qam-1/2 --set sim.transmissions=4 --set sim.feedback_delay={delay}"
            ))["late_packets"]["value"],
        )
    };
    assert_eq!((late(6), late(120)), (0.0, 1.0));
}

#[test]
fn plots_name_their_axes_in_words_and_keep_their_bars_inside() {
    let folder = Folder::new();
    folder.json(&format!("{NARROW} --channel etu --snr 2:4:6 --errors 0 --set sim.drops=3 --set sweep.plot=throughput --output plot.svg"));
    let svg = String::from_utf8(folder.read("plot.svg")).unwrap();
    assert!(svg.contains("SNR, Es/N0 (dB)") && svg.contains("throughput (Mbit/s)"));
    let heights = |line: &str| {
        Vec::from_iter(
            line.split("points=\"")
                .nth(1)
                .unwrap()
                .split([' ', '"'])
                .filter_map(|point| point.split_once(',')?.1.parse::<i32>().ok()),
        )
    };
    let lines = || svg.lines().filter(|line| line.starts_with("<polyline"));
    let axis = lines().map(heights).find(|ends| (ends[0] - ends[1]).abs() > 200).unwrap();
    // Each bar is a path of one vertical stroke: "Mx yvlength".
    let bars = svg.lines().filter_map(|line| line.strip_prefix("<path d=\"M")?.split_once('"'));
    let drawn = Vec::from_iter(bars.flat_map(|(path, _)| {
        let ends = path.split_once(' ').unwrap().1.split_once('v').map(|(top, length)| {
            let top = top.parse::<i32>().unwrap();
            [top, top + length.parse::<i32>().unwrap()]
        });
        ends.into_iter().flatten()
    }));
    assert!(
        drawn.len() == 4
            && drawn.iter().all(|y| *y > axis[0].min(axis[1]) + 2 && *y <= axis[0].max(axis[1])),
        "{drawn:?} {axis:?}"
    );
}

#[test]
fn the_shipped_comparisons_count_grants_and_bins_fairly() {
    let folder = Folder::new();
    let brief = "--set sim.drops=2 --set sim.frames=4 --set sim.users=5 --antennas 1";
    let speed = folder.json(&format!("sim 2-speed --set sweep.values=[60] {brief}"));
    let [lrch, one_grant] =
        [1, 2].map(|index| number(&speed["points"][index]["relative_throughput"]["value"]));
    assert!((0.85..1.15).contains(&lrch) && one_grant > 1.15, "{lrch} {one_grant}");
    let bands = folder
        .json(&format!("sim 3-sub-bands --set sweep.values=['lrch:2:0-1','lrch:16:0-15'] {brief}"));
    let growth = |path: &str| {
        number(bands["points"][3].pointer(path).unwrap())
            / number(bands["points"][2].pointer(path).unwrap())
    };
    assert!(growth("/throughput_bps") < 0.9 && growth("/bits_per_bin/value") > 1.0, "{bands}");
}
