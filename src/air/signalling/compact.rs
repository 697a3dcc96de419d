//! Where the compact grant message lies: in the reference symbol, and in as many data bins as it
//! needs beyond that, whoever's they are.

use super::compact_format::{CompactFormat, following};
use super::{Carrier, Channel, ControlReport, ControlUse, Format, Received, Signalling};
use crate::air::broadcast::split_reference_bins;
use crate::air::fields::{write_flag, write_number, write_resource};
use crate::air::mib::Mib;
use crate::air::scrambling::Sequence;
use crate::air::{Allocation, GrantContext, MAX_USERS, SubframeTime};
use crate::coding::bits::Bits;
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::grid::{Bin, Canvas, Layout, Resource};

/// The message's room in one kind of subframe.
struct Room {
    /// The data places that it takes.
    places: Vec<u16>,
    bins: Vec<Bin>,
}

impl Room {
    /// `None` if the message would take over half of the data bins.
    fn new(
        reference: Vec<Bin>,
        wanted: usize,
        width: usize,
        layout: &Layout,
        first: bool,
    ) -> Option<Self> {
        let mut open: Vec<u16> = (0..)
            .zip(&layout.data)
            .filter(|(_, bin)| layout.is_open(**bin, first))
            .map(|(place, _)| place)
            .collect();
        let count = wanted.saturating_sub(reference.len());
        if 2 * count > open.len() || open.is_empty() {
            return None;
        }
        // Evenly over the subcarriers, so that no user pays for all of it.
        open.sort_by_key(|&place| usize::from(place) % width);
        let places: Vec<u16> = (0..count).map(|index| open[index * open.len() / count]).collect();
        let bins =
            reference.into_iter().chain(layout.open_bins(places.iter().copied(), first)).collect();
        Some(Self { places, bins })
    }
}

pub struct Compact {
    info: GrantContext,
    format: CompactFormat,
    /// In other subframes, and in subframe 0, which may have no grants.
    rooms: [Option<Room>; 2],
    carrier: Carrier,
    message: Bits,
    /// The latest message with a good CRC.
    heard: Bits,
}

impl Compact {
    pub fn new(
        mib: &Mib,
        info: &GrantContext,
        format: &CompactFormat,
        layout: &Layout,
    ) -> Result<Self> {
        let width = info.cell.data_subcarriers();
        let ordinary =
            Room::new(split_reference_bins(mib, layout).1, format.bins, width, layout, false);
        if ordinary.is_none() {
            return Err(Error::config(format!(
                "too many users for the control channel: the grants of {} need {} bins, which is over half of a subframe at {}; use fewer users or resources, or a wider cell",
                info.name_users(),
                format.bins,
                info.cell.bandwidth,
            )));
        }
        let open =
            layout.reference_control.iter().copied().filter(|&bin| layout.is_open(bin, true));
        Ok(Self {
            info: info.clone(),
            format: format.clone(),
            rooms: [ordinary, Room::new(open.collect(), format.bins, width, layout, true)],
            carrier: Carrier::new(
                mib.seeds(),
                Sequence::COMPACT,
                Channel::COMPACT,
                format.message_bits,
            ),
            message: Bits::default(),
            heard: Bits::default(),
        })
    }
}

impl Signalling for Compact {
    fn reserve(&self, _: &Allocation, first: bool, canvas: &mut Canvas) -> Result<()> {
        if let Some(room) = &self.rooms[usize::from(first)] {
            canvas.reserve(room.places.iter().copied());
        }
        Ok(())
    }

    fn trim_first(&self, allocation: &mut Allocation) {
        if self.rooms[1].is_none() {
            allocation.clear();
        }
    }

    fn transmit(
        &mut self,
        time: SubframeTime,
        allocation: &Allocation,
        _: Option<&[u16]>,
        grid: &mut [Complex32],
    ) {
        if let Some(room) = &self.rooms[usize::from(time.is_first())] {
            self.format.write_message(&self.info, allocation, &mut self.message);
            self.carrier.send(time, &mut self.message, &room.bins, grid);
        }
    }

    fn receive(
        &mut self,
        time: SubframeTime,
        received: Received,
        allocation: &mut Allocation,
        report: &mut ControlReport,
    ) {
        allocation.clear();
        // With repeats, subframe 0 is empty, and its message is not the fixed one.
        let is_empty = time.is_first() && self.info.transmissions > 1;
        let Some(room) = self.rooms[usize::from(time.is_first())].as_ref().filter(|_| !is_empty)
        else {
            return;
        };
        self.carrier.accumulate(time, &room.bins, received.matched);
        if self.carrier.decode(self.info.fixed, &mut self.message, report) {
            self.heard.clear();
            self.heard.push_range(&self.message, 0..self.format.message_bits);
        } else if !self.info.fixed {
            return;
        }
        if self.format.read_message(&self.info, &self.heard, allocation).is_none() {
            allocation.clear();
        }
    }

    fn extent(&self, first: bool) -> usize {
        let last = self.rooms[usize::from(first)].as_ref().and_then(|room| room.bins.iter().max());
        last.map_or(0, |&bin| usize::from(bin) + 1)
    }

    fn uses(&self, _: &Allocation, first: bool) -> Vec<ControlUse> {
        let used = |room: &Room| ControlUse {
            channel: Channel::COMPACT,
            bins: room.bins.clone(),
            bits: self.carrier.bits as f64,
        };
        self.rooms[usize::from(first)].iter().map(used).collect()
    }
}

impl Format for CompactFormat {
    fn write(&self, kinds: &[&str], bits: &mut Bits) {
        for number in [self.slots, self.message_bits, self.bins, self.units.len()] {
            write_number(bits, number);
        }
        let mut last: Option<&Resource> = None;
        for unit in &self.units {
            let follows =
                |moves_on: &bool| last.and_then(|last| following(last, *moves_on)) == Some(*unit);
            let moves_on = [false, true].into_iter().find(follows);
            write_flag(bits, moves_on.is_some());
            match moves_on {
                Some(moves_on) => write_flag(bits, moves_on),
                None => write_resource(bits, kinds, unit),
            }
            last = Some(unit);
        }
    }

    fn signalling(
        &self,
        mib: &Mib,
        info: &GrantContext,
        layout: &Layout,
    ) -> Result<Box<dyn Signalling>> {
        Ok(Box::new(Compact::new(mib, info, self, layout)?))
    }

    fn is_compact(&self) -> bool {
        true
    }

    fn max_users(&self) -> usize {
        if self.slots == 0 { MAX_USERS } else { self.slots }
    }
}
