//! What a scheduler, its feedback and a user's packets report.

use crate::grid::SUBFRAME_S;
use crate::units::rounded;

results! {
    /// The reports that one end sent or heard.
    struct FeedbackReport {
        /// Those that were sent, or heard and used.
        reports: u64,
        /// Theirs, with their framing on the air but without UDP's headers.
        bits: u64,
        /// Over the whole run.
        bits_per_s: f64,
        /// Those that were malformed or about another cell, or that could not be sent.
        refused: u64,
    }

    /// What the scheduler did for one user.
    struct ScheduleReport {
        /// The data bins of all its transmissions.
        bins: u64,
        /// Those of them in units that span at most about half the band.
        localized_bins: u64,
        /// Whether its channel was last seen to change faster than its reports follow.
        fast: bool,
        /// HARQ's further transmissions of a block.
        retransmissions: u64,
        /// Those that were lost, and sent again in new blocks.
        resent_bytes: u64,
        /// Those that a report acknowledged.
        acknowledged_blocks: u64,
        /// The bodies of those, padding included.
        acknowledged_bytes: u64,
        /// Those that failed every transmission.
        failed_blocks: u64,
        /// The mean age of the latest report when it was used, as `sim.feedback_delay` counts it.
        feedback_delay: Option<f64>,
        /// How often its reports stopped.
        outages: u64,
        /// Whether they were still coming at the end.
        has_feedback: bool,
    }

    /// The packets that came in for one user.
    struct SentPackets {
        /// Those that were sent whole at least once.
        sent: u64,
        /// Those that were never sent, as they had waited too long or found no room.
        dropped: u64,
        /// Those that were sent, and given up unacknowledged.
        abandoned: u64,
    }

    /// The packets that one user received.
    struct ReceivedPackets {
        /// Those that arrived whole.
        received: u64,
        /// Those that are missing between them.
        lost: u64,
        /// Those that arrived, and that the output would not take.
        refused: u64,
    }
}

impl FeedbackReport {
    /// Counts one report.
    pub(crate) fn count(&mut self, bits: usize) {
        self.reports += 1;
        self.bits += bits as u64;
    }

    /// The same counts, with their rate over so many subframes.
    pub(crate) fn over(&self, subframes: u64) -> Self {
        let seconds = subframes.max(1) as f64 * SUBFRAME_S;
        Self { bits_per_s: rounded(self.bits as f64 / seconds, 0), ..*self }
    }
}
