//! Follows an LTE cell slot by slot, and checks the lock against each master block.

use super::references::{References, SPACING};
use super::{Cell, mib};
use crate::air::SubframeTime;
use crate::air::signalling::{Channel, ControlReport};
use crate::dsp::covariance::PerAntenna;
use crate::dsp::{Complex32, ZERO, vector};
use crate::grid::{Bin, MIB_SUBCARRIERS, PilotPattern, Raster, SUBFRAME_S, SUBFRAMES_PER_FRAME};
use crate::rx::search::Slots;
use crate::rx::track::{CellTracker, FrameReader, KnownPilots, Verdict, Waveform, noise_share};
use crate::rx::{
    FrequencyFilter, Histories, LteLock, LteSlot, ReceivedGrid, ReceivedSubframe, SearchSettings,
    Sounding,
};

const SLOTS: usize = SUBFRAMES_PER_FRAME;
/// Every port has pilots in a slot's first two symbols, and TDD's special subframe may have no
/// more.
const SURE_SYMBOLS: usize = 2;
/// Data may be 3 dB above the pilots on each of two ports (P_A of TS 36.331).
const HEADROOM_PER_PORT: f32 = 2.0;
/// The delay profile looks at the last slots of each frame: enough to have this many subcarriers.
const SOUNDED_SUBCARRIERS: usize = 1200;
const MIN_SOUNDED_SLOTS: usize = 2;
/// A slot's last two symbols have no pilots, and system information decodes without them.
const DISPENSABLE_SYMBOLS: f64 = 2.0;
/// From this SNR up, one master block that fails is cause for doubt.
const CLEAR_SNR: f32 = 4.0;
/// After such an SNR, this is what other symbols' pilots show once samples have been lost.
const CHANCE_SNR: f32 = 0.5;

/// The pilots of one slot of the frame.
struct SlotPilots {
    /// Which of the sets of filters suits them.
    set: usize,
    is_special: bool,
    /// Each port's pilot values.
    values: Vec<Vec<Complex32>>,
}

pub struct LteFrameReader {
    lock: LteLock,
    cell: Cell,
    tracker: CellTracker,
    slots: Vec<SlotPilots>,
    /// For each way that pilots lie in a slot, one filter for each port.
    filters: Vec<Vec<FrequencyFilter>>,
    /// The central bins of the frame's first subframe, and whether its first slot is there.
    centre: Slots,
    has_first_slot: bool,
    missed_mibs: u32,
    /// The slots since pilots were last there, and their SNR.
    absent: usize,
    snr: f32,
}

/// One port's places and values.
fn pilots(
    references: References,
    raster: Raster,
    symbols: usize,
) -> (PilotPattern, Vec<Complex32>) {
    let Raster { subcarriers, .. } = raster;
    let (bins, values) = references
        .within(symbols, subcarriers)
        .map(|(symbol, k, value)| ((symbol * subcarriers + k) as Bin, value))
        .unzip();
    (PilotPattern { subcarriers, symbols: raster.symbols(), bins }, values)
}

impl LteFrameReader {
    pub fn new(lock: LteLock, cell: Cell, settings: &SearchSettings) -> Self {
        let raster = cell.raster_in(settings.rate_hz, lock.found.frequency_hz());
        let mut sets: Vec<Vec<PilotPattern>> = Vec::new();
        let mut slots = Vec::new();
        for slot in 0..SLOTS {
            let is_special = cell.is_tdd() && slot / 2 % 5 == 1;
            let symbols = if is_special { SURE_SYMBOLS } else { raster.symbols() };
            let references = |port| References { cell_id: cell.id, cp: cell.cp, port, slot };
            let (patterns, values): (Vec<_>, _) =
                (0..cell.ports()).map(|port| pilots(references(port), raster, symbols)).unzip();
            let known = sets.iter().position(|set| *set == patterns);
            slots.push(SlotPilots { set: known.unwrap_or(sets.len()), is_special, values });
            sets.extend(known.is_none().then_some(patterns));
        }
        let waveform = Waveform {
            raster,
            pilots: &sets[0][0],
            sounding: Sounding::Pilots,
            headroom: HEADROOM_PER_PORT * cell.ports().min(2) as f32,
            dispensable_symbols: DISPENSABLE_SYMBOLS,
        };
        let filters_of = |set: &Vec<PilotPattern>| {
            set.iter().map(|pattern| FrequencyFilter::new(raster, pattern)).collect()
        };
        Self {
            lock,
            cell,
            tracker: CellTracker::new(waveform, &lock.found, cell.mib.frame, settings),
            slots,
            filters: sets.iter().map(filters_of).collect(),
            centre: [[ZERO; MIB_SUBCARRIERS]; _],
            has_first_slot: false,
            missed_mibs: 0,
            absent: 0,
            snr: 0.0,
        }
    }

    /// The gains that the pilots of the first two ports show in the subframe that the search found,
    /// one symbol after another.
    pub fn first_gains(&mut self, history: &Histories) -> Vec<Complex32> {
        let Cell { id, cp, .. } = self.cell;
        let width = self.tracker.raster.subcarriers;
        let mut gains = Vec::new();
        for slot in 0..2 {
            let bins = self.tracker.peek(history, slot);
            for port in 0..self.cell.ports().min(2) {
                let pilots = References { cell_id: id, cp, port, slot }.within(cp.symbols(), width);
                gains
                    .extend(pilots.map(|(symbol, k, sent)| bins[symbol * width + k] * sent.conj()));
            }
        }
        gains
    }

