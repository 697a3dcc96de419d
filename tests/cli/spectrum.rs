//! The shaped spectrum that goes to a radio.

use std::f32::consts::PI;

use gridwave::Complex32;

use crate::support::*;

/// The power within a cell's occupied width around `centre_hz`, by Welch's method.
fn band_power(samples: &[Complex32], rate_hz: f64, centre_hz: f64, width_hz: f64) -> f64 {
    const SIZE: usize = 4096;
    let fft = rustfft::FftPlanner::new().plan_fft_forward(SIZE);
    let in_band = |bin: &usize| {
        ((((bin + SIZE / 2) % SIZE) as f64 / SIZE as f64 - 0.5) * rate_hz - centre_hz).abs()
            <= width_hz / 2.0
    };
    let powers = samples.chunks_exact(SIZE).map(|chunk| {
        let mut bins: Vec<_> = chunk
            .iter()
            .enumerate()
            .map(|(n, x)| x * (PI * n as f32 / SIZE as f32).sin().powi(2))
            .collect();
        fft.process(&mut bins);
        (0..SIZE).filter(in_band).map(|bin| f64::from(bins[bin].norm_sqr())).sum::<f64>()
    });
    powers.sum()
}

#[test]
fn the_neighbouring_channel_is_55_db_down_with_evm_under_1_percent() {
    let folder = Folder::new();
    // At the lowest of these rates only the neighbour's edge is in the band.
    let cases = BANDWIDTHS.iter().flat_map(|&cell| [0.8, 1.0, 2.0, 2.6].map(|ratio| (cell, ratio)));
    for ((mhz, own_rate_hz), ratio) in cases {
        let rate_hz = ratio * own_rate_hz;
        let sent = folder.transmit(&format!(
            "--bandwidth {mhz} --mcs 64qam-3/4 --frames 2 --rate {rate_hz} --set tx.shape=true"
        ));
        let power = |channel: f64| band_power(&sent, rate_hz, channel * mhz * 1e6, 0.9e6 * mhz);
        let leak_db = 10.0 * (power(-1.0).max(power(1.0)) / power(0.0)).log10();
        let evm_percent =
            number(&folder.receive(&sent, &format!("--rate {rate_hz}")).json()["evm_percent"]);
        println!("{mhz} MHz at {ratio} times its rate: {leak_db:.1} dB, EVM {evm_percent}%");
        assert!(leak_db < -55.0 && evm_percent < 1.0, "{mhz} MHz: {leak_db} dB, {evm_percent}%");
    }
}
