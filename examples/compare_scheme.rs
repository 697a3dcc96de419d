//! Draws a mapping of one's own, counts its collisions, times it, and sets it against paper B's.
//!
//! `cargo run --release --example compare_scheme`

use gridwave::{
    Bandwidth, BenchOptions, Canvas, Cell, CellConfig, ChannelConfig, CollisionOptions, Experiment,
    Fading, Flowgraph, Request, Result, Scheme, User,
};

const BAND_SUBCARRIERS: usize = 15;

/// `band:i` is 15 adjacent subcarriers, which hop from subframe to subframe at a cell's own pace.
struct SlowHop;

impl Scheme for SlowHop {
    fn name(&self) -> &'static str {
        "slow-hop"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &["band"]
    }

    fn period_subframes(&self, cell: &Cell) -> usize {
        cell.data_subcarriers() / BAND_SUBCARRIERS
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        let bands = self.period_subframes(cell);
        let shift = canvas.subframe() * (1 + usize::from(cell.id()));
        for request in requests {
            for band in request.resource().indices(bands).map_err(canvas.blame(request))? {
                let first = (band + shift) % bands * BAND_SUBCARRIERS;
                for symbol in 0..cell.data_symbols() {
                    canvas.claim(request, symbol, first..first + BAND_SUBCARRIERS)?;
                }
            }
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let cell = CellConfig::new(Bandwidth::Mhz1_25);
    let own = cell.clone().scheme(SlowHop).user(User::parse("band:0"));
    let flowgraph = Flowgraph::from_cell(&own)?;
    println!("{}\n", flowgraph.grid(1)?);
    println!("{}\n", flowgraph.collisions(&CollisionOptions::default())?);
    println!("{}\n", flowgraph.bench(&BenchOptions::default().quick(true))?);

    let mut experiment = Experiment::new();
    experiment
        .variant("slow hop", &own)?
        .variant("paper B", &cell.user(User::parse("pattern:0")))?
        .channel(&ChannelConfig::new().fading(Fading::Etu).speed_kmh(30.0))?
        .snr_db(&[4.0, 8.0])?
        .blocks(3000)?;
    println!("{}", experiment.run()?);
    Ok(())
}
