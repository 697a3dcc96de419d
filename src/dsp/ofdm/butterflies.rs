//! Small forward DFTs, one in each vector lane.

use std::f32::consts::FRAC_1_SQRT_2;

use crate::dsp::simd::unrolled;
use crate::dsp::split::{Parts, Real};

#[inline(always)]
pub fn dft2<V: Real>([a, b]: [Parts<V>; 2]) -> [Parts<V>; 2] {
    [a + b, a - b]
}

#[inline(always)]
pub fn dft3<V: Real>([a, b, c]: [Parts<V>; 3]) -> [Parts<V>; 3] {
    const SIN_THIRD: f32 = 0.866_025_4;
    let middle = a.add_scaled(-0.5, b + c);
    let turned = (b - c).quarter_back();
    [a + (b + c), middle.add_scaled(SIN_THIRD, turned), middle.add_scaled(-SIN_THIRD, turned)]
}

#[inline(always)]
pub fn dft4<V: Real>([a, b, c, d]: [Parts<V>; 4]) -> [Parts<V>; 4] {
    let even = dft2([a, c]);
    let odd = b + d;
    let turned = (b - d).quarter_back();
    [even[0] + odd, even[1] + turned, even[0] - odd, even[1] - turned]
}

#[inline(always)]
pub fn dft8<V: Real>(x: [Parts<V>; 8]) -> [Parts<V>; 8] {
    let even = dft4([x[0], x[2], x[4], x[6]]);
    let odd = dft4([x[1], x[3], x[5], x[7]]);
    // The eighth turns lack their scale, which the sums supply.
    let first = odd[1] + odd[1].quarter_back();
    let third = odd[3].quarter_back() - odd[3];
    [
        even[0] + odd[0],
        even[1].add_scaled(FRAC_1_SQRT_2, first),
        even[2] + odd[2].quarter_back(),
        even[3].add_scaled(FRAC_1_SQRT_2, third),
        even[0] - odd[0],
        even[1].add_scaled(-FRAC_1_SQRT_2, first),
        even[2] - odd[2].quarter_back(),
        even[3].add_scaled(-FRAC_1_SQRT_2, third),
    ]
}

/// Three and four are coprime, so reordering takes the place of twiddle factors.
#[inline(always)]
pub fn dft12<V: Real>(x: [Parts<V>; 12]) -> [Parts<V>; 12] {
    let threes = unrolled!(n in 4 => dft3([x[3 * n], x[(3 * n + 4) % 12], x[(3 * n + 8) % 12]]));
    let fours = unrolled!(k in 3 => dft4(unrolled!(n in 4 => threes[n][k])));
    unrolled!(k in 12 => fours[k % 3][k % 4])
}

#[inline(always)]
pub fn dft16<V: Real>(x: [Parts<V>; 16]) -> [Parts<V>; 16] {
    const COS: f32 = 0.923_879_5;
    const SIN: f32 = 0.382_683_43;
    const ROOT: f32 = FRAC_1_SQRT_2;
    let [a, b, c, d] = unrolled!(n in 4 => dft4([x[n], x[n + 4], x[n + 8], x[n + 12]]));
    let fours = [
        dft4([a[0], b[0], c[0], d[0]]),
        dft4([a[1], b[1].times(COS, -SIN), c[1].times(ROOT, -ROOT), d[1].times(SIN, -COS)]),
        dft4([a[2], b[2].times(ROOT, -ROOT), c[2].quarter_back(), d[2].times(-ROOT, -ROOT)]),
        dft4([a[3], b[3].times(SIN, -COS), c[3].times(-ROOT, -ROOT), d[3].times(-COS, SIN)]),
    ];
    unrolled!(k in 16 => fours[k % 4][k / 4])
}
