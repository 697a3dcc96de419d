//! Complex vectors with the real and the imaginary parts apart, so that a product needs no shuffle.

use std::f32::consts::PI;
use std::ops::{Add, Mul, Neg, Sub};

use fearless_simd::{f32x8, f32x16, prelude::*};

use super::Complex32;

/// A vector of floats, of either width that the kernels use.
pub trait Real:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Neg<Output = Self>
{
    /// Makes a vector with this value in every lane.
    fn like(self, value: f32) -> Self;
    /// self · factor + term
    fn times_plus(self, factor: Self, term: Self) -> Self;
    /// self · factor - term
    fn times_minus(self, factor: Self, term: Self) -> Self;
}

macro_rules! real {
    ($($vector:ident)*) => {$(
        impl<S: Simd> Real for $vector<S> {
            #[inline(always)]
            fn like(self, value: f32) -> Self {
                Self::splat(self.simd, value)
            }

            #[inline(always)]
            fn times_plus(self, factor: Self, term: Self) -> Self {
                self.mul_add(factor, term)
            }

            #[inline(always)]
            fn times_minus(self, factor: Self, term: Self) -> Self {
                self.mul_sub(factor, term)
            }
        }
    )*};
}
real!(f32x8 f32x16);

#[derive(Clone, Copy)]
pub struct Parts<V> {
    pub re: V,
    pub im: V,
}

/// A vector of sixteen complex numbers.
pub type Split<S> = Parts<f32x16<S>>;

/// Sixteen complex numbers in memory.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Row {
    pub re: [f32; Row::LEN],
    pub im: [f32; Row::LEN],
}

impl Row {
    pub const LEN: usize = 16;

    pub fn from_fn(value: impl Fn(usize) -> Complex32) -> Self {
        Self { re: std::array::from_fn(|n| value(n).re), im: std::array::from_fn(|n| value(n).im) }
    }

    /// gain · e^(j2π · (start_turns + step_turns · n)), good to -100 dB.
    #[inline(always)]
    pub fn ramp<S: Simd>(s: S, gain: f32, start_turns: f64, step_turns: f64) -> Self {
        // Adding and taking away 1.5 times the mantissa's range rounds to a whole number.
        let reduce = |turns: f64| {
            (turns - (turns + 6.755_399_441_055_744e15 - 6.755_399_441_055_744e15)) as f32
        };
        let counts = f32x16::from_fn(
            s,
            #[inline(always)]
            |n| n as f32,
        );
        let turns = counts.mul_add(reduce(step_turns), reduce(start_turns));
        // Taylor series for half the angle, which is then doubled.
        let half = (turns - (turns + super::ROUNDER - super::ROUNDER)) * PI;
        let square = half * half;
        let mut sinc = f32x16::splat(s, 0.0);
        let mut cos = f32x16::splat(s, 1.0 / 479_001_600.0);
        for (odd, even) in [
            (-39_916_800.0, -3_628_800.0),
            (362_880.0, 40_320.0),
            (-5040.0, -720.0),
            (120.0, 24.0),
            (-6.0, -2.0),
            (1.0, 1.0),
        ] {
            sinc = sinc.mul_add(square, f32::recip(odd));
            cos = cos.mul_add(square, f32::recip(even));
        }
        let twice_sin = sinc * half * (2.0 * gain);
        Self {
            re: (twice_sin * -(sinc * half) + gain).to_array(),
            im: (twice_sin * cos).to_array(),
        }
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, s: S) -> Split<S> {
        Split { re: f32x16::from_slice(s, &self.re), im: f32x16::from_slice(s, &self.im) }
    }

    /// Puts one of the numbers, in every lane.
    #[inline(always)]
    pub fn splat<S: Simd>(&self, s: S, index: usize) -> Split<S> {
        Split { re: f32x16::splat(s, self.re[index]), im: f32x16::splat(s, self.im[index]) }
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, values: Split<S>) {
        values.re.store_slice(&mut self.re);
        values.im.store_slice(&mut self.im);
    }
}

impl<S: Simd> Split<S> {
    #[inline(always)]
    pub fn read(s: S, values: &[Complex32; Row::LEN]) -> Self {
        let (low, high) = bytemuck::cast_slice(values).split_at(Row::LEN);
        let (re, im) = f32x16::from_slice(s, low).deinterleave(f32x16::from_slice(s, high));
        Self { re, im }
    }

    #[inline(always)]
    pub fn write(self, values: &mut [Complex32; Row::LEN]) {
        let (low, high) = bytemuck::cast_slice_mut(values).split_at_mut(Row::LEN);
        let pairs = self.re.interleave(self.im);
        pairs.0.store_slice(low);
        pairs.1.store_slice(high);
    }
}

impl<V: Real> Parts<V> {
    /// j · conj(self)
    #[inline(always)]
    pub fn swapped(self) -> Self {
        Self { re: self.im, im: self.re }
    }

    #[inline(always)]
    pub fn scaled(self, factor: f32) -> Self {
        self.weighted(self.re.like(factor))
    }

    /// self + factor · other
    #[inline(always)]
    pub fn add_scaled(self, factor: f32, other: Self) -> Self {
        let factor = self.re.like(factor);
        Self { re: other.re.times_plus(factor, self.re), im: other.im.times_plus(factor, self.im) }
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> V {
        self.re.times_plus(self.re, self.im * self.im)
    }

    /// Each lane times its own real factor.
    #[inline(always)]
    pub fn weighted(self, factors: V) -> Self {
        Self { re: self.re * factors, im: self.im * factors }
    }

    /// -j · self
    #[inline(always)]
    pub fn quarter_back(self) -> Self {
        Self { re: self.im, im: -self.re }
    }

    #[inline(always)]
    pub fn times(self, re: f32, im: f32) -> Self {
        self * Self { re: self.re.like(re), im: self.re.like(im) }
    }
}

impl<V: Real> Add for Parts<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Real> Sub for Parts<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<V: Real> Mul for Parts<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re.times_minus(other.re, self.im * other.im),
            im: self.re.times_plus(other.im, self.im * other.re),
        }
    }
}
