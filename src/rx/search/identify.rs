//! From PSS peaks to a cell: its id and prefix by the SSS, then its kind by a good CRC.

use std::ops::Range;
use std::sync::LazyLock;

use super::centre::{self, BLANK, Centre, MasterReader, Row, SYNC_START};
use super::pss::Peak;
use super::{ForeignMaster, Found, Identity, NARROW};
use crate::air::master::Decoded;
use crate::air::sync::{PSS_ROOTS, SYNC_SUBCARRIERS, pss, sss};
use crate::dsp::fft::{Fft, gather_subcarriers, spread_subcarriers};
use crate::dsp::mixer::mix;
use crate::dsp::{Complex32, ZERO, phasor, turns_of, vector};
use crate::grid::{CELL_ID_COUNT, CyclicPrefix, MASTER_SUBCARRIERS, MOST_SYMBOLS, SUBFRAME_S};

const SYMBOL_SAMPLES: usize = 128;
/// The FFT starts this far inside the prefix, for paths before the strongest.
const EARLY_SAMPLES: usize = 2;
/// The SSS scores about 1 in noise and 62 when clean. A CRC decides from the first score up;
/// from the second, which noise never reaches, a cell counts even without one.
const WORTH_DECODING_SCORE: f32 = 7.0;
const CERTAIN_SCORE: f32 = 34.0;
const MOST_DECODED: usize = 8;
/// What the phase between the SSS and the PSS may leave of the offset, at a low SNR.
const RESIDUAL_CFO_HZ: f64 = 2500.0;
/// How far channel estimates are smoothed to either side, in subcarriers: that of the PSS alone,
/// and that of a cell which is subtracted.
const PSS_SMOOTHING: usize = 6;
const CANCELLING_SMOOTHING: usize = 3;

/// Indexed by 2 · cell id + half.
static SSS: LazyLock<Vec<[Complex32; SYNC_SUBCARRIERS]>> = LazyLock::new(|| {
    (0..2 * CELL_ID_COUNT).map(|i| sss(i / 2, i % 2 == 1).map(Complex32::from)).collect()
});

/// Where a subframe 0 might lie in the window.
#[derive(Debug, Clone, Copy)]
struct Guess {
    pss_position: usize,
    cp: CyclicPrefix,
    cfo_hz: f64,
    inverted: bool,
}

impl Guess {
    /// Where a symbol begins after its prefix. Symbols count on into LTE's next slot.
    fn body(&self, symbol: usize) -> usize {
        let symbols = self.cp.symbols();
        let from_start = symbol / symbols * NARROW.subframe_samples()
            + self.cp.body_start(NARROW, symbol % symbols);
        self.pss_position + from_start - self.cp.body_start(NARROW, symbols - 1)
    }

    fn step_turns(&self) -> f64 {
        self.cfo_hz / NARROW.rate_hz()
    }

    fn restore(&self, sample: Complex32) -> Complex32 {
        if self.inverted { sample.conj() } else { sample }
    }
}

#[derive(Debug, Clone, Copy)]
struct Candidate {
    guess: Guess,
    cell_id: u16,
    second_half: bool,
    score: f32,
}

pub struct Identifier {
    foreign: Option<&'static dyn ForeignMaster>,
    forward: Fft,
    inverse: Fft,
    pss: [Row; 3],
    candidates: Vec<Candidate>,
}

impl Identifier {
    pub fn new(foreign: Option<&'static dyn ForeignMaster>) -> Self {
        let pss = PSS_ROOTS.map(|root| {
            let mut row = [ZERO; MASTER_SUBCARRIERS];
            row[SYNC_START..][..SYNC_SUBCARRIERS].copy_from_slice(&pss(root));
            row
        });
        Self {
            foreign,
            forward: Fft::forward(SYMBOL_SAMPLES),
            inverse: Fft::inverse(SYMBOL_SAMPLES),
            pss,
            candidates: Vec::new(),
        }
    }

