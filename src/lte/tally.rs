//! Sums up the subframes of a cell, in bounded memory.

use super::rrc::{self, Sib1};
use super::{Block, Cell, Subframe};
use crate::air::SubframeTime;
use crate::dsp::covariance::PerAntenna;
use crate::error::Error;
use crate::grid::SUBFRAME_S;
use crate::rx::AntennaTally;
use crate::rx::Measurement;
use crate::rx::search::Found;
use crate::rx::sounding::Sounder;

/// Blocks that carry the time differ each time that they are sent.
const MAX_MESSAGES: usize = 1000;
/// A slot that lies further from where its number puts it follows a gap: by this much, and by this
/// share of the time since the last one.
const TIMING_TOLERANCE_S: f64 = 2e-6;
const CLOCK_TOLERANCE: f64 = 300e-6;

/// One message of system information, however often it was heard.
#[derive(Debug, Clone)]
pub struct Message {
    pub bytes: Vec<u8>,
    /// Or why it cannot be read.
    pub sibs: Result<Vec<u8>, Error>,
    pub count: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Counts {
    pub blocks: u64,
    pub good: u64,
    pub bytes: u64,
}

#[derive(Default)]
pub struct Tally {
    /// The cell as it was first found.
    pub found: Option<Found>,
    /// Whether the samples hold only its middle.
    pub is_too_narrow: bool,
    /// The times of the first and the latest slot in which it was heard.
    pub first_s: f64,
    pub last: Option<Measurement>,
    last_time: SubframeTime,
    /// How often samples were missing between two such slots, and when first.
    pub gaps: u64,
    pub first_gap_s: Option<f64>,
    /// Sums over those slots.
    pub slots: f64,
    pub signal: f64,
    pub noise: f64,
    pub antennas: AntennaTally,
    pub sounder: Sounder,
    pub reference_powers: PerAntenna<f64>,
    pub first_symbol_powers: PerAntenna<f64>,
    /// The latest, and when the first was heard.
    pub sib1: Option<(Sib1, f64)>,
    pub messages: Vec<Message>,
    /// The SIB numbers of all messages, rising.
    pub sibs: Vec<u8>,
    pub broadcast: Counts,
    pub user: Counts,
}

impl Tally {
    pub fn cell(&self) -> Option<Cell> {
        Cell::of(self.found.as_ref()?)
    }

    pub fn add(&mut self, subframe: &Subframe) {
        for slot in &subframe.slots {
            let Some(lte) = slot.lte else { continue };
            self.found.get_or_insert(lte.lock.found);
            self.is_too_narrow =
                self.cell().is_some_and(|cell| slot.channel_estimate.len() < cell.subcarriers());
            let measurement = slot.measurement;
            if measurement.present && measurement.burst_noise.is_none() {
                self.follow_time(measurement, slot.time);
                self.slots += 1.0;
                self.sounder.add(slot, lte.lock.found.cp, false);
                self.signal += f64::from(measurement.signal);
                self.noise += f64::from(measurement.noise);
                self.antennas.add_scaled(AntennaTally::of(&measurement), 1.0);
                let powers = self.reference_powers.iter_mut().zip(lte.reference_powers);
                powers.for_each(|(sum, power)| *sum += f64::from(power));
                let powers = self.first_symbol_powers.iter_mut().zip(lte.first_symbol_powers);
                powers.for_each(|(sum, power)| *sum += f64::from(power));
            }
        }
        for block in subframe.blocks.iter() {
            let counts =
                if block.is_system_information() { &mut self.broadcast } else { &mut self.user };
            counts.blocks += u64::from(block.is_new);
            counts.good += u64::from(block.good);
            counts.bytes += if block.good { block.payload.len() as u64 } else { 0 };
            if block.good && block.is_system_information() {
                self.add_message(block, subframe.start_s());
            }
        }
    }

    fn follow_time(&mut self, now: Measurement, time: SubframeTime) {
        let counted_s =
            time.since(std::mem::replace(&mut self.last_time, time)) as f64 * SUBFRAME_S;
        let Some(last) = self.last.replace(now) else { return self.first_s = now.start_s };
        let passed_s = now.start_s - last.start_s;
        if (passed_s * (1.0 + 1e-6 * now.clock_ppm) - counted_s).abs()
            > TIMING_TOLERANCE_S + CLOCK_TOLERANCE * passed_s
        {
            self.gaps += 1;
            self.first_gap_s.get_or_insert(last.start_s);
        }
    }

    fn add_message(&mut self, Block { payload, .. }: &Block, start_s: f64) {
        if let Ok(sib1) = rrc::read_sib1(payload) {
            self.sib1 = Some((sib1, self.sib1.as_ref().map_or(start_s, |known| known.1)));
        }
        if let Some(known) = self.messages.iter_mut().find(|known| known.bytes == *payload) {
            known.count += 1;
            return;
        }
        let sibs = rrc::list_sibs(payload);
        self.sibs.extend(sibs.iter().flatten());
        self.sibs.sort_unstable();
        self.sibs.dedup();
        if self.messages.len() < MAX_MESSAGES {
            self.messages.push(Message { bytes: payload.clone(), sibs, count: 1 });
        }
    }

    /// Whether all that SIB1 announces has been heard, or has had two chances.
    pub fn has_heard_all(&self) -> bool {
        self.sib1.as_ref().zip(self.last).is_some_and(|((sib1, since_s), last)| {
            sib1.scheduled.iter().all(|sib| self.sibs.contains(sib))
                || last.start_s - since_s > 2e-3 * f64::from(sib1.longest_period_ms)
        })
    }
}
