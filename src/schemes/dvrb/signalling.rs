//! Paper E's signalling. The joint message lies in the reference symbol. In case 2 the users and
//! sizes move to an inline message, which punctures the pool.

use super::channels::{INLINE, INLINE_SEQUENCE, JOINT, JOINT_SEQUENCE};
use super::mapping::{DVRB, Pool};
use super::message::{Fields, JointFormat};
use crate::air::broadcast::split_reference_bins;
use crate::air::fields::{Reader, write_field, write_flag, write_number};
use crate::air::mib::Mib;
use crate::air::signalling::{Carrier, ControlReport, ControlUse, Format, Received, Signalling};
use crate::air::{Allocation, GrantContext, SubframeTime};
use crate::coding::bits::Bits;
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::grid::{Bin, Canvas, Layout, SUBFRAMES_PER_FRAME};

/// The subframes over which a fixed allocation's message may be spread.
const PERIODS: [usize; 6] = [1, 2, 4, 5, 10, SUBFRAMES_PER_FRAME];

/// The most bits that these bins may carry: code rate 2/3.
fn capacity_bits(bins: usize) -> usize {
    bins * 4 / 3
}

pub struct Joint {
    info: GrantContext,
    format: JointFormat,
    layout: Layout,
    /// This is only there to name users in errors.
    canvas: Canvas,
    /// The channel's bins in other subframes, and in subframe 0.
    bins: [Vec<Bin>; 2],
    period: usize,
    joint: Carrier,
    inline: Option<Carrier>,
    inline_bins: Vec<Bin>,
    messages: [Bits; 2],
    /// The latest joint and inline message with a good CRC.
    heard: [Bits; 2],
}

impl Joint {
    pub fn new(
        mib: &Mib,
        info: &GrantContext,
        format: JointFormat,
        layout: &Layout,
    ) -> Result<Self> {
        let ordinary = split_reference_bins(mib, layout).1;
        let first = layout
            .reference_control
            .iter()
            .copied()
            .filter(|&bin| layout.is_open(bin, true))
            .collect();
        let joint = Carrier::new(mib.seeds(), JOINT_SEQUENCE, JOINT, format.joint_bits);
        let periods = if info.fixed { &PERIODS[..] } else { &PERIODS[..1] };
        let is_strong =
            |period: &&usize| *period * ordinary.len() >= format.bins_per_bit * joint.bits;
        let period = *periods.iter().find(is_strong).unwrap_or(&periods[periods.len() - 1]);
        let limit = capacity_bits(period * ordinary.len());
        if joint.bits > limit {
            return Err(Error::config(format!(
                "too many users for the control channel: the grants of {} take {} bits, and the limit at {} is {limit}; use fewer users, a wider cell, a fixed allocation, or cell.signalling=inline or compact",
                info.name_users(),
                joint.bits,
                info.cell.bandwidth,
            )));
        }
        Ok(Self {
            info: info.clone(),
            format,
            layout: layout.clone(),
            canvas: Canvas::new(&info.cell),
            bins: [ordinary, first],
            period,
            joint,
            inline: (format.inline_bits > 0)
                .then(|| Carrier::new(mib.seeds(), INLINE_SEQUENCE, INLINE, format.inline_bits)),
            inline_bins: Vec::new(),
            messages: Default::default(),
            heard: Default::default(),
        })
    }

    fn pool_of(&self, allocation: &Allocation) -> Pool {
        Pool::new(&self.info.cell, &allocation.requests, &self.canvas)
            .unwrap_or(Pool::from_bitmap(0))
    }

    /// Spread evenly over the pool's subcarriers and in turn over the symbols, taking at most
    /// half of the pool. The bitmap alone decides them.
    fn inline_places(&self, pool: Pool) -> impl ExactSizeIterator<Item = u16> + use<> {
        let symbols = self.info.cell.data_symbols();
        let width = self.info.cell.data_subcarriers();
        let wanted =
            self.inline.as_ref().map_or(0, |inline| inline.bits * self.format.bins_per_bit);
        let count = wanted.min(pool.subcarriers() * symbols / 2);
        (0..count).map(move |i| {
            (i % symbols * width + pool.subcarrier(i * pool.subcarriers() / count)) as u16
        })
    }

    fn find_inline_bins(&mut self, pool: Pool, first: bool) {
        let places = self.inline_places(pool);
        self.inline_bins.clear();
        self.inline_bins.extend(self.layout.open_bins(places, first));
    }

    /// Whether subframe 0 alone has too few bins for the joint message at rate 1/2.
    fn first_is_thin(&self) -> bool {
        self.bins[1].len() < self.joint.bits
    }

