//! A packed string of bits.

use crate::dsp::simd::vectorized;

/// Bit `i` is bit `i % 64` of word `i / 64`. Unused bits are zero, and a spare zero word follows
/// so that any 64 bits can be read or appended without a branch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bits {
    words: Vec<u64>,
    len: usize,
}

impl Default for Bits {
    fn default() -> Self {
        Self { words: vec![0; 2], len: 0 }
    }
}

fn low_bits(value: u64, count: usize) -> u64 {
    if count < 64 { value & ((1 << count) - 1) } else { value }
}

/// Reverses the bits within each byte.
fn mirror_bytes(bytes: &mut [u8]) {
    vectorized!(_ => for byte in bytes {
        *byte = byte.reverse_bits();
    });
}

impl Bits {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.words.extend([0, 0]);
        self.len = 0;
    }

    /// All the words, the spare one included.
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    pub fn get(&self, index: usize) -> bool {
        self.words[index / 64] >> (index % 64) & 1 == 1
    }

    /// The 64 bits from `start` on, the first in the lowest place.
    #[inline]
    pub fn word_at(&self, start: usize) -> u64 {
        let pair = &self.words[start / 64..][..2];
        ((u128::from(pair[1]) << 64 | u128::from(pair[0])) >> (start % 64)) as u64
    }

    /// Appends the lowest `count` bits of `value`, lowest first.
    #[inline]
    pub fn push(&mut self, value: u64, count: usize) {
        let shifted = u128::from(low_bits(value, count)) << (self.len % 64);
        let pair = &mut self.words[self.len / 64..][..2];
        pair[0] |= shifted as u64;
        pair[1] = (shifted >> 64) as u64;
        self.len += count;
        if self.words.len() < self.len / 64 + 2 {
            self.words.push(0);
        }
    }

    /// Appends a number of `width` bits, most significant first.
    pub fn push_field(&mut self, value: u64, width: usize) {
        self.push(value.reverse_bits().unbounded_shr(64 - width as u32), width);
    }

    /// Reads what [`Self::push_field`] wrote at `start`.
    pub fn field(&self, start: usize, width: usize) -> u64 {
        self.word_at(start).reverse_bits().unbounded_shr(64 - width as u32)
    }

    /// Replaces the content with `len` bits that `write` puts into zeroed words.
    #[inline]
    pub fn rewrite(&mut self, len: usize, write: impl FnOnce(&mut [u64])) {
        self.words.clear();
        self.words.resize(len / 64 + 2, 0);
        self.len = len;
        self.edit(write);
    }

    /// Lets `change` alter the words that hold bits.
    #[inline]
    pub fn edit(&mut self, change: impl FnOnce(&mut [u64])) {
        change(&mut self.words[..self.len.div_ceil(64)]);
        self.words[self.len / 64] = low_bits(self.words[self.len / 64], self.len % 64);
    }

    /// Replaces the content with `bytes`, each most significant bit first.
    pub fn set_bytes(&mut self, bytes: &[u8]) {
        self.rewrite(8 * bytes.len(), |words| {
            let own = &mut bytemuck::cast_slice_mut(words)[..bytes.len()];
            own.copy_from_slice(bytes);
            mirror_bytes(own);
        });
    }

    /// Replaces `bytes` with these bits, most significant first, padded with zeros.
    #[cfg(test)]
    pub fn write_bytes(&self, bytes: &mut Vec<u8>) {
        bytemuck::cast_slice(&self.words)[..self.len.div_ceil(8)].clone_into(bytes);
        mirror_bytes(bytes);
    }

    /// Lets `write` append exactly `total` bits. For many bits this is faster than [`Self::push`].
    #[inline(always)]
    pub fn append(&mut self, total: usize, write: impl FnOnce(&mut Appender)) {
        let index = self.len / 64;
        let used = self.len % 64;
        self.pad_to(self.len + total);
        let mut appender =
            Appender { word: self.words[index], words: &mut self.words, index, used };
        write(&mut appender);
        appender.finish();
    }

    pub fn push_range(&mut self, other: &Self, range: std::ops::Range<usize>) {
        for start in range.clone().step_by(64) {
            self.push(other.word_at(start), (range.end - start).min(64));
        }
    }

    /// Appends zeros up to `len` bits.
    pub fn pad_to(&mut self, len: usize) {
        self.len = self.len.max(len);
        self.words.resize(self.len / 64 + 2, 0);
    }

    pub fn iter(&self) -> impl Iterator<Item = bool> {
        (0..self.len).map(|index| self.get(index))
    }
}

/// Keeps the word that is being filled in a register.
pub struct Appender<'a> {
    words: &'a mut [u64],
    word: u64,
    index: usize,
    used: usize,
}

impl<'a> Appender<'a> {
    #[inline(always)]
    pub fn new(words: &'a mut [u64]) -> Self {
        Self { words, word: 0, index: 0, used: 0 }
    }

    /// Stores the last word, for which there must be room even if it is empty.
    #[inline(always)]
    pub fn finish(self) {
        self.words[self.index] = self.word;
    }

    /// Appends the lowest `count` bits of `value`, from 1 to 64.
    #[inline(always)]
    pub fn push(&mut self, value: u64, count: usize) {
        let value = value & u64::MAX >> (64 - count);
        let filled = self.word | value << self.used;
        let spilt = value >> 1 >> (63 - self.used);
        self.words[self.index] = filled;
        let end = self.used + count;
        self.word = if end < 64 { filled } else { spilt };
        self.index += end / 64;
        self.used = end % 64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_cross_word_boundaries() {
        let mut bits = Bits::default();
        bits.push_field(0b101, 3);
        bits.push_field(7, 0);
        bits.push_field(0xfedc_ba98_7654_3210, 64);
        bits.append(8, |end| end.push(0xf01, 8));
        assert_eq!((bits.len(), bits.field(0, 3), bits.field(3, 0)), (75, 0b101, 0));
        assert_eq!((bits.field(3, 64), bits.field(67, 8)), (0xfedc_ba98_7654_3210, 0x80));
        let mut bytes = Vec::new();
        bits.write_bytes(&mut bytes);
        assert_eq!((bytes.len(), bytes[0], bytes[8]), (10, 0b1011_1111, 0b0001_0000));
    }
}
