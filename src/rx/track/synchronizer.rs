//! Turns a stream of samples into subframes: searches for a cell, follows it, and searches again
//! when it is lost or in doubt. Samples are kept meanwhile, so decoding starts from before the
//! find.
//!
//! Every turn consumes input: a search moves on by a frame, a lock by a subframe, and no search
//! returns to the preamble of an earlier lock. So each block of samples takes a bounded amount of
//! work, and the source sees a stop before the next.

use super::own_frames::OwnFrameReader;
use super::restart::RestartWatch;
use super::timeline::{TimedGap, Timeline};
use super::{FrameReader, Verdict, frame_reader, slip};
use crate::air::mib::Mib;
use crate::dsp::covariance::antenna_alone;
use crate::error::Result;
use crate::grid::{FRAME_S, SUBFRAME_S};
use crate::rx::front_end::{CleanBlock, Histories};
use crate::rx::search::{Antennas, Found, Identity, Occupancy, Searcher};
use crate::rx::settings::SearchSettings;
use crate::rx::{ReceivedSubframe, SharedFindings};
use crate::stage::{Emit, Stage};
use crate::tx::Modulator;

/// A search keeps the samples of this long a time, or this many if that is less.
const LOOK_BACK_S: f64 = 6.0 * FRAME_S;
const LOOK_BACK_SAMPLES: f64 = 2e6;
/// A cell is lost after this many subframes in a row without its pilots.
const PATIENCE_SUBFRAMES: usize = 16;
/// A subframe that lacks only this much of its first symbol is still worth reading.
const DISPENSABLE_START_S: f64 = 0.05 * SUBFRAME_S;
/// A doubtful frame is searched up to this long after its PSS.
const CHECKED_S: f64 = 0.2 * SUBFRAME_S;
/// Each doubt that comes to nothing doubles the number that are passed over next, up to this.
const MAX_IGNORED_DOUBTS: u32 = 8;
/// Below this SNR or above this Doppler frequency, the search's timing and carrier may stray this
/// far from a sound lock's.
const WEAK_SNR: f32 = 2.0;
const FADING_DOPPLER_HZ: f64 = 200.0;
const SAME_START_S: f64 = 3e-6;
const SAME_CARRIER_HZ: f64 = 800.0;
/// A lock is carried over a reported gap of up to this length. A clock that is known to 1 ppm
/// drifts by 0.1 µs in it.
const MAX_BRIDGED_S: f64 = 0.1;
/// After this many subframes without pilots, a reported gap may never have happened.
const DISPROVING_SUBFRAMES: usize = 2;

struct ActiveLock {
    frame_reader: Box<dyn FrameReader>,
    trained: bool,
    /// Where the subframe that the search found begins. A loss before it does not count.
    anchor_s: f64,
    /// What the search found. With perfect sync there was no search.
    found: Option<Found>,
    absent: usize,
    /// Whether the latest subframe is held back, until the search has checked it.
    in_doubt: bool,
    /// The gap that it has crossed, until pilots bear the report out.
    unproven_gap: Option<TimedGap>,
    doubts_to_ignore: u32,
    next_ignored: u32,
}

impl ActiveLock {
    fn new(frame_reader: Box<dyn FrameReader>, anchor_s: f64) -> Self {
        Self {
            frame_reader,
            trained: false,
            anchor_s,
            found: None,
            absent: 0,
            in_doubt: false,
            unproven_gap: None,
            doubts_to_ignore: 0,
            next_ignored: 0,
        }
    }

    /// Whether this new lock is a weak or fading one on just what the `doubtful` subframe was read as.
    fn repeats(&mut self, doubtful: &ReceivedSubframe) -> bool {
        let (Some(found), Some(lock)) = (self.found, &doubtful.lock) else { return false };
        let old = doubtful.measurement;
        (found.snr < WEAK_SNR || old.dynamics.doppler_hz > FADING_DOPPLER_HZ)
            && found.identity == Identity::Gridwave { mib: lock.mib, frame: doubtful.time.frame() }
            && found.inverted == lock.inverted
            && (found.start_s - old.start_s).abs() < SAME_START_S + old.delay_spread_s
            && (self.frame_reader.tracker().cfo_hz() - old.cfo_hz).abs()
                < SAME_CARRIER_HZ + old.dynamics.frequency_reach_hz()
    }
}

