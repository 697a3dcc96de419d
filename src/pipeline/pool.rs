//! Runs a chain's segments on a few threads. Each thread takes whichever has work, so the cores
//! stay busy however the signal shifts the load between the stages.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};
use crate::stage::lock;
use crate::stop::RunHandle;
use crate::threads;

/// Waking a thread is slow, so one that is idle first spins for this part of the time that it has
/// been awake, up to a limit. On a live signal that costs little, and on a file it seldom sleeps.
const SPIN_DIVISOR: u32 = 8;
const LONGEST_SPIN: Duration = Duration::from_micros(400);

/// What came of asking a segment to take one item.
pub enum Step {
    Worked,
    /// It has no input, or no room for its output.
    Idle,
    Ended(Result<()>),
}

impl Step {
    /// From whether a stream goes on.
    pub fn after(goes_on: Result<bool>) -> Self {
        if let Ok(true) = goes_on { Self::Worked } else { Self::Ended(goes_on.map(drop)) }
    }

    /// Turns a panic into the stream's end.
    pub fn guarded(step: impl FnOnce() -> Self) -> Self {
        catch_unwind(AssertUnwindSafe(step)).unwrap_or_else(|_| Self::Ended(Err(panicked())))
    }
}

pub fn panicked() -> Error {
    let message = "a stage panicked; that is a bug, and the message above says where";
    Error::new(ErrorKind::Stage, message)
}

pub fn has_stopped() -> Error {
    Error::new(ErrorKind::Stage, "a later stage has stopped")
}

/// A segment that any thread may run, though only one at a time.
pub type Task = Box<dyn FnMut(&mut Worker) -> Step + Send>;

/// Wakes the threads that wait for something to change.
#[derive(Default)]
struct Signal {
    changes: AtomicU64,
    sleepers: AtomicUsize,
    bed: Mutex<()>,
    alarm: Condvar,
}

impl Signal {
    fn raise(&self) {
        self.changes.fetch_add(1, SeqCst);
        if self.sleepers.load(SeqCst) > 0 {
            drop(lock(&self.bed));
            self.alarm.notify_all();
        }
    }

    /// Waits for more changes than those `seen`, and returns whether it has slept.
    fn wait(&self, seen: u64, spin_until: Instant) -> bool {
        let is_unchanged = || self.changes.load(SeqCst) == seen;
        while is_unchanged() && Instant::now() < spin_until {
            std::hint::spin_loop();
        }
        let sleeps = is_unchanged();
        if sleeps {
            self.sleepers.fetch_add(1, SeqCst);
            let woken = self.alarm.wait_while(lock(&self.bed), |()| is_unchanged());
            drop(woken.unwrap_or_else(PoisonError::into_inner));
            self.sleepers.fetch_sub(1, SeqCst);
        }
        sleeps
    }
}

struct Pool<'a> {
    /// In the chain's order, so the first has the source. One that has ended is gone.
    tasks: Vec<Mutex<Option<Task>>>,
    unfinished: AtomicUsize,
    signal: Signal,
    handle: &'a RunHandle,
}

/// One thread.
pub struct Worker<'a> {
    pool: &'a Pool<'a>,
    /// The chain's last segment, which only the calling thread has.
    sink: Option<Box<dyn FnMut() -> Step + 'a>>,
    outcome: Result<()>,
    /// The task that it is running, or ran last. Its state is in this core's cache.
    current: usize,
    awake_since: Instant,
}

impl Worker<'_> {
    /// Tells the other threads that there may be work.
    pub fn announce(&self) {
        self.pool.signal.raise();
    }

    /// Runs later segments until the current one's output has room.
    pub fn help_until(&mut self, has_room: impl Fn() -> bool) {
        let own = self.current;
        self.work_until(own + 1, |_| has_room());
        self.current = own;
    }

    /// Runs the sink and the tasks from `first` on.
    fn work_until(&mut self, first: usize, is_done: impl Fn(&Self) -> bool) {
        let mut spin_until = None;
        loop {
            let seen = self.pool.signal.changes.load(SeqCst);
            if is_done(self) {
                return;
            }
            let latest = Some(self.current).filter(|&latest| latest >= first);
            let mut tasks = latest.into_iter().chain((first..self.pool.tasks.len()).rev());
            if self.run_sink() || tasks.any(|task| self.run_task(task)) {
                self.announce();
                spin_until = None;
            } else {
                let until = *spin_until.get_or_insert_with(|| {
                    Instant::now() + (self.awake_since.elapsed() / SPIN_DIVISOR).min(LONGEST_SPIN)
                });
                if self.pool.signal.wait(seen, until) {
                    self.awake_since = Instant::now();
                }
            }
        }
    }

    fn run_sink(&mut self) -> bool {
        match self.sink.as_mut().map_or(Step::Idle, Step::guarded) {
            Step::Idle => return false,
            Step::Worked => {}
            Step::Ended(outcome) => {
                self.sink = None;
                self.stop_after(&outcome);
                self.outcome = outcome;
            }
        }
        true
    }

    fn run_task(&mut self, index: usize) -> bool {
        let pool = self.pool;
        let Ok(mut task) = pool.tasks[index].try_lock() else { return false };
        let latest = std::mem::replace(&mut self.current, index);
        match task.as_mut().map_or(Step::Idle, |task| task(self)) {
            Step::Idle => {
                self.current = latest;
                return false;
            }
            Step::Worked => {}
            Step::Ended(outcome) => {
                *task = None;
                self.stop_after(&outcome);
                pool.unfinished.fetch_sub(1, SeqCst);
            }
        }
        true
    }

    /// An error wakes a source that is waiting for input.
    fn stop_after(&self, outcome: &Result<()>) {
        if outcome.is_err() {
            self.pool.handle.stop();
        }
    }
}

/// Runs the `sink` to its end on this thread, and the `tasks` on it and on `helpers` more.
pub fn run<'a>(
    tasks: Vec<Task>,
    helpers: usize,
    handle: &RunHandle,
    sink: impl FnMut() -> Step + 'a,
) -> Result<()> {
    let pool = &Pool {
        unfinished: AtomicUsize::new(tasks.len()),
        tasks: tasks.into_iter().map(|task| Mutex::new(Some(task))).collect(),
        signal: Signal::default(),
        handle,
    };
    let worker =
        |sink| Worker { pool, sink, outcome: Ok(()), current: 0, awake_since: Instant::now() };
    std::thread::scope(|scope| {
        let help = || worker(None).work_until(0, |_| pool.unfinished.load(SeqCst) == 0);
        let started =
            (0..helpers).try_for_each(|_| threads::spawn_in(scope, "gridwave", help).map(drop));
        let mut own = worker(started.is_ok().then(|| Box::new(sink) as _));
        own.stop_after(&started);
        own.announce();
        // A source may wait for its input, during which nothing would reach the sink.
        own.work_until(1, |own| own.sink.is_none());
        started.and(own.outcome)
    })
}
