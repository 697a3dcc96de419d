//! Cells far from the centre, and inputs that hold none.

use gridwave::Complex32;

use crate::air::{Air, Dice};
use crate::support::*;

fn narrow_cell(folder: &Folder, flags: &str, rate_hz: f64, cfo_hz: f64) -> Vec<Complex32> {
    let sent = folder.transmit(&format!("--bandwidth 1.25 --rate {rate_hz} {flags}"));
    Air { cfo_hz, snr_db: 15.0, ..Air::quiet(1.25, rate_hz) }.carry(&sent)
}

#[test]
fn a_file_arrives_from_anywhere_in_a_wide_capture() {
    let folder = Folder::new();
    folder.write("in", Dice(1).bytes(4000));
    for cfo_hz in [6.3e6, -8.917e6, 150e3] {
        let heard = narrow_cell(&folder, "--input in", 20e6, cfo_hz);
        let outcome = folder.receive(&heard, "--rate 20M --output out").expect(0, &[]);
        assert!(folder.read("out") == folder.read("in"), "{}", outcome.stderr);
    }
}

#[test]
fn a_scan_goes_beyond_the_centre_if_that_is_empty_or_on_request() {
    let folder = Folder::new();
    let cells = [(11, -2e6), (205, 2e6), (400, 0.0)].map(|(id, cfo_hz)| {
        narrow_cell(&folder, &format!("--frames 4 --cell-id {id}"), 7.68e6, cfo_hz)
    });
    for (count, flags, expected) in [
        (2, "", &[(11, -2000), (205, 2000)][..]),
        (3, "", &[(400, 0)]),
        (3, "--whole-band", &[(11, -2000), (205, 2000), (400, 0)]),
    ] {
        let sum: Vec<Complex32> =
            (0..cells[0].len()).map(|n| cells[..count].iter().map(|cell| cell[n]).sum()).collect();
        folder.write_samples("sum.cf32", &sum);
        let report = folder.json(&format!("scan sum.cf32 --rate 7.68M {flags}"));
        let mut found: Vec<(i32, i32)> = report["cells"]
            .as_array()
            .unwrap()
            .iter()
            .map(|cell| {
                (number(&cell["id"]) as i32, (number(&cell["cfo_hz"]) / 1e3).round() as i32)
            })
            .collect();
        found.sort();
        assert_eq!(found, expected);
    }
}

#[test]
fn noise_yields_no_cell_and_no_remedy() {
    let folder = Folder::new();
    for seed in 0..8 {
        let outcome = folder
            .receive(&Dice(seed).noise(230_400, 0.01), "--rate 7.68M")
            .expect(1, &["only noise"]);
        assert_eq!(warning_codes(&outcome.json()), ["no_cell"]);
    }
}

#[test]
fn no_length_rate_or_cut_preamble_causes_a_panic() {
    let folder = Folder::new();
    let mut dice = Dice(12);
    for rate_hz in [1.3e6, 1.92e6, 2.048e6, 7.68e6, 19.2e6] {
        let cell = narrow_cell(&folder, "--frames 3", rate_hz, 0.0);
        let frame = (rate_hz / 100.0) as usize;
        for turn in 0..4 {
            // Each end lies within the subframe that holds a preamble.
            let start = dice.below(frame / 20);
            let end = start.max(dice.below(3) * frame + dice.below(frame / 19));
            let mut samples = cell[start..end].to_vec();
            let stretch = dice.below(samples.len() + 1);
            match turn % 4 {
                0 => samples[..stretch].fill(Complex32::ZERO),
                1 => samples[stretch..].iter_mut().for_each(|sample| *sample *= 1e18),
                2 => samples[stretch..].fill(Complex32::ONE),
                _ => {}
            }
            folder.write_samples("cut.cf32", &samples);
            for command in ["scan", "rx"] {
                let outcome = folder.run(&format!("{command} cut.cf32 --rate {rate_hz}"));
                assert!(
                    (0..=2).contains(&outcome.status) && !outcome.stderr.contains("panic"),
                    "{command} {rate_hz} {start}..{end}: {}",
                    outcome.stderr
                );
            }
        }
    }
}

#[test]
fn a_noiseless_cell_is_not_taken_for_its_alias_or_its_image() {
    let folder = Folder::new();
    // Either would lie 80 kHz from the centre.
    let sent = folder.transmit("--bandwidth 1.25 --rate 8M --offset 2M --frames 3");
    let report = folder.receive(&sent, "--rate 8M").expect(0, &[]).json();
    assert_near(&report["cfo_hz"], 2e6, 10.0);
}
