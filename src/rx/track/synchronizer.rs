//! Turns a stream of samples into subframes: searches for a cell, follows it, and searches again
//! when it is lost. Samples are kept meanwhile, so decoding starts from before the find.

use super::tracker::Tracker;
use crate::air::master::Master;
use crate::dsp::Complex32;
use crate::error::Result;
use crate::grid::{FRAME_S, SUBFRAME_S};
use crate::rx::front_end::History;
use crate::rx::search::{Found, Identity, Searcher};
use crate::rx::{RxSubframe, SearchSettings, SharedFindings};
use crate::stage::{Emit, Stage};

/// How far back a search keeps samples: this long, unless that would be more than so many.
const LOOK_BACK_S: f64 = 6.0 * FRAME_S;
const LOOK_BACK_SAMPLES: f64 = 2e6;
/// A cell is lost after this many subframes in a row without its pilots.
const PATIENCE_SUBFRAMES: usize = 16;

/// A subframe that lacks only so much of its first symbol is still worth reading.
const DISPENSABLE_START_S: f64 = 0.05 * SUBFRAME_S;

struct Following {
    tracker: Tracker,
    trained: bool,
    /// Where the subframe that the search found begins. A loss before it does not count.
    anchor_s: f64,
    absent: usize,
}

pub struct Synchronizer {
    settings: SearchSettings,
    findings: SharedFindings,
    history: History,
    searcher: Searcher,
    found: Vec<Found>,
    following: Option<Following>,
    locks: u64,
    /// Subframes that begin before this have been received.
    resume_s: f64,
    subframe: RxSubframe,
}

impl Synchronizer {
    pub fn new(settings: SearchSettings, findings: SharedFindings) -> Self {
        Self {
            searcher: Searcher::new(&settings).idling(),
            settings,
            findings,
            history: History::default(),
            found: Vec::new(),
            following: None,
            locks: 0,
            resume_s: f64::MIN,
            subframe: RxSubframe::default(),
        }
    }

    /// For experiments with perfect sync: follows a cell whose frame 0 begins at `start_s`, with
    /// no offsets, and never loses it.
    pub fn knowing(settings: SearchSettings, master: Master, start_s: f64) -> Self {
        let cell_id = master.cell_id;
        let cp = master.cp;
        let identity = Identity::Unknown;
        let found = Found {
            cell_id,
            cp,
            start_s,
            band_hz: 0.0,
            cfo_hz: 0.0,
            inverted: false,
            power: 1.0,
            snr: 1.0,
            identity,
        };
        let mut tracker = Tracker::new(1, &found, master, 0, &settings);
        tracker.hold_still();
        let following =
            Some(Following { tracker, trained: false, anchor_s: f64::INFINITY, absent: 0 });
        Self { following, ..Self::new(settings, SharedFindings::default()) }
    }

    fn run(&mut self, ended: bool, emit: Emit<RxSubframe>) -> Result<()> {
        loop {
            let went_on = match self.following {
                Some(_) => self.follow(ended, emit)?,
                None => self.search(ended),
            };
            if !went_on {
                break;
            }
        }
        let keep_from_s = match &self.following {
            Some(following) if following.trained => {
                following.tracker.start_s() - (following.absent + 1) as f64 * SUBFRAME_S
            }
            Some(_) => return Ok(()),
            None => {
                self.searcher.position_s()
                    - LOOK_BACK_S.min(LOOK_BACK_SAMPLES / self.settings.rate_hz)
            }
        };
        self.history.forget_before((keep_from_s * self.settings.rate_hz) as i64);
        Ok(())
    }

    /// Searches one window. Returns false if it needs more samples.
    fn search(&mut self, ended: bool) -> bool {
        if !self.searcher.is_ready(&self.history, ended) {
            return false;
        }
        let wanted = |found: &Found| {
            matches!(found.identity, Identity::Gridwave { .. })
                && self.settings.cell_id.is_none_or(|id| id == found.cell_id)
        };
        self.searcher.search(&self.history, wanted, &mut self.found);
        for found in &self.found {
            match found.identity {
                Identity::Gridwave { master, frame }
                    if wanted(found) && self.following.is_none() =>
                {
                    self.locks += 1;
                    let tracker = Tracker::new(self.locks, found, master, frame, &self.settings);
                    self.following = Some(Following {
                        tracker,
                        trained: false,
                        anchor_s: found.start_s,
                        absent: 0,
                    });
                }
                _ => self.findings.lock().note_other_cell(*found),
            }
        }
        true
    }

    /// Reads one subframe. Returns false if it needs more samples.
    fn follow(&mut self, ended: bool, emit: Emit<RxSubframe>) -> Result<bool> {
        let Some(Following { tracker, trained, anchor_s, absent }) = &mut self.following else {
            return Ok(false);
        };
        if !*trained {
            if !ended && !tracker.is_ready(&self.history, tracker.training_subframes(), false) {
                return Ok(false);
            }
            tracker.train(&self.history, &mut self.subframe);

            let held_s =
                self.history.range().start as f64 / self.settings.rate_hz - DISPENSABLE_START_S;
            tracker
                .skip(((held_s.max(self.resume_s) - tracker.start_s()) / SUBFRAME_S).ceil() as i64);
            *trained = true;
        }
        let ready = tracker.is_ready(&self.history, 1, ended);
        // At the end, pilots that have gone missing may have moved: a gap lies before them.
        let mut lost = ended && *absent > 0 && anchor_s.is_finite();
        if ready {
            let start_s = tracker.start_s();
            let expected = tracker.next(&self.history, &mut self.subframe);
            let past_anchor = start_s > *anchor_s + SUBFRAME_S / 2.0;
            if self.subframe.measurement.present {
                *absent = 0;
                self.resume_s = start_s + SUBFRAME_S / 2.0;
            } else {
                *absent += 1;
            }
            lost = past_anchor && (!expected || *absent >= PATIENCE_SUBFRAMES);
            if expected {
                emit(&mut self.subframe)?;
            }
        }
        if lost {
            self.searcher.resume_at(self.resume_s.max(*anchor_s + 2.0 * SUBFRAME_S));
            self.following = None;
        }
        Ok(ready || lost)
    }
}

impl Stage for Synchronizer {
    type Input = Vec<Complex32>;
    type Output = RxSubframe;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<RxSubframe>) -> Result<()> {
        self.history.push(samples);
        self.run(false, emit)
    }

    fn finish(&mut self, emit: Emit<RxSubframe>) -> Result<()> {
        self.run(true, emit)
    }
}
