//! Reads a real LTE cell's master information block (TS 36.211 6.6, TS 36.212 5.3.1). It proves
//! the search, the estimator and the Viterbi decoder on signals that gridwave did not make.

use crate::air::scrambling::known_qpsk;
use crate::coding::bits::Bits;
use crate::coding::convolutional::{Code, Codec};
use crate::coding::crc::{CRC16_BITS, crc16_mask};
use crate::coding::gold::Gold;
use crate::dsp::{Complex32, ZERO};
use crate::grid::{CyclicPrefix, MASTER_SUBCARRIERS};
use crate::rx::search::centre::{LEAST_COHERENCE, Row, SMOOTHING_REACHES};
use crate::rx::search::{ForeignMaster, LteCell, Slots, centre};

const MIB_BITS: usize = 24;
const PBCH_SYMBOLS: usize = 4;
/// With the soft bits. The best codeword for pure noise agrees by about 0.75.
const LEAST_AGREEMENT: f32 = 0.82;
/// The antenna ports, and the CRC mask that announces them (TS 36.212 table 5.3.1.1-1).
const PORT_MASKS: [(usize, u16); 3] = [(1, 0), (2, 0xffff), (4, 0x5555)];
/// Resource blocks and MHz (TS 36.101 table 5.6-1).
const BANDWIDTHS: [(usize, f64); 6] =
    [(6, 1.4), (15, 3.0), (25, 5.0), (50, 10.0), (75, 15.0), (100, 20.0)];

/// The physical broadcast channel.
#[derive(Debug)]
pub struct Pbch;

impl ForeignMaster for Pbch {
    fn known_symbols(&self, cell_id: u16, cp: CyclicPrefix) -> Slots {
        reference_signals(cell_id, cp, 0)
    }

    fn read(&self, received: &Slots, cell_id: u16, cp: CyclicPrefix) -> Option<LteCell> {
        read_mib(received, cell_id, cp)
    }
}

/// One port's cell-specific reference signals (TS 36.211 6.10.1).
fn reference_signals(cell_id: u16, cp: CyclicPrefix, port: usize) -> Slots {
    let id = usize::from(cell_id);
    let symbols = cp.symbols();
    let mut known = [[ZERO; MASTER_SUBCARRIERS]; _];
    for slot in 0..2 {
        let places: &[(usize, usize)] = match port {
            0 | 1 => &[(0, 3 * port), (symbols - 3, 3 - 3 * port)],
            _ => &[(1, 3 * (port + slot))],
        };
        for &(symbol, shift) in places {
            let seed = ((7 * (slot + 1) + symbol + 1) * (2 * id + 1)) << 10
                | (2 * id + usize::from(cp == CyclicPrefix::Short));
            // The sequence is laid out for 110 resource blocks, of which these are the central 6.
            let values = known_qpsk(Gold::new(seed as u32)).skip(110 - 6);
            let bins = known[slot * symbols + symbol].iter_mut().skip((shift + id) % 6).step_by(6);
            bins.zip(values).for_each(|(bin, value)| *bin = value);
        }
    }
    known
}

/// The PBCH's symbols and subcarriers. It avoids the reference signals of all four ports.
fn pbch_bins(cell_id: u16, cp: CyclicPrefix) -> impl Iterator<Item = (usize, usize)> {
    (0..PBCH_SYMBOLS).flat_map(move |symbol| {
        let has_references = symbol < 2 || symbol == cp.symbols() - 3;
        let subcarriers = (0..MASTER_SUBCARRIERS)
            .filter(move |k| !has_references || k % 3 != usize::from(cell_id % 3));
        subcarriers.map(move |k| (cp.symbols() + symbol, k))
    })
}

fn read_mib(received: &Slots, cell_id: u16, cp: CyclicPrefix) -> Option<LteCell> {
    let references: [Slots; 4] = std::array::from_fn(|port| reference_signals(cell_id, cp, port));
    let early = ..cp.symbols();
    let late = cp.symbols()..;
    let from_early = centre::estimate(&received[early], &references[0][early], 6);
    let expected = references[0][late.clone()]
        .iter()
        .flat_map(|row| row.iter().zip(from_early).map(|(x, h)| x * h));
    if centre::coherence(received[late].as_flattened().iter().zip(expected)) < LEAST_COHERENCE / 2.0
    {
        return None;
    }
    let bins: Vec<_> = pbch_bins(cell_id, cp).collect();
    let mut codec = Codec::new(Code::TailBiting, MIB_BITS + CRC16_BITS);
    SMOOTHING_REACHES.into_iter().find_map(|reach| {
        let channels =
            references.each_ref().map(|known| centre::estimate(received, known, reach + 2));
        PORT_MASKS.into_iter().find_map(|(ports, mask)| {
            let symbols = combine(received, &bins, &channels[..ports]);
            (0..4).find_map(|quarter| decode(&mut codec, &symbols, cell_id, quarter, ports, mask))
        })
    })
}

/// Undoes the transmit diversity of TS 36.211 6.3.4.3.
fn combine(received: &Slots, bins: &[(usize, usize)], channels: &[Row]) -> Vec<Complex32> {
    let pairs =
        bins.as_chunks::<2>().0.iter().enumerate().flat_map(|(pair, &[(symbol, k0), (_, k1)])| {
            let r0 = received[symbol][k0];
            let r1 = received[symbol][k1];
            let (a, b) = match channels {
                [p0, p1, p2, p3] => {
                    if pair % 2 == 0 {
                        (p0, p2)
                    } else {
                        (p1, p3)
                    }
                }
                [p0, p1] => (p0, p1),
                _ => (&channels[0], &centre::BLANK[0]),
            };
            [a[k0].conj() * r0 + b[k1] * r1.conj(), a[k1].conj() * r1 - b[k0] * r0.conj()]
        });
    pairs.collect()
}

/// A codeword spans four frames. Which `quarter` this is gives the frame number's lowest bits.
fn decode(
    codec: &mut Codec,
    symbols: &[Complex32],
    cell_id: u16,
    quarter: usize,
    ports: usize,
    mask: u16,
) -> Option<LteCell> {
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
    crate::dsp::vector::fold(&soft, start, &mut sums);
    let heard = codec.decode(&sums, &mut message);

    if !heard || codec.agreement(&sums, &message) < LEAST_AGREEMENT || crc16_mask(&message) != mask
    {
        return None;
    }
    let &(resource_blocks, bandwidth_mhz) = BANDWIDTHS.get(message.field(0, 3) as usize)?;
    let frame = 4 * message.field(6, 8) as usize + quarter;
    Some(LteCell {
        resource_blocks,
        bandwidth_mhz,
        antenna_ports: ports,
        frame,
        mib: message.field(0, MIB_BITS) as u32,
    })
}
