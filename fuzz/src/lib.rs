//! What the targets share.

use std::path::Path;

/// Writes a target's seeds into the folder that `GRIDWAVE_FUZZ_SEEDS` names, if it is set.
pub fn write_seeds(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = std::env::var_os("GRIDWAVE_FUZZ_SEEDS") else { return };
    for (index, seed) in seeds().iter().enumerate() {
        std::fs::write(Path::new(&folder).join(format!("seed-{index}")), seed).unwrap();
    }
}
