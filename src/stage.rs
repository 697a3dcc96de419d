//! The unit of streaming work.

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
