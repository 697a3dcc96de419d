//! Faults that the receiver survives, and the causes that it names for those that cost blocks.

use std::f64::consts::TAU;

use gridwave::Complex32;
use num_complex::Complex64;

use crate::air::{Air, Dice, single};
use crate::support::*;

const CAUSES: [&str; 9] = [
    "weak_signal",
    "interference",
    "echo",
    "doppler",
    "phase_noise",
    "gain_steps",
    "distortion",
    "frequency_step",
    "wrong_rate",
];
const RATE_HZ: f64 = 3.84e6;
/// 99 blocks: the last subframe has no pilots after it.
const DENSE: &str = "--bandwidth 2.5 --mcs 64qam-3/4 --frames 5";

fn heard(folder: &Folder) -> Vec<Complex32> {
    Air { snr_db: 28.0, cfo_hz: 1234.0, ..Air::quiet(2.5, RATE_HZ) }.carry(&folder.transmit(DENSE))
}

/// The good blocks, and the causes that were named.
fn outcome(folder: &Folder, samples: &[Complex32]) -> (f64, Vec<String>) {
    let report = folder.receive(samples, "--rate 3.84M").json();
    let codes = warning_codes(&report).into_iter().map(str::to_owned).collect();
    (report["users"][0]["blocks_ok"].as_f64().unwrap_or(0.0), codes)
}

