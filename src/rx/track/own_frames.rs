//! Follows one of our cells, and checks the lock against each preamble and master block.

use std::sync::Arc;

use super::preamble::Preamble;
use super::{CellTracker, FrameReader, KnownPilots, Verdict, Waveform};
use crate::air::mib::{Decoded, Mib};
use crate::air::signalling::{Channel, ControlReport};
use crate::air::{KnownSymbols, SubframeTime};
use crate::dsp::Complex32;
use crate::dsp::average::Average;
use crate::dsp::vector::energy;
use crate::grid::{PREAMBLE_SYMBOLS, SUBFRAME_S, SUBFRAMES_PER_FRAME};
use crate::rx::cancel::{Canceller, Conditions};
use crate::rx::estimate::{FrequencyFilter, Sounding};
use crate::rx::front_end::Histories;
use crate::rx::search::centre::{BLANK, suppress_bursts};
use crate::rx::search::{Found, MibReader};
use crate::rx::settings::SearchSettings;
use crate::rx::{Lock, ReceivedGrid, ReceivedSubframe};

/// The carrier loop soon follows an offset of this size, beyond what Doppler explains. It sees the
/// phase once a subframe, so from 1 kHz up it would settle on a wrong multiple of 2 kHz.
const FOLLOWED_OFFSET_HZ: f64 = 250.0;
/// A timing error of this many standard deviations is a jump.
const JUMP_SIGMAS: f64 = 4.0;
const NOISE_MEMORY_SUBFRAMES: f32 = 8.0;
const POWER_MEMORY_FRAMES: f32 = 8.0;

pub struct OwnFrameReader {
    lock: Arc<Lock>,
    tracker: CellTracker,
    filter: FrequencyFilter,
    preamble: Preamble,
    known: KnownSymbols,
    mib_reader: MibReader,
    canceller: Canceller,
    /// The noise's share of the power on the latest pilots.
    noise_share: Average,
    preamble_power: Average,
    /// Whether the pilots' noise has jumped since the last preamble.
    was_disturbed: bool,
    /// The preambles in a row whose master block was not decoded.
    missed_mibs: u32,
    /// Whether the pilots were there, in one bit for each subframe. The latest is the lowest.
    presence: u64,
}

impl OwnFrameReader {
    /// Begins at the subframe 0 that the search found.
    pub fn new(
        number: u64,
        found: &Found,
        mib: Mib,
        frame: usize,
        settings: &SearchSettings,
    ) -> Self {
        let cell = mib.cell();
        let raster = cell.raster();
        let mut known = KnownSymbols::new(mib);
        let pilots = known.layout().pilot_pattern(&cell);
        let waveform = Waveform {
            raster,
            pilots: &pilots,
            sounding: Sounding::Preamble,
            headroom: 1.0,
            dispensable_symbols: 0.5,
        };
        Self {
            tracker: CellTracker::new(waveform, found, frame, settings),
            filter: FrequencyFilter::new(raster, &pilots),
            preamble: Preamble::new(&cell, known.first_subframe(frame)),
            mib_reader: MibReader::new(cell.id, cell.cp),
            canceller: Canceller::new(mib),
            noise_share: Average::default(),
            preamble_power: Average::default(),
            was_disturbed: false,
            missed_mibs: 0,
            presence: 0,
            known,
            lock: Arc::new(Lock { number, mib, cell, inverted: found.inverted }),
        }
    }

    /// Stops following the carrier and the clock, for a signal that is known to have no error.
    pub fn hold_still(&mut self) {
        self.tracker.loops.frozen = true;
    }

    /// Whether the pilots were always there in a recent frame, and have now been missing half the
    /// time. Pilots that come and go would keep a false lock for ever.
    fn pilots_have_faded(&self) -> bool {
        let count = |frames_ago: usize| {
            (self.presence >> (frames_ago * SUBFRAMES_PER_FRAME) & ((1 << SUBFRAMES_PER_FRAME) - 1))
                .count_ones() as usize
        };
        count(0) < SUBFRAMES_PER_FRAME / 2 && count(1).max(count(2)) == SUBFRAMES_PER_FRAME
    }

    fn cancel_neighbours(&mut self, grids: &mut [ReceivedGrid]) {
        let tracker = &self.tracker;
        // A lock begins at a preamble, before any pilots have been measured.
        let noise_share = if self.noise_share.count > 0.0 {
            self.noise_share.value
        } else {
            self.preamble.noise_share(&tracker.leading(grids).bins)
        };
        let conditions = Conditions {
            time: tracker.time,
            carrier_hz: tracker.loops.cfo_hz,
            doppler_hz: tracker.dynamics.doppler_hz,
            noise_share,
        };
        self.canceller.cancel(conditions, grids);
    }

