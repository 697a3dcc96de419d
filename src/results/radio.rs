//! What a radio reports.

use serde::ser::{Serialize, SerializeStruct, Serializer};

/// A radio's settings and faults.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct RadioReport {
    /// How the radio was set, in words.
    pub plan: String,
    /// Times that the radio or its driver lost received samples.
    pub overflows: u64,
    /// Times that the radio ran out of samples to send.
    pub underflows: u64,
    /// Calls that moved nothing in time.
    pub timeouts: u64,
    /// Calls that moved only a part.
    pub partial_transfers: u64,
    /// Buffers that were dropped because decoding fell behind.
    pub dropped_buffers: u64,
    /// Blocks that failed with fewer iterations than usual, as decoding was catching up.
    pub hurried_blocks: u64,
    /// In dropped buffers, and in overflows where timestamps tell.
    pub lost_samples: u64,
    /// Why the stream ended, if the radio failed.
    pub failure: Option<String>,
    /// The names of the counts that the driver cannot give. Here they are lower bounds, and in
    /// JSON they are null.
    pub unknown: Vec<String>,
    /// Whether the lock to an external reference was lost during the run.
    pub reference_lost: bool,
}

impl RadioReport {
    /// Each count by its name, if it is known.
    pub(crate) fn counts(&self) -> [(&'static str, Option<u64>); 6] {
        [
            ("overflows", self.overflows),
            ("underflows", self.underflows),
            ("timeouts", self.timeouts),
            ("partial_transfers", self.partial_transfers),
            ("dropped_buffers", self.dropped_buffers),
            ("lost_samples", self.lost_samples),
        ]
        .map(|(name, count)| (name, self.unknown.iter().all(|own| own != name).then_some(count)))
    }
}

impl Serialize for RadioReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let counts = self.counts();
        let mut fields = serializer.serialize_struct("RadioReport", counts.len() + 5)?;
        fields.serialize_field("plan", &self.plan)?;
        counts.iter().try_for_each(|(name, count)| fields.serialize_field(name, count))?;
        fields.serialize_field("failure", &self.failure)?;
        fields.serialize_field("unknown", &self.unknown)?;
        fields.serialize_field("reference_lost", &self.reference_lost)?;
        fields.serialize_field("hurried_blocks", &self.hurried_blocks)?;
        fields.end()
    }
}
