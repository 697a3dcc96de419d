//! The receiver's stages in their order. Files, radios and experiments all run these.

use super::control::ControlDecoder;
use super::decode::BlockDecoder;
use super::estimate::Equalizer;
use super::track::Synchronizer;
use super::{RxSubframe, SearchSettings, SharedFindings};
use crate::air::Schemes;
use crate::air::master::Master;
use crate::dsp::Complex32;
use crate::stage::{Named, Stages};

/// Fills in the channel's gain in each bin of the subframe that begins at a time, and returns the
/// noise's power in a bin.
pub type TrueChannel = Box<dyn FnMut(f64, &mut Vec<Complex32>) -> f32 + Send>;

/// What an experiment's perfect receiver is told, and a real one has to find out.
pub struct Knowledge {
    pub master: Master,
    pub start_s: f64,
    pub channel: Option<TrueChannel>,
}

pub struct ReceiverSetup {
    pub search: SearchSettings,
    pub schemes: Schemes,
    /// Leaves the other users undecoded.
    pub only_user: Option<u16>,
    pub knowledge: Option<Knowledge>,
}

pub type ReceiverStages = Stages<Vec<Complex32>, RxSubframe>;

pub fn stages(setup: ReceiverSetup, findings: &SharedFindings) -> ReceiverStages {
    let ReceiverSetup { search, schemes, only_user, knowledge } = setup;
    let synchronizer = match &knowledge {
        Some(known) => Synchronizer::knowing(search, known.master, known.start_s),
        None => Synchronizer::new(search, findings.clone()),
    };
    let equalizer = match knowledge.and_then(|known| known.channel) {
        Some(channel) => perfect_equalizer(channel),
        None => Named::new("equalizer", 5, Equalizer::default()),
    };
    let mut decoder = BlockDecoder::default();
    Stages {
        before: Vec::new(),
        turn: Named::new("sync and FFT", 44, synchronizer),
        after: vec![
            equalizer,
            Named::new("control", 3, ControlDecoder::new(schemes, only_user, findings.clone())),
            Named::in_place("grid demapper", 3, RxSubframe::demap_grid),
            Named::in_place("soft demapper", 3, RxSubframe::demap_soft),
            Named::in_place("turbo decoder", 30, move |subframe| decoder.decode(subframe)),
        ],
    }
}

/// The matched filter with the true channel and noise.
fn perfect_equalizer(mut channel: TrueChannel) -> Named<RxSubframe> {
    let mut gains = Vec::new();
    Named::in_place("equalizer", 5, move |subframe: &mut RxSubframe| {
        let noise = channel(subframe.measurement.start_s, &mut gains);
        for (bin, gain) in subframe.grid.iter_mut().zip(&gains) {
            *bin *= gain.conj() / noise;
        }
        subframe.weights.clear();
        subframe.weights.extend(gains.iter().map(|gain| gain.norm_sqr() / noise));
    })
}