    /// Finds the clearest cell and subtracts its known symbols from `window`. Its `start_s`
    /// counts from the window's start.
    pub fn strongest_cell(&mut self, peaks: &[Peak], window: &mut [Complex32]) -> Option<Found> {
        self.candidates.clear();
        for peak in peaks {
            for (inverted, root) in [(false, peak.root), (true, 63 - peak.root)] {
                let Some(sector) = PSS_ROOTS.iter().position(|&known| known == root) else {
                    continue;
                };
                let cfo_hz = if inverted { -peak.cfo_hz } else { peak.cfo_hz };
                for (_, cp) in CyclicPrefix::NAMES {
                    self.match_sss(
                        window,
                        Guess { pss_position: peak.position, cp, cfo_hz, inverted },
                        sector,
                    );
                }
            }
        }
        self.candidates.sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
        self.candidates.truncate(MOST_DECODED);
        let decoded = (0..self.candidates.len())
            .find_map(|index| self.decode(window, self.candidates[index]));
        let (Candidate { guess, cell_id, .. }, identity, known) = decoded.or_else(|| {
            let best = *self.candidates.first().filter(|best| best.score >= CERTAIN_SCORE)?;
            Some((
                best,
                Identity::Unknown,
                centre::preamble(best.cell_id, best.guess.cp, best.second_half),
            ))
        })?;
        let (power, snr) = self.subtract(window, guess, &known);
        if let Identity::Lte(_) = identity {
            self.subtract_second_half(window, guess, cell_id);
        }
        let start = guess.body(0) - guess.cp.samples(NARROW, 0);
        let Guess { cp, cfo_hz, inverted, .. } = guess;
        Some(Found {
            cell_id,
            cp,
            start_s: start as f64 / NARROW.rate_hz(),
            band_hz: 0.0,
            cfo_hz,
            inverted,
            power,
            snr,
            identity,
        })
    }

    fn demodulate(
        &mut self,
        window: &[Complex32],
        guess: Guess,
        symbols: Range<usize>,
    ) -> [Row; 2 * MOST_SYMBOLS] {
        let mut rows = [[ZERO; MASTER_SUBCARRIERS]; _];
        for symbol in symbols {
            let start = guess.body(symbol) - EARLY_SAMPLES;
            let samples: [_; SYMBOL_SAMPLES] =
                std::array::from_fn(|n| guess.restore(window[start + n]));
            let mut bins = [ZERO; SYMBOL_SAMPLES];
            mix(
                &samples,
                phasor(-guess.step_turns() * start as f64),
                -guess.step_turns(),
                &mut bins,
            );
            self.forward.in_place(&mut bins);
            gather_subcarriers(&bins, EARLY_SAMPLES as f64, &mut rows[symbol]);
        }
        rows
    }

    fn match_sss(&mut self, window: &[Complex32], mut guess: Guess, sector: usize) {
        let last = guess.cp.symbols() - 1;
        let rows = self.demodulate(window, guess, last - 1..last + 1);
        let mut channel =
            centre::estimate(&rows[last..], &self.pss[sector..=sector], PSS_SMOOTHING);
        let scale = (vector::energy(&channel) + vector::energy(&rows[last - 1]))
            .max(f32::MIN_POSITIVE)
            .recip();
        channel.iter_mut().for_each(|gain| *gain *= scale);
        let sync = SYNC_START..SYNC_START + SYNC_SUBCARRIERS;
        let mut matched = [ZERO; SYNC_SUBCARRIERS];
        vector::multiply_conjugate(&rows[last - 1][sync.clone()], &channel[sync], &mut matched);
        let entries = (sector..CELL_ID_COUNT.into()).step_by(3).flat_map(|id| [2 * id, 2 * id + 1]);
        let sums = entries.map(|entry| (entry, vector::correlate(&matched, &SSS[entry])));
        let Some((entry, sum)) = sums.max_by(|a, b| a.1.norm_sqr().total_cmp(&b.1.norm_sqr()))
        else {
            return;
        };
        let score = sum.norm_sqr() / vector::energy(&matched).max(f32::MIN_POSITIVE);
        // The SSS comes one symbol before the PSS, so its phase lags by the offset that remains.
        let residual_hz = -turns_of(sum) * guess.cp.symbols() as f64 / SUBFRAME_S;
        guess.cfo_hz += residual_hz;
        if score >= WORTH_DECODING_SCORE {
            self.candidates.push(Candidate {
                guess,
                cell_id: entry as u16 / 2,
                second_half: entry % 2 == 1,
                score,
            });
        }
    }