    /// Decodes what is due, and reads the latest good messages into `allocation`.
    fn listen(
        &mut self,
        time: SubframeTime,
        matched: &[Complex32],
        allocation: &mut Allocation,
        report: &mut ControlReport,
    ) -> Option<()> {
        let fixed = self.info.fixed;
        let first = time.is_first();
        // With repeats, subframe 0 is empty, and its message is not the fixed one.
        let audible = !(first && (self.first_is_thin() || self.info.transmissions > 1));
        let due = audible && (time.subframe() + 1).is_multiple_of(self.period);
        if audible {
            self.joint.accumulate(time, &self.bins[usize::from(first)], matched);
        }
        if due && self.joint.decode(fixed, &mut self.messages[0], report) {
            std::mem::swap(&mut self.heard[0], &mut self.messages[0]);
        }
        let mut reader = Reader::new(&self.heard[0]);
        let fields = Fields { info: &self.info, format: self.format };
        let pool = fields.read_localized(&mut reader, allocation)?;
        if self.inline.is_none() {
            return fields.read_distributed(&mut reader, &pool, allocation);
        }
        self.find_inline_bins(pool, first);
        let inline = self.inline.as_mut()?;
        if audible && self.inline_bins.len() >= if first { inline.bits } else { 1 } {
            inline.accumulate(time, &self.inline_bins, matched);
            if inline.decode(fixed, &mut self.messages[1], report) {
                std::mem::swap(&mut self.heard[1], &mut self.messages[1]);
            }
        }
        let fields = Fields { info: &self.info, format: self.format };
        fields.read_distributed(&mut Reader::new(&self.heard[1]), &pool, allocation)
    }
}

impl Signalling for Joint {
    fn reserve(&self, allocation: &Allocation, _: bool, canvas: &mut Canvas) -> Result<()> {
        let Some(inline) = &self.inline else { return Ok(()) };
        let places = self.inline_places(self.pool_of(allocation));
        let limit = capacity_bits(places.len());
        if places.len() > 0 && inline.bits > limit {
            return Err(Error::config(format!(
                "too many users for the control channel: the inline grants of {} take {} bits, and the limit in this pool is {limit}; use fewer users or a larger pool",
                self.info.name_users(),
                inline.bits,
            )));
        }
        canvas.reserve(places);
        Ok(())
    }

    fn trim_first(&self, allocation: &mut Allocation) {
        let inline_bins =
            self.layout.open_bins(self.inline_places(self.pool_of(allocation)), true).count();
        let inline_is_thin = self.inline.as_ref().is_some_and(|inline| inline_bins < inline.bits);
        if !self.info.fixed {
            allocation.retain(|resource| {
                !(self.first_is_thin() || (inline_is_thin && resource.kind() == DVRB))
            });
        }
    }

    fn transmit(
        &mut self,
        time: SubframeTime,
        allocation: &Allocation,
        _: Option<&[u16]>,
        grid: &mut [Complex32],
    ) {
        let pool = self.pool_of(allocation);
        Fields { info: &self.info, format: self.format }.write(
            allocation,
            &pool,
            self.inline.is_some(),
            &mut self.messages,
        );
        self.joint.send(
            time,
            &mut self.messages[0],
            &self.bins[usize::from(time.is_first())],
            grid,
        );
        self.find_inline_bins(pool, time.is_first());
        if let Some(inline) = &mut self.inline {
            inline.send(time, &mut self.messages[1], &self.inline_bins, grid);
        }
    }

    fn receive(
        &mut self,
        time: SubframeTime,
        received: Received,
        allocation: &mut Allocation,
        report: &mut ControlReport,
    ) {
        if !self.info.fixed {
            self.heard.iter_mut().for_each(Bits::clear);
        }
        allocation.clear();
        // If only the inline message is lost, the localized users still have their grants.
        let _complete = self.listen(time, received.matched, allocation, report);
    }

    fn extent(&self, first: bool) -> usize {
        let last = self.bins[usize::from(first)].iter().max().filter(|_| self.inline.is_none());
        last.map_or(usize::MAX, |&bin| usize::from(bin) + 1)
    }

    fn uses(&self, allocation: &Allocation, first: bool) -> Vec<ControlUse> {
        let bits = self.joint.bits as f64 / self.period as f64;
        let joint =
            ControlUse { channel: JOINT, bins: self.bins[usize::from(first)].clone(), bits };
        let inline = self.inline.as_ref().map(|inline| {
            let bins = self
                .layout
                .open_bins(self.inline_places(self.pool_of(allocation)), first)
                .collect();
            ControlUse { channel: INLINE, bins, bits: inline.bits as f64 }
        });
        std::iter::once(joint).chain(inline).collect()
    }

    fn weakness(&self) -> Option<String> {
        let has = self.bins[0].len();
        let needs = self.format.bins_per_bit * self.joint.bits;
        (!self.info.fixed && self.format.is_weak(has)).then(|| {
            format!("the grants have {has} bins a subframe and would need {needs} to outlast the data; use cell.signalling=compact, a wider cell or a fixed allocation")
        })
    }
}

impl Format for JointFormat {
    fn write(&self, _: &[&str], bits: &mut Bits) {
        write_flag(bits, self.link_fields);
        write_field(bits, self.count_bits, 4);
        write_field(bits, self.size_bits, 4);
        write_field(bits, self.bins_per_bit - 1, 4);
        [self.size_step - 1, self.joint_bits, self.inline_bits]
            .into_iter()
            .for_each(|number| write_number(bits, number));
    }

    fn signalling(
        &self,
        mib: &Mib,
        info: &GrantContext,
        layout: &Layout,
    ) -> Result<Box<dyn Signalling>> {
        Ok(Box::new(Joint::new(mib, info, *self, layout)?))
    }
}
