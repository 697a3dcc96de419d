//! From equalized slots to transport blocks: those of system information, and one identity's.

use super::block_size::{self, Sizing};
use super::control::Control;
use super::control_region::Region;
use super::dci::{Grant, SI_RNTI};
use super::harq::{Combiner, Process};
use super::shared_channel::SharedChannel;
use super::tdd::{self, Shape, TddConfig};
use super::{Cell, rrc};
use crate::air::SubframeTime;
use crate::coding::transport::{Transmission, TransportSize};
use crate::dsp::Complex32;
use crate::dsp::qam::Modulation;
use crate::error::Result;
use crate::grid::SUBFRAME_S;
use crate::rx::RxSubframe;
use crate::stage::{Emit, Recycled, Stage, entry_at};

/// TS 36.321 5.3.1: the order of the redundancy versions of system information.
const VERSIONS: [u8; 4] = [0, 2, 3, 1];
/// A block is sent again no sooner than its NACK, four subframes later (TS 36.213 10.2).
const MIN_REPEAT_S: f64 = 3.5e-3;
/// And is given up long before this.
const MAX_REPEAT_S: f64 = 0.2;
/// The repeats of a message other than SIB1 lie in one window, of at most 40 ms (TS 36.331 5.2.3).
const WINDOW_S: f64 = 0.04;
/// The symbols kept of a block, for the pictures.
const SAMPLED_SYMBOLS: usize = 128;

#[derive(Default)]
pub struct Block {
    pub rnti: u16,
    pub modulation: Option<Modulation>,
    /// False for a user's block that has been sent before, and for one that failed because the
    /// stream begins or ends in it.
    pub is_new: bool,
    /// Whether it was decoded in this subframe. Only then is `payload` the block.
    pub good: bool,
    pub payload: Vec<u8>,
    /// Some of its equalized symbols.
    pub sample: Vec<Complex32>,
}

impl Block {
    pub fn is_system_information(&self) -> bool {
        self.rnti == SI_RNTI
    }
}

/// LTE's subframe of 1 ms.
#[derive(Default)]
pub struct Subframe {
    pub slots: [RxSubframe; 2],
    pub blocks: Recycled<Block>,
}

impl Subframe {
    /// The frame number of the second slot, by when a master block may have corrected it.
    pub fn frame(&self) -> usize {
        self.slots[1].time.frame()
    }

    pub fn number(&self) -> usize {
        self.slots[1].time.subframe() / 2
    }

    /// The blocks that begin in it, and those that were decoded in it.
    pub fn block_counts(&self) -> (usize, usize) {
        let count = |wanted: fn(&&Block) -> bool| self.blocks.iter().filter(wanted).count();
        (count(|block| block.is_new), count(|block| block.good))
    }

    pub fn start_s(&self) -> f64 {
        self.slots[0].measurement.start_s
    }
}

/// Pairs the slots, and decodes them while the capture holds the whole cell.
pub struct Decoder {
    rnti: Option<u16>,
    subframe: Subframe,
    /// The lock and the time of the first slot, while it waits for the second.
    waiting: Option<(Option<u64>, SubframeTime)>,
    cell: Option<CellDecoder>,
}

impl Decoder {
    pub fn new(rnti: Option<u16>) -> Self {
        Self { rnti, subframe: Subframe::default(), waiting: None, cell: None }
    }
}

impl Stage for Decoder {
    type Input = RxSubframe;
    type Output = Subframe;

    fn process(&mut self, slot: &mut RxSubframe, emit: Emit<Subframe>) -> Result<()> {
        let lock = slot.lock_number();
        let time = slot.time;
        let is_second = time.subframe() % 2 == 1;
        let cell = slot.lte.and_then(|slot| Cell::of(&slot.lock.found));
        std::mem::swap(slot, &mut self.subframe.slots[usize::from(is_second)]);
        let first = std::mem::replace(&mut self.waiting, (!is_second).then_some((lock, time)));
        let is_paired =
            first.is_some_and(|first| first.0 == lock && first.1.subframe() + 1 == time.subframe());
        let Some(cell) = cell.filter(|_| is_paired) else { return Ok(()) };
        self.subframe.blocks.clear();
        if self.subframe.slots[0].channel_estimate.len() == cell.subcarriers() {
            self.cell.take_if(|known| !known.cell.is_like(cell));
            let decoder = self.cell.get_or_insert_with(|| CellDecoder::new(cell));
            decoder.decode(&mut self.subframe, self.rnti);
        }
        emit(&mut self.subframe)
    }
}

struct CellDecoder {
    cell: Cell,
    tdd: Option<TddConfig>,
    /// The shapes that the current subframe may have.
    shapes: Vec<Shape>,
    control: Control,
    channel: SharedChannel,
    combiner: Combiner,
    /// The processes for SIB1 and for the other messages, and the user's.
    broadcasts: [Process; 2],
    processes: Vec<Process>,
    /// A new lock may go back over subframes that begin before this, which have given their blocks.
    decoded_s: f64,
}

/// One way of reading a grant's block.
#[derive(Clone, Copy)]
struct Reading {
    shape: Shape,
    size: TransportSize,
    redundancy_version: u8,
}

impl CellDecoder {
    fn new(cell: Cell) -> Self {
        Self {
            cell,
            tdd: None,
            shapes: Vec::new(),
            control: Control::new(cell),
            channel: SharedChannel::default(),
            combiner: Combiner::default(),
            broadcasts: Default::default(),
            processes: Vec::new(),
            decoded_s: f64::MIN,
        }
    }

