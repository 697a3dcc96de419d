//! The ways into and out of a run: a numpy array as its input, and vectors that take its output.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use gridwave::{Complex32, Error, ErrorKind, SampleSink};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::lock;

/// An array that a run's threads read in place, without the interpreter's lock.
pub struct LentArray {
    _owner: Py<PyAny>,
    samples: &'static [Complex32],
}

impl LentArray {
    pub fn new(array: &PyReadonlyArray1<Complex32>) -> PyResult<Self> {
        let samples = std::ptr::from_ref(array.as_slice()?);
        // SAFETY: the slice is aligned and contiguous, as `as_slice` has checked. It is handed out
        // only for as long as `self` lives, which holds a reference to the array, and numpy neither
        // frees nor moves the data of an array that is referenced. As with numpy's own functions,
        // the caller must not write to the array while it is read.
        #[allow(unsafe_code)]
        let samples = unsafe { &*samples };
        Ok(Self { _owner: array.as_any().clone().unbind(), samples })
    }
}

impl AsRef<[Complex32]> for LentArray {
    fn as_ref(&self) -> &[Complex32] {
        self.samples
    }
}

/// What a run has written so far. Clones share it.
#[derive(Clone, Default)]
pub struct Gathered<T>(Arc<Mutex<Vec<T>>>);

impl<T: Copy> Gathered<T> {
    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut lock(&self.0))
    }

    /// Fails where a plain vector would abort the interpreter.
    pub fn append(&self, values: &[T]) -> gridwave::Result<()> {
        let mut all = lock(&self.0);
        let too_much =
            |_| Error::new(ErrorKind::Io, "the result does not fit in memory; ask for less");
        all.try_reserve(values.len()).map(|()| all.extend(values)).map_err(too_much)
    }
}

impl SampleSink for Gathered<Complex32> {
    fn write(&mut self, samples: &[Complex32]) -> gridwave::Result<bool> {
        self.append(samples).map(|()| true)
    }
}

impl Write for Gathered<u8> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
