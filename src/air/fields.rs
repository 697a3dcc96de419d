//! The fields of control messages. Whatever the bits, reading fails cleanly with `None`.

use crate::coding::bits::Bits;
use crate::grid::{MAX_FIELDS, Resource};

/// The bits that tell `choices` values apart.
pub fn width_for(choices: usize) -> usize {
    choices.next_power_of_two().ilog2() as usize
}

pub fn write_field(bits: &mut Bits, value: usize, width: usize) {
    bits.push_field(value as u64, width);
}

pub fn write_flag(bits: &mut Bits, flag: bool) {
    bits.push(flag.into(), 1);
}

/// An exponential Golomb code: value + 1 in binary, after one zero for each digit but its first.
pub fn write_number(bits: &mut Bits, value: usize) {
    let digits = (value as u64 + 1).ilog2() as usize + 1;
    bits.push(0, digits - 1);
    bits.push_field(value as u64 + 1, digits);
}

pub fn write_resources<'a>(
    bits: &mut Bits,
    kinds: &[&str],
    resources: impl Iterator<Item = &'a Resource> + Clone,
) {
    write_number(bits, resources.clone().count());
    resources.for_each(|resource| write_resource(bits, kinds, resource));
}

pub fn write_resource(bits: &mut Bits, kinds: &[&str], resource: &Resource) {
    let kind = kinds.iter().position(|kind| *kind == resource.kind()).unwrap_or(0);
    write_field(bits, kind, width_for(kinds.len()));
    write_number(bits, resource.fields().len() - 1);
    for field in resource.fields() {
        write_number(bits, field.start);
        write_number(bits, field.len() - 1);
    }
}

pub struct Reader<'a> {
    bits: &'a Bits,
    position: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bits: &'a Bits) -> Self {
        Self { bits, position: 0 }
    }

    pub fn wide_field(&mut self, width: usize) -> Option<u64> {
        let start = self.position;
        self.position += width;
        (self.position <= self.bits.len()).then(|| self.bits.field(start, width))
    }

    pub fn field(&mut self, width: usize) -> Option<usize> {
        self.wide_field(width)?.try_into().ok()
    }

    pub fn flag(&mut self) -> Option<bool> {
        Some(self.field(1)? == 1)
    }

    /// Reads what [`write_number`] wrote, if it is at most `limit`.
    pub fn number(&mut self, limit: usize) -> Option<usize> {
        let zeros = (0..=32).find(|_| self.flag() == Some(true))?;
        let value = (1 << zeros | self.wide_field(zeros)?) - 1;
        value.try_into().ok().filter(|&value| value <= limit)
    }

    pub fn resources(&mut self, kinds: &[&'static str]) -> Option<Vec<Resource>> {
        let count = self.number(self.bits.len())?;
        (0..count).map(|_| self.resource(kinds)).collect()
    }

    pub fn resource(&mut self, kinds: &[&'static str]) -> Option<Resource> {
        let limit = usize::from(u16::MAX);
        let kind = kinds.get(self.field(width_for(kinds.len()))?)?;
        let mut fields = [(0, 0); MAX_FIELDS];
        let fields = &mut fields[..=self.number(MAX_FIELDS - 1)?];
        for field in fields.iter_mut() {
            let first = self.number(limit)?;
            *field = (first, first + self.number(limit - first)?);
        }
        Some(Resource::from_bounds(kind, fields))
    }
}
