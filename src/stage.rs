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
    /// Only if it does the same to an item whatever came before.
    pub copier: Option<Copier<A>>,
}

/// Makes a stage's work once more, for another thread.
pub type Copier<T> = Box<dyn Fn() -> Box<dyn FnMut(&mut T) + Send> + Send>;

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

    /// The same for a change that remembers nothing, so that threads can share the items.
    pub fn shared<F: FnMut(&mut T) + Send + 'static>(
        name: &'static str,
        cost: u32,
        make: impl Fn() -> F + Send + 'static,
    ) -> Self {
        let own = Self::in_place(name, cost, make());
        Self { copier: Some(Box::new(move || Box::new(make()))), ..own }
    }

    /// The same for a change that can fail.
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

/// Stages in their order, of which one turns items of type `A` into items of type `B`.
///
/// This is the one place that an order is written in. As a [`Stage`] it calls them one after
/// another, and a pipeline spreads the same list over threads.
pub struct Stages<A, B> {
    pub before: Vec<Named<A>>,
    pub turn: Named<A, B>,
    pub after: Vec<Named<B>>,
}

impl<A: 'static, B: 'static> Stage for Stages<A, B> {
    type Input = A;
    type Output = B;

    fn process(&mut self, input: &mut A, emit: Emit<B>) -> Result<()> {
        let mut after = |item: &mut B| feed(&mut self.after, item, emit);
        feed(&mut self.before, input, &mut |item| self.turn.stage.process(item, &mut after))
    }

    fn finish(&mut self, emit: Emit<B>) -> Result<()> {
        let mut after = |item: &mut B| feed(&mut self.after, item, emit);
        drain(&mut self.before, &mut |item| self.turn.stage.process(item, &mut after))?;
        self.turn.stage.finish(&mut after)?;
        drain(&mut self.after, emit)
    }
}

fn feed<T: 'static>(stages: &mut [Named<T>], item: &mut T, emit: Emit<T>) -> Result<()> {
    match stages.split_first_mut() {
        Some((first, rest)) => first.stage.process(item, &mut |item| feed(rest, item, emit)),
        None => emit(item),
    }
}

fn drain<T: 'static>(stages: &mut [Named<T>], emit: Emit<T>) -> Result<()> {
    let Some((first, rest)) = stages.split_first_mut() else { return Ok(()) };
    first.stage.finish(&mut |item| feed(rest, item, emit))?;
    drain(rest, emit)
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
