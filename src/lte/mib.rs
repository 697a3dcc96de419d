//! Reads the master information block (TS 36.211 6.6, TS 36.212 5.3.1) from a frame's start.

use super::cell::BANDWIDTHS;
use super::diversity::Symbols;
use super::references::{self, SPACING};
use crate::air::signalling::Received;
use crate::coding::bits::Bits;
use crate::coding::convolutional::{Code, Codec};
use crate::coding::crc::{CRC16_BITS, crc16_mask};
use crate::coding::gold::Gold;
use crate::dsp::{Complex32, vector};
use crate::grid::{Bin, CyclicPrefix, MIB_SUBCARRIERS};
use crate::rx::MAX_PORTS;
use crate::rx::search::centre::{MIN_COHERENCE, SMOOTHING_REACHES};
use crate::rx::search::{Duplex, LteCell, Slots, centre};

const MIB_BITS: usize = 24;
/// They open the frame's second slot.
pub const PBCH_SYMBOLS: usize = 4;
/// The least agreement with the soft bits. The best codeword for pure noise agrees by about 0.75.
const MIN_AGREEMENT: f32 = 0.82;
/// The antenna ports, and the CRC mask that announces them (TS 36.212 table 5.3.1.1-1).
const PORT_MASKS: [(usize, u16); 3] = [(1, 0), (2, 0xffff), (4, 0x5555)];

/// The PBCH avoids the pilots of all four ports.
fn pbch_bins(cell_id: u16, cp: CyclicPrefix) -> Vec<Bin> {
    let bins = (0..PBCH_SYMBOLS).flat_map(|symbol| {
        let free = references::free_places(cell_id, cp, MAX_PORTS, symbol);
        let subcarriers = (0..MIB_SUBCARRIERS).filter(move |k| free[k % SPACING]);
        subcarriers.map(move |k| (symbol * MIB_SUBCARRIERS + k) as Bin)
    });
    bins.collect()
}

/// Whether the `known` pilots of the first slot foretell those of the second.
fn has_pilots(received: &Slots, known: &Slots, cp: CyclicPrefix) -> bool {
    let late = cp.symbols();
    let from_early = centre::estimate(&received[..late], &known[..late], 6);
    let expected =
        known[late..].iter().flat_map(|row| row.iter().zip(from_early).map(|(x, h)| x * h));
    centre::coherence(received[late..].as_flattened().iter().zip(expected)) >= MIN_COHERENCE / 2.0
}

pub fn read(received: &Slots, cell_id: u16, cp: CyclicPrefix, duplex: Duplex) -> Option<LteCell> {
    let known: [Slots; MAX_PORTS] =
        std::array::from_fn(|port| references::centre(cell_id, cp, port));
    if !known[..2].iter().any(|known| has_pilots(received, known, cp)) {
        return None;
    }
    let bins = pbch_bins(cell_id, cp);
    let mut codec = Codec::new(Code::TailBiting, MIB_BITS + CRC16_BITS);
    let mut symbols = Symbols::default();
    // QPSK does without them.
    let sinrs = [0.0; PBCH_SYMBOLS * MIB_SUBCARRIERS];
    let (message, quarter, antenna_ports) = SMOOTHING_REACHES.into_iter().find_map(|reach| {
        let matched = known.each_ref().map(|known| {
            let channel = centre::estimate(received, known, reach + 2);
            let mut rows = [channel; PBCH_SYMBOLS];
            for (out, row) in rows.iter_mut().zip(&received[cp.symbols()..]) {
                vector::multiply_conjugate(row, &channel, out);
            }
            rows
        });
        let port = |port: usize| Received { matched: matched[port].as_flattened(), sinrs: &sinrs };
        PORT_MASKS.into_iter().find_map(|(ports, mask)| {
            symbols.clear();
            symbols.append(ports, port, &bins);
            (0..4).find_map(|quarter| {
                Some((
                    decode(&mut codec, &symbols.matched, cell_id, quarter, mask)?,
                    quarter,
                    ports,
                ))
            })
        })
    })?;
    let &(resource_blocks, bandwidth_mhz) = BANDWIDTHS.get(message.field(0, 3) as usize)?;
    // The pilots of one slot times those of the next have no bias from noise or other cells.
    let power = |known: &Slots| {
        let late = cp.symbols();
        let [first, second] = [0..late, late..2 * late]
            .map(|slot| centre::estimate(&received[slot.clone()], &known[slot], SPACING));
        vector::correlate(&first, &second).norm()
    };
    let ports = antenna_ports.min(2);
    Some(LteCell {
        is_test_model: false,
        reference_power: known[..ports].iter().map(power).sum::<f32>() / ports as f32,
        duplex,
        resource_blocks,
        bandwidth_mhz,
        antenna_ports,
        frame: 4 * message.field(6, 8) as usize + quarter,
        bits: message.field(0, MIB_BITS) as u32,
    })
}

/// A codeword spans four frames. Which `quarter` this is gives the frame number's lowest bits.
fn decode(
    codec: &mut Codec,
    symbols: &[Complex32],
    cell_id: u16,
    quarter: usize,
    mask: u16,
) -> Option<Bits> {
    let start = quarter * 2 * symbols.len();
    let flips = Gold::new(cell_id.into()).bits().skip(start);
    let soft: Vec<f32> = symbols
        .iter()
        .flat_map(|x| [x.re, x.im])
        .zip(flips)
        .map(|(soft, flip)| if flip { -soft } else { soft })
        .collect();
    let mut sums = vec![0.0; codec.mother_bits()];
    let mut message = Bits::default();
    vector::fold(&soft, start, &mut sums);
    let is_good = codec.decode(&sums, &mut message)
        && crc16_mask(&message) == mask
        && codec.agreement(&sums, &message) >= MIN_AGREEMENT;
    is_good.then_some(message)
}
