//! Puts a chain together for one run, and books each stage's time.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::grouping::Grouping;
use super::pool::{Step, Task, Worker};
use super::queue::Queue;
use crate::error::Result;
use crate::stage::{Emit, Work};

/// The items that may wait between two segments, besides one for each thread that shares them.
pub const QUEUED_ITEMS: usize = 6;

/// Stages that call each other. Each call takes one item from a source or a queue through them.
pub type Segment<T> = Box<dyn FnMut(Emit<T>) -> Step + Send>;

/// The time that one stage was busy, in nanoseconds. It reads no clock until it is switched on.
#[derive(Clone, Default)]
pub struct Timer(Arc<OnceLock<AtomicU64>>);

impl Timer {
    pub fn switch_on(&self) {
        self.0.get_or_init(AtomicU64::default);
    }

    pub fn start(&self) -> Option<Instant> {
        self.0.get().map(|_| Instant::now())
    }

    pub fn book(&self, since: Option<Instant>) {
        if let Some((total, since)) = self.0.get().zip(since) {
            total.fetch_add(since.elapsed().as_nanos() as u64, Relaxed);
        }
    }

    pub fn total(&self) -> Duration {
        Duration::from_nanos(self.0.get().map_or(0, |total| total.load(Relaxed)))
    }

    /// Runs a stage's work, and books the time that it does not spend in later stages.
    pub fn timed<T, R>(&self, emit: Emit<T>, work: impl FnOnce(Emit<T>) -> R) -> R {
        let mut since = self.start();
        let outcome = work(&mut |item| -> Result<()> {
            self.book(since);
            let outcome = emit(item);
            since = self.start();
            outcome
        });
        self.book(since);
        outcome
    }
}

/// When a segment ends, this tells the one before it.
struct Reader<T: Default>(Arc<Queue<T>>);

impl<T: Default> Drop for Reader<T> {
    fn drop(&mut self) {
        self.0.abandon();
    }
}

pub struct Runtime {
    pub grouping: Grouping,
    pub tasks: Vec<Task>,
}

impl Runtime {
    /// Ends a segment with a queue, and begins the next. On the way each item goes through one of
    /// the `works`, if there are any.
    pub fn cut<T: Default + Send + 'static>(
        &mut self,
        mut segment: Segment<T>,
        works: Vec<Work<T>>,
    ) -> Segment<T> {
        let queue = Arc::new(Queue::new(QUEUED_ITEMS + works.len(), !works.is_empty()));
        let output = queue.clone();
        self.tasks.push(Box::new(move |worker: &mut Worker| {
            if !output.has_room() {
                return Step::Idle;
            }
            let mut push = |item: &mut T| {
                worker.help_until(|| output.has_room());
                output.push(item).inspect(|()| worker.announce())
            };
            let step = Step::guarded(|| segment(&mut push));
            if let Step::Ended(outcome) = &step {
                output.close(outcome.clone());
            }
            step
        }));
        for mut work in works {
            let queue = queue.clone();
            self.tasks.push(Box::new(move |_| queue.work_on_next(&mut work)));
        }
        let reader = Reader(queue);
        Box::new(move |emit| reader.0.pop(emit))
    }

    /// Cuts the chain if this stage is to begin a segment.
    pub fn before<T: Default + Send + 'static>(
        &mut self,
        stage: usize,
        segment: Segment<T>,
    ) -> Segment<T> {
        if self.grouping.starts_segment[stage] { self.cut(segment, Vec::new()) } else { segment }
    }
}
