//! The cyclic redundancy checks of TS 36.212 clause 5.1.1.

use crc::{CRC_16_XMODEM, CRC_24_LTE_A, CRC_24_LTE_B, Crc, Table};

use super::bits::Bits;

pub type Crc24 = Crc<u32, Table<16>>;

/// Guards a transport block.
pub static CRC24A: Crc24 = Crc24::new(&CRC_24_LTE_A);
/// Guards each code block of a transport block that has several.
pub static CRC24B: Crc24 = Crc24::new(&CRC_24_LTE_B);
static CRC16: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);

pub const CRC16_BITS: usize = 16;
pub const CRC24_BYTES: usize = 3;

pub fn append_crc24(crc: &Crc24, bytes: &mut Vec<u8>) {
    let checksum = crc.checksum(bytes).to_be_bytes();
    bytes.extend(&checksum[1..]);
}

/// Appends the 16-bit CRC, added modulo 2 to `mask`.
pub fn append_crc16(bits: &mut Bits, mask: u16) {
    bits.push_field((crc16(bits, bits.len()) ^ mask).into(), CRC16_BITS);
}

/// The mask that [`append_crc16`] was given, if `bits` arrived without error.
pub fn crc16_mask(bits: &Bits) -> u16 {
    let len = bits.len() - CRC16_BITS;
    crc16(bits, len) ^ bits.field(len, CRC16_BITS) as u16
}

fn crc16(bits: &Bits, len: usize) -> u16 {
    // The register starts at zero, so zeros in front of a partial first byte change nothing.
    let mut digest = CRC16.digest();
    digest.update(&[bits.field(0, len % 8) as u8]);
    (len % 8..len).step_by(8).for_each(|start| digest.update(&[bits.field(start, 8) as u8]));
    digest.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crc_of_a_single_one_is_the_polynomial() {
        let mut bits = Bits::default();
        bits.push_field(1, 11);
        append_crc16(&mut bits, 0x00ff);
        // D^16 + D^12 + D^5 + 1
        assert_eq!(bits.field(11, 16), 0x1021 ^ 0x00ff);
        assert_eq!(crc16_mask(&bits), 0x00ff);
    }
}
