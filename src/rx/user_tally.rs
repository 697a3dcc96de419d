//! Counts one user's blocks and bits.

use super::RxBlock;
use crate::air::payload::{BlockKind, COUNTER_MODULUS, Idle, read_block_header};
use crate::air::{SubframeTime, scrambling};
use crate::dsp::simd::vectorized;
use crate::stage::entry_at;
use crate::units::db_from_power;

#[derive(Debug, Clone, Default)]
pub struct UserTally {
    pub id: u16,
    pub mcs: Option<crate::air::Mcs>,
    /// The blocks sent to it, missed ones included and idle ones not.
    pub blocks: u64,
    pub blocks_ok: u64,
    pub idle_blocks: u64,
    pub bytes: u64,
    /// PRBS bits compared, and those that differed after each block's last transmission.
    pub bits: u64,
    pub bit_errors: u64,
    pub carries_file: bool,
    /// The failed transmissions whose bins the equalizer knew to be too weak for their MCS.
    pub faded_blocks: u64,
    /// Sums over a sample of its bins: the signal, the noise with the interference, and what the
    /// equalizer took that to be.
    pub(super) powers: [f64; 3],
    /// Those sums without the latest subframe.
    pub(super) earlier_powers: [f64; 3],
    pub(super) doubtful_blocks: u64,
    last_good: Option<LastGood>,
    /// The counter's last jump that the time could not explain.
    unconfirmed_blocks: u64,
    /// What the last good idle block said, if there was one in this transmission.
    last_idle: Option<Idle>,
    /// `blocks` and `blocks_ok` then, or else when the transmission began.
    settled: (u64, u64),
    /// Each HARQ process's block that has not decoded yet.
    open_blocks: Vec<Option<OpenBlock>>,
}

impl UserTally {
    pub(super) fn new(id: u16) -> Self {
        Self { id, ..Self::default() }
    }

    pub fn sinr_db(&self) -> Option<f64> {
        let [signal, noise, _] = self.powers;
        Some(db_from_power(signal / noise)).filter(|sinr_db| sinr_db.is_finite())
    }

    pub(super) fn all_blocks(&self) -> u64 {
        self.blocks + self.idle_blocks
    }

    /// Forgets the block counters, for a transmitter that has started anew.
    pub(super) fn forget_counters(&mut self) {
        self.last_good = None;
        self.unconfirmed_blocks = 0;
        self.last_idle = None;
        self.settled = (self.blocks, self.blocks_ok);
    }

    /// `subframes` have passed since the cell was first heard. `expected` is scratch. A block that
    /// a scheduler sends again is not in order.
    pub(super) fn count(
        &mut self,
        time: SubframeTime,
        block: &RxBlock,
        is_in_order: bool,
        subframes: u64,
        expected: &mut Vec<u8>,
    ) {
        let Some((&header, body)) = block.payload.split_first() else { return };
        self.mcs = Some(block.grant.mcs);
        if block.good {
            let (kind, counter) = read_block_header(header);
            self.carries_file |= kind != BlockKind::Prbs;
            if is_in_order {
                self.follow_counter(counter, subframes);
            }
            self.blocks = self.blocks.max(self.blocks_ok + 1);
            match Idle::read(&block.payload) {
                Some(idle) => self.count_idle(idle, subframes),
                None => {
                    self.blocks_ok += 1;
                    self.bytes += body.len() as u64;
                }
            }
            if is_in_order {
                self.last_good = Some(LastGood { counter, blocks: self.all_blocks(), subframes });
            }
        }
        self.faded_blocks += u64::from(!block.good && is_faded(block));
        if !self.carries_file {
            self.count_bits(time, block, body, expected);
        }
    }

