//! What has hit one subframe.

use super::interference::Cut;

/// What the front end met in one subframe.
#[derive(Debug, Clone, Default)]
pub struct Disturbance {
    pub impulses: u32,
    /// The blanked share of the samples.
    pub blanked_share: f32,
    /// False if it is known that no tile is loud.
    pub may_be_loud: bool,
    /// The share of the bins that lie in loud tiles.
    pub burst_share: f32,
    /// What was cut out or subtracted. A frequency may come more than once.
    pub cuts: Vec<Cut>,
}

impl Disturbance {
    /// Keeps the storage.
    pub fn clear(&mut self) {
        self.cuts.clear();
        *self = Self { cuts: std::mem::take(&mut self.cuts), ..Self::default() };
    }
}
