//! What is undone in a received symbol as it is transformed.

/// What the receiver undoes in a symbol.
#[derive(Debug, Clone, Copy)]
pub struct Correction {
    /// Sample n is multiplied by gain · e^(j2π · (start_turns + step_turns · n)).
    pub gain: f32,
    pub start_turns: f64,
    pub step_turns: f64,
    /// How long after the first sample the symbol began. The phase slope of this delay is removed.
    pub delay_samples: f64,
}

impl Correction {
    /// Leaves the plain transform.
    pub const NONE: Self =
        Self { gain: 1.0, start_turns: 0.0, step_turns: 0.0, delay_samples: 0.0 };
}
