//! Picks the best [`Lanes`](super::lanes::Lanes) that the CPU has.

/// Like [`super::simd::vectorized`], for an expression that takes `Lanes`.
macro_rules! on_best_lanes {
    ($lanes:ident => $body:expr) => {
        match () {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            () if let Some($lanes) = $crate::dsp::avx2::if_best() => {
                fearless_simd::Simd::vectorize($lanes, #[inline(always)] || $body)
            }
            () => $crate::dsp::simd::vectorized!(s => {
                let $lanes = $crate::dsp::lanes::Sixteen(s);
                $body
            }),
        }
    };
}
pub(crate) use on_best_lanes;
