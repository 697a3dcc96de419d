//! The typed parts, from a flowgraph's keys.

use std::sync::{Arc, Mutex};

use super::mapping::Planner;
use super::{Capture, Channel, Receiver, Subframe, Transmitter};
use crate::bench::Survey;
use crate::config::Settings;
use crate::error::{Error, Result};
use crate::flowgraph::Flowgraph;
use crate::grid::Cell;
use crate::rx::RxSubframe;

impl Flowgraph {
    fn part<T>(&self, build: impl FnOnce(Settings) -> Result<T>) -> Result<T> {
        build(self.settings()?).map_err(|error| self.document.locate(error))
    }

    /// Its `[cell]`, as a [`Scheme`](crate::Scheme) sees it.
    pub fn cell(&self) -> Result<Cell> {
        self.part(|settings| Ok(settings.cell.design.cell))
    }

    /// Makes a planner for its cell and its users.
    pub fn planner(&self) -> Result<Planner> {
        self.part(|settings| Planner::new(&settings.cell.design))
    }

    /// Makes a transmitter for its cell and its users, with `tx.rate`, `tx.offset` and `tx.shape`.
    ///
    /// ```
    /// let flowgraph = gridwave::Flowgraph::from_toml("cell.bandwidth = 1.25\ntx.rate = '2.4M'\nrx.rate = '2.4M'")?;
    /// let (mut transmitter, mut receiver) = (flowgraph.transmitter()?, flowgraph.receiver()?);
    /// for _ in 0..120 {
    ///     receiver.push(transmitter.next_subframe()?, |_| ())?;
    /// }
    /// assert!(receiver.report().success);
    /// # Ok::<(), gridwave::Error>(())
    /// ```
    pub fn transmitter(&self) -> Result<Transmitter> {
        self.part(|settings| Transmitter::build(&Settings { scheduler: None, ..settings }))
    }

    /// Makes a transmitter under its `[scheduler]`, which picks each subframe's grants from the
    /// users' queues and from the reports that it [hears](Transmitter::hear_report). See
    /// [`Terminal`](crate::Terminal).
    pub fn scheduled_transmitter(&self) -> Result<Transmitter> {
        self.part(|settings| match settings.scheduler {
            Some(_) => Transmitter::build(&settings),
            None => Err(Error::config("the cell has no scheduler; add a [scheduler] table")),
        })
    }

    /// Its `[channel]`, for samples of its cell at `tx.rate`.
    pub fn channel(&self) -> Result<Channel> {
        self.part(Channel::build)
    }

    /// For samples at `rx.rate`, with the keys of `[rx]` that say where and what to look for.
    pub fn receiver(&self) -> Result<Receiver> {
        self.part(|Settings { rx, schemes, .. }| {
            let rate_hz = rx.as_ref().and_then(|rx| rx.input.capture.samples.rate_hz);
            let no_rate =
                || Error::config("a receiver must be told its samples' rate").at_key("rx.rate");
            let (rx, rate_hz) = rx.zip(rate_hz).ok_or_else(no_rate)?;
            Receiver::build(rx, rate_hz, schemes)
        })
    }

    /// The samples of `rx.input`, as the keys of `[rx]` describe and pick them.
    pub fn capture(&self) -> Result<Capture> {
        self.part(|Settings { rx, .. }| {
            let input = rx.as_ref().and_then(|rx| Some((rx.input.name.as_ref()?, &rx.input)));
            let (path, rx) =
                input.ok_or_else(|| Error::config("name a capture").at_key("rx.input"))?;
            Capture::build(path, rx, &self.handle())
        })
    }

    /// Shows `inspect` each subframe in which the run's receiver hears its cell.
    pub fn inspect(&mut self, mut inspect: impl FnMut(Subframe<'_>) + Send + 'static) -> &mut Self {
        self.set_inspector(Arc::new(Mutex::new(move |subframe: &RxSubframe| {
            inspect(Subframe(subframe))
        })));
        self
    }
}

impl Survey {
    /// Adds the cell of a flowgraph under this name, to be timed as it would be sent. Its scheme may
    /// be a table or one of your own.
    ///
    /// ```
    /// use gridwave::{BenchOptions, Flowgraph, Survey};
    ///
    /// let own = Flowgraph::from_toml("cell = { bandwidth = 1.25, scheme = 'rs-split' }")?;
    /// let survey = Survey::default().cell("own", &own)?.scheme("dvrb")?;
    /// let report = survey.run(&BenchOptions::default().samples(20))?;
    /// assert_eq!([&report.latencies[0].name, &report.latencies[6].name], ["own", "dvrb"]);
    /// # Ok::<(), gridwave::Error>(())
    /// ```
    pub fn cell(self, name: &str, flowgraph: &Flowgraph) -> Result<Self> {
        flowgraph.add_to(self, Some(name).filter(|name| !name.is_empty()))
    }
}