    fn decode(&mut self, subframe: &mut Subframe, rnti: Option<u16>) {
        if subframe.start_s() < self.decoded_s {
            return;
        }
        tdd::list_shapes(self.cell, self.tdd, subframe.number(), &mut self.shapes);
        let Some((region, grants)) = self.find_grants(&subframe.slots[0], rnti) else { return };
        for grant in grants.into_iter().flatten() {
            self.decode_block(subframe, region, &grant);
        }
        self.decoded_s = subframe.start_s() + SUBFRAME_S;
    }

    /// Finds the grants of system information and of the user, from the first region that has
    /// either. Only the shapes that agree with it are kept.
    fn find_grants(
        &mut self,
        slot: &RxSubframe,
        rnti: Option<u16>,
    ) -> Option<(Region, [Option<Grant>; 2])> {
        let number = slot.time.subframe() / 2;
        for cfi in self.control.read_cfis(slot) {
            for factor in 0..=tdd::MAX_PHICH_FACTOR {
                let agrees = |shape: &Shape| shape.phich_factor == factor;
                let region = Region::new(self.cell, number, cfi, factor);
                let Some(region) = region.filter(|_| self.shapes.iter().any(agrees)) else {
                    continue;
                };
                self.control.open(region, number);
                let grants = [Some(SI_RNTI), rnti].map(|rnti| self.control.find(slot, rnti?));
                if grants.iter().any(Option::is_some) {
                    self.shapes.retain(agrees);
                    return Some((region, grants));
                }
            }
        }
        None
    }

    fn decode_block(&mut self, subframe: &mut Subframe, region: Region, grant: &Grant) {
        let start_s = subframe.start_s();
        let is_cut = subframe.slots.iter().filter_map(|slot| slot.lte).any(|slot| slot.is_cut);
        // TS 36.331 5.2.1.2.
        let is_sib1 = subframe.number() == 5 && subframe.frame().is_multiple_of(2);
        let versions = match (&grant.redundancy_version, is_sib1) {
            (Some(version), _) => std::slice::from_ref(version),
            (None, true) => &VERSIONS[subframe.frame() / 2 % 4..][..1],
            // It counts from the window's start, which only SIB1 tells.
            (None, false) => &VERSIONS[..],
        };
        let Self { cell, shapes, channel, combiner, .. } = self;
        let (process, repeats_s) = match (grant.rnti, is_sib1) {
            (SI_RNTI, true) => (&mut self.broadcasts[0], 0.0..MAX_REPEAT_S),
            (SI_RNTI, false) => (&mut self.broadcasts[1], 0.0..WINDOW_S),
            _ => (entry_at(&mut self.processes, grant.process), MIN_REPEAT_S..MAX_REPEAT_S),
        };
        let follows = repeats_s.contains(&(start_s - process.start_s))
            && (grant.rnti == SI_RNTI || grant.ndi == process.ndi);
        let earlier_size = process.size.filter(|_| follows);
        let readings = shapes.iter().flat_map(|&shape| {
            let size = size_of(grant, shape, earlier_size);
            versions.iter().filter_map(move |&redundancy_version| {
                Some(Reading { shape, size: size?, redundancy_version })
            })
        });
        let Some(first) = readings.clone().next() else { return };
        let block = subframe.blocks.push_used();
        let demap = |channel: &mut SharedChannel, reading: Reading| {
            channel.demap(*cell, &subframe.slots, grant, region.symbols..reading.shape.symbols);
            // TS 36.212 5.1.4.1.2: under transmit diversity, code blocks take symbols in pairs.
            let layers = cell.ports().min(2);
            Transmission {
                size: reading.size,
                symbols: channel.symbols.matched.len() / layers,
                bits_per_symbol: layers * grant.modulation.bits(),
                redundancy_version: reading.redundancy_version,
            }
        };
        let is_sure = readings.clone().nth(1).is_none();
        let proven = readings.filter(|_| !is_sure).find(|&reading| {
            let transmission = demap(channel, reading);
            combiner.decode_alone(transmission, &channel.soft, &mut block.payload)
        });
        let reading = proven.unwrap_or(first);
        let transmission = demap(channel, reading);
        channel.learn();
        let may_repeat = earlier_size == Some(reading.size);
        let is_decoded =
            combiner.decode(process, may_repeat, transmission, &channel.soft, &mut block.payload);
        // Test transmitters never change the NDI, so another payload is another block.
        let is_repeat = grant.rnti != SI_RNTI
            && may_repeat
            && (!is_decoded || process.payload.is_empty() || process.payload == block.payload);
        block.rnti = grant.rnti;
        block.modulation = Some(grant.modulation);
        block.is_new = !is_repeat && (is_decoded || !is_cut);
        block.good = is_decoded && (block.is_new || process.payload.is_empty());
        channel.symbols.sample(SAMPLED_SYMBOLS, &mut block.sample);
        process.ndi = grant.ndi;
        process.start_s = start_s;
        if block.good {
            process.payload.clone_from(&block.payload);
        } else if block.is_new {
            process.payload.clear();
        }
        if block.good && block.is_system_information() && is_sib1 {
            self.tdd = rrc::read_sib1(&block.payload).ok().and_then(|sib1| sib1.tdd).or(self.tdd);
        }
    }
}

fn size_of(grant: &Grant, shape: Shape, earlier: Option<TransportSize>) -> Option<TransportSize> {
    let blocks = grant.allocation.count();
    match grant.sizing {
        // TS 36.213 7.1.7: a special subframe counts as three quarters.
        Sizing::Row(row) if shape.is_special => {
            block_size::from_table(row, (3 * blocks / 4).max(1))
        }
        Sizing::Row(row) => block_size::from_table(row, blocks),
        Sizing::Fixed(size) => Some(size),
        Sizing::AsBefore => earlier,
    }
}
