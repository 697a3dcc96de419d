//! Tells whether I and Q have slipped by a sample against each other, as when one value is lost.
//!
//! That is harmless near the centre, but its image grows with the frequency f as tan²(π·f / rate).
//! So each pairing is tried on a subframe 0, and the cleanest one wins.

use std::f64::consts::PI;

use super::{FrameReader, frame_reader};
use crate::grid::{PREAMBLE_SYMBOLS, SUBCARRIER_SPACING_HZ, SUBFRAME_S};
use crate::rx::front_end::{Histories, Slip};
use crate::rx::search::Found;
use crate::rx::settings::SearchSettings;

/// Another pairing must leave at most this share of the noise, and less by this many standard
/// deviations.
const DECISIVE_SHARE: f32 = 0.85;
const SIGMAS: f32 = 4.5;

/// Below this SNR the search may have found the slip's image in place of the cell.
const CLEAR_SNR: f32 = 4.0;
/// The image lies mostly at the edges, so the measure shows only part of it, but more than this.
const SEEN_SHARE: f64 = 0.25;

/// `reader` is a new one for `found`. Several antennas are not examined, as a lost value would
/// shuffle their channels too.
pub fn find(
    history: &Histories,
    found: &Found,
    reader: &mut dyn FrameReader,
    settings: &SearchSettings,
) -> Option<Slip> {
    let [only] = &history[..] else { return None };
    let own = reader.first_noise_share(history);
    let subcarriers = reader.tracker().raster.subcarriers;
    let half_width_hz = subcarriers as f64 / 2.0 * SUBCARRIER_SPACING_HZ;
    // The mean of tan² over the cell is above that of its argument's square.
    let min_image = (PI * half_width_hz / settings.rate_hz).powi(2) / 3.0;
    if f64::from(own) < SEEN_SHARE * min_image {
        return None;
    }
    let [start, end] = [-1.0, 3.0]
        .map(|subframes| ((found.start_s + subframes * SUBFRAME_S) * settings.rate_hz) as i64);
    let mirrored = Found { band_hz: -found.band_hz, inverted: !found.inverted, ..*found };
    // A lost value's image is the right way up. Far from the centre it is as strong as the cell.
    let is_clear = found.band_hz == 0.0 && (found.inverted || found.snr > CLEAR_SNR);
    let cells = if is_clear { &[*found][..] } else { &[*found, mirrored] };
    let bins = PREAMBLE_SYMBOLS * subcarriers;
    let share = DECISIVE_SHARE.min((-SIGMAS / (bins as f32).sqrt()).exp());
    let undone = [Slip::EarlyQ, Slip::LateQ]
        .map(|slip| Histories::from(only.with_slip_undone(Some(slip), start..end)));
    let mut trials = Vec::new();
    for cell in cells {
        let early = frame_reader(0, cell, settings)?.first_noise_share(&undone[0]);
        let late = frame_reader(0, cell, settings)?.first_noise_share(&undone[1]);
        // The wrong way doubles a true slip. In a deep fade, both ways may seem to help.
        if early < share * late {
            trials.push((early, if cell.inverted { Slip::LostValue } else { Slip::EarlyQ }));
        } else if late < share * early {
            trials.push((late, Slip::LateQ));
        }
    }
    let (noise_share, slip) = trials.into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    // A strong tone near DC passes for an imbalance, and every trial gains by putting that back.
    let unmoved = || {
        let history = only.with_slip_undone(None, start..end).into();
        Some(frame_reader(0, found, settings)?.first_noise_share(&history))
    };
    (noise_share < share * own && noise_share < share * unmoved()?).then_some(slip)
}