    /// The counter corrects the count, by up to half its range, for grants never heard.
    fn follow_counter(&mut self, counter: u64, subframes: u64) {
        let Some(last) = self.last_good else { return };
        let counted = self.all_blocks() - last.blocks;
        let shortfall = counter.wrapping_sub(last.counter + counted) % COUNTER_MODULUS;
        let excess = COUNTER_MODULUS - shortfall;
        // A user has at most one block in a subframe. A longer jump is a loop's return to its
        // start, unless the next frame number shows that whole frames were lost.
        let is_possible = last.subframes + counted + shortfall <= subframes;
        if excess < shortfall && excess < counted {
            self.blocks -= excess.saturating_sub(std::mem::take(&mut self.unconfirmed_blocks));
        } else if is_possible {
            self.blocks += shortfall;
        } else {
            self.unconfirmed_blocks = shortfall;
        }
    }

    /// Of the blocks since the last idle one, only as many as this one says can have had data.
    fn count_idle(&mut self, idle: Idle, subframes: u64) {
        let all = self.all_blocks();
        let (blocks_then, good_then) = self.settled;
        let counted = (self.blocks - 1).saturating_sub(blocks_then);
        let earlier = self.last_idle.replace(idle);
        let modulus = earlier.map_or(idle.modulus, |earlier| earlier.modulus.min(idle.modulus));
        let sent = idle.data_blocks.wrapping_sub(earlier.map_or(0, |earlier| earlier.data_blocks))
            % modulus;
        let with_data = match counted.checked_sub(sent) {
            Some(rest) => counted - rest % modulus,
            None if earlier.is_some() && sent <= subframes => sent,
            // The others were sent before anything was heard.
            None => counted,
        };
        self.blocks = blocks_then + with_data.max(self.blocks_ok - good_then);
        self.idle_blocks = all.saturating_sub(self.blocks).max(self.idle_blocks + 1);
        self.settled = (self.blocks, self.blocks_ok);
    }

    /// A block's errors are those of its latest guess.
    fn count_bits(
        &mut self,
        time: SubframeTime,
        block: &RxBlock,
        body: &[u8],
        expected: &mut Vec<u8>,
    ) {
        let harq = block.grant.harq;
        let open = entry_at(&mut self.open_blocks, harq.process.into());
        let earlier = open.take().filter(|_| !block.is_new);
        let first_sent =
            earlier.map(|open| open.first_sent).or((harq.attempt == 0).then_some(time));
        match earlier {
            Some(earlier) => self.bit_errors -= earlier.bit_errors,
            None if block.good || first_sent.is_some() => self.bits += 8 * body.len() as u64,
            None => {}
        }
        if let Some(first_sent) = first_sent.filter(|_| !block.good) {
            expected.resize(body.len(), 0);
            scrambling::prbs(self.id, first_sent).fill(expected);
            let wrong = body.iter().zip(expected).map(|(a, b)| (*a ^ *b).count_ones());
            let bit_errors = u64::from(vectorized!(_ => wrong.sum::<u32>()));
            self.bit_errors += bit_errors;
            *open = Some(OpenBlock { first_sent, bit_errors });
        }
    }
}

/// Whether the block's SINRs have less capacity than its MCS needs, with a margin for short blocks.
fn is_faded(block: &RxBlock) -> bool {
    const SAMPLES: usize = 32;
    const MARGIN_DB: f64 = 3.0;
    let sinrs = block.sinrs.iter().step_by(block.sinrs.len().div_ceil(SAMPLES) | 1);
    let capacity = sinrs.clone().map(|sinr| sinr.ln_1p()).sum::<f32>() / sinrs.len() as f32;
    db_from_power(capacity.exp_m1().into()) < block.grant.mcs.threshold_db() + MARGIN_DB
}

/// The counter in the last good block, with the blocks and the subframes counted by then.
#[derive(Debug, Clone, Copy)]
struct LastGood {
    counter: u64,
    blocks: u64,
    subframes: u64,
}

#[derive(Debug, Clone, Copy)]
struct OpenBlock {
    /// Seeds its PRBS.
    first_sent: SubframeTime,
    /// The wrong bits in the latest guess.
    bit_errors: u64,
}
