//! The first stage: decides each subframe's allocation, draws its payloads and writes its control.

use super::payload::Payload;
use super::subframe::TxSubframe;
use super::{BlockLimit, Prbs, QueueCounts, Receipt};
use crate::air::broadcast::{Broadcast, PAGES_PER_FRAME};
use crate::air::payload::{BlockKind, Idle, block_header};
use crate::air::signalling::MOST_ACK_CHANNELS;
use crate::air::{Allocation, Design, Downlink, Harq, KnownSymbols, SubframeTime, is_always_first};
use crate::coding::transport::TransportSize;
use crate::error::{Error, Result};
use crate::grid::{Plan, SUBFRAMES_PER_FRAME};
use crate::stage::entry_at;

/// Gives the 16 ACK/NACK bits of one channel, from the subframe's count and the channel's index.
pub type AckSource = Box<dyn FnMut(u64, usize) -> u16 + Send>;

#[derive(Debug, Clone, Copy, Default)]
pub struct UserTotals {
    pub id: u16,
    /// Without the idle ones.
    pub blocks: u64,
    pub idle_blocks: u64,
    /// Whether the latest block was.
    pub is_idle: bool,
    pub bytes: u64,
    /// For a file, whether all of it was sent.
    pub complete: Option<bool>,
    pub receipt: Option<Receipt>,
    pub queue: Option<QueueCounts>,
}

impl UserTotals {
    /// Gives a block its header, and an idle one its body too, and counts it.
    fn complete_block(&mut self, kind: Option<BlockKind>, block: &mut [u8]) {
        block[0] = block_header(kind.unwrap_or(BlockKind::Other), self.blocks + self.idle_blocks);
        self.is_idle = kind.is_none();
        if self.is_idle {
            Idle::write(self.blocks, &mut block[1..]);
            self.idle_blocks += 1;
        } else {
            self.blocks += 1;
            self.bytes += block.len() as u64 - 1;
        }
    }
}

struct Sender {
    payload: Box<dyn Payload>,
    totals: UserTotals,
    /// It is known once a scheduler or [`BitSource::check_blocks`] has seen the user's resources.
    limit: Option<BlockLimit>,
    /// Each HARQ process's latest block.
    processes: Vec<(TransportSize, Vec<u8>)>,
    /// The transmissions so far, which number the repeats under a changing schedule.
    transmissions: usize,
}

impl Sender {
    /// Refuses a payload that would wait for ever for a larger block.
    fn check_room(&self) -> Result<()> {
        let needed_bytes = self.payload.demand().least_bytes;
        self.limit.map_or(Ok(()), |limit| limit.check(self.totals.id, needed_bytes))
    }
}

pub struct BitSource {
    downlink: Downlink,
    steps: Vec<Allocation>,
    known: KnownSymbols,
    broadcast: Broadcast,
    pages: Vec<u16>,
    acks: Option<AckSource>,
    senders: Vec<Sender>,
    allocation: Allocation,
    subframes: u64,
}

impl BitSource {
    /// Every user is sent the test pattern, until [`Self::set_payload`] says otherwise.
    pub fn new(design: &Design) -> Result<Self> {
        let (downlink, steps) = design.build()?;
        let mut broadcast = downlink.broadcast()?;
        broadcast.set_info(&downlink.info.write());

        let senders = downlink.info.users.iter().map(|user| Sender {
            payload: Box::new(Prbs),
            totals: UserTotals { id: user.0, ..UserTotals::default() },
            limit: None,
            processes: Default::default(),
            transmissions: 0,
        });
        Ok(Self {
            known: KnownSymbols::new(downlink.master),
            pages: design.scheme.paged_ids(&design.cell)?,
            senders: senders.collect(),
            downlink,
            steps,
            broadcast,
            acks: None,
            allocation: Allocation::default(),
            subframes: 0,
        })
    }

    /// `user` is a place in the design's list.
    pub fn set_payload(&mut self, user: usize, payload: Box<dyn Payload>) {
        self.senders[user].payload = payload;
    }

