//! What the synchronizer asks of whatever follows a cell.

use super::{CellTracker, KnownPilots};
use crate::grid::SUBFRAMES_PER_FRAME;
use crate::rx::ReceivedSubframe;
use crate::rx::front_end::Histories;

/// What a subframe says of the lock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Sound,
    /// The master block fails, or the carrier or the timing seems to have jumped.
    Doubtful,
    /// The master block is another transmission's: the transmitter has restarted, or whole frames
    /// were lost.
    Restarted,
}

/// A [`CellTracker`], with the knowledge of one kind of frame.
pub trait FrameReader: Send {
    fn tracker_and_pilots(&mut self) -> (&mut CellTracker, &mut dyn KnownPilots);

    fn tracker(&mut self) -> &mut CellTracker {
        self.tracker_and_pilots().0
    }

    /// The noise's share of the power in the known bins of the subframe that the search found.
    fn first_noise_share(&mut self, history: &Histories) -> f32;

    /// Reads the next subframe.
    fn next(&mut self, history: &Histories, subframe: &mut ReceivedSubframe) -> Verdict;

    /// Goes on as the lock of this number.
    fn renumber(&mut self, number: u64);

    /// Whether the latest master block was decoded.
    fn has_mib(&self) -> bool;

    /// The time from a frame's start to the end of its PSS.
    fn pss_end_s(&self) -> f64;

    /// Runs twice over the first frames and returns to their start: once to pull the loops in, and
    /// once to measure the channel and, by the next preamble, the clock. So the very first block
    /// is received as well as any.
    fn train(&mut self, history: &Histories, scratch: &mut ReceivedSubframe) {
        let (tracker, pilots) = self.tracker_and_pilots();
        tracker.find_clock(history, pilots);
        let passes = [(SUBFRAMES_PER_FRAME, false), (self.tracker().training_subframes(), true)];
        for (subframes, is_last) in passes {
            let beginning = self.tracker().begin_pass();
            for subframe in 0..subframes {
                if subframe == 0 || self.tracker().is_ready(history, 1, true) {
                    self.next(history, scratch);
                }
            }
            self.tracker().end_pass(beginning, is_last);
        }
    }
}
