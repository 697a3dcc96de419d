//! Run-time choice of the vector instruction set, and complex arithmetic on vectors.

use std::sync::LazyLock;

use fearless_simd::{Level, f32x16, prelude::*, u8x64};

use super::Complex32;

/// Complex numbers in one vector.
pub const LANES: usize = 8;

/// Every instruction set that this CPU has, by name, best first.
pub fn available() -> Vec<(&'static str, Level)> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let levels = [
        best.as_avx512().map(|token| ("avx512", token.level())),
        best.as_avx2().map(|token| ("avx2", token.level())),
        best.as_sse4_2().map(|token| ("sse4.2", token.level())),
        Some(("baseline", Level::baseline())),
    ];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let levels = [Some(("baseline", best))];
    levels.into_iter().flatten().collect()
}

/// The best instruction set, or the one that `GRIDWAVE_SIMD` names if this CPU has it.
static CHOSEN: LazyLock<(&str, Level)> = LazyLock::new(|| {
    let levels = available();
    let wanted = std::env::var("GRIDWAVE_SIMD").unwrap_or_default();
    *levels.iter().find(|(name, _)| *name == wanted).unwrap_or(&levels[0])
});

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) });

/// Runs `check` once with each instruction set forced on this thread.
#[cfg(test)]
pub fn for_each_level(mut check: impl FnMut(&str)) {
    for (name, level) in available() {
        FORCED.set(Some(level));
        check(name);
    }
    FORCED.set(None);
}

#[inline]
pub fn level() -> Level {
    #[cfg(test)]
    if let Some(level) = FORCED.get() {
        return level;
    }
    CHOSEN.1
}

/// Whether one register holds 512 bits.
pub fn is_wide() -> bool {
    fearless_simd::dispatch!(level(), s => has_wide_vectors(s))
}

#[inline(always)]
pub fn has_wide_vectors<S: Simd>(_: S) -> bool {
    S::f32s::LEN == 16
}

pub fn level_name() -> &'static str {
    CHOSEN.0
}

/// Compiles an expression once for each instruction set and runs the chosen one. Functions that
/// it calls must be `#[inline(always)]` to be compiled likewise.
macro_rules! vectorized {
    ($simd:pat => $body:expr) => {
        fearless_simd::dispatch!($crate::dsp::simd::level(), $simd => $body)
    };
}
pub(crate) use vectorized;

/// Like [`vectorized`], for code that runs only if [`is_wide`]. Other instruction sets get none.
macro_rules! wide {
    ($simd:ident => $body:expr) => {
        $crate::dsp::simd::vectorized!($simd => if $crate::dsp::simd::has_wide_vectors($simd) { $body })
    };
}
pub(crate) use wide;

/// An array of an expression's values for each index. Unlike a loop or a closure, this is sure to
/// leave every index a constant and every vector in a register.
macro_rules! unrolled {
    ($i:ident in 2 => $body:expr) => { unrolled!($i => $body; 0 1) };
    ($i:ident in 3 => $body:expr) => { unrolled!($i => $body; 0 1 2) };
    ($i:ident in 4 => $body:expr) => { unrolled!($i => $body; 0 1 2 3) };
    ($i:ident in 5 => $body:expr) => { unrolled!($i => $body; 0 1 2 3 4) };
    ($i:ident in 6 => $body:expr) => { unrolled!($i => $body; 0 1 2 3 4 5) };
    ($i:ident in 8 => $body:expr) => { unrolled!($i => $body; 0 1 2 3 4 5 6 7) };
    ($i:ident in 12 => $body:expr) => { unrolled!($i => $body; 0 1 2 3 4 5 6 7 8 9 10 11) };
    ($i:ident in 16 => $body:expr) => { unrolled!($i => $body; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15) };
    ($i:ident => $body:expr; $($value:literal)*) => {
        [$({ let $i: usize = $value; $body }),*]
    };
}
pub(crate) use unrolled;

