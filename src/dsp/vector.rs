//! Element-wise operations and sums over slices of complex samples.

use fearless_simd::{f32x16, f64x8, prelude::*};

use super::simd::{self, LANES, vectorized};
use super::{Complex32, partial};

/// Σ a · conj(b), over slices of equal length.
pub fn correlate(a: &[Complex32], b: &[Complex32]) -> Complex32 {
    debug_assert_eq!(a.len(), b.len());
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let bulk = vectorized!(s => {
        // The straight and the crossed products, in two sets so that no sum waits for its last
        // term.
        let mut sums = [[f32x16::splat(s, 0.0); 2]; 2];
        for (a, b) in a.iter().zip(b) {
            let a = simd::load(s, a);
            let b = simd::load(s, b);
            let [straight, crossed] = sums[0];
            sums = [sums[1], [a.mul_add(b, straight), simd::swap_parts(a).mul_add(b, crossed)]];
        }
        let straight = simd::total(sums[0][0] + sums[1][0]);
        let crossed = simd::total(sums[0][1] + sums[1][1]);
        Complex32::new(straight.re + straight.im, crossed.re - crossed.im)
    });
    a_rest.iter().zip(b_rest).fold(bulk, |sum, (a, b)| sum + a * b.conj())
}

/// Σ |x|²
pub fn energy(values: &[Complex32]) -> f32 {
    correlate(values, values).re
}

/// Σ x and Σ x², of real values.
pub fn sum_and_squares(values: &[f32]) -> [f32; 2] {
    let (groups, rest) = values.as_chunks::<{ 2 * LANES }>();
    let bulk = vectorized!(s => {
        let mut sums = [f32x16::splat(s, 0.0); 2];
        for group in groups {
            let x = f32x16::from_slice(s, group);
            sums = [sums[0] + x, x.mul_add(x, sums[1])];
        }
        [partial::sum(sums[0]), partial::sum(sums[1])]
    });
    rest.iter().fold(bulk, |[sum, squares], x| [sum + x, squares + x * x])
}

/// The largest magnitude of any real or imaginary part.
pub fn peak(values: &[Complex32]) -> f32 {
    let parts: &[f32] = bytemuck::cast_slice(values);
    // The bit patterns of magnitudes are ordered as the magnitudes are.
    f32::from_bits(
        vectorized!(_ => parts.iter().fold(0, |peak, part| part.abs().to_bits().max(peak))),
    )
}

/// out = a · conj(b), over slices of equal length.
pub fn multiply_conjugate(a: &[Complex32], b: &[Complex32], out: &mut [Complex32]) {
    debug_assert!(a.len() == b.len() && a.len() == out.len());
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let (out, out_rest) = out.as_chunks_mut::<LANES>();
    vectorized!(s => for ((a, b), out) in a.iter().zip(b).zip(out) {
        simd::store(simd::multiply_conjugate(simd::load(s, a), simd::load(s, b)), out);
    });
    for ((a, b), out) in a_rest.iter().zip(b_rest).zip(out_rest) {
        *out = a * b.conj();
    }
}

/// out = a · b, over slices of equal length.
pub fn multiply(a: &[Complex32], b: &[Complex32], out: &mut [Complex32]) {
    vectorized!(_ => for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = a * b;
    });
}

/// sums += values · gain
pub fn add_scaled(values: &[Complex32], gain: Complex32, sums: &mut [Complex32]) {
    let (values, values_rest) = values.as_chunks::<LANES>();
    let (sums, sums_rest) = sums.as_chunks_mut::<LANES>();
    vectorized!(s => {
        let conjugate = simd::splat(s, gain.conj());
        for (values, sums) in values.iter().zip(sums) {
            let product = simd::multiply_conjugate(simd::load(s, values), conjugate);
            simd::store(simd::load(s, sums) + product, sums);
        }
    });
    sums_rest.iter_mut().zip(values_rest).for_each(|(sum, value)| *sum += value * gain);
}

