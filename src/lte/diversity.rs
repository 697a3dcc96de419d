//! Undoes the transmit diversity of TS 36.211 6.3.4.3, which is Alamouti's code over pairs of
//! neighbouring bins. With four ports, pairs take turns between ports 0 and 2, and 1 and 3.

use crate::air::signalling::Received;
use crate::dsp::scatter::gather_rising;
use crate::dsp::{Complex32, ZERO};
use crate::grid::Bin;

/// One channel's symbols, each times its SNR at the pilots' power, and those SNRs.
#[derive(Default)]
pub struct Symbols {
    pub matched: Vec<Complex32>,
    pub sinrs: Vec<f32>,
}

/// The power that each port gives a symbol, over a pilot's, if the cell does not boost it.
pub fn nominal_power(ports: usize) -> f32 {
    if ports == 1 { 1.0 } else { 0.5 }
}

impl Symbols {
    pub fn clear(&mut self) {
        self.matched.clear();
        self.sinrs.clear();
    }

    /// Replaces `out` with at most `count` of them, as they were sent.
    pub fn sample(&self, count: usize, out: &mut Vec<Complex32>) {
        let symbols = self.matched.iter().zip(&self.sinrs).step_by(self.matched.len() / count + 1);
        out.clear();
        out.extend(symbols.map(|(matched, sinr)| matched / sinr.max(f32::MIN_POSITIVE)));
    }

    /// Appends what `bins` carry. They rise, and `port` gives the grid as matched to each of the
    /// `ports`.
    pub fn append<'a>(&mut self, ports: usize, port: impl Fn(usize) -> Received<'a>, bins: &[Bin]) {
        let start = self.matched.len();
        self.matched.resize(start + bins.len(), ZERO);
        self.sinrs.resize(start + bins.len(), 0.0);
        let matched = &mut self.matched[start..];
        let sinrs = &mut self.sinrs[start..];
        if ports == 1 {
            gather_rising(port(0).matched, bins, matched);
            return gather_rising(port(0).sinrs, bins, sinrs);
        }
        let turns =
            [0, 1].map(|turn| if ports == 2 { [0, 1] } else { [turn, turn + 2] }.map(&port));
        let outputs = matched.as_chunks_mut().0.iter_mut().zip(sinrs.as_chunks_mut().0);
        for (pair, (bins, (matched, sinrs))) in
            (start / 2..).zip(bins.as_chunks().0.iter().zip(outputs))
        {
            let [a, b] = &turns[pair % 2];
            let [first, second] = bins.map(usize::from);
            *matched = [
                a.matched[first] + b.matched[second].conj(),
                a.matched[second] - b.matched[first].conj(),
            ];
            *sinrs = [a.sinrs[first] + b.sinrs[second], a.sinrs[second] + b.sinrs[first]];
        }
    }
}
