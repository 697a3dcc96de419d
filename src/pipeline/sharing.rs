//! Shares one step's items among threads, and passes them on in their order.
//!
//! The thread before the step and the one after it both lend a hand whenever they would wait, so
//! two threads keep two cores busy however the work is split.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded, never, select_biased};

use super::runtime::{Runner, Runtime, has_stopped, panicked};
use crate::error::Result;
use crate::stage::Emit;
use crate::threads;

/// The items that may be under way, besides one for each helper.
const ITEMS: usize = 10;

/// One thread's copy of the step.
pub type Work<T> = Box<dyn FnMut(&mut T) + Send>;

struct Job<T> {
    number: usize,
    item: T,
    has_panicked: bool,
}

impl<T> Job<T> {
    /// A lost job would leave the others waiting for its turn.
    fn done_by(mut self, work: &mut Work<T>) -> Self {
        self.has_panicked = catch_unwind(AssertUnwindSafe(|| work(&mut self.item))).is_err();
        self
    }
}

/// Runs `runner` on a new thread, and `helpers` further threads that do nothing but the step.
pub fn run<T: Default + Send + 'static>(
    runner: Runner<T>,
    runtime: &Arc<Runtime>,
    helpers: usize,
    copy: &dyn Fn() -> Work<T>,
    emit: Emit<T>,
) -> Result<()> {
    let items = ITEMS + helpers;
    let (send_waiting, waiting) = bounded::<Job<T>>(items);
    let (send_done, done) = bounded::<Job<T>>(items);
    let (send_used, used) = bounded::<T>(items);
    let helper = |_| {
        let waiting = waiting.clone();
        let send_done = send_done.clone();
        let mut work = copy();
        threads::spawn("gridwave", move || {
            let _receiver_gone =
                waiting.iter().try_for_each(|job| send_done.send(job.done_by(&mut work)));
        })
    };
    let helpers: Vec<_> = (0..helpers).map(helper).collect::<Result<_>>()?;
    let mut feeder = Feeder {
        work: copy(),
        unmade: items,
        count: 0,
        send_waiting,
        waiting: waiting.clone(),
        send_done,
        used,
    };
    let upstream_runtime = runtime.clone();
    let upstream = threads::spawn("gridwave", move || {
        runner(&upstream_runtime, &mut |item| feeder.feed(item))
    })?;
    let outcome = collect(waiting, done, copy(), items, move |mut job| {
        if job.has_panicked {
            return Err(panicked(runtime));
        }
        emit(&mut job.item)?;
        let _upstream_done = send_used.try_send(job.item);
        Ok(())
    });
    if outcome.is_err() {
        // Wakes a source that is waiting for input.
        runtime.handle.stop();
    }
    let fed = upstream.join().unwrap_or_else(|_| Err(panicked(runtime)));
    helpers.into_iter().for_each(|helper| drop(helper.join()));
    outcome.and(fed)
}

/// The upstream thread's end.
struct Feeder<T> {
    work: Work<T>,
    /// Items are made only when none is free, so that few of them take turns in the cache.
    unmade: usize,
    count: usize,
    send_waiting: Sender<Job<T>>,
    waiting: Receiver<Job<T>>,
    send_done: Sender<Job<T>>,
    used: Receiver<T>,
}

impl<T: Default> Feeder<T> {
    fn feed(&mut self, item: &mut T) -> Result<()> {
        let item = std::mem::replace(item, self.free_item()?);
        let job = Job { number: self.count, item, has_panicked: false };
        self.count += 1;
        self.send_waiting.send(job).map_err(has_stopped)
    }

    fn free_item(&mut self) -> Result<T> {
        if self.used.is_empty() && self.unmade > 0 {
            self.unmade -= 1;
            return Ok(T::default());
        }
        loop {
            select_biased! {
                recv(self.used) -> item => return item.map_err(has_stopped),
                recv(self.waiting) -> job => {
                    let job = job.map_err(has_stopped)?.done_by(&mut self.work);
                    self.send_done.send(job).map_err(has_stopped)?;
                }
            }
        }
    }
}

/// Gives `take` every job in its order, until all senders are gone.
fn collect<T>(
    mut waiting: Receiver<Job<T>>,
    mut done: Receiver<Job<T>>,
    mut work: Work<T>,
    items: usize,
    mut take: impl FnMut(Job<T>) -> Result<()>,
) -> Result<()> {
    let mut early: Vec<Option<Job<T>>> = (0..items).map(|_| None).collect();
    let mut next = 0;
    let mut open_channels = 2;
    while open_channels > 0 {
        let (job, channel) = select_biased! {
            recv(done) -> job => (job, &mut done),
            recv(waiting) -> job => (job.map(|job| job.done_by(&mut work)), &mut waiting),
        };
        let Ok(job) = job else {
            *channel = never();
            open_channels -= 1;
            continue;
        };
        let place = job.number % items;
        early[place] = Some(job);
        while let Some(job) = early[next % items].take() {
            take(job)?;
            next += 1;
        }
    }
    Ok(())
}
