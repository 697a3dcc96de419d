//! What a new lock does before it delivers: it finds the clock, and passes over its first frames to
//! train the loops.

use super::CellTracker;
use super::filter_design::FilterDesign;
use crate::air::SubframeTime;
use crate::grid::{Raster, SUBFRAMES_PER_FRAME};
use crate::rx::front_end::Histories;
use crate::rx::track::clock_search::ClockSearch;
use crate::rx::track::demodulator::tuner_for;
use crate::rx::track::pilots::KnownPilots;
use crate::rx::track::wander::WanderMeter;

/// Narrower cells show too little of the channel in one frame.
const AMPLE_SUBCARRIERS: usize = 300;
/// Each round of the search for the clock measures what the one before has left.
const CLOCK_ROUNDS: usize = 3;

/// How far ahead a new lock looks.
pub fn training_frames(raster: Raster) -> usize {
    if raster.subcarriers < AMPLE_SUBCARRIERS { 4 } else { 1 }
}

impl CellTracker {
    /// Forgets what was excised and what was levelled, to read earlier samples again.
    fn restart_antennas(&mut self) {
        for antenna in &mut self.antennas {
            antenna.demodulator.restart();
            antenna.demodulator.tuner.levelling = Default::default();
            antenna.gain_steps.interrupt();
        }
    }

    /// Resamples the cell if its clock is too far off for the loops.
    pub fn find_clock(&mut self, history: &Histories, pilots: &mut dyn KnownPilots) {
        let raster = self.raster;
        let mut gains = Vec::new();
        for _ in 0..CLOCK_ROUNDS {
            let count =
                (1..SUBFRAMES_PER_FRAME).rfind(|&count| self.is_ready(history, count, true));
            let subcarriers = self.antennas[0].gain_steps.first_pilots.subcarriers.iter();
            let mut search =
                ClockSearch::new(subcarriers.map(|&k| raster.frequency_index(k.into())));
            for later in 0..count.unwrap_or(0) {
                let sent = pilots.at(self.time.plus(later as i64));
                // A strong tone's leakage turns steadily too, so the bins are read with excision.
                let bins = self.peek(history, later);
                self.antennas[0].gain_steps.first_pilots.gains_in(&bins, sent, &mut gains);
                search.add(&gains);
            }
            let Some(error) = search.error() else { return };
            self.stretch *= 1.0 + error;
            self.start /= 1.0 + error;
            self.loops.cfo_hz *= 1.0 + error;
            for antenna in &mut self.antennas {
                antenna.demodulator.tuner =
                    tuner_for(raster, &self.found, self.capture_rate_hz, self.stretch);
            }
        }
    }

    /// Training takes whole frames and the next one's preamble.
    pub fn training_subframes(&self) -> usize {
        training_frames(self.raster) * SUBFRAMES_PER_FRAME + 1
    }

    /// Begins a pass of training, and returns where it stands, for [`Self::end_pass`].
    pub fn begin_pass(&mut self) -> (SubframeTime, f64) {
        self.loops.forget_statistics(self.is_fading_fast());
        self.design = FilterDesign::default();
        self.profile.forget();
        (self.time, self.start)
    }

    /// Returns to where a pass of training began.
    pub fn end_pass(&mut self, beginning: (SubframeTime, f64), is_last: bool) {
        self.dynamics = self.loops.dynamics();
        (self.time, self.start) = beginning;
        self.restart_antennas();
        self.wander = WanderMeter::default();
        self.loops.interrupt();
        if is_last {
            self.loops.clock.restart()
        } else {
            self.loops.end_pull_in()
        }
        // Two preambles were measured before the clock was right, and only blur the profile.
        if is_last && training_frames(self.raster) == 1 {
            self.profile.forget();
        }
    }
}
