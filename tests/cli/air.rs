//! A channel that shares no code with the product: plain formulas in double precision.

use std::f64::consts::{PI, TAU};

use gridwave::Complex32;
use num_complex::Complex64;

/// Knuth's linear congruential generator.
pub struct Dice(pub u64);

impl Dice {
    pub fn uniform(&mut self) -> f64 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 11) as f64 + 0.5) / (1u64 << 53) as f64
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.uniform() * bound as f64) as usize
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.below(256) as u8).collect()
    }

    /// Of unit power.
    pub fn gaussian(&mut self) -> Complex64 {
        Complex64::from_polar((-self.uniform().ln()).sqrt(), TAU * self.uniform())
    }

    pub fn noise(&mut self, count: usize, power: f64) -> Vec<Complex32> {
        (0..count).map(|_| single(self.gaussian() * power.sqrt())).collect()
    }
}

pub fn single(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

pub fn power(samples: &[Complex32]) -> f64 {
    samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64
}

/// The signal between its samples, by a sinc under a Hann window.
fn signal_at(samples: &[Complex32], position: f64) -> Complex64 {
    let near = (position as i64 - 11..=position as i64 + 12)
        .filter_map(|n| Some((n as f64 - position, samples.get(usize::try_from(n).ok()?)?)));
    let weight = |x: f64| {
        if x.abs() < 1e-9 { 1.0 } else { (PI * x).sin() / (PI * x) * (PI * x / 26.0).cos().powi(2) }
    };
    near.map(|(x, sample)| Complex64::new(sample.re.into(), sample.im.into()) * weight(x)).sum()
}

#[derive(Clone, Copy)]
pub struct Air {
    pub mhz: f64,
    pub rate_hz: f64,
    pub delay_samples: f64,
    /// Of an echo 2.3 µs late.
    pub echo_gain: f64,
    pub cfo_hz: f64,
    pub clock_ppm: f64,
    pub snr_db: f64,
}

impl Air {
    pub fn quiet(mhz: f64, rate_hz: f64) -> Self {
        Self {
            mhz,
            rate_hz,
            delay_samples: 0.0,
            echo_gain: 0.0,
            cfo_hz: 0.0,
            clock_ppm: 0.0,
            snr_db: 200.0,
        }
    }

    /// `sent` is a fully loaded cell.
    pub fn carry(self, sent: &[Complex32]) -> Vec<Complex32> {
        let occupied_hz = self.mhz / 1.25 * 75.0 * 15e3;
        let noise_power = power(sent) * self.rate_hz / occupied_hz / 10f64.powf(self.snr_db / 10.0);
        let echo = Complex64::from_polar(self.echo_gain, 1.0);
        let echo_samples = 2.3e-6 * self.rate_hz;
        let mut dice = Dice(self.rate_hz as u64);
        let speed = 1.0 + self.clock_ppm * 1e-6;
        let exact = self.delay_samples == 0.0 && self.echo_gain == 0.0 && self.clock_ppm == 0.0;
        let heard =
            (0..(sent.len() as f64 / speed + self.delay_samples).ceil() as usize).map(|n| {
                let position = (n as f64 - self.delay_samples) * speed;
                let signal = if exact {
                    Complex64::new(sent[n].re.into(), sent[n].im.into())
                } else {
                    (signal_at(sent, position) + echo * signal_at(sent, position - echo_samples))
                        / self.echo_gain.hypot(1.0)
                };
                single(
                    signal * Complex64::cis(TAU * self.cfo_hz * n as f64 / self.rate_hz)
                        + dice.gaussian() * noise_power.sqrt(),
                )
            });
        heard.collect()
    }
}
