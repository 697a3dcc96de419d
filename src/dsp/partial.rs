//! Loads and stores of sixteen values from the start of a slice, which may hold fewer.

use fearless_simd::{f32x16, prelude::*};

use super::Complex32;
use super::split::{Row, Split};

pub const LANES: usize = Row::LEN;

/// The first values, with zeros for those that are missing.
#[inline(always)]
pub fn padded<T: Copy + Default>(values: &[T]) -> [T; LANES] {
    if let Some(group) = values.first_chunk() {
        return *group;
    }
    let mut group = [T::default(); LANES];
    group[..values.len()].copy_from_slice(values);
    group
}

#[inline(always)]
pub fn load<S: Simd>(s: S, values: &[f32]) -> f32x16<S> {
    match values.get(..LANES) {
        Some(group) => f32x16::from_slice(s, group),
        None => f32x16::from_slice(s, &padded(values)),
    }
}

#[inline(always)]
pub fn store<S: Simd>(vector: f32x16<S>, values: &mut [f32]) {
    match values.get_mut(..LANES) {
        Some(group) => vector.store_slice(group),
        None => values.copy_from_slice(&vector.to_array()[..values.len()]),
    }
}

#[inline(always)]
pub fn read<S: Simd>(s: S, values: &[Complex32]) -> Split<S> {
    match values.first_chunk() {
        Some(group) => Split::read(s, group),
        None => Split::read(s, &padded(values)),
    }
}

#[inline(always)]
pub fn write<S: Simd>(vector: Split<S>, values: &mut [Complex32]) {
    if let Some(group) = values.first_chunk_mut() {
        return vector.write(group);
    }
    let mut group = [Complex32::ZERO; LANES];
    vector.write(&mut group);
    values.copy_from_slice(&group[..values.len()]);
}

/// The sum of a vector's lanes.
#[inline(always)]
pub fn sum<S: Simd>(vector: f32x16<S>) -> f32 {
    let halves = super::simd::total(vector);
    halves.re + halves.im
}
