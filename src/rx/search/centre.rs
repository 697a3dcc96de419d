//! The central 72 subcarriers of a subframe, and the reading of the master block from them.

use crate::air::mib::{Decoded, MibCodec};
use crate::air::sync::{PSS_ROOTS, SYNC_SUBCARRIERS, pss, sss};
use crate::dsp::average::quantile;
use crate::dsp::{Complex32, ZERO, narrow, phasor, vector};
use crate::grid::{CyclicPrefix, MAX_SYMBOLS, MIB_SUBCARRIERS, PREAMBLE_SYMBOLS, SUBFRAME_S};

pub type Row = [Complex32; MIB_SUBCARRIERS];
/// Unused symbols are zero.
pub type Centre = [Row; MAX_SYMBOLS];

pub const BLANK: Centre = [[ZERO; MIB_SUBCARRIERS]; MAX_SYMBOLS];
pub const SYNC_START: usize = (MIB_SUBCARRIERS - SYNC_SUBCARRIERS) / 2;
/// How far smoothing reaches to either side, in subcarriers. The first suits a nearly flat
/// channel in much noise, the second the longest echoes.
pub const SMOOTHING_REACHES: [usize; 2] = [8, 2];
/// Noise reaches this [`coherence`] once in 400 tries. It guards the CRCs against chance.
pub const MIN_COHERENCE: f32 = 6.0;
/// The symbols of subframe 0 are equally strong, to within a fade.
const BURST_RATIO: f32 = 3.0;

/// |Σ a·conj(b)|² over Σ|a·conj(b)|²: about 1 for unrelated values, and their count for equal ones.
pub fn coherence<'a>(pairs: impl Iterator<Item = (&'a Complex32, Complex32)>) -> f32 {
    let products = pairs
        .map(|(a, b)| a * b.conj())
        .map(|z| crate::dsp::Complex64::new(z.re.into(), z.im.into()));
    let (sum, energy) = products.fold((crate::dsp::Complex64::ZERO, 0.0), |(sum, energy), z| {
        (sum + z, energy + z.norm_sqr())
    });
    (sum.norm_sqr() / energy.max(f64::MIN_POSITIVE)) as f32
}

/// The channel, taken as still, from the bins where `known` is not zero.
pub fn estimate(received: &[Row], known: &[Row], reach: usize) -> Row {
    let mut sums = [ZERO; MIB_SUBCARRIERS];
    let mut counts = [0.0; MIB_SUBCARRIERS];
    for (received, known) in received.iter().zip(known) {
        for k in 0..MIB_SUBCARRIERS {
            sums[k] += received[k] * known[k].conj();
            counts[k] += known[k].norm_sqr();
        }
    }
    std::array::from_fn(|k| {
        let near = k.saturating_sub(reach)..(k + reach + 1).min(MIB_SUBCARRIERS);
        let weighted = near.map(|j| ((reach + 1 - j.abs_diff(k)) as f32, j));
        let (sum, count) = weighted
            .fold((ZERO, 1e-6), |(sum, count), (w, j)| (sum + sums[j] * w, count + counts[j] * w));
        sum / count
    })
}

/// The SSS and the PSS in their places.
pub fn preamble(cell_id: u16, cp: CyclicPrefix, second_half: bool) -> Centre {
    let mut known = BLANK;
    let sync = SYNC_START..SYNC_START + SYNC_SUBCARRIERS;
    known[cp.symbols() - 2][sync.clone()]
        .copy_from_slice(&sss(cell_id, second_half).map(Complex32::from));
    known[cp.symbols() - 1][sync].copy_from_slice(&pss(PSS_ROOTS[usize::from(cell_id % 3)]));
    known
}

/// The frequency offset, within ±`reach_hz`, that makes the known bins of adjacent symbols add
/// up best.
pub fn residual_cfo_hz(received: &[Row], known: &[Row], cp: CyclicPrefix, reach_hz: f64) -> f64 {
    // The channel is taken as flat over each group of subcarriers.
    const GROUP: usize = 8;
    let mut sums = [[ZERO; MIB_SUBCARRIERS / GROUP]; 2 * MAX_SYMBOLS];
    for ((received, known), sums) in received.iter().zip(known).zip(&mut sums) {
        *sums = std::array::from_fn(|group| {
            vector::correlate(&received[group * GROUP..][..GROUP], &known[group * GROUP..][..GROUP])
        });
    }
    let symbol_s = SUBFRAME_S / cp.symbols() as f64;
    let energy = |cfo_hz: f64| {
        let turn = narrow(phasor(cfo_hz * symbol_s));
        let total = |group: usize| sums.iter().fold(ZERO, |total, sums| total * turn + sums[group]);
        (0..MIB_SUBCARRIERS / GROUP).map(|group| total(group).norm_sqr()).sum::<f32>()
    };
    let best_near = |centre_hz: f64, step_hz: f64| {
        let tries =
            (-10..=10).map(|step| centre_hz + f64::from(step) * step_hz).map(|hz| (energy(hz), hz));
        tries.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(centre_hz, |best| best.1)
    };
    best_near(best_near(0.0, reach_hz / 10.0), reach_hz / 100.0)
}

/// Weakens the symbols that a burst has hit, so that they count as lost and not as signal.
pub fn suppress_bursts(rows: &mut [Row]) {
    let mut energies = [0.0; 2 * MAX_SYMBOLS];
    let energies = &mut energies[..rows.len()];
    energies.iter_mut().zip(&*rows).for_each(|(energy, row)| *energy = vector::energy(row));
    let usual = quantile(energies, 0.5);
    for (row, energy) in
        rows.iter_mut().zip(energies).filter(|(_, energy)| **energy > BURST_RATIO * usual)
    {
        row.iter_mut().for_each(|bin| *bin *= usual / *energy);
    }
}

pub struct MibReader {
    cp: CyclicPrefix,
    codec: MibCodec,
    /// The master block's pilots and the preamble.
    pub known: Centre,
}

impl MibReader {
    pub fn new(cell_id: u16, cp: CyclicPrefix) -> Self {
        let codec = MibCodec::new(cell_id, cp);
        let mut known = preamble(cell_id, cp, false);
        codec.write_pilots(known.as_flattened_mut());
        Self { cp, codec, known }
    }

    /// `received` is subframe 0, with its strongest path near zero delay.
    pub fn read(&mut self, received: &Centre) -> Option<Decoded> {
        let block = ..self.cp.symbols() - PREAMBLE_SYMBOLS;
        let from_preamble = estimate(&received[block.end..], &self.known[block.end..], 4);
        let expected = self.known[block]
            .iter()
            .flat_map(|row| row.iter().zip(from_preamble).map(|(x, h)| x * h));
        if coherence(received[block].as_flattened().iter().zip(expected)) < MIN_COHERENCE {
            return None;
        }
        SMOOTHING_REACHES.into_iter().find_map(|reach| {
            let channel = estimate(received, &self.known, reach);
            let mut matched = BLANK;
            received
                .iter()
                .zip(&mut matched)
                .for_each(|(row, out)| vector::multiply_conjugate(row, &channel, out));
            self.codec.read(matched.as_flattened())
        })
    }

    /// Every bin of the centre that is known once the master block is.
    pub fn all_known(&mut self, decoded: Decoded) -> Centre {
        let mut known = self.known;
        if let Decoded::Known { mib, frame } = decoded {
            self.codec.write(&mib, frame, known.as_flattened_mut());
        }
        known
    }
}
