//! The bounded queue between two segments of a chain. Items come out in their order, and their
//! storage goes back to be reused.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use super::pool::{Step, has_stopped, panicked};
use crate::error::Result;
use crate::stage::{Emit, lock};

enum Entry<T> {
    /// It waits for the shared stages, which any thread may run on it.
    Waiting(T),
    Taken,
    Ready(T),
    Panicked,
}

struct State<T> {
    entries: VecDeque<Entry<T>>,
    /// The number of the first entry.
    first: usize,
    free: VecDeque<T>,
    /// How the stream before the queue has ended.
    outcome: Option<Result<()>>,
    has_reader: bool,
}

pub struct Queue<T> {
    state: Mutex<State<T>>,
    is_shared: bool,
}

impl<T: Default> Queue<T> {
    pub fn new(items: usize, is_shared: bool) -> Self {
        let state = State {
            entries: VecDeque::with_capacity(items),
            first: 0,
            free: (0..items).map(|_| T::default()).collect(),
            outcome: None,
            has_reader: true,
        };
        Self { state: Mutex::new(state), is_shared }
    }

    /// Whether [`Self::push`] can return at once.
    pub fn has_room(&self) -> bool {
        let state = lock(&self.state);
        !state.free.is_empty() || !state.has_reader
    }

    /// Exchanges the item for a used one. The queue must have room.
    pub fn push(&self, item: &mut T) -> Result<()> {
        let mut state = lock(&self.state);
        let used = state.free.pop_front().filter(|_| state.has_reader).ok_or_else(has_stopped)?;
        let item = std::mem::replace(item, used);
        state.entries.push_back(if self.is_shared {
            Entry::Waiting(item)
        } else {
            Entry::Ready(item)
        });
        Ok(())
    }

    pub fn close(&self, outcome: Result<()>) {
        lock(&self.state).outcome = Some(outcome);
    }

    /// Makes every later push fail.
    pub fn abandon(&self) {
        lock(&self.state).has_reader = false;
    }

    /// Runs the shared stages on the oldest item that waits for them.
    pub fn work_on_next(&self, work: &mut dyn FnMut(&mut T)) -> Step {
        let mut state = lock(&self.state);
        let place = state.entries.iter().position(|entry| matches!(entry, Entry::Waiting(_)));
        let taken = place.map(|place| std::mem::replace(&mut state.entries[place], Entry::Taken));
        let (Some(place), Some(Entry::Waiting(mut item))) = (place, taken) else {
            return if state.outcome.is_some() { Step::Ended(Ok(())) } else { Step::Idle };
        };
        let number = state.first + place;
        drop(state);
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut item)));
        let mut state = lock(&self.state);
        let place = number - state.first;
        state.entries[place] = outcome.map_or(Entry::Panicked, |()| Entry::Ready(item));
        Step::Worked
    }

    /// Emits the next item, if it is ready.
    pub fn pop(&self, emit: Emit<T>) -> Step {
        let mut state = lock(&self.state);
        let is_due = |entry: &mut Entry<T>| matches!(entry, Entry::Ready(_) | Entry::Panicked);
        let Some(entry) = state.entries.pop_front_if(is_due) else {
            let outcome = state.outcome.clone().filter(|_| state.entries.is_empty());
            return outcome.map_or(Step::Idle, Step::Ended);
        };
        state.first += 1;
        drop(state);
        let Entry::Ready(mut item) = entry else { return Step::Ended(Err(panicked())) };
        let outcome = emit(&mut item);
        lock(&self.state).free.push_back(item);
        Step::after(outcome.map(|()| true))
    }
}
