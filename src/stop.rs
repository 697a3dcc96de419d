//! The handle by which a run is stopped and watched from another thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

#[derive(Debug, Default)]
struct Shared {
    stopped: AtomicBool,
    /// The bits of two `f64`.
    done: AtomicU64,
    total: AtomicU64,
}

/// Stops a run and tells how far it has come. Clones share one run.
#[derive(Debug, Clone, Default)]
pub struct RunHandle(Arc<Shared>);

impl RunHandle {
    /// Ends the source. What is under way is still processed, and the run returns its report.
    pub fn stop(&self) {
        self.0.stopped.store(true, Relaxed);
    }

    /// Whether the run has been told to stop.
    pub fn is_stopped(&self) -> bool {
        self.0.stopped.load(Relaxed)
    }

    /// The seconds of signal so far.
    pub fn done_s(&self) -> f64 {
        f64::from_bits(self.0.done.load(Relaxed))
    }

    /// The seconds of signal in all, if that is known.
    pub fn total_s(&self) -> Option<f64> {
        Some(f64::from_bits(self.0.total.load(Relaxed))).filter(|&total| total > 0.0)
    }

    pub(crate) fn set_progress(&self, done_s: f64, total_s: Option<f64>) {
        self.0.done.store(done_s.to_bits(), Relaxed);
        self.0.total.store(total_s.unwrap_or(0.0).to_bits(), Relaxed);
    }
}
