//! Channel estimation and equalization.
//!
//! The estimator is a two-dimensional Wiener (linear minimum mean square error, LMMSE) filter,
//! split into two of one dimension:
//!
//! 1. Each pilot over its known value is a least-squares (LS) estimate of the channel there.
//! 2. A filter over frequency turns a subframe's LS estimates into a *channel estimate*: one gain
//!    for each subcarrier. It is designed from the measured power delay profile and the noise.
//! 3. A filter over time turns five channel estimates into the channel in each symbol. It is
//!    designed from the measured Doppler spread and phase noise.
//! 4. Where interference makes the noise uneven, hit pilots are left out of step 2, and each bin's
//!    weight is corrected by its own noise.
//! 5. Several antennas are combined by the covariance of their noise.
//!
//! Filters see the pilots only as a [`PilotPattern`](crate::grid::PilotPattern).

mod activity;
mod agreement;
mod bin_noise;
mod combiner;
mod decisions;
mod delay_profile;
mod equalizer;
mod frequency_filter;
mod interpolator;
mod least_squares;
mod matched_filter;
mod paths;
mod pilot_weights;
mod regression;
mod spatial_noise;
mod tile_filter;
mod tile_weights;
mod time_filter;

pub use bin_noise::BinNoise;
pub use combiner::is_deaf;
pub use delay_profile::{DelayProfile, Sounding, TimingError};
pub use equalizer::Equalizer;
pub use frequency_filter::{EstimateQuality, FrequencyFilter, stands_out};
pub use pilot_weights::{MAX_TILES, Prior};
pub use time_filter::{Dynamics, REACH};
