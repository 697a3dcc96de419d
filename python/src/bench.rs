//! The benchmark of mappers and of this machine.

use std::path::PathBuf;

use gridwave::{Bandwidth, BenchOptions};
use pyo3::prelude::*;

use crate::jobs::{Flowgraph, Handle};
use crate::{Outcome, Raise};

/// The keywords of `gridwave.bench` that say how to measure.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Method {
    quick: bool,
    samples: Option<usize>,
    deadline_us: Option<f64>,
    paced: bool,
    pin: Option<usize>,
    compare: Option<PathBuf>,
    raw: bool,
    chains: bool,
}

impl Method {
    fn options(self) -> BenchOptions {
        let options = BenchOptions::default().quick(self.quick).paced(self.paced).raw(self.raw);
        let options = self.samples.into_iter().fold(options, BenchOptions::samples);
        let options = self.deadline_us.into_iter().fold(options, BenchOptions::deadline_us);
        let options = self.pin.into_iter().fold(options, BenchOptions::pin);
        let options = self.compare.into_iter().fold(options, BenchOptions::compare);
        if self.chains { options.chains(true) } else { options }
    }
}

#[pyclass(frozen, module = "gridwave._native")]
pub struct Survey(gridwave::Survey);

#[pymethods]
impl Survey {
    #[new]
    fn new(schemes: Vec<String>, bandwidths: Vec<f64>) -> PyResult<Self> {
        let survey = schemes
            .iter()
            .try_fold(gridwave::Survey::default(), |survey, name| survey.scheme(name));
        let add =
            |survey: gridwave::Survey, mhz: f64| Ok(survey.bandwidth(Bandwidth::from_mhz(mhz)?));
        bandwidths.into_iter().try_fold(survey.raise()?, add).map(Self).raise()
    }

    fn with_cell(&self, py: Python, name: &str, flowgraph: &Flowgraph) -> PyResult<Self> {
        flowgraph.part(py, |flowgraph| self.0.clone().cell(name, flowgraph)).map(Self)
    }

    fn handle(&self) -> Handle {
        Handle::new(self.0.handle())
    }

    fn run(&self, py: Python, method: Method) -> PyResult<Outcome> {
        let shows_chains = method.chains;
        let report = py.detach(|| self.0.run(&method.options())).raise()?;
        let outcome = Outcome::new(&report, Some(report.to_svg()));
        Ok(if shows_chains { Outcome { text: report.to_full_text(), ..outcome } } else { outcome })
    }
}
