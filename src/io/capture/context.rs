//! What all the readers of one capture share.

use std::io;
use std::sync::{Arc, Mutex};

use crate::stage::lock;
use crate::stop::RunHandle;

/// What all the streams of one capture share.
#[derive(Clone, Default)]
pub struct Context {
    pub handle: RunHandle,
    notes: Arc<Mutex<Vec<String>>>,
}

impl Context {
    pub fn new(handle: &RunHandle) -> Self {
        Self { handle: handle.clone(), notes: Arc::default() }
    }

    /// A remark for the user, such as that the file was cut short.
    pub fn note(&self, note: impl Into<String>) {
        let note = note.into();
        let mut notes = lock(&self.notes);
        if notes.len() < MAX_NOTES && !notes.contains(&note) {
            notes.push(note);
        }
    }

    pub fn notes(&self) -> Vec<String> {
        lock(&self.notes).clone()
    }
}

/// A fault in the bytes themselves.
pub fn damaged(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

const MAX_NOTES: usize = 20;
