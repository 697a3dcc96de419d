//! Times the grid mapper alone, with a clock of one's own.
//!
//! `cargo run --release --example time_mapper`

use std::hint::black_box;
use std::time::Instant;

use gridwave::{Bandwidth, CellConfig, Complex32, Resource, Result, User};

const ROUNDS: u32 = 10_000;

fn main() -> Result<()> {
    let users =
        (0..16).map(|user| User::holding([Resource::new("pattern", [5 * user..=5 * user + 4])]));
    let config = users.fold(CellConfig::new(Bandwidth::Mhz20), CellConfig::user);
    let plan = config.planner()?.plan(1)?;
    let symbols: Vec<_> =
        (0..plan.users()).map(|user| vec![Complex32::ONE; plan.bins(user).len()]).collect();
    let mut grid = vec![Complex32::ZERO; plan.grid_len()];
    let start = Instant::now();
    for _ in 0..ROUNDS {
        plan.map(black_box(&symbols), black_box(&mut grid))?;
    }
    println!("mapping 16 users at 20 MHz takes {:.1?}", start.elapsed() / ROUNDS);
    assert_eq!(grid.iter().sum::<Complex32>().re, 7200.0);
    Ok(())
}