pub struct Synchronizer {
    settings: SearchSettings,
    findings: SharedFindings,
    history: Histories,
    timeline: Timeline,
    searcher: Searcher,
    occupancy: Occupancy,
    found: Vec<Found>,
    active_lock: Option<ActiveLock>,
    locks: u64,
    /// Subframes that begin before this have been received.
    resume_s: f64,
    /// Where the PSS ends that gave the latest lock.
    acquired_s: f64,
    restart: RestartWatch,
    subframe: ReceivedSubframe,
}

impl Synchronizer {
    pub fn new(settings: SearchSettings, findings: SharedFindings) -> Self {
        let mut searcher = Searcher::new(&settings);
        searcher.set_idling(true);
        Self {
            searcher,
            history: Histories::default(),
            timeline: Timeline::default(),
            occupancy: Occupancy::new(settings.rate_hz),
            settings,
            findings,
            found: Vec::new(),
            active_lock: None,
            locks: 0,
            resume_s: f64::MIN,
            acquired_s: f64::MIN,
            restart: RestartWatch::default(),
            subframe: ReceivedSubframe::default(),
        }
    }

    /// For experiments with perfect sync: follows a cell whose frame 0 begins at `start_s`, with
    /// no offsets, and never loses it.
    pub fn knowing(settings: SearchSettings, mib: Mib, start_s: f64, antennas: usize) -> Self {
        let power = Modulator::subcarrier_power(mib.bandwidth) as f32;
        let found = Found {
            cell_id: mib.cell_id,
            cp: mib.cp,
            start_s,
            band_hz: 0.0,
            cfo_hz: 0.0,
            inverted: false,
            power,
            snr: 1.0,
            antennas: Antennas {
                count: antennas,
                powers: [power; _],
                snrs: [1.0; _],
                beam: antenna_alone(0),
            },
            identity: Identity::Unknown,
        };
        let mut frame_reader = OwnFrameReader::new(1, &found, mib, 0, &settings);
        frame_reader.hold_still();
        Self {
            active_lock: Some(ActiveLock::new(Box::new(frame_reader), f64::INFINITY)),
            ..Self::new(settings, SharedFindings::default())
        }
    }

    fn run(&mut self, ended: bool, emit: Emit<ReceivedSubframe>) -> Result<()> {
        let mut went_on = true;
        while went_on {
            went_on = match &self.active_lock {
                Some(active_lock) if active_lock.in_doubt => self.check(ended, emit)?,
                Some(_) => self.follow(ended, emit)?,
                None => self.search(ended),
            };
        }
        let keep_from_s = match &mut self.active_lock {
            // One subframe more than is to be read again, for the frames of the excisor.
            Some(active_lock) if active_lock.trained => {
                let reread_s = active_lock.frame_reader.tracker().start_s()
                    - (active_lock.absent + 2) as f64 * SUBFRAME_S;
                reread_s.min(self.restart.keep_from_s())
            }
            Some(_) => return Ok(()),
            None => {
                self.searcher.position_s()
                    - LOOK_BACK_S.min(LOOK_BACK_SAMPLES / self.settings.rate_hz)
            }
        };
        self.timeline.pass_all(keep_from_s);
        self.history.forget_before((keep_from_s * self.settings.rate_hz) as i64);
        Ok(())
    }

    /// Moves the search to `position_s`, but never back to where it would repeat the latest lock.
    fn search_from(&mut self, position_s: f64) {
        self.searcher.resume_at(position_s.max(self.acquired_s));
    }

    /// Searches one window. Returns false if it needs more samples.
    fn search(&mut self, ended: bool) -> bool {
        let is_ready = self.searcher.is_ready(&self.history, ended);
        if is_ready {
            self.occupancy.add(&self.history, self.searcher.position_s(), &self.findings);
            self.active_lock = self.acquire();
        }
        is_ready
    }

