//! The first stage: decides each subframe's allocation, draws its payloads and writes its control.

use super::payload::Payload;
use super::subframe::TxSubframe;
use crate::air::broadcast::{Broadcast, PAGES_PER_FRAME};
use crate::air::signalling::MOST_DHICH;
use crate::air::{Allocation, Downlink, Harq, KnownSymbols, SubframeTime};
use crate::coding::transport::TransportSize;
use crate::error::{Error, Result};
use crate::grid::{Plan, SUBFRAMES_PER_FRAME};

/// Gives the 16 ACK/NACK bits of a DHICH, from the subframe's count and the channel's index.
pub type AckSource = Box<dyn FnMut(u64, usize) -> u16 + Send>;

#[derive(Debug, Clone, Copy, Default)]
pub struct UserTotals {
    pub id: u16,
    pub blocks: u64,
    pub bytes: u64,
    /// For a file, whether all of it was sent.
    pub complete: Option<bool>,
}

struct Sender {
    payload: Payload,
    totals: UserTotals,
    /// Each HARQ process's latest block.
    processes: [(TransportSize, Vec<u8>); Harq::PROCESSES],
    /// The transmissions so far, which number the repeats under a changing schedule.
    transmissions: usize,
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
    /// `payloads` has one entry for each of the downlink's users.
    pub fn new(
        downlink: Downlink,
        steps: Vec<Allocation>,
        payloads: Vec<Payload>,
        acks: Option<AckSource>,
    ) -> Result<Self> {
        let mut broadcast = Broadcast::new(&downlink.master, &downlink.layout)?;
        broadcast.set_info(&downlink.info.write());
        let pages =
            downlink.info.cell.options.list("pages")?.unwrap_or_default().iter().map(|&id| {
                u16::try_from(id).map_err(|_| {
                    Error::config(format!("cannot page {id}: an id is 0 to 65535"))
                        .at_key("cell.pages")
                })
            });
        let senders = downlink.info.users.iter().zip(payloads).map(|(user, payload)| Sender {
            payload,
            totals: UserTotals { id: user.0, ..UserTotals::default() },
            processes: Default::default(),
            transmissions: 0,
        });
        Ok(Self {
            known: KnownSymbols::new(downlink.master),
            pages: pages.collect::<Result<_>>()?,
            senders: senders.collect(),
            downlink,
            steps,
            broadcast,
            acks,
            allocation: Allocation::default(),
            subframes: 0,
        })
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
        let mut served = vec![false; self.senders.len()];
        for (index, step) in self.steps.iter().enumerate() {
            self.downlink.plan_into(step, false, &mut plan)?;
            // A step that only ever falls on subframe 0 may never be sent.
            let recurs = index % SUBFRAMES_PER_FRAME != 0
                || !self.steps.len().is_multiple_of(SUBFRAMES_PER_FRAME);
            for (user, grant) in step.grants.iter().enumerate() {
                let id = grant.user_id;
                let mcs = grant.mcs;
                let bins = plan.user_bins(user).len();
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
                served[self.downlink.info.user_index(id).unwrap_or(0)] |= recurs;
            }
        }
        match served.iter().position(|served| !served) {
            Some(user) => Err(Error::config(format!(
                "user {} is never scheduled outside subframe 0; give it resources",
                self.senders[user].totals.id
            ))),
            None => Ok(warnings),
        }
    }

    /// The subframes made so far.
    pub fn subframes(&self) -> u64 {
        self.subframes
    }

    pub fn time(&self) -> SubframeTime {
        SubframeTime::default().plus(self.subframes as i64)
    }

    pub fn totals(&self) -> impl Iterator<Item = UserTotals> {
        self.senders.iter().map(|sender| match &sender.payload {
            Payload::Prbs => sender.totals,
            Payload::File(file) => UserTotals {
                bytes: file.bytes_sent(),
                complete: Some(file.is_sent_whole()),
                ..sender.totals
            },
        })
    }

    /// Makes the next subframe of the repeating schedule.
    pub fn next(&mut self, subframe: &mut TxSubframe) -> Result<()> {
        let mut allocation = std::mem::take(&mut self.allocation);
        allocation.copy_from(&self.steps[(self.subframes % self.steps.len() as u64) as usize]);
        self.downlink.settle(self.time(), &mut allocation);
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
        let plan = self.downlink.plan(allocation, time.is_first())?;
        subframe.blocks.clear();
        for (user, &grant) in allocation.grants.iter().enumerate() {
            let sender =
                &mut self.senders[self.downlink.info.user_index(grant.user_id).unwrap_or(0)];
            let (size, payload) = &mut sender.processes[usize::from(grant.harq.process)];
            let symbols = plan.user_bins(user).len();
            if grant.harq.attempt == 0 {
                payload.clear();
                let Some(new_size) = grant.mcs.transport_size(symbols, time.is_first()) else {
                    continue;
                };
                *size = new_size;
                payload.resize(size.payload_bytes(), 0);
                sender.payload.fill(grant.user_id, time, sender.totals.blocks, payload)?;
                sender.totals.blocks += 1;
                sender.totals.bytes += payload.len() as u64 - 1;
            }
            if !payload.is_empty() {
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
        let mut words = [0; MOST_DHICH];
        let channels = self.downlink.info.format.dhich_count();
        if let Some(source) = self.acks.as_mut().filter(|_| !time.is_first()) {
            (0..channels).for_each(|index| words[index] = source(self.subframes, index));
        }
        let acks = self.acks.as_ref().map(|_| &words[..]);
        self.downlink.signalling.transmit(time, allocation, acks, &mut subframe.grid);
    }
}
