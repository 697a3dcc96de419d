//! What the front end's blanking of impulses has done to each symbol.

use std::ops::Range;

use super::peaks::PeakRestorer;
use super::{Demodulator, MAX_LOSS, Placement, row};
use crate::dsp::ofdm::Correction;
use crate::dsp::{Complex32, vector};
use crate::grid::MAX_SYMBOLS;
use crate::rx::ReceivedGrid;
use crate::rx::front_end::History;

impl Demodulator {
    /// Undoes the blanking in a symbol if it hit a peak of the cell, and says whether it did.
    fn restore_peak(
        &mut self,
        history: &History,
        (window, correction): (Range<i64>, Correction),
        bins: &mut [Complex32],
    ) -> bool {
        let restorer = self.restorer.get_or_insert_with(|| PeakRestorer::new(self.raster));
        let blanked = self.tuner.fetch(history, window.clone());
        restorer.set_blanked(blanked, correction);
        let removed = self.tuner.fetch_removed(history, window);
        restorer.restore(removed, correction, self.level, bins)
    }

    /// Blanking the share b of a symbol leaves (1 - b) of each bin, and b·(1 - b) of their mean
    /// power as inter-carrier interference (ICI).
    pub(super) fn note_blanking(
        &mut self,
        history: &History,
        place: Placement,
        grid: &mut ReceivedGrid,
    ) {
        let ratio = self.ratio();
        let in_input = |index: f64| (index * ratio) as i64;
        // A peak comes again in the prefix, which the window leaves out.
        let mut restored: [Range<i64>; MAX_SYMBOLS] = Default::default();
        for (symbol, restored) in restored.iter_mut().enumerate().take(self.raster.symbols()) {
            let (window, correction) = self.window(place, symbol);
            let [start, end] = [window.start, window.end].map(|index| in_input(index as f64));
            let reach = self.tuner.inputs_for(window.clone());
            let bins = row(&mut grid.bins, self.raster, symbol);
            if history.has_removed(reach) && self.restore_peak(history, (window, correction), bins)
            {
                let prefix = in_input(self.raster.prefix_samples(symbol) as f64);
                *restored = start - prefix..end + prefix;
                continue;
            }
            let blanked: i64 = history.blanked(start..end).map(|cut| cut.end - cut.start).sum();
            if blanked > 0 {
                let share = (blanked as f32 / (end - start) as f32).min(MAX_LOSS);
                bins.iter_mut().for_each(|bin| *bin /= 1.0 - share);
                let power = (vector::energy(bins) / bins.len() as f32).max(share * self.signal);
                grid.excess_noise.resize(self.raster.bins(), 0.0);
                let ici = power * share / (1.0 - share);
                row(&mut grid.excess_noise, self.raster, symbol)
                    .iter_mut()
                    .for_each(|excess_noise| *excess_noise += ici);
            }
        }
        let end = place.start + self.raster.subframe_samples() as f64;
        let [start, end] = [place.start, end].map(in_input);
        let is_impulse = |cut: &Range<i64>| !restored.iter().any(|span| span.contains(&cut.start));
        for cut in history.blanked(start..end).filter(is_impulse) {
            grid.disturbance.impulses += 1;
            grid.disturbance.blanked_share += (cut.end - cut.start) as f32 / (end - start) as f32;
        }
    }
}
