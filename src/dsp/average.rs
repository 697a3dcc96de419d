//! Averaging in a stream.

/// A mean that weighs all values alike at first, and later forgets the old ones.
#[derive(Debug, Clone, Copy, Default)]
pub struct Average {
    pub value: f32,
    pub count: f32,
}

impl Average {
    /// Beyond `memory` values it is an exponential average with that time constant.
    pub fn add(&mut self, value: f32, memory: f32) {
        self.count = (self.count + 1.0).min(memory);
        self.value += (value - self.value) / self.count;
    }
}
