//! SigMF annotations for the frames that were found.

use serde_json::{Value, json};

use crate::grid::SUBFRAME_S;
use crate::rx::RxSubframe;
use crate::units::rounded;

/// Beyond this many, frames join the last annotation, which keeps the file within what we read.
const MAX_ANNOTATIONS: usize = 10_000;
const GENERATOR: &str = "gridwave";

struct Span {
    lock: Option<u64>,
    cell_id: u16,
    frames: [usize; 2],
    times_s: [f64; 2],
    centre_hz: f64,
    half_width_hz: f64,
    blocks: usize,
    good: usize,
}

#[derive(Default)]
pub struct Annotations(Vec<Span>);

impl Annotations {
    pub fn add(&mut self, subframe: &RxSubframe) {
        let Some(lock) = &subframe.lock else { return };
        let frame = subframe.time.frame();
        let start_s = subframe.measurement.start_s;
        let (blocks, good) = subframe.block_counts();
        let full = self.0.len() == MAX_ANNOTATIONS;
        match self
            .0
            .last_mut()
            .filter(|last| full || (last.lock, last.frames[1]) == (subframe.lock_number(), frame))
        {
            Some(last) => {
                last.frames[1] = frame;
                last.times_s[1] = start_s + SUBFRAME_S;
                last.blocks += blocks;
                last.good += good;
            }
            None => self.0.push(Span {
                lock: subframe.lock_number(),
                cell_id: lock.cell.id,
                frames: [frame; 2],
                times_s: [start_s, start_s + SUBFRAME_S],
                centre_hz: subframe.measurement.cfo_hz * if lock.inverted { -1.0 } else { 1.0 },
                half_width_hz: lock.cell.bandwidth.half_width_hz(),
                blocks,
                good,
            }),
        }
    }

    /// Replaces our own earlier annotations in `metadata`, and keeps all others. `tuned_hz` says
    /// where the cell was expected at a sample, and `samples` is where reading ended.
    pub fn merge_into(
        &self,
        metadata: &mut Value,
        rate_hz: f64,
        tuned_hz: impl Fn(u64) -> f64,
        samples: u64,
    ) {
        let offset = metadata["global"]["core:offset"].as_u64().unwrap_or(0);
        let mut all = metadata["annotations"].as_array().cloned().unwrap_or_default();
        all.retain(|annotation| annotation["core:generator"] != GENERATOR);
        all.extend(self.0.iter().map(|span| {
            let [start, end] =
                span.times_s.map(|time_s| ((time_s * rate_hz).round() as u64).min(samples));
            let tuned_hz = tuned_hz(start.midpoint(end));
            let frames = if span.frames[0] == span.frames[1] {
                span.frames[0].to_string()
            } else {
                format!("{}-{}", span.frames[0], span.frames[1])
            };
            json!({
                "core:sample_start": offset + start,
                "core:sample_count": end - start,
                "core:freq_lower_edge": rounded(tuned_hz + span.centre_hz - span.half_width_hz, 0),
                "core:freq_upper_edge": rounded(tuned_hz + span.centre_hz + span.half_width_hz, 0),
                "core:label": format!("cell {} frame {frames}", span.cell_id),
                "core:comment": format!("{} of {} blocks decoded", span.good, span.blocks),
                "core:generator": GENERATOR,
            })
        }));
        all.sort_by_key(|annotation| annotation["core:sample_start"].as_u64());
        metadata["annotations"] = all.into();
    }
}