    pub fn payload(&mut self, user: usize) -> &mut Box<dyn Payload> {
        &mut self.senders[user].payload
    }

    pub fn set_limit(&mut self, user: usize, limit: BlockLimit) {
        self.senders[user].limit = Some(limit);
    }

    pub fn set_acks(&mut self, acks: Option<AckSource>) {
        self.acks = acks;
    }

    pub fn downlink(&self) -> &Downlink {
        &self.downlink
    }

    /// The downlink, and the first step of its schedule.
    pub fn planning(&mut self) -> (&mut Downlink, &Allocation) {
        (&mut self.downlink, &self.steps[0])
    }

    /// Refuses users who could never be sent a block. Returns warnings about the others.
    pub fn check_blocks(&mut self) -> Result<Vec<String>> {
        let mut plan = Plan::default();
        let mut warnings = Vec::from_iter(self.downlink.signalling.weakness());
        let is_scheduled = self.downlink.info.is_scheduled();
        let steps = self.steps.iter().enumerate();
        let turns = self
            .downlink
            .ordinary_kinds()
            .flat_map(|kind| steps.clone().map(move |step| (kind, step)));
        for (kind, (index, step)) in turns {
            self.downlink.plan_into(step, kind, &mut plan)?;
            // What only ever falls on subframe 0 may never be sent.
            let recurs = !is_always_first(index, self.steps.len())
                && !is_always_first(kind.phase, self.downlink.period);
            for (user, grant) in step.grants.iter().enumerate() {
                let id = grant.user_id;
                let mcs = grant.mcs;
                let bins = plan.user_bins(user).len();
                // A mapping that changes with time may let a user sit a subframe out.
                if bins == 0 && self.downlink.period > 1 {
                    continue;
                }
                if bins < mcs.fewest_bins() {
                    let fewest = mcs.fewest_bins();
                    return Err(Error::config(format!(
                        "user {id} has {bins} bins, and the smallest block needs {fewest} with {mcs}; give it more resources or a denser modulation"
                    )));
                }
                let warning = format!(
                    "user {id} has too few bins for {mcs}, so its blocks are sent at a higher code rate"
                );
                if mcs.exact_size(bins).is_none() && !warnings.contains(&warning) {
                    warnings.push(warning);
                }
                let sender = &mut self.senders[self.downlink.info.user_index(id).unwrap_or(0)];
                if recurs && !is_scheduled && sender.limit.is_none_or(|limit| limit.bins < bins) {
                    sender.limit = Some(BlockLimit::new(bins, mcs, false));
                }
            }
        }
        for sender in &self.senders {
            let id = sender.totals.id;
            if sender.limit.is_none() && !is_scheduled {
                return Err(Error::config(format!(
                    "user {id} is never scheduled outside subframe 0; give it resources"
                )));
            }
            sender.check_room()?;
            let needed_bytes = sender.payload.demand().least_bytes;
            warnings.extend(sender.limit.and_then(|limit| limit.warning(id, needed_bytes)));
        }
        Ok(warnings)
    }

    /// The subframes made so far.
    pub fn subframes(&self) -> u64 {
        self.subframes
    }

    pub fn time(&self) -> SubframeTime {
        SubframeTime::default().plus(self.subframes as i64)
    }

    pub fn totals(&self) -> impl Iterator<Item = UserTotals> {
        self.senders.iter().map(|sender| {
            let progress = sender.payload.progress();
            let queue = sender.payload.queue();
            let packet_bytes = queue.and_then(|queue| queue.packets).map(|packets| packets.bytes);
            UserTotals {
                bytes: progress
                    .map(|progress| progress.bytes)
                    .or(packet_bytes)
                    .unwrap_or(sender.totals.bytes),
                complete: progress.map(|progress| progress.complete),
                receipt: progress.and_then(|progress| progress.receipt),
                is_idle: queue.map_or(sender.totals.is_idle, |queue| queue.is_empty),
                queue,
                ..sender.totals
            }
        })
    }

