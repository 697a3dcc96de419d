//! LTE's synchronisation signals, TS 36.211 clause 6.11.

use crate::dsp::{Complex32, narrow, phasor};

pub const SYNC_SUBCARRIERS: usize = 62;
/// The Zadoff-Chu root for each value of cell id mod 3.
pub const PSS_ROOTS: [usize; 3] = [25, 29, 34];

pub fn pss(root: usize) -> [Complex32; SYNC_SUBCARRIERS] {
    std::array::from_fn(|index| {
        // The sequence's middle element would fall on DC.
        let n = index + usize::from(index >= 31);
        narrow(phasor(-((root * n * (n + 1)) as f64) / 126.0))
    })
}

const fn m_sequence(taps: &[usize]) -> [f32; 31] {
    let mut x = [0; 36];
    let mut levels = [0.0; 31];
    let mut i = 0;
    x[4] = 1;
    while i < 31 {
        let mut tap = 0;
        while tap < taps.len() {
            x[i + 5] ^= x[i + taps[tap]];
            tap += 1;
        }
        levels[i] = 1.0 - 2.0 * x[i] as f32;
        i += 1;
    }
    levels
}

const S: [f32; 31] = m_sequence(&[0, 2]);
const C: [f32; 31] = m_sequence(&[0, 3]);
const Z: [f32; 31] = m_sequence(&[0, 1, 2, 4]);

/// m0 and m1 of table 6.11.2.1-1.
fn shifts(group: usize) -> [usize; 2] {
    let q = (group + group / 30 * (group / 30 + 1) / 2) / 30;
    let m = group + q * (q + 1) / 2;
    [m % 31, (m % 31 + m / 31 + 1) % 31]
}

/// The secondary signal. Only LTE sends the one for a frame's `second_half`.
pub fn sss(cell_id: u16, second_half: bool) -> [f32; SYNC_SUBCARRIERS] {
    let group = usize::from(cell_id / 3);
    let sector = usize::from(cell_id % 3);
    let [m0, m1] = shifts(group);
    let (even, odd) = if second_half { (m1, m0) } else { (m0, m1) };
    std::array::from_fn(|index| {
        let n = index / 2;
        match index % 2 {
            0 => S[(n + even) % 31] * C[(n + sector) % 31],
            _ => S[(n + odd) % 31] * C[(n + sector + 3) % 31] * Z[(n + even % 8) % 31],
        }
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn shifts_are_those_of_the_standards_table() {
        let rows = [(0, [0, 1]), (29, [29, 30]), (30, [0, 2]), (59, [0, 3]), (167, [2, 9])];
        rows.into_iter().for_each(|(group, shifts)| assert_eq!(super::shifts(group), shifts));
    }
}
