//! Flowgraphs and experiments. Each job blocks its thread, and is watched by a handle.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use gridwave::{CollisionOptions, Complex32, RunHandle};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::arrays::{Gathered, LentArray};
use crate::mapping::Mapping;
use crate::subframes::Subframes;
use crate::{Outcome, Raise, lock};

#[pyclass(frozen, module = "gridwave._native")]
pub struct Handle {
    run: RunHandle,
    news: Arc<Mutex<Vec<String>>>,
}

impl Handle {
    pub fn new(run: RunHandle) -> Self {
        let news = Arc::<Mutex<Vec<String>>>::default();
        let heard = news.clone();
        run.listen(move |line| lock(&heard).push(line.to_owned()));
        Self { run, news }
    }
}

#[pymethods]
impl Handle {
    fn stop(&self) {
        self.run.stop();
    }

    fn progress(&self) -> (f64, Option<f64>) {
        (self.run.done_s(), self.run.total_s())
    }

    fn take_news(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.news))
    }
}

/// A job that runs it uses it up.
#[pyclass(frozen, module = "gridwave._native")]
pub struct Flowgraph {
    inner: Mutex<gridwave::Flowgraph>,
    samples: Gathered<Complex32>,
    payload: Gathered<u8>,
}

impl Flowgraph {
    fn job<T: Send>(
        &self,
        py: Python,
        job: impl FnOnce(gridwave::Flowgraph) -> gridwave::Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| job(std::mem::take(&mut lock(&self.inner)))).raise()
    }

    /// Makes one of its parts.
    pub fn part<T: Send>(
        &self,
        py: Python,
        make: impl FnOnce(&gridwave::Flowgraph) -> gridwave::Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| make(&lock(&self.inner))).raise()
    }
}

#[pymethods]
impl Flowgraph {
    #[new]
    fn new(path: Option<PathBuf>) -> PyResult<Self> {
        let inner = path.map(gridwave::Flowgraph::open).transpose().raise()?.unwrap_or_default();
        Ok(Self {
            inner: Mutex::new(inner),
            samples: Gathered::default(),
            payload: Gathered::default(),
        })
    }

    fn set(&self, key: &str, value: &str) -> PyResult<()> {
        lock(&self.inner).set(key, value).map(drop).raise()
    }

    fn add_scheme(&self, mapping: &Mapping) -> PyResult<()> {
        lock(&self.inner).add_scheme(mapping.scheme()).map(drop).raise()
    }

    fn replace_files(&self, force: bool) {
        lock(&self.inner).replace_files(force);
    }

    fn handle(&self) -> Handle {
        Handle::new(lock(&self.inner).handle())
    }

    fn read_array(&self, antennas: Vec<PyReadonlyArray1<Complex32>>, rate: f64) -> PyResult<()> {
        let lent: Vec<_> = antennas.iter().map(LentArray::new).collect::<PyResult<_>>()?;
        lock(&self.inner).read_slices(lent, rate);
        Ok(())
    }

    fn send_payload(&self, payload: &[u8]) {
        lock(&self.inner).send_payload(Cursor::new(payload.to_vec()));
    }

    fn keep_samples(&self) {
        lock(&self.inner).write_samples(self.samples.clone());
    }

    fn keep_payload(&self) {
        lock(&self.inner).receive_payload(self.payload.clone());
    }

    fn keep_subframes(&self, subframes: &Subframes) {
        let table = subframes.table.clone();
        lock(&self.inner).inspect(move |subframe| lock(&table).add(subframe));
    }

    fn take_samples<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<Complex32>> {
        self.samples.take().into_pyarray(py)
    }

    fn take_payload(&self) -> Vec<u8> {
        self.payload.take()
    }

    /// Also returns whether the job was done.
    fn run(&self, py: Python) -> PyResult<(Outcome, bool)> {
        self.job(py, |flowgraph| {
            flowgraph.run().map(|report| (Outcome::new(&report, None), report.is_success()))
        })
    }

    fn scan(&self, py: Python) -> PyResult<Outcome> {
        self.job(py, |flowgraph| Ok(Outcome::new(&flowgraph.scan()?, None)))
    }

    fn lte(&self, py: Python) -> PyResult<Outcome> {
        self.job(py, |flowgraph| Ok(Outcome::new(&flowgraph.lte()?, None)))
    }

    fn grid(&self, py: Python, subframe: u64) -> PyResult<Outcome> {
        self.job(py, |flowgraph| {
            flowgraph.grid(subframe).map(|report| Outcome::new(&report, Some(report.to_svg())))
        })
    }

    fn collisions(
        &self,
        py: Python,
        neighbours: Option<Vec<u16>>,
        all_pairs: bool,
        load: f64,
        seed: u64,
        search: Option<u64>,
    ) -> PyResult<Outcome> {
        let options = CollisionOptions::default().all_pairs(all_pairs).load(load).seed(seed);
        let options = neighbours.into_iter().fold(options, CollisionOptions::neighbours);
        let options = search.into_iter().fold(options, CollisionOptions::search);
        self.job(py, |flowgraph| Ok(Outcome::new(&flowgraph.collisions(&options)?, None)))
    }

    /// Reads all of `rx.input` for [`Self::take_samples`], with its channels interleaved, and
    /// describes it as JSON.
    fn read_capture(&self, py: Python) -> PyResult<String> {
        self.job(py, |flowgraph| {
            let mut capture = flowgraph.capture()?;
            let mut channels = Vec::new();
            let mut frames = Vec::new();
            while capture.read_channels(&mut channels)? {
                if let [only] = &channels[..] {
                    self.samples.append(only)?;
                    continue;
                }
                frames.clear();
                for index in 0..channels[0].len() {
                    frames.extend(channels.iter().map(|samples| samples[index]));
                }
                self.samples.append(&frames)?;
            }
            let described = serde_json::json!({
                "input": capture.report(),
                "channels": capture.channels().len(),
                "warnings": capture.warnings(),
            });
            Ok(described.to_string())
        })
    }
}

#[pyclass(frozen, module = "gridwave._native")]
pub struct Experiment(Mutex<gridwave::Experiment>);

#[pymethods]
impl Experiment {
    #[new]
    fn new(path: Option<PathBuf>) -> PyResult<Self> {
        Ok(Self(Mutex::new(
            path.map(gridwave::Experiment::open).transpose().raise()?.unwrap_or_default(),
        )))
    }

    fn set(&self, key: &str, value: &str) -> PyResult<()> {
        lock(&self.0).set(key, value).map(drop).raise()
    }

    fn add_scheme(&self, mapping: &Mapping) -> PyResult<()> {
        lock(&self.0).add_scheme(mapping.scheme()).map(drop).raise()
    }

    fn threads(&self, count: usize) -> PyResult<()> {
        lock(&self.0).threads(count).map(drop).raise()
    }

    fn handle(&self) -> Handle {
        Handle::new(lock(&self.0).handle())
    }

    fn run(&self, py: Python) -> PyResult<Outcome> {
        py.detach(|| lock(&self.0).run().map(|report| Outcome::new(&report, Some(report.to_svg()))))
            .raise()
    }
}
