//! The transmitter: from grants and blocks to samples.

mod framer;
mod modulator;
mod seams;
mod shaping;
mod subframe;

pub use framer::{AckSource, Framer};
pub use modulator::{FULL_LOAD_DBFS, Modulator};
pub use shaping::Shaping;
pub use subframe::TxSubframe;

use crate::coding::transport::TransportEncoder;
use crate::dsp::Complex32;
use crate::grid::{Cell, Mapper};
use crate::stage::{Named, Stages};

/// The stages after the link's sender, in their order.
pub fn stages(cell: &Cell, shaping: Option<Shaping>) -> Stages<TxSubframe, Vec<Complex32>> {
    let mut encoder = TransportEncoder::default();
    let mut mapper = Mapper::default();
    let (filter, converter) = shaping.map(|shaping| (shaping.filter, shaping.converter)).unzip();
    Stages {
        before: vec![
            Named::in_place("turbo encoder", 8, move |subframe: &mut TxSubframe| {
                subframe.encode(&mut encoder)
            }),
            Named::in_place("scrambler", 1, TxSubframe::scramble),
            Named::in_place("QAM mapper", 2, TxSubframe::map_qam),
            Named::in_place("grid mapper", 3, move |subframe: &mut TxSubframe| {
                subframe.map_grid(&mut mapper)
            }),
        ],
        turn: Named::new("IFFT", 24, Modulator::new(cell.bandwidth, cell.cp).shaped(filter)),
        after: Vec::from_iter(
            converter.flatten().map(|converter| Named::new("resampler", 25, converter)),
        ),
    }
}
