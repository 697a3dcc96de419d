//! The transmitter and the receiver as chains. Costs are rough microseconds for a 20 MHz subframe.

use super::Chain;
use crate::coding::transport::TransportEncoder;
use crate::dsp::Complex32;
use crate::grid::{Cell, Schemes};
use crate::rx::{
    BlockDecoder, Conditioner, ControlDecoder, Equalizer, RxSubframe, SearchSettings,
    SharedFindings, Synchronizer,
};
use crate::tx::{Modulator, TxSubframe};

impl<T: Default + Send + 'static> Chain<T> {
    /// A step that cannot fail.
    pub fn always(
        self,
        name: &'static str,
        cost: u32,
        mut change: impl FnMut(&mut T) + Send + 'static,
    ) -> Self {
        self.step(name, cost, move |item| {
            change(item);
            Ok(())
        })
    }
}

/// From the bit source's subframes to samples.
pub fn transmit(subframes: Chain<TxSubframe>, cell: &Cell) -> Chain<Vec<Complex32>> {
    let mut encoder = TransportEncoder::default();
    subframes
        .always("turbo encoder", 8, move |subframe| subframe.encode(&mut encoder))
        .always("scrambler", 1, TxSubframe::scramble)
        .always("QAM mapper", 2, TxSubframe::map_qam)
        .always("grid mapper", 3, TxSubframe::map_grid)
        .then("IFFT", 24, Modulator::new(cell))
}

/// From samples to subframes with a snapshot of the channel.
pub fn receive_subframes(
    samples: Chain<Vec<Complex32>>,
    search: SearchSettings,
    findings: &SharedFindings,
) -> Chain<RxSubframe> {
    samples.then("conditioner", 4, Conditioner::new(search.rate_hz, findings.clone())).then(
        "sync and FFT",
        40,
        Synchronizer::new(search, findings.clone()),
    )
}

/// From there to decoded blocks.
pub fn receive_blocks(
    subframes: Chain<RxSubframe>,
    schemes: Schemes,
    only_user: Option<u16>,
    findings: &SharedFindings,
) -> Chain<RxSubframe> {
    let mut decoder = BlockDecoder::default();
    subframes
        .then("equalizer", 5, Equalizer::default())
        .then("control", 3, ControlDecoder::new(schemes, only_user, findings.clone()))
        .always("grid demapper", 3, RxSubframe::demap_grid)
        .always("soft demapper", 3, RxSubframe::demap_soft)
        .always("turbo decoder", 30, move |subframe| decoder.decode(subframe))
}
