//! Inputs that are hard on a link although its channel is perfect.

use serde_json::json;

use crate::air::Dice;
use crate::support::*;

/// Cell 0, user 0 and subframe 0 give the scrambler the seed 0, and zeros then make a high peak.
#[test]
fn zeros_cross_with_the_default_ids() {
    let folder = Folder::new();
    for (flags, data) in [
        ("--bandwidth 20", b"hi\n".to_vec()),
        ("--bandwidth 10", vec![0; 40_000]),
        ("--bandwidth 20 --mcs 64qam-5/6 --format cs16", vec![0; 90_000]),
        ("--bandwidth 15 --mcs 16qam-3/4 --rate 25M --offset 2M", vec![0; 40_000]),
    ] {
        folder.write("in", &data);
        folder.json(&format!("tx {flags} --input in --output x.sigmf-data"));
        assert_eq!(folder.json("rx x --output out")["warnings"], json!([]), "{flags}");
        assert!(folder.read("out") == data, "{flags}");
    }
}

#[cfg(all(feature = "soapy", unix))]
#[test]
fn zeros_cross_a_radios_peak_limiter() {
    use crate::radios::{B2XX, HACKRF, lab, line};
    for (radio, mhz, mcs) in [(B2XX, 20, "qpsk-1/2"), (HACKRF, 10, "16qam-1/2")] {
        let lab = lab();
        lab.write("in", [0; 30_000]);
        let receiver =
            lab.start(&line("rx", radio, &format!("--bandwidth {mhz} --output out --duration 2")));
        let flags = format!("--bandwidth {mhz} --mcs {mcs} --input in");
        lab.run(&line("tx", radio, &flags)).expect(0, &[]);
        receiver.finish().expect(0, &[]);
        assert!(lab.read("out") == lab.read("in"), "{radio}");
    }
}

#[test]
fn a_scheduler_keeps_the_mcs_or_refuses_blocks_that_are_too_small() {
    let folder = Folder::new();
    folder.write("in", Dice(1).bytes(250));
    folder.write("link.toml", "tx.input = 'in'\nrx.output = 'out'\nscheduler.kind = 'fixed'");
    let line = |scheme: &str, resources: &str| {
        format!("run link.toml --set cell.scheme={scheme} --set user.0.resources={resources}")
    };
    for (scheme, resources) in [("dvrb", "dvrb:4"), ("latin-square", "tone:0-7")] {
        folder.run(&line(scheme, resources)).expect(2, &["blocks are too small", "more resources"]);
    }
    let report = folder.json(&line("latin-square", "tone:0-23"));
    assert_eq!(report["rx"]["users"][0]["mcs"], "qpsk-1/2");
    assert!(folder.read("out") == folder.read("in"));
    let adaptive = line("latin-square", "tone:0-7") + " --set scheduler.link_adaptation=true";
    assert_eq!(warning_codes(&folder.json(&adaptive)["tx"]), ["weak_format"]);
}

/// Frame numbers repeat after 10.24 s, so these gaps look like a jump back, a restart and a short gap.
#[test]
fn both_sides_of_a_long_gap_are_kept() {
    const SECOND_BYTES: f64 = 3.84e6;
    const KEPT_BYTES: usize = 20_000;
    let folder = Folder::new();
    let data = Dice(1).bytes(1_300_000);
    folder.write("in", &data);
    folder.json("tx --bandwidth 1.25 --input in --output whole.cs8");
    let whole = folder.read("whole.cs8");
    let at = |seconds: f64| (seconds * SECOND_BYTES) as usize;
    for resumed_s in [6.5, 10.24, 11.5] {
        let (end, start) = (at(0.5), at(resumed_s));
        folder.write("gap.cs8", [&whole[..end], &whole[start..]].concat());
        folder.run("rx gap.cs8 --rate 1.92M --output out --force").expect(1, &["incomplete"]);
        let got = folder.read("out");
        assert!(got.starts_with(&data[..KEPT_BYTES]), "{resumed_s}");
        assert!(got.ends_with(&data[data.len() - KEPT_BYTES..]), "{resumed_s}");
    }
}

#[test]
fn a_short_capture_in_a_loop_has_no_losses() {
    let folder = Folder::new();
    for (cell, rate, frames) in [
        ("--bandwidth 1.25", "1.92M", 1),
        ("--bandwidth 1.25", "1.92M", 2),
        ("--bandwidth 2.5 --scheme dvrb", "3.84M", 1),
        ("--bandwidth 2.5 --scheme drch-lrch", "3.84M", 3),
    ] {
        let sent = folder.transmit(&format!("{cell} --frames {frames}"));
        let looped = sent.repeat(6 / frames);
        let report = folder.receive(&looped[7000..], &format!("--rate {rate}")).json();
        let user = &report["users"][0];
        assert!(
            user["blocks"] == user["blocks_ok"] && number(&user["blocks"]) >= 100.0,
            "{report}"
        );
    }
}
