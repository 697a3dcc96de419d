//! Decides when the filter over frequency is designed anew.

use std::ops::{Range, RangeInclusive};

use crate::dsp::within;
use crate::rx::estimate::{DelayProfile, FrequencyFilter};

/// The frequency filter is costly to design, so that is done only this often or on a change.
const REDESIGN_FRAMES: u32 = 32;
/// A Wiener filter loses little while the noise stays within 4 dB of its design.
const TOLERATED_NOISE_CHANGE: Range<f32> = 0.4..2.5;
/// Paths that the design missed act as noise. They may have half the noise's power, within these
/// shares of the signal.
const TOLERATED_SHARES: RangeInclusive<f32> = 0.002..=0.05;

/// When the frequency filter was designed, and for what. Times are in frames.
#[derive(Clone, Copy, Default)]
pub struct FilterDesign {
    age: u32,
    /// Zero before the first design. It doubles with each, as the profile settles.
    lifetime: u32,
    noise_ratio: f32,
}

impl FilterDesign {
    pub fn exists(&self) -> bool {
        self.lifetime > 0
    }

    /// Designs the `filters` anew if they no longer suit the `profile`.
    pub fn pass_frame<'a>(
        &mut self,
        profile: &mut DelayProfile,
        filters: impl IntoIterator<Item = &'a mut FrequencyFilter>,
    ) {
        if self.is_outdated(profile) {
            filters.into_iter().for_each(|filter| filter.design(profile));
            let lifetime = (2 * self.lifetime).clamp(1, REDESIGN_FRAMES);
            *self = Self { age: 0, lifetime, noise_ratio: profile.noise_ratio };
        }
        self.age += 1;
    }

    fn is_outdated(&self, profile: &DelayProfile) -> bool {
        let tolerated_share = within(0.5 * self.noise_ratio, TOLERATED_SHARES);
        self.age >= self.lifetime
            || !TOLERATED_NOISE_CHANGE.contains(&(profile.noise_ratio / self.noise_ratio))
            || profile.unexpected_share() > tolerated_share
    }
}
