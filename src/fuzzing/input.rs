//! Turns a fuzzer's bytes into choices, pieces and bits.

use crate::air::Schemes;
use crate::coding::bits::Bits;
use crate::config::{Document, Settings};

/// Takes an input apart from the front. Past its end there are zeros.
pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn take(&mut self, count: usize) -> &'a [u8] {
        self.0.split_off(..count.min(self.0.len())).unwrap_or_default()
    }

    pub fn byte(&mut self) -> usize {
        self.take(1).first().map_or(0, |&byte| byte.into())
    }

    pub fn word(&mut self) -> u16 {
        (self.byte() << u8::BITS | self.byte()) as u16
    }

    pub fn flag(&mut self) -> bool {
        self.byte() % 2 == 1
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.byte() % choices.len()]
    }

    /// A byte gives its length.
    pub fn piece(&mut self) -> Option<&'a [u8]> {
        let is_left = !self.0.is_empty();
        let length = self.byte();
        is_left.then(|| self.take(length))
    }
}

pub fn bits_of(bytes: &[u8]) -> Bits {
    let mut bits = Bits::default();
    bytes.iter().for_each(|&byte| bits.push_field(byte.into(), 8));
    bits
}

/// The last byte is filled with zeros.
pub fn bytes_of(mut bits: Bits) -> Vec<u8> {
    bits.pad_to(bits.len().next_multiple_of(8));
    (0..bits.len()).step_by(8).map(|start| bits.field(start, 8) as u8).collect()
}

pub fn settings(toml: &str) -> Settings {
    Settings::read(&Document::parse(toml, "fuzzing").unwrap(), &Schemes::default()).unwrap()
}

/// What [`Input::piece`] reads as these bytes.
pub fn piece(bytes: &[u8]) -> Vec<u8> {
    [&[bytes.len().try_into().unwrap()], bytes].concat()
}
