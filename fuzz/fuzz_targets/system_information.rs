#![no_main]

use gridwave::fuzzing::system_information::{check, seeds};

libfuzzer_sys::fuzz_target!(init: gridwave_fuzz::write_seeds(seeds), |input: &[u8]| check(input));
