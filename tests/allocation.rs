//! Once a link runs, no stage allocates. This is a program of its own because it counts every
//! thread's allocations.

use std::alloc::System;
use std::sync::mpsc::{SyncSender, sync_channel};

use gridwave::{Complex32, Emit, Flowgraph, Result, Stage};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// By then every buffer in the pipeline has been everywhere.
const SETTLED_SUBFRAMES: usize = 1400;
/// Longer than the receiver keeps a filter, so that designing one counts.
const COUNTED_SUBFRAMES: usize = 800;

/// Reports the allocations so far at both ends of the counted stretch.
struct Probe {
    subframes: usize,
    counts: SyncSender<usize>,
}

impl Stage for Probe {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        self.subframes += 1;
        if [SETTLED_SUBFRAMES, SETTLED_SUBFRAMES + COUNTED_SUBFRAMES].contains(&self.subframes) {
            let stats = ALLOCATOR.stats();
            self.counts.send(stats.allocations + stats.reallocations).unwrap();
        }
        emit(samples)
    }
}

#[test]
fn a_running_link_allocates_nothing() {
    let mut found = Vec::new();
    for name in ["rs-subchannel", "rs-pattern", "rs-split", "drch-lrch", "dvrb", "paper-d"] {
        let path = format!("{}/flowgraphs/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let mut flowgraph = Flowgraph::from_file(path).unwrap();
        let (counts, heard) = sync_channel(2);
        flowgraph.set("threads", "1").unwrap().set("tx.frames", "115").unwrap();
        flowgraph.add_stage(Probe { subframes: 0, counts });
        let users = flowgraph.run().unwrap().rx.unwrap().users;
        assert!(users.iter().all(|user| user.blocks_ok > 100), "{name}");
        let before = heard.recv().unwrap();
        found.push((name, heard.recv().unwrap() - before));
    }
    assert!(found.iter().all(|(_, count)| *count == 0), "{found:?}");
}
