//! Decodes a capture by pushing its samples into a receiver, and prints the first user's file.
//!
//! `cargo run --release --example push_samples [CAPTURE]`

use gridwave::{Capture, FileAssembler, Receiver, ReceiverConfig, Result, Subframe};

const MAX_FILE_BYTES: u64 = 1 << 30;

fn main() -> Result<()> {
    let hello = concat!(env!("CARGO_MANIFEST_DIR"), "/captures/hello");
    let mut capture = Capture::open(std::env::args().nth(1).unwrap_or(hello.to_owned()))?;
    let config = ReceiverConfig::new(capture.rate_hz()).offset_hz(capture.report().offset_hz);
    let mut receiver = Receiver::new(&config)?;
    let mut file = FileAssembler::new(0, MAX_FILE_BYTES);
    let mut take = |subframe: Subframe| {
        if subframe.subframe_number() == 0 {
            println!(
                "frame {}: SNR {:.1} dB, offset {:.0} Hz",
                subframe.frame_number(),
                subframe.snr_db(),
                subframe.cfo_hz()
            );
        }
        file.push(&subframe);
    };
    let mut samples = Vec::new();
    while capture.read(&mut samples)? {
        receiver.push(&samples, &mut take)?;
    }
    println!("{}", receiver.finish(&mut take)?);
    let (bytes, report) = file.finish()?;
    println!("{}", String::from_utf8_lossy(&bytes));
    assert!(report.complete);
    Ok(())
}
