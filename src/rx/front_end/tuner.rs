//! Cuts any stretch out of the history, shifted in frequency, at another rate, the right way up
//! and at a level gain.

use std::ops::Range;

use super::History;
use super::levelling::Levelling;
use crate::dsp::mixer::mix;
use crate::dsp::resampler::{Interpolator, STOPBAND_DB};
use crate::dsp::vector::{energy, overwrite};
use crate::dsp::{Complex32, ZERO, phasor};
use crate::units::power_from_db;

pub struct Tuner {
    interpolator: Option<Interpolator>,
    /// Input samples for each output sample.
    ratio: f64,
    /// The shift, in turns for each input sample.
    step_turns: f64,
    /// Whether the outputs' I and Q are exchanged again.
    pub is_inverted: bool,
    /// It applies to the outputs.
    pub levelling: Levelling,
    copied: Vec<Complex32>,
    shifted: Vec<Complex32>,
    out: Vec<Complex32>,
}

impl Tuner {
    /// Brings `centre_hz` to zero, and keeps ±`pass_hz` around it as far as both rates allow.
    pub fn new(input_rate_hz: f64, output_rate_hz: f64, centre_hz: f64, pass_hz: f64) -> Self {
        let pass_hz = pass_hz.min(0.49 * input_rate_hz.min(output_rate_hz));
        Self {
            interpolator: (input_rate_hz != output_rate_hz)
                .then(|| Interpolator::new(input_rate_hz, output_rate_hz, pass_hz)),
            ratio: input_rate_hz / output_rate_hz,
            step_turns: -centre_hz / input_rate_hz,
            is_inverted: false,
            levelling: Levelling::default(),
            copied: Vec::new(),
            shifted: Vec::new(),
            out: Vec::new(),
        }
    }

    /// Brings another centre to zero, given as a share of the input's rate.
    pub fn retune(&mut self, centre_turns: f64) {
        self.step_turns = -centre_turns;
    }

    pub fn ratio(&self) -> f64 {
        self.ratio
    }

    pub fn inputs_for(&self, outputs: Range<i64>) -> Range<i64> {
        self.interpolator
            .as_ref()
            .map_or(outputs.clone(), |interpolator| interpolator.inputs_for(outputs))
    }

    /// The most power that the rest of the input's band can alias into these outputs.
    pub fn leakage(&mut self, history: &History, outputs: Range<i64>) -> f32 {
        let samples = history.view(self.inputs_for(outputs), &mut self.copied);
        energy(samples) / samples.len() as f32 * power_from_db(-STOPBAND_DB) as f32
    }

    pub fn fetch<'a>(&'a mut self, history: &'a History, outputs: Range<i64>) -> &'a [Complex32] {
        self.convert(outputs, |inputs, scratch| history.view(inputs, scratch))
    }

    /// Fetches the samples of [`History::view_removed`].
    pub fn fetch_removed(&mut self, history: &History, outputs: Range<i64>) -> &[Complex32] {
        self.convert(outputs, |inputs, scratch| history.view_removed(inputs, scratch))
    }

    #[inline]
    fn convert<'a>(
        &'a mut self,
        outputs: Range<i64>,
        view: impl FnOnce(Range<i64>, &'a mut Vec<Complex32>) -> &'a [Complex32],
    ) -> &'a [Complex32] {
        let inputs = self.inputs_for(outputs.clone());
        #[cfg(test)]
        crate::rx::work_limit::spend(inputs.end - inputs.start);
        let mut samples = view(inputs.clone(), &mut self.copied);
        if self.step_turns != 0.0 {
            self.shifted.resize(samples.len(), ZERO);
            mix(
                samples,
                phasor(self.step_turns * inputs.start as f64),
                self.step_turns,
                &mut self.shifted,
            );
            samples = &self.shifted;
        }
        match &self.interpolator {
            Some(interpolator) => {
                self.out.resize((outputs.end - outputs.start) as usize, ZERO);
                interpolator.interpolate(samples, outputs.start, &mut self.out);
            }
            None if self.is_inverted || self.levelling.has_steps() => {
                overwrite(&mut self.out, samples)
            }
            None => return samples,
        }
        if self.is_inverted {
            self.out.iter_mut().for_each(|sample| *sample = sample.conj());
        }
        if self.levelling.has_steps() {
            self.levelling.apply(outputs.start, &mut self.out);
        }
        &self.out
    }
}
