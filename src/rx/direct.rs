//! The receiver's stages called one after another, for experiments. Here alone can it be told
//! things that a real receiver has to find out.

use super::{
    BlockDecoder, Conditioner, ControlDecoder, Equalizer, RxSubframe, SearchSettings,
    SharedFindings, Synchronizer,
};
use crate::air::master::Master;
use crate::dsp::Complex32;
use crate::error::Result;
use crate::grid::Schemes;
use crate::stage::{Emit, Stage};

/// Fills in the channel's gain in each bin of the subframe that begins at a time, and returns the
/// noise's power in a bin.
pub type TrueChannel = Box<dyn FnMut(f64, &mut Vec<Complex32>) -> f32 + Send>;

/// What a receiver with perfect sync is told.
pub struct Knowledge {
    pub master: Master,
    pub start_s: f64,
    pub channel: Option<TrueChannel>,
}

pub struct DirectReceiver {
    conditioner: Conditioner,
    synchronizer: Synchronizer,
    equalizer: Equalizer,
    true_channel: Option<(TrueChannel, Vec<Complex32>)>,
    control: ControlDecoder,
    decoder: BlockDecoder,
}

impl DirectReceiver {
    pub fn new(
        rate_hz: f64,
        schemes: Schemes,
        only_user: Option<u16>,
        cell_id: Option<u16>,
        knowledge: Option<Knowledge>,
    ) -> Self {
        let search = SearchSettings { cell_id, ..SearchSettings::new(rate_hz) };
        let findings = SharedFindings::default();
        Self {
            conditioner: Conditioner::new(rate_hz, findings.clone()),
            synchronizer: match &knowledge {
                Some(known) => Synchronizer::knowing(search, known.master, known.start_s),
                None => Synchronizer::new(search, findings.clone()),
            },
            equalizer: Equalizer::default(),
            true_channel: knowledge
                .and_then(|known| known.channel)
                .map(|channel| (channel, Vec::new())),
            control: ControlDecoder::new(schemes, only_user, findings),
            decoder: BlockDecoder::default(),
        }
    }

    /// Takes samples, or `None` at the end.
    pub fn receive(
        &mut self,
        samples: Option<&mut Vec<Complex32>>,
        emit: Emit<RxSubframe>,
    ) -> Result<()> {
        let ended = samples.is_none();
        let mut decode = |subframe: &mut RxSubframe| {
            subframe.demap_grid();
            subframe.demap_soft();
            self.decoder.decode(subframe);
            emit(subframe)
        };
        let mut read_control =
            |subframe: &mut RxSubframe| self.control.process(subframe, &mut decode);
        let mut equalize = |subframe: &mut RxSubframe| match &mut self.true_channel {
            Some((channel, gains)) => {
                let noise = channel(subframe.measurement.start_s, gains);
                subframe
                    .grid
                    .iter_mut()
                    .zip(&*gains)
                    .for_each(|(bin, gain)| *bin *= gain.conj() / noise);
                subframe.weights.clear();
                subframe.weights.extend(gains.iter().map(|gain| gain.norm_sqr() / noise));
                read_control(subframe)
            }
            None => self.equalizer.process(subframe, &mut read_control),
        };
        let mut synchronize =
            |samples: &mut Vec<Complex32>| self.synchronizer.process(samples, &mut equalize);
        match samples {
            Some(samples) => self.conditioner.process(samples, &mut synchronize)?,
            None => self.conditioner.finish(&mut synchronize)?,
        }
        if ended {
            self.synchronizer.finish(&mut equalize)?;
            self.equalizer.finish(&mut read_control)?;
            self.control.finish(&mut decode)?;
        }
        Ok(())
    }
}
