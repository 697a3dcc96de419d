//! The receiver's stages in their order. Files, radios and experiments all run these.

use super::control::ControlDecoder;
use super::decode::{Combiner, first_transmissions};
use super::estimate::Equalizer;
use super::settings::SearchSettings;
use super::track::Synchronizer;
use super::{RxSubframe, SharedFindings};
use crate::air::Schemes;
use crate::air::mib::Mib;
use crate::coding::iteration_budget::IterationBudget;
use crate::dsp::Complex32;
use crate::stage::{Named, Stages};

/// Fills in the channel's gain in each bin of the subframe that begins at a time, and returns the
/// noise's power in a bin.
pub type TrueChannel = Box<dyn FnMut(f64, &mut Vec<Complex32>) -> f32 + Send>;

/// What an experiment's perfect receiver is told, and a real one has to find out.
pub struct Knowledge {
    pub mib: Mib,
    pub start_s: f64,
    pub channel: Option<TrueChannel>,
}

pub struct ReceiverSetup {
    pub search: SearchSettings,
    pub schemes: Schemes,
    /// Leaves the other users undecoded.
    pub only_user: Option<u16>,
    pub knowledge: Option<Knowledge>,
    pub iteration_budget: IterationBudget,
}

impl ReceiverSetup {
    /// For all users, knowing nothing, and in no hurry.
    pub fn new(search: SearchSettings, schemes: Schemes) -> Self {
        Self {
            search,
            schemes,
            only_user: None,
            knowledge: None,
            iteration_budget: IterationBudget::default(),
        }
    }
}

pub type ReceiverStages = Stages<Vec<Complex32>, RxSubframe>;

pub fn stages(setup: ReceiverSetup, findings: &SharedFindings) -> ReceiverStages {
    let ReceiverSetup { search, schemes, only_user, knowledge, iteration_budget } = setup;
    let synchronizer = match &knowledge {
        Some(known) => Synchronizer::knowing(search, known.mib, known.start_s),
        None => Synchronizer::new(search, findings.clone()),
    };
    let equalizer = match knowledge.and_then(|known| known.channel) {
        Some(channel) => perfect_equalizer(channel),
        None => Named::new("equalizer", 5, Equalizer::default()),
    };
    let mut combiner = Combiner::new(iteration_budget.clone());
    Stages {
        before: Vec::new(),
        turn: Named::new("sync and FFT", 44, synchronizer),
        after: vec![
            equalizer,
            Named::new("control", 3, ControlDecoder::new(schemes, only_user, findings.clone())),
            Named::shared("grid demapper", 3, || RxSubframe::demap_grid),
            Named::shared("soft demapper", 3, || RxSubframe::demap_soft),
            Named::shared("turbo decoder", 30, move || {
                first_transmissions(iteration_budget.clone())
            }),
            Named::in_place("HARQ", 1, move |subframe| combiner.combine(subframe)),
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
        subframe.sinrs.clear();
        subframe.sinrs.extend(gains.iter().map(|gain| gain.norm_sqr() / noise));
    })
}