    /// Shows the pilots of the first two ports to the delay profile.
    fn sound(&mut self, slot: usize, grids: &[ReceivedGrid]) {
        let SlotPilots { set, values, .. } = &self.slots[slot];
        self.tracker.sound(grids, |profile, bins| {
            for (filter, sent) in self.filters[*set].iter_mut().zip(values).take(2) {
                filter.show(bins, sent, profile);
            }
        });
    }

    fn is_sounded(&self, slot: usize) -> bool {
        let count = (SOUNDED_SUBCARRIERS / self.tracker.raster.subcarriers).max(MIN_SOUNDED_SLOTS);
        slot + count > SLOTS && !self.slots[slot].is_special
    }

    /// Reads the master block in the frame's second slot. Samples may have been lost by whole
    /// frames, so the frame's number is taken anew.
    fn read_mib(&mut self, slot: &mut ReceivedSubframe) -> Verdict {
        let Cell { id, cp, mib } = self.cell;
        self.tracker.copy_centre(&slot.antennas, &mut self.centre[cp.symbols()..]);
        let read = mib::read(&self.centre, id, cp, mib.duplex);
        slot.control.count(Channel::MIB, read.is_some());
        self.missed_mibs = if read.is_some() { 0 } else { self.missed_mibs.saturating_add(1) };
        match read {
            Some(mib) if !self.cell.is_like(Cell { id, cp, mib }) => return Verdict::Restarted,
            // A test model has no frame number.
            Some(later) if later.bits == 0 && mib.bits == 0 => {}
            Some(later) => self.tracker.time = SubframeTime::new(later.frame, 1),
            None => {}
        }
        Verdict::Sound
    }
}

impl KnownPilots for Vec<SlotPilots> {
    fn at(&mut self, time: SubframeTime) -> &[Complex32] {
        &self[time.subframe()].values[0]
    }
}

impl FrameReader for LteFrameReader {
    fn tracker_and_pilots(&mut self) -> (&mut CellTracker, &mut dyn KnownPilots) {
        (&mut self.tracker, &mut self.slots)
    }

    fn first_noise_share(&mut self, history: &Histories) -> f32 {
        noise_share(
            self.first_gains(history).chunks_exact(self.tracker.raster.subcarriers / SPACING),
        )
    }

    fn next(&mut self, history: &Histories, slot: &mut ReceivedSubframe) -> Verdict {
        let number = self.tracker.time.subframe();
        let mut verdict = Verdict::Sound;
        let is_cut = self.tracker.is_cut(history);
        self.tracker.read(history, &mut self.slots, slot);
        slot.control = ControlReport::default();
        if number == 0 {
            self.sound(number, &slot.antennas);
            self.tracker.adapt(self.absent < SLOTS / 2, self.filters.iter_mut().flatten());
            self.tracker.copy_centre(&slot.antennas, &mut self.centre);
            // The master block comes too late to be doubted in its own frame.
            if self.missed_mibs > u32::from(self.snr < CLEAR_SNR) {
                verdict = Verdict::Doubtful;
            }
        } else if number == 1 && self.has_first_slot {
            verdict = self.read_mib(slot);
        }
        self.has_first_slot = number == 0;
        let SlotPilots { set, values, .. } = &self.slots[number];
        let estimate = self.tracker.estimate(history, &mut self.filters[*set], values, slot);
        let snr = estimate.signal / estimate.noise;
        let is_chance = snr < CHANCE_SNR && self.snr > CLEAR_SNR;
        let present = estimate.present && !is_chance;
        self.tracker.advance(&estimate, present, slot);
        let measurement = &mut slot.measurement;
        if present {
            self.absent = 0;
            self.snr = snr;
        } else {
            self.absent += 1;
            // An uplink or a multicast slot has no pilots, so its channel estimate errs by the
            // whole signal.
            let noise_ratio = measurement.dynamics.noise_ratio as f32;
            measurement.burst_noise = Some(noise_ratio.clamp(f32::EPSILON, 1.0).recip());
        }
        if (present || !self.cell.is_tdd()) && self.is_sounded(number) {
            self.sound(number, &slot.antennas);
        }
        let width = self.tracker.raster.subcarriers;
        if number.is_multiple_of(SLOTS / 2) {
            let bins = &self.tracker.leading(&slot.antennas).bins;
            let SlotPilots { set, values, .. } = &self.slots[number];
            slot.look.resize(width, ZERO);
            for (&bin, sent) in self.filters[*set][0].pilot_bins().iter().zip(&values[0]) {
                slot.look[usize::from(bin) % width] = bins[usize::from(bin)] * sent.conj();
            }
        }
        let mut first_symbol_powers = PerAntenna::default();
        let mut reference_powers = PerAntenna::default();
        for (antenna, grid) in slot.antennas.iter().enumerate() {
            let levelling = self.tracker.levelling(antenna);
            first_symbol_powers[antenna] =
                vector::energy(&grid.bins[..width]) / width as f32 / levelling;
            reference_powers[antenna] = slot.measurement.antennas[antenna][0].max(0.0) / levelling;
        }
        slot.lte = Some(LteSlot { lock: self.lock, is_cut, reference_powers, first_symbol_powers });
        verdict
    }

    fn renumber(&mut self, number: u64) {
        self.lock.number = number;
        self.has_first_slot = false;
    }

    fn has_mib(&self) -> bool {
        self.missed_mibs == 0
    }

    fn pss_end_s(&self) -> f64 {
        let [_, pss] = self.cell.mib.duplex.sync_symbols(self.cell.cp);
        (pss + 1) as f64 * SUBFRAME_S / self.cell.cp.symbols() as f64
    }
}
