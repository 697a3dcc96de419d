//! The threads of one run, and how it ends.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::grouping::Grouping;
use crate::error::{Error, ErrorKind, Result};
use crate::stage::Emit;
use crate::stop::RunHandle;

pub struct Runtime {
    pub handle: RunHandle,
    pub grouping: Grouping,
    pub busy_ns: Vec<AtomicU64>,
}

impl Runtime {
    pub fn book(&self, stage: usize, since: Instant) {
        self.busy_ns[stage].fetch_add(since.elapsed().as_nanos() as u64, Relaxed);
    }

    /// Runs one stage's work, and books the time that it does not spend in later stages.
    pub fn timed<T>(
        &self,
        stage: usize,
        emit: Emit<T>,
        work: impl FnOnce(Emit<T>) -> Result<()>,
    ) -> Result<()> {
        let mut since = Instant::now();
        let outcome = work(&mut |item| {
            self.book(stage, since);
            let outcome = emit(item);
            since = Instant::now();
            outcome
        });
        self.book(stage, since);
        outcome
    }
}

pub type Runner<T> = Box<dyn FnOnce(&Arc<Runtime>, Emit<T>) -> Result<()> + Send>;

pub fn panicked(runtime: &Runtime) -> Error {
    runtime.handle.stop();
    Error::new(
        ErrorKind::Stage,
        "a stage panicked; that is a bug, and the message above says where",
    )
}

pub fn has_stopped<E>(_: E) -> Error {
    Error::new(ErrorKind::Stage, "a later stage has stopped")
}
