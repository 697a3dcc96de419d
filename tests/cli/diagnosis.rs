//! Warnings, the page and the exports.

use crate::air::{Air, Dice};
use crate::support::*;

#[test]
fn each_fault_has_its_warning_and_a_clean_signal_has_none() {
    for (keys, code) in [
        ("channel.snr_db=30 channel.bits=8", None),
        ("channel.snr_db=0", Some("weak_signal")),
        ("channel.clip_db=2", Some("clipping")),
        ("channel.cfo_hz=-115e3", Some("offset_near_limit")),
        ("rx.cell_id=7", Some("no_cell")),
    ] {
        let warnings = loopback(keys).1.warnings;
        assert_eq!(warnings.first().map(|warning| warning.code.as_str()), code, "{warnings:?}");
    }
}

#[test]
fn faint_noise_in_a_few_steps_is_not_clipping() {
    let folder = Folder::new();
    for (dc, steps) in [(0.0, 0.3), (0.0, 0.6), (3.0, 1.0), (20.0, 2.0)] {
        let mut dice = Dice(7);
        let bytes = (0..400_000)
            .map(|_| (dc + steps * 2f64.sqrt() * dice.gaussian().re).round() as i8 as u8);
        folder.write("idle.cs8", bytes.collect::<Vec<_>>());
        assert!(!folder.run("rx idle.cs8 --rate 10M --json").warns("clipping"), "{dc} {steps}");
    }
}

#[test]
fn a_misread_capture_is_told_the_flag_that_reads_it() {
    let folder = Folder::new();
    folder.json("tx --rate 10M --frames 4 --format cu8 --set channel.snr_db=10 --output x.bin");
    folder.run("rx x.bin --format cu8 --rate 8M").expect(1, &["rate is wrong", "--rate 10000000"]);
    folder.run("rx x.bin --format cf32 --rate 10M").expect(1, &["format is wrong", "--format cu8"]);
    folder.json("tx --rate 7692307.7 --frames 4 --output near.cf32");
    assert!(folder.run("rx near.cf32 --rate 7.68M --json").warns("wrong_rate"));
    folder.json("tx --rate 10M --offset 1.5M --frames 3 --output away.cf32");
    folder.run("rx away.cf32 --rate 10M --cfo-range 100k").expect(1, &["--offset 1500k"]);
}

#[test]
fn a_capture_narrower_than_its_cell_says_so() {
    let folder = Folder::new();
    let wide = folder.transmit("--frames 3");
    let narrow: Vec<_> = wide
        .windows(5)
        .step_by(2)
        .map(|x| x[2] * 0.5 + (x[1] + x[3]) * 0.3 - (x[0] + x[4]) * 0.05)
        .collect();
    let outcome = folder.receive(&narrow, "--rate 3.84M");
    assert!(
        outcome.warns("narrow_capture") && outcome.stderr.contains("4.53 Msps"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn the_page_is_self_contained_keeps_text_as_text_and_works_with_no_cell() {
    let folder = Folder::new();
    let name = if cfg!(windows) { "a&b.cf32" } else { "<script>&.cf32" };
    for (samples, status, figures) in [
        (folder.transmit("--frames 2"), 0, 10),
        (Dice(1).noise(99_999, 1.0), 1, 2),
        (Dice(1).noise(9, 0.0), 1, 1),
    ] {
        folder.write_samples(name, &samples);
        folder
            .run(&format!("rx {name} --rate 7.68M --report page.html --force"))
            .expect(status, &[]);
        let page = String::from_utf8(folder.read("page.html")).unwrap();
        assert_eq!(
            (page.matches("<svg").count(), page.contains("(no_cell)")),
            (figures, status == 1)
        );
        assert!(!page.contains("<script") && page.contains("&amp;") && !page.contains("NaN\""));
        assert_eq!(page.matches("http:").count(), page.matches("xmlns=\"http:").count());
    }
}

#[test]
#[ignore = "needs GRIDWAVE_PYTHON"]
fn the_exports_hold_what_was_measured() {
    let folder = Folder::new();
    let heard =
        Air { delay_samples: 5000.0, echo_gain: 0.5, snr_db: 25.0, ..Air::quiet(1.25, 1.92e6) }
            .carry(&folder.transmit("--bandwidth 1.25 --frames 3"));
    folder.receive(&heard, "--rate 1.92M --csv m.csv --channel-npy h.npy --symbols-npy s.npy --annotations heard.sigmf-meta").expect(0, &[]);
    let csv = String::from_utf8(folder.read("m.csv")).unwrap();
    let row: Vec<f64> =
        csv.lines().nth(26).unwrap().split(',').map(|field| field.parse().unwrap()).collect();
    assert!(
        csv.lines().count() == 61
            && (row[0] - 5000.0 / 1.92e6 - 0.0125).abs() < 2e-6
            && row[2..4] == [1.0, 5.0]
            && row[9..] == [1.0, 1.0],
        "{row:?}"
    );
    std::fs::create_dir(folder.path("away")).unwrap();
    assert!(
        folder.run("rx heard.sigmf-meta --annotations away/a.sigmf-meta --json").warns("export")
    );
    assert!(
        !folder
            .run("rx heard.sigmf-meta --annotations away/../a.sigmf-meta --json")
            .warns("export")
    );
    // The new metadata is enough to read the capture by.
    assert_eq!(
        folder.json("rx heard.sigmf-meta --annotations heard.sigmf-meta")["users"][0]["blocks_ok"],
        57
    );
    let seen = folder.python("tests/read_with_python.py", &["heard.sigmf-meta", "h.npy", "s.npy"]);
    assert_eq!(
        (&seen[1]["shape"], &seen[2]["shape"]),
        (&serde_json::json!([60, 75]), &serde_json::json!([60, 7, 75]))
    );
    assert_eq!(seen[0]["annotations"].as_array().unwrap().len(), 3);
    assert_near(&seen[0]["annotations"][1], 5000.0 + 19_200.0, 2.0);
    assert_near(&seen[2]["power"], 1.0, 0.05);
}
