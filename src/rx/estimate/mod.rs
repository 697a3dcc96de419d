//! Channel estimation. Each subframe's pilots become one snapshot of the channel by a Wiener
//! filter over frequency; a second one over time then gives the channel in each symbol. Both
//! adapt to what is measured: the delay profile, the noise, the Doppler and the phase noise.

mod delay_profile;
mod frequency_filter;
mod tile_weights;
mod time_filter;

pub use delay_profile::{DelayProfile, Lateness};
pub use frequency_filter::{FrequencyFilter, MOST_TILES, SnapshotQuality};
pub use time_filter::{REACH, TAPS, TimeFilter, Variation};

/// A mean that weighs all values alike at first, and later forgets the old ones.
#[derive(Debug, Clone, Copy, Default)]
pub struct Average {
    pub value: f32,
    pub count: f32,
}

impl Average {
    pub fn add(&mut self, value: f32, memory: f32) {
        self.count = (self.count + 1.0).min(memory);
        self.value += (value - self.value) / self.count;
    }
}
