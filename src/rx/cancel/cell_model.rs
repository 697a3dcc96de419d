//! What is believed of one cell: its channel to each antenna, its carrier, and its symbols.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};
use std::f64::consts::TAU;
use std::iter::zip;

use fearless_simd::{f32x16, prelude::*};

use super::impulse_response::{DelayTransform, Evidence, ImpulseResponse};
use super::remainder::{Beliefs, Remainder};
use crate::air::mib::Mib;
use crate::air::{KnownSymbols, SubframeTime};
use crate::dsp::partial::{self, LANES, load, store};
use crate::dsp::simd::vectorized;
use crate::dsp::split::Split;
use crate::dsp::{Complex32, ZERO, fast_exp_lanes, narrow, phasor, turns_of, vector};
use crate::grid::{MAX_SYMBOLS, Pilots, SUBFRAME_S};

/// At least this share of a channel is taken to be new in each subframe.
const MIN_CHANGE: f32 = 0.005;
const PROFILE_MEMORY_SUBFRAMES: f32 = 20.0;
const CARRIER_MEMORY_SUBFRAMES: f64 = 20.0;
/// The odds that a bin is in use: in a reference symbol, which control fills, and elsewhere.
const CONTROL_ODDS: f32 = 50.0;
const DATA_ODDS: f32 = 1.0;

pub struct CellModel {
    pub mib: Mib,
    pub known: KnownSymbols,
    /// How far its clock is ahead of the followed cell's.
    pub ahead_subframes: i64,
    pub responses: Vec<ImpulseResponse>,
    /// The subframes in a row that the responses have followed.
    pub age: f32,
    cfo_hz: f64,
    carrier_updates: f64,
    /// How far the carrier has turned in each symbol. The symbols below have that in them.
    turns: [Complex32; MAX_SYMBOLS],
    /// The known symbols, and zero elsewhere.
    pub sent: Vec<Complex32>,
    /// The odds that each bin holds QPSK and is not empty. Zero where nothing is to be decided.
    odds: Vec<f32>,
    pub beliefs: Beliefs,
}

impl CellModel {
    pub fn new(
        mib: Mib,
        ahead_subframes: i64,
        cfo_hz: f64,
        responses: Vec<ImpulseResponse>,
    ) -> Self {
        Self {
            mib,
            known: KnownSymbols::new(mib),
            ahead_subframes,
            responses,
            age: 0.0,
            cfo_hz,
            carrier_updates: 0.0,
            turns: [ZERO; _],
            sent: Vec::new(),
            odds: Vec::new(),
            beliefs: Beliefs::default(),
        }
    }

    fn width(&self) -> usize {
        self.mib.bandwidth.subcarriers()
    }

    /// Whether it has a reference symbol, and so all its pilots in that.
    pub fn has_reference_symbol(&self) -> bool {
        self.mib.pilots == Pilots::Tdm
    }

    /// Moves the channels on to the next subframe. `carrier_hz` is what the receiver took out of
    /// the last one. Returns the share of a channel that is unforeseen.
    pub fn predict(&mut self, carrier_hz: f64, doppler_hz: f64) -> f32 {
        self.age += 1.0;
        let fading = (TAU * doppler_hz * SUBFRAME_S).powi(2) as f32;
        // A young model has yet to learn its carrier.
        let change = fading.max(self.age.powi(-2)).clamp(MIN_CHANGE, 1.0);
        let turn = narrow(phasor((self.cfo_hz - carrier_hz) * SUBFRAME_S));
        self.responses.iter_mut().for_each(|response| response.predict(turn, change));
        change
    }

    /// Believes only what is known of a subframe's first `bins`. `own` has the known symbols of the
    /// followed cell, unless this is that one. Its data is never decided, nor anything beneath it.
    pub fn expect(&mut self, time: SubframeTime, bins: usize, carrier_hz: f64, own: Option<&Self>) {
        let width = self.width();
        let symbol_turns = (self.cfo_hz - carrier_hz) * SUBFRAME_S / self.mib.cp.symbols() as f64;
        self.known.write(time.plus(self.ahead_subframes), bins, &mut self.sent);
        for (symbol, (row, turn)) in
            zip(self.sent.chunks_exact_mut(width), &mut self.turns).enumerate()
        {
            *turn = narrow(phasor(symbol_turns * symbol as f64));
            if symbol > 0 {
                vectorized!(_ => row.iter_mut().for_each(|bin| *bin *= *turn));
            }
        }
        let control_bins = |cell: &Self| if cell.has_reference_symbol() { width } else { 0 };
        let filled = if time.is_first() { 0 } else { control_bins(self) };
        let decided = control_bins(own.unwrap_or(self));
        let Beliefs { means, variances } = &mut self.beliefs;
        vector::overwrite(means, &self.sent);
        variances.resize(bins, 0.0);
        self.odds.resize(bins, 0.0);
        let own_sent = own.map_or(&self.sent, |own| &own.sent);
        let outputs = zip(&mut self.odds, variances);
        vectorized!(_ => for (bin, ((odds, variance), (sent, own_sent))) in zip(outputs, zip(&self.sent, own_sent)).enumerate() {
            let is_unknown = sent.norm_sqr() == 0.0;
            let is_open = (bin < decided) | (own_sent.norm_sqr() > 0.0);
            let prior = if bin < filled { CONTROL_ODDS } else { DATA_ODDS };
            *odds = if is_unknown & is_open { prior } else { 0.0 };
            *variance = f32::from(is_unknown);
        });
    }

