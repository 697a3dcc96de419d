//! The native half of the Python package. It converts types and releases the interpreter's lock;
//! the names that users see are in `python/gridwave`.

mod arrays;
mod bench;
mod jobs;
mod mapping;
mod parts;
mod streams;
mod subframes;

use std::ffi::OsString;
use std::fmt::Display;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;

pyo3::import_exception!(gridwave._errors, Error);

/// Turns the library's errors into Python's.
trait Raise<T> {
    fn raise(self) -> PyResult<T>;
}

impl<T> Raise<T> for gridwave::Result<T> {
    fn raise(self) -> PyResult<T> {
        self.map_err(|error| Error::new_err((error.to_string(), error.key().map(str::to_owned))))
    }
}

/// Wait for it only while the interpreter's lock is released, or two threads may block each other.
fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A report as JSON, as the command's text, and as a picture if it has one.
#[pyclass(frozen, get_all, module = "gridwave._native")]
struct Outcome {
    json: String,
    text: String,
    svg: Option<String>,
}

impl Outcome {
    fn new(report: &(impl serde::Serialize + Display), svg: Option<String>) -> Self {
        Self {
            json: serde_json::to_string(report).unwrap_or_default(),
            text: report.to_string(),
            svg,
        }
    }
}

#[pyfunction]
fn run_command(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| gridwave::run_command(words))
}

#[pyfunction]
fn parse_hz(text: &str) -> PyResult<f64> {
    gridwave::parse_hz(text).raise()
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::bench::Survey;
    #[pymodule_export]
    use super::jobs::{Experiment, Flowgraph, Handle};
    #[pymodule_export]
    use super::mapping::Mapping;
    #[pymodule_export]
    use super::parts::{Decoder, Format, Ofdm, Plan, modulate, soft_bits};
    #[pymodule_export]
    use super::streams::{Channel, Receiver, Terminal, Transmitter};
    #[pymodule_export]
    use super::subframes::Subframes;
    #[pymodule_export]
    use super::{Outcome, parse_hz, run_command};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