    /// A new lock on the cell in the next window, if there is one.
    fn acquire(&mut self) -> Option<ActiveLock> {
        let start_s = self.searcher.position_s();
        let mut found = self.find()?;
        let mut frame_reader = frame_reader(self.locks + 1, &found, &self.settings)?;
        if let Some(slip) = slip::find(&self.history, &found, &mut *frame_reader, &self.settings) {
            let slip_s =
                if self.resume_s > 0.0 { self.timeline.origin_s + self.resume_s } else { 0.0 };
            self.findings.lock().slips.push((slip_s, slip));
            self.history.undo_slip(slip);
            self.search_from(start_s);
            found = self.find()?;
            frame_reader = super::frame_reader(self.locks + 1, &found, &self.settings)?;
        }
        self.locks += 1;
        if self.settings.follows_lte {
            // LTE cells are rarely alone, and one's messages must not mix with another's.
            self.settings.cell_id = Some(found.cell_id);
        }
        self.acquired_s = found.start_s + frame_reader.pss_end_s();
        self.timeline.pass_all(self.acquired_s);
        Some(ActiveLock { found: Some(found), ..ActiveLock::new(frame_reader, found.start_s) })
    }

    fn find(&mut self) -> Option<Found> {
        // Of several LTE cells the clearest is found first, and need not be the strongest.
        let takes_first = !self.settings.follows_lte || self.settings.cell_id.is_some();
        self.searcher.search(
            &self.history,
            &|found| takes_first && self.settings.wants(found),
            &mut self.found,
        );
        let wanted = self
            .found
            .iter()
            .position(|found| self.settings.wants(found))
            .map(|index| self.found.remove(index));
        self.found.iter().for_each(|other| self.findings.lock().note_other_cell(*other));
        wanted
    }

    /// If the search reads the master block of the doubtful subframe, its lock takes over from
    /// there. Otherwise the old one goes on. Returns false if it needs more samples.
    fn check(&mut self, ended: bool, emit: Emit<ReceivedSubframe>) -> Result<bool> {
        if !ended && !self.searcher.is_ready(&self.history, false) {
            return Ok(false);
        }
        let Some(mut old) = self.active_lock.take() else { return Ok(false) };
        // A weak cell's master block fails by chance, and the old lock knows more of the channel.
        let is_persistent = old.next_ignored >= MAX_IGNORED_DOUBTS / 2;
        // While its pilots are there, a stronger neighbour is no reason to leave a cell.
        let heard = self.subframe.lock.as_ref().filter(|_| self.subframe.measurement.present);
        let wanted = self.settings.cell_id;
        self.settings.cell_id = heard.map(|lock| lock.cell.id).or(wanted);
        let fresh = self.acquire().take_if(|fresh| is_persistent || !fresh.repeats(&self.subframe));
        self.settings.cell_id = wanted;
        let was_sound = fresh.is_none();
        old.in_doubt = false;
        old.doubts_to_ignore = old.next_ignored;
        old.next_ignored = (2 * old.next_ignored).clamp(1, MAX_IGNORED_DOUBTS);
        self.active_lock = fresh.or(Some(old));
        if was_sound {
            if self.subframe.measurement.present {
                self.resume_s = self.subframe.measurement.start_s + SUBFRAME_S / 2.0;
            }
            self.emit(emit)?;
        }
        Ok(true)
    }

    fn emit(&mut self, emit: Emit<ReceivedSubframe>) -> Result<()> {
        self.subframe.measurement.start_s += self.timeline.origin_s;
        self.subframe.measurement.lost_s = self.timeline.lost_s;
        emit(&mut self.subframe)
    }

    /// Moves the lock over a reported gap, or searches anew after a long one. The lock goes on
    /// under a new number, since the channel's phase has jumped.
    fn cross(&mut self, gap: TimedGap) {
        self.active_lock.take_if(|_| gap.lost_s > MAX_BRIDGED_S);
        let Some(lock) = &mut self.active_lock else { return self.search_from(self.resume_s) };
        self.locks += 1;
        self.restart = RestartWatch::default();
        lock.unproven_gap = Some(gap).filter(|_| lock.absent == 0);
        lock.frame_reader.renumber(self.locks);
        lock.frame_reader.tracker().cross_gap(gap);
    }