    /// Takes the cell out of the `remainders` with a `sign` of 1, and puts it back with -1.
    pub fn subtract(&self, sign: f32, remainders: &mut [Remainder]) {
        for (response, remainder) in zip(&self.responses, remainders) {
            remainder.subtract(sign, &response.gains, &self.beliefs);
        }
    }

    /// Corrects the channels by the known symbols. The `remainders` hold this cell.
    pub fn estimate(
        &mut self,
        remainders: &[Remainder],
        transform: &mut DelayTransform,
        evidence: &mut Evidence,
    ) {
        let width = self.width();
        for (response, remainder) in zip(&mut self.responses, remainders) {
            let Evidence { errors, weights } = evidence;
            errors.clear();
            errors.resize(width, ZERO);
            weights.clear();
            weights.resize(width, 0.0);
            vectorized!(_ => for start in (0..self.sent.len()).step_by(width) {
                let row = start..start + width;
                let bins = zip(&remainder.bins[row.clone()], &remainder.doubt[row.clone()]);
                let sums = zip(&mut *errors, &mut *weights);
                for (((error, sum), (bin, doubt)), (sent, gain)) in zip(zip(sums, bins), zip(&self.sent[row], &response.gains)) {
                    let weight = (remainder.noise + doubt).recip();
                    *error += (bin - gain * sent) * sent.conj() * weight;
                    *sum += sent.norm_sqr() * weight;
                }
            });
            response.update(evidence, transform);
        }
    }

    /// Decides the unknown symbols softly, taking all else in their bins to be Gaussian. The
    /// `remainders` hold this cell.
    pub fn decide(&mut self, remainders: &[Remainder]) {
        let width = self.width();
        let Beliefs { means, variances } = &mut self.beliefs;
        vectorized!(s => for (start, turn) in zip((0..self.sent.len()).step_by(width), self.turns) {
            let zero = f32x16::splat(s, 0.0);
            for at in (start..start + width).step_by(LANES) {
                let bins = at..start + width;
                let odds = load(s, &self.odds[bins.clone()]);
                let is_open = odds.simd_gt(0.0);
                if !is_open.any_true() {
                    continue;
                }
                let mut matched = Split { re: zero, im: zero };
                let mut sinr = zero;
                for (response, remainder) in zip(&self.responses, remainders) {
                    let gain = partial::read(s, &response.gains[at - start..]);
                    let weight = (load(s, &remainder.doubt[at..]) + remainder.noise).recip();
                    matched = matched + (partial::read(s, &remainder.bins[at..]) * gain.conj()).weighted(weight);
                    sinr = gain.norm_sqr().mul_add(weight, sinr);
                }
                let (symbol, spread) = soft_symbol(matched.times(turn.re, -turn.im), sinr, odds);
                let symbol = symbol.times(turn.re, turn.im);
                let known = partial::read(s, &means[at..]);
                let mean = Split { re: is_open.select(symbol.re, known.re), im: is_open.select(symbol.im, known.im) };
                partial::write(mean, &mut means[bins.clone()]);
                store(is_open.select(spread, load(s, &variances[at..])), &mut variances[bins]);
            }
        });
    }

    /// Learns the profile and the carrier from the subframe.
    pub fn learn(&mut self) {
        let weight = self.age.min(PROFILE_MEMORY_SUBFRAMES).recip();
        self.responses.iter_mut().for_each(|response| response.learn_profile(weight));
        if self.age > 1.0 {
            let surprise = self.responses.iter().map(ImpulseResponse::surprise).sum();
            self.carrier_updates = (self.carrier_updates + 1.0).min(CARRIER_MEMORY_SUBFRAMES);
            self.cfo_hz += turns_of(surprise) / SUBFRAME_S / self.carrier_updates;
        }
    }
}

/// The mean and the variance of a symbol that is QPSK at these `odds` and else zero, given its bin
/// after the matched filter.
#[inline(always)]
fn soft_symbol<S: Simd>(
    matched: Split<S>,
    sinr: f32x16<S>,
    odds: f32x16<S>,
) -> (Split<S>, f32x16<S>) {
    // Each axis has the likelihood cosh(a), and the mean tanh(a).
    let re = matched.re.abs() * SQRT_2;
    let im = matched.im.abs() * SQRT_2;
    let re_tail = fast_exp_lanes(re * -2.0);
    let im_tail = fast_exp_lanes(im * -2.0);
    let common = odds * fast_exp_lanes(re + im - sinr) * 0.25;
    let odds = common * (re_tail + 1.0) * (im_tail + 1.0);
    let share = (odds + 1.0).recip();
    let scale = common * share * FRAC_1_SQRT_2;
    let mean = Split {
        re: (scale * (-re_tail + 1.0) * (im_tail + 1.0)).copysign(matched.re),
        im: (scale * (-im_tail + 1.0) * (re_tail + 1.0)).copysign(matched.im),
    };
    (mean, (odds * share - mean.norm_sqr()).max(0.0))
}