    /// Checks the lock against subframe 0, and adapts to it.
    fn read_preamble(&mut self, subframe: &mut ReceivedSubframe) -> Verdict {
        let tracker = &mut self.tracker;
        let frame = tracker.time.frame();
        let grids = &subframe.antennas;
        let bins = &tracker.leading(grids).bins;
        let mut centre = BLANK;
        tracker.copy_centre(grids, &mut centre);
        suppress_bursts(&mut centre[..self.lock.cell.symbols()]);
        let decoded = self.mib_reader.read(&centre);
        let own = Decoded::Known { mib: self.lock.mib, frame };
        subframe.control.count(Channel::MIB, decoded.is_some());
        self.missed_mibs = if decoded.is_some() { 0 } else { self.missed_mibs.saturating_add(1) };
        let preamble_start = bins.len() - PREAMBLE_SYMBOLS * self.lock.cell.subcarriers();
        let power = energy(&bins[preamble_start..]).max(f32::MIN_POSITIVE);
        self.preamble_power.add(power, POWER_MEMORY_FRAMES);
        let fade = f64::from(self.preamble_power.value / power).sqrt().max(1.0);
        // The Doppler frequency is that of before this frame, which a step would raise.
        let carrier_jumped = self.preamble.min_offset_hz(bins)
            > FOLLOWED_OFFSET_HZ + fade * tracker.dynamics.frequency_reach_hz();
        let is_hit = tracker.demodulator().is_loud(&bins[preamble_start..]);
        let jump_samples = JUMP_SIGMAS * tracker.loops.clock.innovation_variance().sqrt();
        let sent = self.known.first_subframe(frame);
        tracker.sound(grids, |profile, bins| profile.look_at_preamble(bins, sent));
        let timing_error = tracker.adapt(decoded == Some(own) && !is_hit, [&mut self.filter]);
        let timing_jumped = std::mem::take(&mut self.was_disturbed)
            && timing_error.is_some_and(|error| error.samples.abs() > jump_samples);
        match decoded {
            Some(decoded) if decoded != own => Verdict::Restarted,
            _ if carrier_jumped || timing_jumped => Verdict::Doubtful,
            _ => Verdict::Sound,
        }
    }
}

impl KnownPilots for KnownSymbols {
    fn at(&mut self, time: SubframeTime) -> &[Complex32] {
        self.pilots(time)
    }
}

impl FrameReader for OwnFrameReader {
    fn tracker_and_pilots(&mut self) -> (&mut CellTracker, &mut dyn KnownPilots) {
        (&mut self.tracker, &mut self.known)
    }

    fn first_noise_share(&mut self, history: &Histories) -> f32 {
        self.preamble.noise_share(&self.tracker.peek(history, 0))
    }

    fn next(&mut self, history: &Histories, subframe: &mut ReceivedSubframe) -> Verdict {
        let time = self.tracker.time;
        self.tracker.read(history, &mut self.known, subframe);
        self.cancel_neighbours(&mut subframe.antennas);
        subframe.control = ControlReport::default();
        let was_disturbed = self.was_disturbed;
        let mut verdict =
            if time.is_first() { self.read_preamble(subframe) } else { Verdict::Sound };
        let filters = std::slice::from_mut(&mut self.filter);
        let estimate =
            self.tracker.estimate(history, filters, &[self.known.pilots(time)], subframe);
        let present = estimate.present && verdict != Verdict::Restarted;
        subframe.control.count(Channel::CPICH, present);
        // Below 0 dB one master block may fail by chance, unless the noise has only just risen.
        let may_be_chance = estimate.signal < estimate.noise && !was_disturbed;
        let missed_enough = self.missed_mibs > u32::from(may_be_chance);

        if time.is_first() && verdict != Verdict::Restarted {
            let has_jumped = present && (missed_enough || verdict == Verdict::Doubtful);
            verdict = if has_jumped || self.missed_mibs > 1 || self.pilots_have_faded() {
                Verdict::Doubtful
            } else {
                Verdict::Sound
            };
        }
        self.presence = self.presence << 1 | u64::from(present);
        let is_usual = self.tracker.advance(&estimate, present, subframe);
        self.canceller.report(subframe);
        self.noise_share
            .add(estimate.noise / (estimate.signal + estimate.noise), NOISE_MEMORY_SUBFRAMES);
        self.was_disturbed |= subframe.measurement.burst_noise.is_some();
        subframe.lock = Some(self.lock.clone());
        let ReceivedGrid { bins, estimates, .. } = &subframe.antennas[subframe.measurement.leading];
        subframe.measurement.distortion_share = (time.is_first() && present && is_usual)
            .then(|| self.preamble.distortion_share(bins, &estimates[0].gains));
        if time.is_first() {
            self.preamble.look(bins, &mut subframe.look);
        }
        verdict
    }

    fn renumber(&mut self, number: u64) {
        Arc::make_mut(&mut self.lock).number = number;
    }

    fn has_mib(&self) -> bool {
        self.missed_mibs == 0
    }

    fn pss_end_s(&self) -> f64 {
        SUBFRAME_S
    }
}