    /// The candidate with a finer offset, what it is, and the bins that this makes known.
    fn decode(
        &mut self,
        window: &[Complex32],
        candidate: Candidate,
    ) -> Option<(Candidate, Identity, Centre)> {
        let Candidate { guess, cell_id, second_half: false, .. } = candidate else { return None };
        let symbols = guess.cp.symbols();
        let mut rows = self.demodulate(window, guess, 0..2 * symbols);
        // Only our own subframe 0 is of even power.
        let foreign_rows = rows;
        centre::suppress_bursts(&mut rows[..symbols]);
        let refined = |rows: &[Row], known: &[Row]| {
            let cfo_hz =
                guess.cfo_hz + centre::residual_cfo_hz(rows, known, guess.cp, RESIDUAL_CFO_HZ);
            Guess { cfo_hz, ..guess }
        };
        let mut reader = MasterReader::new(cell_id, guess.cp);
        let fine = refined(&rows, &reader.known);
        let mut fine_rows = self.demodulate(window, fine, 0..symbols);
        centre::suppress_bursts(&mut fine_rows[..symbols]);
        if let Some(decoded) = fine_rows.first_chunk().and_then(|centre| reader.read(centre)) {
            let identity = match decoded {
                Decoded::Known { master, frame } => Identity::Gridwave { master, frame },
                Decoded::OtherVersion(version) => Identity::OtherVersion(version),
            };
            let known = reader.all_known(decoded);
            return Some((
                Candidate { guess: refined(&rows, &known), ..candidate },
                identity,
                known,
            ));
        }
        let foreign = self.foreign?;
        let fine = refined(&foreign_rows, &foreign.known_symbols(cell_id, guess.cp));
        let cell =
            foreign.read(&self.demodulate(window, fine, 0..2 * symbols), cell_id, guess.cp)?;
        Some((
            Candidate { guess: fine, ..candidate },
            Identity::Lte(cell),
            centre::preamble(cell_id, guess.cp, false),
        ))
    }

    /// LTE's other preamble would otherwise be found next, in place of a weaker cell.
    fn subtract_second_half(&mut self, window: &mut [Complex32], guess: Guess, cell_id: u16) {
        let from_start = (guess.pss_position - super::MARGIN_SAMPLES + super::FRAME_SAMPLES / 2)
            % super::FRAME_SAMPLES;
        let other = Guess { pss_position: super::MARGIN_SAMPLES + from_start, ..guess };
        self.subtract(window, other, &centre::preamble(cell_id, guess.cp, true));
    }

    /// Returns the power of what was subtracted, and its ratio to what is left in those bins.
    fn subtract(&mut self, window: &mut [Complex32], guess: Guess, known: &Centre) -> (f32, f32) {
        let rows = self.demodulate(window, guess, 0..guess.cp.symbols());
        let channel = centre::estimate(&rows, known, CANCELLING_SMOOTHING);
        let mut signal = 0.0;
        let mut rest = f32::MIN_POSITIVE;
        let mut count = 0.0;
        for (symbol, known) in known.iter().enumerate().filter(|(_, known)| **known != BLANK[0]) {
            let expected: Row = std::array::from_fn(|k| known[k] * channel[k]);
            for k in (0..MASTER_SUBCARRIERS).filter(|&k| known[k] != ZERO) {
                signal += expected[k].norm_sqr();
                rest += (rows[symbol][k] - expected[k]).norm_sqr();
                count += 1.0;
            }
            let mut samples = [ZERO; SYMBOL_SAMPLES];
            spread_subcarriers(&expected, 1.0 / SYMBOL_SAMPLES as f32, &mut samples);
            self.inverse.in_place(&mut samples);
            let body = guess.body(symbol);
            for index in body - guess.cp.samples(NARROW, symbol)..body + SYMBOL_SAMPLES {
                let turn = crate::dsp::narrow(phasor(guess.step_turns() * index as f64));
                window[index] -=
                    guess.restore(samples[(index + SYMBOL_SAMPLES - body) % SYMBOL_SAMPLES] * turn);
            }
        }
        (signal / count / SYMBOL_SAMPLES.pow(2) as f32, signal / rest)
    }
}
