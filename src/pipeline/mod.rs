//! Joins stages into a chain, and runs it on one thread or on several.
//!
//! Neighbouring stages form a segment, in which they call each other. Between segments, items go
//! forward through a bounded queue and come back to be reused. The end of the stream and any error
//! travel forward too, so every stage drains and the run returns one message.

mod grouping;
mod pool;
mod queue;
mod runtime;

pub use grouping::Threads;

use std::time::Duration;

use crate::error::Result;
use crate::samples::SampleBlock;
use crate::stage::{Copier, Emit, Named, Stage, Then, Work};
use crate::stop::RunHandle;
use pool::Step;
use runtime::{Runtime, Segment, Timer};

/// A pipeline that has come as far as blocks of samples.
pub type Samples = Chain<SampleBlock>;

/// Adds a chain's earlier segments to a run, and returns its last.
type Assembler<T> = Box<dyn FnOnce(&mut Runtime) -> Segment<T> + Send>;

/// A source and the stages after it, which together make items of type `T`.
pub struct Chain<T> {
    assemble: Assembler<T>,
    stages: Vec<Account>,
}

struct Account {
    name: &'static str,
    /// A guess at the stage's share of the work.
    cost: u32,
    timer: Timer,
}

/// Each stage's name and the time that it was busy.
pub type StageTimes = Vec<(&'static str, Duration)>;

impl<T: Default + Send + 'static> Chain<T> {
    /// `next` overwrites an item, or returns false at the end.
    pub fn from_source(
        name: &'static str,
        cost: u32,
        mut next: impl FnMut(&mut T) -> Result<bool> + Send + 'static,
    ) -> Self {
        let timer = Timer::default();
        let stages = vec![Account { name, cost, timer: timer.clone() }];
        let mut item = T::default();
        let source: Segment<T> = Box::new(move |emit| {
            Step::after(timer.timed(emit, |emit| {
                if next(&mut item)? { emit(&mut item).map(|()| true) } else { Ok(false) }
            }))
        });
        Self { assemble: Box::new(|_| source), stages }
    }

    /// Returns the new stage's index and its timer.
    fn open_account(&mut self, name: &'static str, cost: u32) -> (usize, Timer) {
        let timer = Timer::default();
        self.stages.push(Account { name, cost, timer: timer.clone() });
        (self.stages.len() - 1, timer)
    }

    pub fn then<U: 'static>(
        mut self,
        Named { name, cost, mut stage, .. }: Named<T, U>,
    ) -> Chain<U> {
        let (index, timer) = self.open_account(name, cost);
        let assemble = move |runtime: &mut Runtime| -> Segment<U> {
            let earlier = (self.assemble)(runtime);
            let mut earlier = runtime.before(index, earlier);
            Box::new(move |emit| {
                match earlier(&mut |item| timer.timed(emit, |emit| stage.process(item, emit))) {
                    // What came before an error is still worth having.
                    Step::Ended(fed) => {
                        Step::Ended(fed.and(timer.timed(emit, |emit| stage.finish(emit))))
                    }
                    step => step,
                }
            })
        };
        Chain { assemble: Box::new(assemble), stages: self.stages }
    }

    /// Adds stages that remember nothing, so that threads can run them on several items at once.
    fn then_shared(mut self, stages: Vec<Named<T>>) -> Self {
        let copiers: Vec<(Timer, Copier<T>)> = stages
            .into_iter()
            .filter_map(|stage| Some((self.open_account(stage.name, stage.cost).1, stage.copier?)))
            .collect();
        let copy = move || -> Work<T> {
            let mut works: Vec<_> =
                copiers.iter().map(|(timer, copier)| (timer.clone(), copier())).collect();
            Box::new(move |item| {
                for (timer, work) in &mut works {
                    let since = timer.start();
                    work(item);
                    timer.book(since);
                }
            })
        };
        let assemble = move |runtime: &mut Runtime| -> Segment<T> {
            let mut earlier = (self.assemble)(runtime);
            if runtime.grouping.threads > 1 {
                let works = (0..runtime.grouping.sharers).map(|_| copy()).collect();
                return runtime.cut(earlier, works);
            }
            let mut work = copy();
            Box::new(move |emit| {
                earlier(&mut |item| {
                    work(item);
                    emit(item)
                })
            })
        };
        Self { assemble: Box::new(assemble), stages: self.stages }
    }

    pub fn through<S: Stages<Input = T>>(self, stages: S) -> Chain<S::Output> {
        stages.append_to(self)
    }

    /// Runs to the end. The sink runs on the calling thread.
    pub fn run(mut self, threads: Threads, handle: &RunHandle, sink: Emit<T>) -> Result<()> {
        let account = self.open_account("sink", 1);
        self.run_into(account, threads, handle, sink)
    }

    /// Runs to the end on this thread alone, and times each stage.
    pub fn profile(mut self, sink: Emit<T>) -> Result<StageTimes> {
        let account = self.open_account("sink", 1);
        let timers =
            Vec::from_iter(self.stages.iter().map(|stage| (stage.name, stage.timer.clone())));
        timers.iter().for_each(|(_, timer)| timer.switch_on());
        self.run_into(account, Threads::Count(1), &RunHandle::default(), sink)?;
        Ok(timers.into_iter().map(|(name, timer)| (name, timer.total())).collect())
    }

    fn run_into(
        self,
        (index, timer): (usize, Timer),
        threads: Threads,
        handle: &RunHandle,
        sink: Emit<T>,
    ) -> Result<()> {
        let costs: Vec<u32> = self.stages.iter().map(|stage| stage.cost).collect();
        let mut runtime = Runtime { grouping: threads.group(&costs), tasks: Vec::new() };
        let last = (self.assemble)(&mut runtime);
        let mut last = runtime.before(index, last);
        let mut failure = None;
        // After its first error the sink takes nothing more, though earlier stages still drain.
        let mut feed = move |item: &mut T| {
            if failure.is_none() {
                let since = timer.start();
                failure = sink(item).err();
                timer.book(since);
            }
            failure.clone().map_or(Ok(()), Err)
        };
        let helpers = runtime.grouping.threads.saturating_sub(1).min(runtime.tasks.len());
        pool::run(runtime.tasks, helpers, handle, move || last(&mut feed))
    }
}

