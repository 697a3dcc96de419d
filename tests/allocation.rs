//! Once a link runs, no stage allocates. This is a program of its own because it counts every
//! thread's allocations.

use std::alloc::System;
use std::sync::mpsc::sync_channel;

use gridwave::Flowgraph;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// By then every buffer in the pipeline has been everywhere.
const SETTLED_SUBFRAMES: usize = 1400;
/// Longer than the receiver keeps a filter, so that designing one counts.
const COUNTED_SUBFRAMES: usize = 800;

#[test]
fn a_running_link_allocates_nothing() {
    let schemes =
        ["rs-subchannel", "rs-pattern", "rs-split", "drch-lrch", "dvrb", "lte-r8", "latin-square"];
    let further = [
        ("paper-d", ""),
        ("dvrb", "channel.antennas=2 channel.neighbour=[{id=7,power_db=-10}]"),
        ("dvrb", "channel.interferer=[{power_db=-5,offset_hz=412e3}]"),
        // The first block of each size builds its tables, so these channels stand still.
        ("adaptive", "tx.duration=1.15 channel.speed_kmh=0"),
        (
            "adaptive",
            "tx.duration=1.15 channel.speed_kmh=0 channel.snr_db=12 cell.mcs=64qam-5/6 scheduler.link_adaptation=false",
        ),
        ("rs-pattern", "threads=2"),
        ("dvrb", "threads=4"),
    ];
    let mut found = Vec::new();
    for (name, keys) in schemes.map(|name| (name, "")).into_iter().chain(further) {
        let path = format!("{}/flowgraphs/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let mut flowgraph = Flowgraph::from_file(path).unwrap();
        let length = if name == "adaptive" { "" } else { "tx.frames=115" };
        for pair in format!("threads=1 {length} {keys}").split_whitespace() {
            let (key, value) = pair.split_once('=').unwrap();
            flowgraph.set(key, value).unwrap();
        }
        // It reports the allocations so far at both ends of the counted stretch.
        let (counts, heard) = sync_channel(2);
        let mut subframes = 0;
        flowgraph.inspect(move |_| {
            subframes += 1;
            if [SETTLED_SUBFRAMES, SETTLED_SUBFRAMES + COUNTED_SUBFRAMES].contains(&subframes) {
                let stats = ALLOCATOR.stats();
                counts.send(stats.allocations + stats.reallocations).unwrap();
            }
        });
        let users = flowgraph.run().unwrap().rx.unwrap().users;
        assert!(users.iter().all(|user| user.blocks_ok > 100), "{name}");
        let before = heard.recv().unwrap();
        found.push((name, keys, heard.recv().unwrap() - before));
    }
    assert!(found.iter().all(|(.., count)| *count == 0), "{found:?}");
}
