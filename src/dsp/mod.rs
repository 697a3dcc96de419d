//! Signal-processing kernels that know nothing of the air interface.

pub mod average;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
pub mod avx2;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
pub mod avx2_integers;
pub mod covariance;
pub mod dispatch;
pub mod fft;
pub mod lanes;
pub mod linear;
pub mod mixer;
pub mod ofdm;
pub mod partial;
pub mod periodogram;
pub mod qam;
pub mod random;
pub mod resampler;
pub mod scatter;
pub mod simd;
pub mod split;
pub mod statistics;
pub mod tone;
pub mod vector;

use fearless_simd::{f32x16, prelude::*, u32x16};
pub use num_complex::{Complex32, Complex64};

pub const ZERO: Complex32 = Complex32::new(0.0, 0.0);

/// The point on the unit circle at `turns` whole revolutions.
pub fn phasor(turns: f64) -> Complex64 {
    // A cast drops the whole turns, without the library call that rounding needs.
    Complex64::cis(std::f64::consts::TAU * (turns - turns as i64 as f64))
}

/// The angle of `value` in revolutions, from -0.5 to 0.5.
pub fn turns_of(value: Complex32) -> f64 {
    f64::from(value.arg()) / std::f64::consts::TAU
}

pub fn narrow(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

/// Adding 1.5·2²³ leaves the nearest integer in the mantissa's low bits, which vectorises where a
/// cast does not.
pub const ROUNDER: f32 = 12_582_912.0;

/// The 16-bit pattern of the nearest integer.
#[inline(always)]
pub fn round_to_16_bits(x: f32) -> u32 {
    (x + ROUNDER).to_bits() & 0xffff
}

/// sin(πx) / (πx).
pub fn sinc(x: f64) -> f64 {
    let angle = std::f64::consts::PI * x;
    if angle.abs() < 1e-9 { 1.0 } else { angle.sin() / angle }
}

/// Where the parabola through three evenly spaced values peaks: within ±0.5 of the middle one.
pub fn parabola_peak([before, middle, after]: [f32; 3]) -> f64 {
    f64::from((after - before) / (2.0 * (2.0 * middle - before - after)).max(f32::MIN_POSITIVE))
        .clamp(-0.5, 0.5)
}

/// `value`, or the nearer end of `range` if it lies outside.
pub fn within<T: PartialOrd + Copy>(value: T, range: std::ops::RangeInclusive<T>) -> T {
    let (least, most) = range.into_inner();
    if value < least {
        least
    } else if value > most {
        most
    } else {
        value
    }
}

/// exp(x) to within 0.3%, for x between ±20. Unlike the library's, a loop of it uses vectors.
#[inline(always)]
pub fn fast_exp(x: f32) -> f32 {
    let octaves = x.clamp(-20.0, 20.0) * std::f32::consts::LOG2_E;
    let rounded = octaves + ROUNDER;
    let rest = octaves - (rounded - ROUNDER);
    // The whole octaves go into a float's exponent, and a parabola stands for the rest.
    let whole = f32::from_bits(rounded.to_bits().wrapping_add(127) << 23);
    whole * (1.0 + rest * (0.703 + rest * 0.24))
}

/// The same in each lane.
#[inline(always)]
pub fn fast_exp_lanes<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    let octaves = x.max(-20.0).min(20.0) * std::f32::consts::LOG2_E;
    let rounded = octaves + ROUNDER;
    let rest = octaves - (rounded - ROUNDER);
    let whole: f32x16<S> = ((rounded.bitcast::<u32x16<S>>() + 127) << 23).bitcast();
    whole * rest.mul_add(rest.mul_add(0.24, 0.703), 1.0)
}