/// Named stages in their order, which a chain takes one by one.
pub trait Stages: Stage {
    fn append_to(self, chain: Chain<Self::Input>) -> Chain<Self::Output>;
}

impl<A: Default + Send + 'static, B: 'static> Stages for Named<A, B> {
    fn append_to(self, chain: Chain<A>) -> Chain<B> {
        chain.then(self)
    }
}

impl<F: Stages, S: Stages<Input = F::Output>> Stages for Then<F, S> {
    fn append_to(self, chain: Chain<F::Input>) -> Chain<S::Output> {
        self.1.append_to(self.0.append_to(chain))
    }
}

impl<T: Default + Send + 'static> Stages for Vec<Named<T>> {
    fn append_to(mut self, chain: Chain<T>) -> Chain<T> {
        let after = self.iter().rposition(|stage| stage.copier.is_some()).map_or(0, |i| i + 1);
        let after = self.split_off(after);
        let shared = self.iter().rposition(|stage| stage.copier.is_none()).map_or(0, |i| i + 1);
        let shared = self.split_off(shared);
        let chain = self.into_iter().fold(chain, Chain::then);
        let chain = if shared.is_empty() { chain } else { chain.then_shared(shared) };
        after.into_iter().fold(chain, Chain::then)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;
    use crate::error::{Error, ErrorKind};

    const GROUPINGS: [Threads; 3] = [Threads::Count(1), Threads::Count(2), Threads::PerStage];

    /// Counts for ever, and passes through three stages, of which `faulty` fails at 100.
    fn endless(faulty: usize, fail: fn() -> Result<()>) -> Chain<u64> {
        let mut count = 0;
        let check = move |stage: usize, item: u64| {
            if stage == faulty && item == 100 { fail() } else { Ok(()) }
        };
        let source = Chain::from_source("count", 1, move |item| {
            *item = count;
            count += 1;
            check(0, *item).map(|()| true)
        });
        (1..=3).fold(source, |chain, stage| {
            chain.then(Named::fallible("check", 1, move |item| check(stage, *item)))
        })
    }

    #[test]
    fn an_error_in_any_stage_ends_the_run_with_its_message_after_all_earlier_items() {
        for (threads, faulty) in
            GROUPINGS.into_iter().flat_map(|threads| (0..=4).map(move |stage| (threads, stage)))
        {
            let mut seen = Vec::new();
            let outcome = endless(faulty, || Err(Error::config("broken"))).run(
                threads,
                &RunHandle::default(),
                &mut |item| {
                    if *item == 100 {
                        return Err(Error::config("broken"));
                    }
                    seen.push(*item);
                    Ok(())
                },
            );
            assert_eq!(outcome.unwrap_err().to_string(), "broken");
            assert_eq!(seen, (0..100).collect::<Vec<_>>(), "{threads:?}, stage {faulty}");
        }
    }

    #[test]
    fn a_panic_becomes_an_error() {
        for threads in GROUPINGS {
            let outcome = endless(2, || panic!("on purpose")).run(
                threads,
                &RunHandle::default(),
                &mut |_| Ok(()),
            );
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Stage);
        }
    }

    /// Counts to 300 through a shared stage whose time varies, and which may panic at 100.
    fn shared(panics: bool) -> Chain<u64> {
        let mut numbers = 0..300;
        let work = move |item: &mut u64| {
            assert!(!panics || *item != 100, "on purpose");
            std::thread::sleep(Duration::from_micros(*item * 37 % 200));
            *item *= 2;
        };
        Chain::from_source("count", 1, move |item| Ok(numbers.next().map(|n| *item = n).is_some()))
            .then_shared(vec![Named::shared("double", move || work)])
    }

    #[test]
    fn shared_items_keep_their_order_up_to_the_end_an_error_or_a_panic() {
        let counts = [1, 2, 3, 8].map(Threads::Count);
        for threads in counts.into_iter().chain([Threads::PerStage]) {
            for (panics, refused, count) in [(false, 999, 300), (false, 50, 50), (true, 999, 100)] {
                let mut seen = Vec::new();
                let outcome = shared(panics).run(threads, &RunHandle::default(), &mut |item| {
                    if *item == 2 * refused {
                        return Err(Error::config("broken"));
                    }
                    seen.push(*item / 2);
                    Ok(())
                });
                assert_eq!(outcome.is_ok(), count == 300, "{threads:?}");
                assert_eq!(seen, (0..count).collect::<Vec<_>>(), "{threads:?}");
            }
        }
    }

    #[test]
    fn a_source_never_runs_far_ahead_of_a_slow_sink() {
        let made = Arc::new(AtomicU64::new(0));
        let counter = made.clone();
        let chain = Chain::from_source("count", 1, move |item: &mut u64| {
            *item = counter.fetch_add(1, Relaxed);
            Ok(*item < 300)
        });
        let mut check = |item: &mut u64| {
            std::thread::yield_now();
            assert!(made.load(Relaxed) - *item <= runtime::QUEUED_ITEMS as u64 + 1);
            Ok(())
        };
        chain.run(Threads::PerStage, &RunHandle::default(), &mut check).unwrap();
    }
}
