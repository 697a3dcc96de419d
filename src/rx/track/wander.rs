//! What the loops take out of a fading channel besides a steady offset and a steady clock.
//!
//! They cannot tell fading from an oscillator, and so follow part of it. That would smear the
//! Doppler spectrum of the channel estimates, unless it is put back.

use crate::dsp::average::Average;
use crate::dsp::mixer::mix;
use crate::dsp::{Complex32, ZERO, phasor};
use crate::grid::{SUBCARRIER_SPACING_HZ, SUBFRAME_S};

/// In fading, what lasts for this many subframes is taken to be the oscillators.
const MEMORY_SUBFRAMES: f64 = 4000.0;
/// The timing follows the loop with this time constant, so that the paths keep their delays.
const TIMING_MEMORY_SUBFRAMES: f64 = 400.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Wander {
    /// By how much the carrier's phase has led the steady one's.
    pub turns: f64,
    /// By how much the subframe was taken to begin later.
    pub delay_s: f64,
}

impl Wander {
    /// The phase that a subcarrier has lost, by its distance from DC.
    fn turns_at(self, index: f64) -> f64 {
        self.turns - index * SUBCARRIER_SPACING_HZ * self.delay_s
    }

    /// Replaces `out` with the channel estimate as steady loops would have left it.
    pub fn restore(self, gains: &[Complex32], out: &mut Vec<Complex32>) {
        out.resize(gains.len(), ZERO);
        let half = gains.len() / 2;
        let step_turns = -SUBCARRIER_SPACING_HZ * self.delay_s;
        mix(&gains[..half], phasor(self.turns_at(-(half as f64))), step_turns, &mut out[..half]);
        mix(&gains[half..], phasor(self.turns_at(1.0)), step_turns, &mut out[half..]);
    }
}

#[derive(Default)]
pub struct WanderMeter {
    pub wander: Wander,
    /// The share of the time in which the channel faded.
    fading: Average,
    subframes: f64,
    steady_cfo_hz: f64,
    steady_duration_s: f64,
}

impl WanderMeter {
    /// Takes the carrier offset and the duration that the loops have given a subframe.
    pub fn add(&mut self, cfo_hz: f64, duration_s: f64, is_fading: bool) {
        self.fading.add(f32::from(u8::from(is_fading)), MEMORY_SUBFRAMES as f32);
        let memory = if self.fading.value > 0.5 { MEMORY_SUBFRAMES } else { 1.0 };
        self.subframes = (self.subframes + 1.0).min(memory);
        let kept = 1.0 - self.subframes.recip();
        self.steady_cfo_hz = cfo_hz + kept * (self.steady_cfo_hz - cfo_hz);
        self.steady_duration_s = duration_s + kept * (self.steady_duration_s - duration_s);
        let Wander { turns, delay_s } = &mut self.wander;
        *turns = (*turns + (cfo_hz - self.steady_cfo_hz) * SUBFRAME_S).fract();
        *delay_s += duration_s - self.steady_duration_s - *delay_s / TIMING_MEMORY_SUBFRAMES;
    }
}