/// A quick confusion matrix: each impairment alone, over schemes, bandwidths and seeds.
#[test]
fn each_impairment_that_costs_blocks_is_named_and_no_other() {
    let mut dice = Dice(29);
    let mut wrong = Vec::new();
    for (keys, cause) in [
        ("snr_db=14", "weak_signal"),
        ("snr_db=19 channel.model=eva channel.doppler_hz=50", "weak_signal"),
        ("echoes=[{delay_us=14,gain_db=-3}]", "echo"),
        ("echoes=[{delay_us=12,gain_db=4}]", "echo"),
        ("model=eva channel.doppler_hz=900", "doppler"),
        ("linewidth_hz=400", "phase_noise"),
        ("amplifier_db=-1", "distortion"),
        ("bits=3", "distortion"),
        ("neighbour=[{power_db=-12,delay_us=1}]", "interference"),
        ("interferer=[{kind='bursts',power_db=3,duration_us=200,period_us=1300}]", "interference"),
    ] {
        for bandwidth in [2.5, 2.5, 5.0] {
            let cell = format!(
                "cell.mcs=64qam-3/4 cell.bandwidth={bandwidth} cell.scheme={} channel.seed={}",
                SCHEMES[dice.below(SCHEMES.len())],
                dice.below(1000)
            );
            let (lost, report) =
                loopback(&format!("{cell} tx.frames=5 channel.snr_db=33 channel.{keys}"));
            let codes = report.warnings.iter().map(|warning| warning.code.as_str());
            let named = Vec::from_iter(codes.filter(|code| CAUSES.contains(code)));
            if lost < 0.05 || named != [cause] {
                wrong.push(format!("{cell} {keys} loses {lost} and names {named:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn an_echo_is_named_with_its_delay_and_its_cure_works() {
    let keys = "cell.bandwidth=2.5 cell.mcs=64qam-3/4 tx.frames=5 channel.snr_db=30 channel.echoes=[{delay_us=12,gain_db=-6}]";
    let message = &loopback(keys).1.warnings[0].message;
    assert!(message.contains("12.0 µs") && message.contains("--cp long"), "{message}");
    assert_eq!(loopback(&format!("{keys} cell.cp=long")).0, 0.0);
}

#[test]
fn an_agcs_steps_are_survived() {
    let folder = Folder::new();
    let steady = heard(&folder);
    for (step_db, period_s) in [(6.0, 3.3e-3), (-2.0, 7.1e-3), (20.0, 11e-3)] {
        let gain =
            |n: usize| 10f64.powf(step_db / 20.0 * ((n as f64 / RATE_HZ / period_s).floor() % 2.0));
        let stepped = Vec::from_iter(steady.iter().enumerate().map(|(n, x)| x * gain(n) as f32));
        let (good, codes) = outcome(&folder, &stepped);
        assert!(good >= 95.0 && codes.iter().all(|code| code == "gain_steps"), "{good} {codes:?}");
    }
}

#[test]
fn a_strong_tone_is_taken_for_no_gain_step_and_no_clock_error() {
    for (scheme, power_db, offset_hz) in [("rs-pattern", 33, -1998953), ("rs-split", 24, -323269)] {
        let tone = format!("channel.interferer=[{{power_db={power_db},offset_hz={offset_hz}}}]");
        let cell = format!("cell.scheme={scheme} cell.mcs=64qam-3/4 tx.frames=4");
        let (lost, report) = loopback(&format!("{cell} channel.snr_db=33 {tone}"));
        assert!(lost < 0.03 && report.warnings.len() == 1, "{lost} {:?}", report.warnings);
    }
}

#[test]
fn a_leak_that_turns_half_way_in_a_subframe_is_not_taken_for_an_image() {
    let cell = "cell.bandwidth=2.5 cell.mcs=64qam-3/4 tx.frames=4 channel.snr_db=28";
    let (lost, _) = loopback(&format!("{cell} channel.carrier_leak_db=10 channel.cfo_hz=1000"));
    assert!(lost < 0.03, "{lost}");
}

#[test]
fn a_lock_in_a_deep_fade_is_not_taken_for_a_slip() {
    let cell = "cell.bandwidth=1.25 cell.scheme=drch-lrch cell.mcs=64qam-3/4 tx.frames=8";
    let fading = "channel.model=eva channel.doppler_hz=52.086 channel.snr_db=25 channel.seed=339";
    let (lost, report) = loopback(&format!("{cell} {fading}"));
    assert!(lost < 0.2, "{lost} {:?}", report.warnings);
}

#[test]
fn noise_that_passes_for_pilots_does_not_spoil_the_first_block() {
    let cell = "cell.bandwidth=1.25 cell.mcs=64qam-5/6 tx.frames=5 channel.snr_db=26";
    for seed in [3, 120, 145] {
        let (lost, _) = loopback(&format!("{cell} channel.delay_us=20000 channel.seed={seed}"));
        assert_eq!(lost, 0.0, "{seed}");
    }
}

#[test]
fn q_a_sample_late_or_early_is_put_right() {
    let folder = Folder::new();
    let samples = heard(&folder);
    for [i, q] in [[1, 0], [0, 1]] {
        let skewed = samples.windows(2).map(|pair| Complex32::new(pair[i].re, pair[q].im));
        let (good, codes) = outcome(&folder, &Vec::from_iter(skewed));
        assert!(good >= 98.0 && codes == ["slipped_iq"], "{good} {codes:?}");
    }
}

#[test]
fn a_clock_that_is_1000_ppm_off_is_followed() {
    let folder = Folder::new();
    let sent = folder.transmit("--bandwidth 2.5 --mcs 16qam-1/2 --frames 5");
    for clock_ppm in [1000.0, -743.0] {
        let samples = Air { clock_ppm, snr_db: 25.0, ..Air::quiet(2.5, RATE_HZ) }.carry(&sent);
        let report = folder.receive(&samples, "--rate 3.84M").json();
        assert!(number(&report["users"][0]["blocks_ok"]) >= 98.0, "{clock_ppm}");
        assert_near(&report["clock_ppm"], clock_ppm, 5.0);
        assert_eq!(warning_codes(&report), ["wrong_rate"]);
    }
}

#[test]
fn fading_at_350_km_per_h_is_no_step_of_the_carrier() {
    let keys = "cell.mcs=16qam-1/2 channel.model=etu channel.doppler_hz=648 channel.snr_db=16";
    let mut mean_lost = 0.0;
    for seed in 1..=4 {
        let (lost, report) = loopback(&format!("{keys} tx.frames=10 channel.seed={seed}"));
        let has_step = report.warnings.iter().any(|warning| warning.code == "frequency_step");
        assert!(!has_step, "{seed}: {:?}", report.warnings);
        mean_lost += lost / 4.0;
    }
    assert!(mean_lost < 0.1, "{mean_lost}");
}

#[test]
fn a_passing_reflector_is_doppler() {
    let folder = Folder::new();
    let tone = |n: usize, hz: f64| single(Complex64::cis(TAU * hz * n as f64 / RATE_HZ));
    let samples = heard(&folder);
    let paths = samples.windows(5).enumerate();
    let passing = paths.map(|(n, x)| x[4] * tone(n, 600.0) + x[0] * tone(n, -600.0) * 0.7);
    let (good, codes) = outcome(&folder, &Vec::from_iter(passing));
    assert!(good < 90.0 && codes == ["doppler"], "{good} {codes:?}");
}

#[test]
fn packets_that_change_places_are_named() {
    let folder = Folder::new();
    let mut samples = heard(&folder);
    for pair in samples.chunks_exact_mut(2000).skip(15).step_by(20) {
        pair.rotate_left(1000);
    }
    let outcome = folder.receive(&samples, "--rate 3.84M");
    assert!(outcome.warns("gaps") && outcome.stderr.contains("order"), "{}", outcome.stderr);
    assert!(!outcome.stderr.contains("fad") && !outcome.warns("interference"));
}

#[test]
fn a_remedy_is_stated_only_if_it_decodes() {
    let folder = Folder::new();
    let samples = heard(&folder);
    let real = Vec::from_iter(samples.iter().map(|x| Complex32::new(x.re, 0.0)));
    folder.write_samples("real.cf32", &real);
    folder.write("text.cf32", [&[b'x'; 30], bytemuck::cast_slice(&samples)].concat());
    for (name, cause) in [("real.cf32", "Q"), ("text.cf32", "out of step by 2 byte")] {
        let outcome = folder.run(&format!("rx {name} --rate 3.84M")).expect(1, &[cause]);
        assert!(!outcome.stderr.contains("--format c"), "{}", outcome.stderr);
    }
}
