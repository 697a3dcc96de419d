//! An FFT with its scratch space. Neither direction scales.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use rustfft::{FftDirection, FftPlanner};

use super::{Complex32, ZERO};

/// Shared, so that each size's twiddle factors are computed and cached once.
static PLANNER: LazyLock<Mutex<FftPlanner<f32>>> = LazyLock::new(|| Mutex::new(FftPlanner::new()));

#[derive(Clone)]
pub struct Fft {
    plan: Arc<dyn rustfft::Fft<f32>>,
    scratch: Vec<Complex32>,
}

impl Fft {
    pub fn forward(size: usize) -> Self {
        Self::new(size, FftDirection::Forward)
    }

    pub fn inverse(size: usize) -> Self {
        Self::new(size, FftDirection::Inverse)
    }

    fn new(size: usize, direction: FftDirection) -> Self {
        let plan = PLANNER.lock().unwrap_or_else(PoisonError::into_inner).plan_fft(size, direction);
        let scratch_len = plan.get_inplace_scratch_len().max(plan.get_outofplace_scratch_len());
        Self { plan, scratch: vec![ZERO; scratch_len] }
    }

    pub fn in_place(&mut self, values: &mut [Complex32]) {
        self.plan.process_with_scratch(values, &mut self.scratch);
    }

    /// Leaves rubbish in `input`.
    pub fn transform(&mut self, input: &mut [Complex32], output: &mut [Complex32]) {
        self.plan.process_outofplace_with_scratch(input, output, &mut self.scratch);
    }
}

/// Spreads subcarriers, lowest first, over FFT bins: half (rounded down) below DC, none on it.
pub fn spread_subcarriers(subcarriers: &[Complex32], gain: f32, bins: &mut [Complex32]) {
    let (below, above) = subcarriers.split_at(subcarriers.len() / 2);
    let negative_start = bins.len() - below.len();
    bins[0] = ZERO;
    super::vector::scale(above, gain, &mut bins[1..=above.len()]);
    bins[above.len() + 1..negative_start].fill(ZERO);
    super::vector::scale(below, gain, &mut bins[negative_start..]);
}

/// The inverse of [`spread_subcarriers`], for a symbol that began `delay_samples` after the FFT
/// window did. The phase slope that this delay causes is removed.
pub fn gather_subcarriers(bins: &[Complex32], delay_samples: f64, out: &mut [Complex32]) {
    let (below, above) = out.split_at_mut(out.len() / 2);
    let slope_turns = delay_samples / bins.len() as f64;
    let lowest = super::phasor(-slope_turns * below.len() as f64);
    super::mixer::mix(&bins[bins.len() - below.len()..], lowest, slope_turns, below);
    super::mixer::mix(&bins[1..=above.len()], super::phasor(slope_turns), slope_turns, above);
}
