//! Runs a scheduled cell of two users, and carries their packets and reports by itself.
//!
//! `cargo run --release --example scheduled_link`

use gridwave::{Flowgraph, Result, Terminal};

const LINK: &str = "
    cell.bandwidth = 1.25
    user = [{}, {}]
    scheduler = { kind = 'proportional-fair', link_adaptation = true, transmissions = 4 }
    channel = { model = 'epa', snr_db = 15 }
    rx.rate = '1.92M'
";
const PACKETS: u8 = 50;

fn main() -> Result<()> {
    let flowgraph = Flowgraph::from_toml(LINK)?;
    let mut transmitter = flowgraph.scheduled_transmitter()?;
    let mut channel = flowgraph.channel()?;
    let mut receiver = flowgraph.receiver()?;
    let mut terminals = [Terminal::new(0), Terminal::new(1)];
    let mut heard = Vec::new();
    // A terminal can report only once it has found the cell, so the packets begin after that.
    for subframe in 0..1000 {
        if let Some(number) = (0..PACKETS).find(|&number| subframe == 200 + 4 * u32::from(number)) {
            transmitter.send_packet(0, &[number; 100])?;
            transmitter.send_packet(1, &[number; 20])?;
        }
        heard.clear();
        channel.apply(transmitter.next_subframe()?, &mut heard)?;
        receiver.push(&heard, |subframe| {
            terminals.iter_mut().for_each(|terminal| terminal.push(&subframe));
        })?;
        for report in terminals.iter_mut().filter_map(Terminal::take_report) {
            transmitter.hear_report(&report);
        }
    }
    println!("{}", transmitter.report());
    for terminal in &mut terminals {
        assert!(terminal.take_packets()?.iter().map(|packet| packet[0]).eq(0..PACKETS));
    }
    Ok(())
}