    /// Reads one subframe. Returns false if it needs more samples.
    fn follow(&mut self, ended: bool, emit: Emit<ReceivedSubframe>) -> Result<bool> {
        let Some(active_lock) = &mut self.active_lock else { return Ok(false) };
        let history = &self.history;
        let frame_reader = &mut active_lock.frame_reader;
        if !active_lock.trained {
            let tracker = frame_reader.tracker();
            if !ended && !tracker.is_ready(history, tracker.training_subframes(), false) {
                return Ok(false);
            }
            frame_reader.train(history, &mut self.subframe);
            if let Some(start_s) = active_lock.found.and_then(|found| self.restart.start_of(&found))
            {
                self.resume_s = self.resume_s.min(start_s - SUBFRAME_S / 2.0);
            }
            self.restart = RestartWatch::default();
            let held_s = history.range().start as f64 / self.settings.rate_hz - DISPENSABLE_START_S;
            let tracker = frame_reader.tracker();
            tracker
                .skip(((held_s.max(self.resume_s) - tracker.start_s()) / SUBFRAME_S).ceil() as i64);
            active_lock.trained = true;
        }
        let ready = frame_reader.tracker().is_ready(history, 1, ended);
        // At the end, pilots that have gone missing may have moved: a gap lies before them.
        let mut lost = ended && active_lock.absent > 0 && active_lock.anchor_s.is_finite();
        if ready {
            let start_s = frame_reader.tracker().start_s();
            let disproven =
                active_lock.unproven_gap.take_if(|_| active_lock.absent >= DISPROVING_SUBFRAMES);
            let gap = disproven.map(|gap| self.timeline.take_back(gap));
            if let Some(gap) = gap.or_else(|| self.timeline.pass_gap(start_s + SUBFRAME_S / 2.0)) {
                self.cross(gap);
                return Ok(true);
            }
            let verdict = frame_reader.next(history, &mut self.subframe);
            let past_anchor = start_s > active_lock.anchor_s + SUBFRAME_S / 2.0;
            let present = self.subframe.measurement.present;
            let is_confirmed = self.subframe.time.is_first()
                && verdict == Verdict::Sound
                && frame_reader.has_mib();
            self.restart.see(&self.subframe, is_confirmed);
            if verdict == Verdict::Doubtful && past_anchor {
                active_lock.in_doubt = active_lock.doubts_to_ignore == 0;
                active_lock.doubts_to_ignore = active_lock.doubts_to_ignore.saturating_sub(1);
            } else if self.subframe.time.is_first() {
                active_lock.doubts_to_ignore = 0;
                active_lock.next_ignored = 0;
            }
            if active_lock.in_doubt {
                let checked_s = start_s + frame_reader.pss_end_s() + CHECKED_S;
                self.search_from(checked_s - FRAME_S);
                return Ok(true);
            }
            active_lock.absent = if present { 0 } else { active_lock.absent + 1 };
            if present {
                active_lock.unproven_gap = None;
                self.resume_s = start_s + SUBFRAME_S / 2.0;
            }
            lost = past_anchor
                && (verdict == Verdict::Restarted || active_lock.absent >= PATIENCE_SUBFRAMES);
            if verdict != Verdict::Restarted {
                self.emit(emit)?;
            }
        }
        if lost {
            self.active_lock = None;
            self.search_from(self.resume_s);
        }
        Ok(ready || lost)
    }
}

impl Stage for Synchronizer {
    type Input = CleanBlock;
    type Output = ReceivedSubframe;

    fn process(&mut self, block: &mut CleanBlock, emit: Emit<ReceivedSubframe>) -> Result<()> {
        self.timeline.note(block, self.settings.rate_hz);
        self.history.push(block);
        let outcome = self.run(false, emit);
        block.samples = self.history.spare_buffer(block.antenna);
        outcome
    }

    fn finish(&mut self, emit: Emit<ReceivedSubframe>) -> Result<()> {
        self.run(true, emit)
    }
}
