//! Puts a stage of one's own between the transmitter and the receiver: here, an amplifier that is
//! driven ever harder.
//!
//! `cargo run --release --example custom_stage`

use gridwave::{Complex32, Emit, Flowgraph, Result, Stage};

/// Rapp's model of a solid-state amplifier.
struct Amplifier {
    saturation: f32,
}

impl Stage for Amplifier {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        for sample in samples.iter_mut() {
            *sample /= (1.0 + (sample.norm() / self.saturation).powi(4)).powf(0.25);
        }
        emit(samples)
    }
}

fn main() -> Result<()> {
    for back_off_db in [12.0, 6.0, 3.0, 0.0] {
        let mut flowgraph = Flowgraph::from_toml("cell.mcs = '64qam-5/6'\n[rx]")?;
        // The transmitter's RMS level is -15 dBFS.
        flowgraph.add_stage(Amplifier { saturation: 10f32.powf((back_off_db - 15.0) / 20.0) });
        if let Some(rx) = flowgraph.run()?.rx {
            let evm_percent = rx.evm_percent.unwrap_or_default();
            let user = &rx.users[0];
            println!(
                "{back_off_db:2} dB of back-off: EVM {evm_percent:4.1}%, {} of {} blocks",
                user.blocks_ok, user.blocks
            );
        }
    }
    Ok(())
}