/// sums += a · conj(b), over slices of equal length.
pub fn add_conjugate_products(a: &[Complex32], b: &[Complex32], sums: &mut [Complex32]) {
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let (sums, sums_rest) = sums.as_chunks_mut::<LANES>();
    vectorized!(s => for ((a, b), sums) in a.iter().zip(b).zip(sums) {
        let product = simd::multiply_conjugate(simd::load(s, a), simd::load(s, b));
        simd::store(simd::load(s, sums) + product, sums);
    });
    for ((a, b), sum) in a_rest.iter().zip(b_rest).zip(sums_rest) {
        *sum += a * b.conj();
    }
}

/// Adds a · b to `sums`.
pub fn add_products(a: &[Complex32], b: &[Complex32], sums: &mut [Complex32]) {
    vectorized!(_ => sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += a * b));
}

/// `clone_into` and `extend_from_slice` copy complex numbers one by one, and `extend` does not.
pub fn overwrite(target: &mut Vec<Complex32>, values: &[Complex32]) {
    target.clear();
    target.extend(values);
}

/// Fills `even` and `odd` with the first and the second value of each pair.
pub fn unzip(pairs: &[Complex32], even: &mut [Complex32], odd: &mut [Complex32]) {
    let groups = pairs.as_chunks().0.as_chunks::<2>().0;
    let outs = even.as_chunks_mut().0.iter_mut().zip(odd.as_chunks_mut().0);
    vectorized!(s => for ([low, high], (even, odd)) in groups.iter().zip(outs) {
        // As one wide number, a sample moves in one piece.
        let low: f64x8<_> = simd::load(s, low).bitcast();
        let high: f64x8<_> = simd::load(s, high).bitcast();
        simd::store(low.unzip_low(high).bitcast(), even);
        simd::store(low.unzip_high(high).bitcast(), odd);
    });
    for index in groups.len() * LANES..even.len() {
        even[index] = pairs[2 * index];
        odd[index] = pairs[2 * index + 1];
    }
}

/// Fills `out` by going round `cycle` from entry `start`.
pub fn repeat(cycle: &[f32], start: usize, mut out: &mut [f32]) {
    let mut lap = &cycle[start % cycle.len()..];
    while let Some(piece) =
        out.split_off_mut(..lap.len().min(out.len())).filter(|piece| !piece.is_empty())
    {
        piece.copy_from_slice(&lap[..piece.len()]);
        lap = cycle;
    }
}

/// Adds `values` to `sums`, going round them from entry `start`.
pub fn fold(mut values: &[f32], start: usize, sums: &mut [f32]) {
    let mut start = start % sums.len();
    vectorized!(_ => while !values.is_empty() {
        sums[start..].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        values = &values[values.len().min(sums.len() - start)..];
        start = 0;
    })
}

/// out = |values|² · gain
pub fn powers(values: &[Complex32], gain: f32, out: &mut [f32]) {
    vectorized!(_ => for (out, value) in out.iter_mut().zip(values) {
        *out = value.norm_sqr() * gain;
    });
}

/// The largest |x|².
pub fn peak_power(values: &[Complex32]) -> f32 {
    f32::from_bits(
        vectorized!(_ => values.iter().fold(0, |peak, value| value.norm_sqr().to_bits().max(peak))),
    )
}

/// out = values · gain
pub fn scale(values: &[Complex32], gain: f32, out: &mut [Complex32]) {
    let values: &[f32] = bytemuck::cast_slice(values);
    let out: &mut [f32] = bytemuck::cast_slice_mut(out);
    vectorized!(_ => for (value, out) in values.iter().zip(out) {
        *out = value * gain;
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{ZERO, random::Random};

    #[test]
    fn every_instruction_set_matches_plain_arithmetic() {
        let mut random = Random::new(1);
        let a = random.noise(77);
        let b = random.noise(77);
        let plain: Vec<_> = a.iter().zip(&b).map(|(a, b)| a * b.conj()).collect();
        simd::for_each_level(|level| {
            let mut out = vec![ZERO; 77];
            multiply_conjugate(&a, &b, &mut out);
            assert!(out.iter().zip(&plain).all(|(x, y)| (x - y).norm() < 1e-5), "{level}");
            assert!((correlate(&a, &b) - plain.iter().sum::<Complex32>()).norm() < 1e-4, "{level}");
        });
    }
}
