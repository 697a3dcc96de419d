//! What a perfect receiver is told.

use std::f64::consts::PI;

use crate::air::mib::Mib;
use crate::channel::{Channel, ChannelSettings, Multipath, PathGain};
use crate::dsp::{Complex32, Complex64, ZERO, narrow, phasor};
use crate::grid::SUBCARRIER_SPACING_HZ;
use crate::grid::share_in_window;
use crate::rx::{Knowledge, TrueChannel};
use crate::tx::Modulator;
use crate::units::power_from_db;

/// `channel` has no delay and no offsets.
pub fn knowledge(
    mib: Mib,
    channel: &Channel,
    settings: &ChannelSettings,
    with_channel: bool,
) -> Knowledge {
    let latency_samples = channel.multipath(0).map_or(0, |_| Multipath::LATENCY_SAMPLES);
    let noise =
        settings.snr_db.map_or(1e-6, |snr_db| power_from_db(-snr_db)) + channel.interference();
    // Doppler moves this share of the power to other subcarriers (Li and Cimini, 2001).
    let leak = (PI * settings.doppler_hz.unwrap_or(0.0) / SUBCARRIER_SPACING_HZ).powi(2) / 6.0;
    let noise = noise + leak;
    let start_s = latency_samples as f64 / mib.bandwidth.rate_hz();
    let antennas = channel.antennas();
    let known = (0..antennas).filter(|_| with_channel);
    let channels = known.map(|antenna| true_channel(mib, channel.multipath(antenna), noise));
    Knowledge { mib, start_s, antennas, channels: channels.collect() }
}

fn true_channel(
    Mib { bandwidth, cp, .. }: Mib,
    multipath: Option<&Multipath>,
    noise: f64,
) -> TrueChannel {
    let power = Modulator::subcarrier_power(bandwidth);
    let paths =
        multipath.map_or_else(|| vec![(0.0, PathGain::still(Complex64::ONE))], Multipath::paths);
    let with_response = paths.into_iter().map(|(delay_s, gain)| {
        let turns = |subcarrier: usize| {
            -f64::from(bandwidth.raster(cp).frequency_index(subcarrier))
                * SUBCARRIER_SPACING_HZ
                * delay_s
        };
        (
            delay_s,
            gain,
            (0..bandwidth.subcarriers())
                .map(|subcarrier| narrow(phasor(turns(subcarrier)) * power.sqrt()))
                .collect(),
        )
    });
    let paths: Vec<(f64, PathGain, Vec<Complex32>)> = with_response.collect();
    let prefix_s = bandwidth.raster(cp).prefix_s();
    Box::new(move |start_s, window_offset_s, gains| {
        let mut noise = noise;
        gains.clear();
        gains.resize(cp.symbols() * bandwidth.subcarriers(), ZERO);
        for (symbol, row) in gains.chunks_exact_mut(bandwidth.subcarriers()).enumerate() {
            let middle_s = start_s
                + (cp.body_start(bandwidth, symbol) + bandwidth.fft_size() / 2) as f64
                    / bandwidth.rate_hz();
            for (delay_s, gain, response) in &paths {
                let share = share_in_window(delay_s - window_offset_s, prefix_s);
                let gain = gain.at(middle_s);
                noise += gain.norm_sqr() * (1.0 - share * share) / cp.symbols() as f64;
                let gain = narrow(gain * share);
                row.iter_mut().zip(response).for_each(|(sum, response)| *sum += gain * response);
            }
        }
        (noise * power) as f32
    })
}
