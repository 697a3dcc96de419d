//! Shuffles of 16-bit integers for AVX2, which treat each half of a vector as one of its own.

#[cfg(target_arch = "x86")]
use std::arch::x86::*;
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use fearless_simd::{Avx2, i16x8, i16x16, kernel, prelude::*};

use super::simd::unrolled;

type Halves = i16x16<Avx2>;

kernel!(
    #[inline(always)]
    fn zip(s: Avx2, a: __m256i, b: __m256i) -> [__m256i; 2] {
        [_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b)]
    }
);

kernel!(
    #[inline(always)]
    fn pack_evens(s: Avx2, a: __m256i, b: __m256i) -> __m256i {
        let low = _mm256_set1_epi32(0xffff);
        _mm256_packus_epi32(_mm256_and_si256(a, low), _mm256_and_si256(b, low))
    }
);

#[inline(always)]
pub fn join(s: Avx2, [low, high]: [&[i16]; 2]) -> Halves {
    i16x8::from_slice(s, low).combine(i16x8::from_slice(s, high))
}

/// The even elements of `a`, then those of `b`.
#[inline(always)]
pub fn evens(a: Halves, b: Halves) -> Halves {
    pack_evens(a.simd, a.into(), b.into()).simd_into(a.simd)
}

#[inline(always)]
pub fn transposed_halves(rows: [Halves; 8]) -> [Halves; 8] {
    riffle(riffle(riffle(rows)))
}

#[inline(always)]
fn riffle(rows: [Halves; 8]) -> [Halves; 8] {
    let s = rows[0].simd;
    unrolled!(n in 8 => zip(s, rows[n / 2].into(), rows[n / 2 + 4].into())[n % 2].simd_into(s))
}