/// Deals the elements of the two halves in turn. Doing so n times transposes a matrix of 2ⁿ rows
/// that lies in the vectors row after row.
#[inline(always)]
pub fn riffle<S: Simd, V: SimdBase<S>, const COUNT: usize>(vectors: [V; COUNT]) -> [V; COUNT] {
    let mut dealt = vectors;
    for i in 0..COUNT / 2 {
        (dealt[2 * i], dealt[2 * i + 1]) = vectors[i].interleave(vectors[i + COUNT / 2]);
    }
    dealt
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[Complex32; LANES]) -> f32x16<S> {
    f32x16::from_slice(simd, bytemuck::cast_slice(values))
}

#[inline(always)]
pub fn store<S: Simd>(vector: f32x16<S>, values: &mut [Complex32; LANES]) {
    vector.store_slice(bytemuck::cast_slice_mut(values));
}

/// Byte indices that fill each (re, im) pair from the given halves of that pair.
const fn pair_shuffle(first: u8, second: u8) -> [u8; 64] {
    let mut indices = [0; 64];
    let mut i = 0;
    while i < 64 {
        let half = if i & 4 == 0 { first } else { second };
        indices[i] = (i as u8 & 8) + 4 * half + (i as u8 & 3);
        i += 1;
    }
    indices
}

#[inline(always)]
fn shuffled<S: Simd>(vector: f32x16<S>, indices: [u8; 64]) -> f32x16<S> {
    vector.swizzle_dyn_within_blocks(u8x64::load_array(vector.simd, indices))
}

/// Exchanges the real and imaginary part of each number.
#[inline(always)]
pub fn swap_parts<S: Simd>(vector: f32x16<S>) -> f32x16<S> {
    shuffled(vector, const { pair_shuffle(1, 0) })
}

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: Complex32) -> f32x16<S> {
    load(simd, &[value; LANES])
}

#[inline(always)]
fn product<S: Simd>(a: f32x16<S>, b: f32x16<S>, signs: Complex32) -> f32x16<S> {
    let real = shuffled(b, const { pair_shuffle(0, 0) });
    let imaginary = shuffled(b, const { pair_shuffle(1, 1) }) * splat(a.simd, signs);
    a.mul_add(real, swap_parts(a) * imaginary)
}

/// a · b
#[inline(always)]
pub fn multiply<S: Simd>(a: f32x16<S>, b: f32x16<S>) -> f32x16<S> {
    product(a, b, Complex32::new(-1.0, 1.0))
}

/// a · conj(b)
#[inline(always)]
pub fn multiply_conjugate<S: Simd>(a: f32x16<S>, b: f32x16<S>) -> f32x16<S> {
    product(a, b, Complex32::new(1.0, -1.0))
}

/// The sum of the vector's complex numbers.
#[inline(always)]
pub fn total<S: Simd>(vector: f32x16<S>) -> Complex32 {
    let (low, high) = vector.split();
    let (low, high) = (low + high).split();
    let pairs = (low + high).to_array();
    Complex32::new(pairs[0] + pairs[2], pairs[1] + pairs[3])
}

/// A sum of vectors that are each multiplied by one complex number. The two halves of the
/// products are summed apart, so that each term costs two multiply-adds and no shuffle.
#[derive(Clone, Copy)]
pub struct ProductSum<S: Simd>(f32x16<S>, f32x16<S>);

impl<S: Simd> ProductSum<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self(f32x16::splat(simd, 0.0), f32x16::splat(simd, 0.0))
    }

    /// `parts` are the factor's real and imaginary part, each in every lane.
    #[inline(always)]
    pub fn add(&mut self, vector: f32x16<S>, parts: (f32x16<S>, f32x16<S>)) {
        *self = Self(vector.mul_add(parts.0, self.0), vector.mul_add(parts.1, self.1));
    }

    #[inline(always)]
    pub fn total(self) -> f32x16<S> {
        swap_parts(self.1).mul_add(splat(self.0.simd, Complex32::new(-1.0, 1.0)), self.0)
    }
}
