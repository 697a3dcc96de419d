//! Vectors of eight complex numbers for AVX2, whose shuffles are cheap only within each half.
//!
//! Taking the parts of samples apart in that way leaves the lanes in the [`ORDER`] below, and
//! putting them together expects it.

#[cfg(target_arch = "x86")]
use std::arch::x86::*;
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use fearless_simd::{Avx2, f32x4, f32x8, kernel, prelude::*};

use super::Complex32;
use super::lanes::Lanes;
use super::simd::{is_wide, level, unrolled};
use super::split::Parts;

pub const LEN: usize = 8;
/// The number that each lane holds. It is its own inverse.
pub const ORDER: [usize; LEN] = [0, 1, 4, 5, 2, 3, 6, 7];

pub type Eight = Parts<f32x8<Avx2>>;

/// Such a vector in memory. It fills a cache line.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Line {
    re: [f32; LEN],
    im: [f32; LEN],
}

impl Line {
    /// `value` takes the number, and not the lane.
    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> Complex32) -> Self {
        let values = unrolled!(lane in 8 => value(ORDER[lane]));
        Self {
            re: unrolled!(lane in 8 => values[lane].re),
            im: unrolled!(lane in 8 => values[lane].im),
        }
    }

    #[inline(always)]
    pub fn load(&self, s: Avx2) -> Eight {
        Parts { re: f32x8::from_slice(s, &self.re), im: f32x8::from_slice(s, &self.im) }
    }

    #[inline(always)]
    pub fn store(&mut self, values: Eight) {
        values.re.store_slice(&mut self.re);
        values.im.store_slice(&mut self.im);
    }
}

kernel!(
    #[inline(always)]
    fn unzip(s: Avx2, a: __m256, b: __m256) -> [__m256; 2] {
        [_mm256_shuffle_ps::<0x88>(a, b), _mm256_shuffle_ps::<0xdd>(a, b)]
    }
);

kernel!(
    #[inline(always)]
    fn zip(s: Avx2, a: __m256, b: __m256) -> [__m256; 2] {
        [_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b)]
    }
);

#[inline(always)]
pub fn read(s: Avx2, values: &[Complex32; LEN]) -> Eight {
    let (low, high) = bytemuck::cast_slice(values).split_at(LEN);
    let [re, im] = unzip(s, f32x8::from_slice(s, low).into(), f32x8::from_slice(s, high).into());
    Parts { re: re.simd_into(s), im: im.simd_into(s) }
}

#[inline(always)]
pub fn write(Parts { re, im }: Eight, values: &mut [Complex32; LEN]) {
    let (low, high) = bytemuck::cast_slice_mut(values).split_at_mut(LEN);
    let pairs = zip(re.simd, re.into(), im.into());
    f32x8::simd_from(re.simd, pairs[0]).store_slice(low);
    f32x8::simd_from(re.simd, pairs[1]).store_slice(high);
}

kernel!(
    #[inline(always)]
    fn reorder(s: Avx2, a: __m256) -> __m256 {
        _mm256_castpd_ps(_mm256_permute4x64_pd::<0xd8>(_mm256_castps_pd(a)))
    }
);

impl Lanes<LEN> for Avx2 {
    type Vector = f32x8<Self>;

    #[inline(always)]
    fn read(self, values: &[Complex32; LEN]) -> Eight {
        read(self, values)
    }

    #[inline(always)]
    fn write(self, parts: Eight, values: &mut [Complex32; LEN]) {
        write(parts, values);
    }

    #[inline(always)]
    fn read_real(self, values: &[f32; LEN]) -> f32x8<Self> {
        reorder(self, f32x8::from_slice(self, values).into()).simd_into(self)
    }

    #[inline(always)]
    fn write_real(self, vector: f32x8<Self>, values: &mut [f32; LEN]) {
        f32x8::simd_from(self, reorder(self, vector.into())).store_slice(values);
    }
}

/// `None` if the CPU lacks AVX2, or has wider vectors.
pub fn if_best() -> Option<Avx2> {
    level().as_avx2().filter(|_| !is_wide())
}

/// Vector n gets number n of each line. The loads do the step across the halves.
#[inline(always)]
pub fn transposed(s: Avx2, lines: &[Line; LEN]) -> [Eight; LEN] {
    let re =
        unrolled!(half in 2 => four_columns(s, unrolled!(n in 8 => &lines[ORDER[n]].re), half));
    let im =
        unrolled!(half in 2 => four_columns(s, unrolled!(n in 8 => &lines[ORDER[n]].im), half));
    unrolled!(n in 8 => Parts { re: re[ORDER[n] / 4][ORDER[n] % 4], im: im[ORDER[n] / 4][ORDER[n] % 4] })
}

#[inline(always)]
fn four_columns(s: Avx2, rows: [&[f32; LEN]; LEN], half: usize) -> [f32x8<Avx2>; 4] {
    let [a, b, c, d]: [__m256; 4] = unrolled!(n in 4 => {
        let [low, high] = unrolled!(side in 2 => f32x4::from_slice(s, &rows[n + 4 * side][4 * half..][..4]));
        low.combine(high).into()
    });
    let [even_ab, odd_ab] = unzip(s, a, b);
    let [even_cd, odd_cd] = unzip(s, c, d);
    let [first, third] = unzip(s, even_ab, even_cd);
    let [second, fourth] = unzip(s, odd_ab, odd_cd);
    [first.simd_into(s), second.simd_into(s), third.simd_into(s), fourth.simd_into(s)]
}
