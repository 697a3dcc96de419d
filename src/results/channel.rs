//! What a receiver has measured of the channel.

results! {
    /// One path of the channel, relative to the strongest.
    struct ChannelPath {
        /// Negative if it arrives earlier.
        delay_us: f64,
        /// Its mean power.
        power_db: f64,
    }

    /// The channel's mean power over delay, as the bandwidth resolves it.
    struct DelayProfile {
        /// The delay of the first value, from the strongest path.
        first_us: f64,
        /// The step from each value to the next.
        step_us: f64,
        /// Relative to the highest.
        power_db: Vec<f64>,
    }

    /// The channel's power over Doppler shift. It includes the oscillators' phase noise.
    struct DopplerSpectrum {
        /// The shift of the first value, from the carrier as it was tracked.
        first_hz: f64,
        /// The step from each value to the next.
        step_hz: f64,
        /// Relative to the highest.
        power_db: Vec<f64>,
    }
}
