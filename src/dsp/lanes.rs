//! Lets one kernel take complex numbers apart at the width that suits the CPU.

use fearless_simd::{f32x16, prelude::*};

use super::Complex32;
use super::split::{Parts, Real, Row, Split};

/// Moves `LEN` numbers between memory and vectors, whose lanes may be in an order of their own.
pub trait Lanes<const LEN: usize>: Copy {
    type Vector: Real;

    fn read(self, values: &[Complex32; LEN]) -> Parts<Self::Vector>;
    fn write(self, parts: Parts<Self::Vector>, values: &mut [Complex32; LEN]);
    fn read_real(self, values: &[f32; LEN]) -> Self::Vector;
    fn write_real(self, vector: Self::Vector, values: &mut [f32; LEN]);
}

#[derive(Clone, Copy)]
pub struct Sixteen<S>(pub S);

impl<S: Simd> Lanes<{ Row::LEN }> for Sixteen<S> {
    type Vector = f32x16<S>;

    #[inline(always)]
    fn read(self, values: &[Complex32; Row::LEN]) -> Split<S> {
        Split::read(self.0, values)
    }

    #[inline(always)]
    fn write(self, parts: Split<S>, values: &mut [Complex32; Row::LEN]) {
        parts.write(values);
    }

    #[inline(always)]
    fn read_real(self, values: &[f32; Row::LEN]) -> f32x16<S> {
        f32x16::from_slice(self.0, values)
    }

    #[inline(always)]
    fn write_real(self, vector: f32x16<S>, values: &mut [f32; Row::LEN]) {
        vector.store_slice(values);
    }
}