    /// For each user. See [`Payload::missed_packets`].
    pub fn missed_packets(&self) -> impl Iterator<Item = u64> {
        self.senders.iter().map(|sender| sender.payload.missed_packets())
    }

    /// Lets each payload take in what has come for the next subframe.
    pub fn poll(&mut self) -> Result<()> {
        self.senders.iter_mut().try_for_each(|sender| {
            sender.payload.poll(self.subframes)?;
            // A report's size is known only once the reverse cell has been heard.
            sender.check_room()
        })
    }

    /// Makes the next subframe of the repeating schedule.
    pub fn next(&mut self, subframe: &mut TxSubframe) -> Result<()> {
        self.poll()?;
        let mut allocation = std::mem::take(&mut self.allocation);
        self.downlink.scheduled(&self.steps, self.subframes, &mut allocation);
        let info = &self.downlink.info;
        for grant in allocation.grants.iter_mut().filter(|_| !info.fixed) {
            let sender = &mut self.senders[info.user_index(grant.user_id).unwrap_or(0)];
            grant.harq = Harq::in_turn(sender.transmissions, info.transmissions);
            sender.transmissions += 1;
        }
        let outcome = self.next_with(&allocation, subframe);
        self.allocation = allocation;
        outcome
    }

    /// Makes the next subframe from a scheduler's allocation, which [`Downlink::settle`] has seen.
    pub fn next_with(&mut self, allocation: &Allocation, subframe: &mut TxSubframe) -> Result<()> {
        let time = self.time();
        subframe.cell_id = self.downlink.info.cell.id;
        subframe.time = time;
        subframe.plan = None;
        let plan = self.downlink.plan(allocation, time)?;
        subframe.blocks.clear();
        for (user, &grant) in allocation.grants.iter().enumerate() {
            let sender =
                &mut self.senders[self.downlink.info.user_index(grant.user_id).unwrap_or(0)];
            let (size, payload) = entry_at(&mut sender.processes, grant.harq.process.into());
            let symbols = plan.user_bins(user).len();
            if grant.harq.attempt == 0 {
                payload.clear();
                let new_size = grant.mcs.transport_size(symbols, time.is_first());
                let Some(new_size) = new_size.filter(|_| !self.downlink.info.is_cut_short(time))
                else {
                    continue;
                };
                *size = new_size;
                payload.resize(size.payload_bytes(), 0);
                let kind = sender.payload.fill(grant.user_id, time, &mut payload[1..])?;
                if kind.is_none() {
                    Prbs.fill(grant.user_id, time, &mut payload[1..])?;
                }
                sender.totals.complete_block(kind, payload);
            }
            if !payload.is_empty() && symbols > 0 {
                let block = subframe.blocks.push_used();
                block.user = user;
                block.grant = grant;
                block.transmission = grant.transmission(*size, symbols);
                block.payload.clone_from(payload);
            }
        }
        subframe.plan = Some(plan);
        self.write_control(time, allocation, subframe);
        self.subframes += 1;
        Ok(())
    }

    fn write_control(
        &mut self,
        time: SubframeTime,
        allocation: &Allocation,
        subframe: &mut TxSubframe,
    ) {
        self.known.write(time, &mut subframe.grid);
        if time.is_first() {
            let count = self.pages.len().min(PAGES_PER_FRAME);
            let first = count * (self.subframes as usize / SUBFRAMES_PER_FRAME);
            self.broadcast
                .set_pages((first..first + count).map(|turn| self.pages[turn % self.pages.len()]));
        }
        self.broadcast.transmit(time, &mut subframe.grid);
        let mut words = [0; MOST_ACK_CHANNELS];
        let channels = self.downlink.info.format.ack_channels();
        if let Some(source) = self.acks.as_mut().filter(|_| !time.is_first()) {
            (0..channels).for_each(|index| words[index] = source(self.subframes, index));
        }
        let acks = self.acks.as_ref().map(|_| &words[..]);
        self.downlink.signalling.transmit(time, allocation, acks, &mut subframe.grid);
    }
}
