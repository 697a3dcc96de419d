//! What a frame's notches take from the cell, and the record of what they have cut.

use std::ops::Range;

use crate::grid::{Raster, SUBCARRIER_SPACING_HZ};
use crate::rx::ReceivedGrid;
use crate::rx::front_end::{BINS_PER_SUBCARRIER, Excisor};
use crate::rx::interference::Cut;

/// A subcarrier's spectrum, sinc², on the excisor's bins. It sums to one.
const SUBCARRIER_SHAPE: [f32; 7] = [0.025, 0.112, 0.224, 0.278, 0.224, 0.112, 0.025];
const STEP: i32 = BINS_PER_SUBCARRIER as i32;

/// The excisor's bin that the cell's centre lies on.
pub fn centre_bin(excisor: &Excisor, cfo_hz: f64) -> usize {
    let offset = cfo_hz / SUBCARRIER_SPACING_HZ * BINS_PER_SUBCARRIER as f64;
    (excisor.frame_len() as f64 / 2.0 + offset).round() as usize
}

/// Adds what the excisor's latest frame takes from each bin to the excess noise, as a share, and
/// what it has cut to the disturbance. `shares` has the frame's part in each symbol.
pub fn note(
    raster: Raster,
    excisor: &Excisor,
    cfo_hz: f64,
    shares: &[f32],
    grid: &mut ReceivedGrid,
) {
    let centre = centre_bin(excisor, cfo_hz) as i32;
    let half = raster.subcarriers as i32 / 2;
    let time_share = shares.iter().sum::<f32>() / shares.len() as f32;
    let mut unnoted = i32::MIN;
    for notch in excisor.notches() {
        let notch = notch.start as i32 - centre..notch.end as i32 - centre;
        for index in within_reach(&notch, SUBCARRIER_SHAPE.len()) {
            // No subcarrier lies on the centre.
            if index == 0 || index.abs() > half {
                continue;
            }
            let bins = bins_about(index, SUBCARRIER_SHAPE.len());
            let cut = bins.zip(SUBCARRIER_SHAPE).filter(|(bin, _)| notch.contains(bin));
            let loss: f32 = cut.map(|(_, weight)| weight).sum();
            let subcarrier = (half + index - i32::from(index > 0)) as usize;
            grid.excess_noise.resize(raster.bins(), 0.0);
            let column = grid.excess_noise[subcarrier..].iter_mut().step_by(raster.subcarriers);
            column.zip(shares).for_each(|(excess_noise, share)| *excess_noise += share * loss);
        }
        let indices = within_reach(&notch, BINS_PER_SUBCARRIER);
        for index in indices.start.max(unnoted)..indices.end {
            let bins = bins_about(index, BINS_PER_SUBCARRIER);
            let powers = bins.filter_map(|bin| excisor.power().get((centre + bin) as usize));
            let power = time_share * powers.sum::<f32>() / excisor.frame_len() as f32;
            grid.disturbance.cuts.push(Cut { index, time_share, power });
        }
        unnoted = indices.end;
    }
}

/// The `count` bins around a subcarrier's frequency. All are counted from the cell's centre.
fn bins_about(index: i32, count: usize) -> Range<i32> {
    let first = index * STEP - count as i32 / 2;
    first..first + count as i32
}

/// The subcarriers' frequencies whose `count` bins overlap the notch.
fn within_reach(notch: &Range<i32>, count: usize) -> Range<i32> {
    let own = bins_about(0, count);
    (notch.start - own.end).div_euclid(STEP) + 1..(notch.end - 1 - own.start).div_euclid(STEP) + 1
}
