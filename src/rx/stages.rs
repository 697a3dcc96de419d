//! The receiver's stages in their order. Files, radios and experiments all run these.

use super::control::ControlDecoder;
use super::decode::{Combiner, first_transmissions};
use super::estimate::Equalizer;
use super::front_end::{CleanBlock, FrontEnd};
use super::settings::SearchSettings;
use super::subframe::Equalized;
use super::track::Synchronizer;
use super::{ReceivedSubframe, RxSubframe, SharedFindings};
use crate::air::Schemes;
use crate::air::mib::Mib;
use crate::coding::iteration_budget::IterationBudget;
use crate::dsp::Complex32;
use crate::error::Result;
use crate::samples::SampleBlock;
use crate::stage::{Emit, Named, Stage, Then};

/// Takes a subframe's start and the offset of its FFT windows, in seconds. Fills in the channel's
/// gain in each bin, and returns the power of the noise and interference in a bin.
pub type TrueChannel = Box<dyn FnMut(f64, f64, &mut Vec<Complex32>) -> f32 + Send>;

/// What an experiment's perfect receiver is told, and a real one has to find out.
pub struct Knowledge {
    pub mib: Mib,
    pub start_s: f64,
    pub antennas: usize,
    /// Each antenna's channel, or none.
    pub channels: Vec<TrueChannel>,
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
    /// Sets a receiver up for all users, knowing nothing, and in no hurry.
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

/// The stages from samples to each antenna's bins and channel estimates.
pub type Synchronization =
    Then<Named<SampleBlock, CleanBlock>, Named<CleanBlock, ReceivedSubframe>>;
/// The stages from samples to equalized bins. LTE's receiver shares this much.
pub type Equalization = Then<Synchronization, Named<ReceivedSubframe, RxSubframe>>;
/// The stages from samples to transport blocks.
pub type ReceiverStages = Then<Equalization, Vec<Named<RxSubframe>>>;

pub fn synchronization(search: SearchSettings, findings: &SharedFindings) -> Synchronization {
    Then(
        Named::new("front end", 6, FrontEnd::new(&search, findings.clone())),
        Named::new("sync and FFT", 38, Synchronizer::new(search, findings.clone())),
    )
}

pub fn equalization(search: SearchSettings, findings: &SharedFindings) -> Equalization {
    Then(
        synchronization(search, findings),
        Named::new("equalizer", 5, Equalizer::new(search.combining)),
    )
}

pub fn stages(setup: ReceiverSetup, findings: &SharedFindings) -> ReceiverStages {
    let ReceiverSetup { search, schemes, only_user, knowledge, iteration_budget } = setup;
    let Then(Then(front_end, mut synchronizer), mut equalizer) = equalization(search, findings);
    if let Some(Knowledge { mib, start_s, antennas, channels }) = knowledge {
        synchronizer.stage = Box::new(Synchronizer::knowing(search, mib, start_s, antennas));
        if !channels.is_empty() {
            equalizer.stage = Box::new(PerfectEqualizer { channels, ..Default::default() });
        }
    }
    let mut combiner = Combiner::new(iteration_budget.clone());
    let decoding = vec![
        Named::new("control", 3, ControlDecoder::new(schemes, only_user, findings.clone())),
        Named::shared("grid demapper", || RxSubframe::demap_grid),
        Named::shared("soft demapper", || RxSubframe::demap_soft),
        Named::shared("turbo decoder", move || first_transmissions(iteration_budget.clone())),
        Named::in_place("HARQ", 1, move |subframe| combiner.combine(subframe)),
    ];
    Then(Then(Then(front_end, synchronizer), equalizer), decoding)
}

/// The matched filter and maximum-ratio combining, with the true channel and noise.
#[derive(Default)]
struct PerfectEqualizer {
    channels: Vec<TrueChannel>,
    further: Equalized,
    output: RxSubframe,
}

impl Stage for PerfectEqualizer {
    type Input = ReceivedSubframe;
    type Output = RxSubframe;

    fn process(&mut self, received: &mut ReceivedSubframe, emit: Emit<RxSubframe>) -> Result<()> {
        self.output.take_over(received);
        self.output.noise_factors.clear();
        let sum = &mut self.output.ports[0];
        for (antenna, (channel, grid)) in
            self.channels.iter_mut().zip(&received.antennas).enumerate()
        {
            let Equalized { matched, sinrs } =
                if antenna == 0 { &mut *sum } else { &mut self.further };
            // `matched` holds the channel's gains at first.
            let noise = channel(
                received.measurement.start_s,
                received.measurement.window_offset_s,
                matched,
            );
            sinrs.clear();
            sinrs.extend(matched.iter().map(|gain| gain.norm_sqr() / noise));
            for (gain, bin) in matched.iter_mut().zip(&grid.bins) {
                *gain = bin * (gain.conj() / noise);
            }
            if antenna > 0 {
                sum.blend(1.0, &self.further, 1.0);
            }
        }
        emit(&mut self.output)
    }
}
