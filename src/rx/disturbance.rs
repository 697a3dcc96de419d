//! What has hit one subframe.

use super::interference::Cut;

/// What the front end met in one subframe.
#[derive(Debug, Clone, Default)]
pub struct Disturbance {
    pub impulses: u32,
    /// Of the samples.
    pub blanked_share: f32,
    /// False if it is known that no tile is loud.
    pub may_be_loud: bool,
    /// Of the bins, those in loud tiles.
    pub burst_share: f32,
    /// For each bin of the symbol's FFT, lowest first. Empty if nothing was excised.
    pub cuts: Vec<Cut>,
}

impl Disturbance {
    /// Keeps the storage.
    pub fn clear(&mut self) {
        self.cuts.clear();
        *self = Self { cuts: std::mem::take(&mut self.cuts), ..Self::default() };
    }
}
