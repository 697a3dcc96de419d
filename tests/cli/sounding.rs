//! The received power, the paths and the Doppler spectrum, in channels that are known.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::air::{Air, power, single};
use crate::lte;
use crate::support::*;

#[test]
fn a_cable_with_an_echo_gives_its_power_its_paths_and_no_doppler() {
    let folder = Folder::new();
    let sent = folder.transmit("--frames 5");
    let air = Air { echo_gain: 0.3, cfo_hz: -2100.0, snr_db: 25.0, ..Air::quiet(5.0, 7.68e6) };
    let faint = Vec::from_iter(air.carry(&sent).iter().map(|x| x * 0.1));
    let report = folder.receive(&faint, "--rate 7.68M").json();
    assert_near(&report["power_dbfs"], 10.0 * power(&sent).log10() - 20.0, 0.3);
    let [first, echo] = &report["paths"].as_array().unwrap()[..] else { panic!("{report}") };
    assert_eq!(lte::fields(first, "delay_us power_db"), serde_json::json!([0.0, 0.0]));
    assert_near(&echo["delay_us"], 2.3, 0.03);
    assert_near(&echo["power_db"], 20.0 * 0.3f64.log10(), 0.3);
    assert_eq!(report["doppler_hz"], 0.0);
}

#[test]
fn paths_are_found_beyond_the_prefix_and_before_the_strongest() {
    let echoes = "[{delay_us=0.6,gain_db=4},{delay_us=1.7,gain_db=-11},{delay_us=9,gain_db=-8}]";
    let report = loopback(&format!("tx.frames=5 channel.snr_db=25 channel.echoes={echoes}")).1;
    let expected = [(-0.6, -4.0), (0.0, 0.0), (1.1, -15.0), (8.4, -12.0)];
    assert_eq!(report.paths.len(), expected.len(), "{:?}", report.paths);
    for (path, (delay_us, power_db)) in report.paths.iter().zip(expected) {
        assert!((path.delay_us - delay_us).abs() < 0.1, "{path:?}");
        assert!((path.power_db - power_db).abs() < 1.0, "{path:?}");
    }
}

#[test]
fn doppler_from_20_to_300_hz_is_within_15_percent() {
    for (doppler_hz, frames) in [(20.0, 100), (70.0, 50), (300.0, 20)] {
        let keys = format!("cell.bandwidth=2.5 tx.frames={frames} channel.snr_db=25");
        let report =
            loopback(&format!("{keys} channel.model=etu channel.doppler_hz={doppler_hz}")).1;
        let measured_hz = report.doppler_hz.unwrap();
        assert!((measured_hz / doppler_hz - 1.0).abs() < 0.15, "{measured_hz} for {doppler_hz}");
    }
}

/// The rows of a complex `.npy` file.
fn rows(npy: &[u8], width: usize) -> Vec<Vec<Complex64>> {
    let start = 10 + usize::from(u16::from_le_bytes([npy[8], npy[9]]));
    let parts: Vec<[f32; 2]> = bytemuck::pod_collect_to_vec(&npy[start..]);
    let complex = |&[re, im]: &[f32; 2]| Complex64::new(re.into(), im.into());
    parts.chunks_exact(width).map(|row| row.iter().map(complex).collect()).collect()
}

#[test]
fn the_exported_channel_has_little_power_beyond_the_true_doppler() {
    let folder = Folder::new();
    let channel = "--set channel.model=etu --set channel.doppler_hz=70 --set channel.snr_db=30";
    let samples = folder.transmit(&format!("--bandwidth 1.25 --frames 25 {channel}"));
    folder.receive(&samples, "--rate 1.92M --channel-npy h.npy");
    let rows = rows(&folder.read("h.npy"), 75);
    let count = rows.len() as f64;
    let power_at = |hz: f64| -> f64 {
        let weight = |n: usize| {
            Complex64::cis(-TAU * hz * 0.5e-3 * n as f64) * (1.0 - (TAU * n as f64 / count).cos())
        };
        let line = |k: usize| (0..rows.len()).map(|n| rows[n][k] * weight(n)).sum::<Complex64>();
        (0..75).step_by(15).map(|k| line(k).norm_sqr()).sum()
    };
    let (inside, beyond): (Vec<i32>, Vec<i32>) =
        (-1000..1000).step_by(4).partition(|hz: &i32| hz.abs() <= 84);
    let [inside, beyond] =
        [inside, beyond].map(|all| all.into_iter().map(|hz| power_at(hz.into())).sum::<f64>());
    assert!(beyond < 0.01 * inside, "{}", beyond / inside);
}

#[test]
fn lte_measures_and_exports_its_channel() {
    let folder = Folder::new();
    let samples = lte::samples("tdd-long-prefix_3.84Msps.cs8.xz");
    let late = single(Complex64::from_polar(0.4, 2.0));
    let echoed = Vec::from_iter(samples.windows(36).map(|x| (x[35] + x[0] * late) * 0.1));
    folder.write_samples("a.cf32", &echoed);
    let report = folder.json("lte a.cf32 --rate 3.84M --channel-npy h.npy --csv m.csv");
    let paths = report["paths"].as_array().unwrap();
    let echo = paths.iter().find(|path| (number(&path["delay_us"]) - 35.0 / 3.84).abs() < 0.1);
    assert_near(&echo.unwrap_or_else(|| panic!("{paths:?}"))["power_db"], -8.0, 1.0);
    assert_eq!(report["doppler_hz"], 0.0);
    let subcarriers = 12 * number(&report["cell"]["resource_blocks"]) as usize;
    let lines = String::from_utf8(folder.read("m.csv")).unwrap().lines().count();
    assert!(lines > 10 && rows(&folder.read("h.npy"), subcarriers).len() == lines - 1);
}
