//! The unit of streaming work.

use std::marker::PhantomData;
use std::sync::Mutex;

use crate::error::Result;

/// Passes an item to the next stage, which may exchange its content for a used item's. Treat what
/// comes back as storage to overwrite: that is how buffers are recycled.
pub type Emit<'a, T> = &'a mut dyn FnMut(&mut T) -> Result<()>;

/// A step of a pipeline. A stage is not a thread: it is called with one item after another, and
/// its output must not depend on which thread does so.
pub trait Stage: Send + 'static {
    /// What it takes.
    type Input;
    /// What it makes.
    type Output;

    /// Takes one item, and emits any number.
    fn process(&mut self, input: &mut Self::Input, emit: Emit<Self::Output>) -> Result<()>;

    /// Emits whatever it still holds at the end of the stream.
    fn finish(&mut self, _emit: Emit<Self::Output>) -> Result<()> {
        Ok(())
    }
}

/// A list that keeps its items' storage when it is cleared.
#[derive(Debug, Default)]
pub struct Recycled<T> {
    items: Vec<T>,
    len: usize,
}

impl<T: Default> Recycled<T> {
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Appends an item, which may hold old content.
    pub fn push_used(&mut self) -> &mut T {
        if self.len == self.items.len() {
            self.items.push(T::default());
        }
        self.len += 1;
        &mut self.items[self.len - 1]
    }
}

impl<T> std::ops::Deref for Recycled<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items[..self.len]
    }
}

impl<T> std::ops::DerefMut for Recycled<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items[..self.len]
    }
}

/// A stage with its name, and a guess at its microseconds for a 20 MHz subframe.
pub struct Named<A, B = A> {
    pub name: &'static str,
    pub cost: u32,
    pub stage: Box<dyn Stage<Input = A, Output = B>>,
    /// Only a stage without state has one, so that several threads can share its items.
    pub copier: Option<Copier<A>>,
}

/// One thread's copy of stages that remember nothing.
pub type Work<T> = Box<dyn FnMut(&mut T) + Send>;
/// Makes a stage's work once more, for another thread.
pub type Copier<T> = Box<dyn Fn() -> Work<T> + Send>;

impl<A, B> Named<A, B> {
    pub fn new(name: &'static str, cost: u32, stage: impl Stage<Input = A, Output = B>) -> Self {
        Self { name, cost, stage: Box::new(stage), copier: None }
    }
}

impl<T: 'static> Named<T> {
    /// A stage that changes each item where it is.
    pub fn in_place(
        name: &'static str,
        cost: u32,
        mut change: impl FnMut(&mut T) + Send + 'static,
    ) -> Self {
        Self::fallible(name, cost, move |item| {
            change(item);
            Ok(())
        })
    }

    /// Makes a stage for a change that remembers nothing, so that threads can share the items.
    pub fn shared<F: FnMut(&mut T) + Send + 'static>(
        name: &'static str,
        make: impl Fn() -> F + Send + 'static,
    ) -> Self {
        // It loads no segment, as it runs on the items in a queue.
        let own = Self::in_place(name, 0, make());
        Self { copier: Some(Box::new(move || Box::new(make()))), ..own }
    }

    /// Makes a stage for a change that can fail.
    pub fn fallible(
        name: &'static str,
        cost: u32,
        change: impl FnMut(&mut T) -> Result<()> + Send + 'static,
    ) -> Self {
        Self::new(name, cost, InPlace(change, PhantomData))
    }
}

struct InPlace<F, T>(F, PhantomData<fn(T)>);

impl<T: 'static, F: FnMut(&mut T) -> Result<()> + Send + 'static> Stage for InPlace<F, T> {
    type Input = T;
    type Output = T;

    fn process(&mut self, item: &mut T, emit: Emit<T>) -> Result<()> {
        (self.0)(item)?;
        emit(item)
    }
}

impl<A: 'static, B: 'static> Stage for Named<A, B> {
    type Input = A;
    type Output = B;

    fn process(&mut self, input: &mut A, emit: Emit<B>) -> Result<()> {
        self.stage.process(input, emit)
    }

    fn finish(&mut self, emit: Emit<B>) -> Result<()> {
        self.stage.finish(emit)
    }
}

/// Two stages or lists of stages, of which the second takes what the first makes.
///
/// An order of stages is written once, in these and in vectors. As a [`Stage`] it calls them one
/// after another, and a pipeline spreads the same order over threads.
pub struct Then<F, S>(pub F, pub S);

impl<F: Stage, S: Stage<Input = F::Output>> Stage for Then<F, S> {
    type Input = F::Input;
    type Output = S::Output;

    fn process(&mut self, input: &mut F::Input, emit: Emit<S::Output>) -> Result<()> {
        self.0.process(input, &mut |item| self.1.process(item, emit))
    }

    fn finish(&mut self, emit: Emit<S::Output>) -> Result<()> {
        self.0.finish(&mut |item| self.1.process(item, emit))?;
        self.1.finish(emit)
    }
}

impl<T: 'static> Stage for Vec<Named<T>> {
    type Input = T;
    type Output = T;

    fn process(&mut self, item: &mut T, emit: Emit<T>) -> Result<()> {
        feed(self, item, emit)
    }

    fn finish(&mut self, emit: Emit<T>) -> Result<()> {
        (1..=self.len()).try_for_each(|count| {
            let (done, rest) = self.split_at_mut(count);
            done[count - 1].finish(&mut |item| feed(rest, item, emit))
        })
    }
}

fn feed<T: 'static>(stages: &mut [Named<T>], item: &mut T, emit: Emit<T>) -> Result<()> {
    match stages.split_first_mut() {
        Some((first, rest)) => first.stage.process(item, &mut |item| feed(rest, item, emit)),
        None => emit(item),
    }
}

/// A stage that panicked has already failed the run, so a poisoned lock needs no second error.
pub fn lock<T: ?Sized>(shared: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// The entry at `index`, in a list that grows to hold it.
pub fn entry_at<T: Default>(list: &mut Vec<T>, index: usize) -> &mut T {
    if list.len() <= index {
        list.resize_with(index + 1, T::default);
    }
    &mut list[index]
}
