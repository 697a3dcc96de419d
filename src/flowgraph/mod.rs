//! Wires a configuration to the jobs that transmit, receive and study a cell.

#[cfg(test)]
mod properties;
mod run;

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use crate::air::{Allocation, Design, Scheme, Schemes};
use crate::bench::{BenchOptions, Survey};
use crate::config::{Document, InputSettings, Settings, examples};
use crate::diagnosis;
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::io::files::OutputGuard;
use crate::io::radio::Radios;
use crate::io::{SampleSink, SampleSource};
use crate::reception::{self, Inspector, LiveView, LteReceiver, Plugged, Slice, Source, widening};
use crate::results::{BenchReport, CollisionReport, GridReport, LteReport, Report, ScanReport};
use crate::schemes::adopt;
use crate::sim::collisions;
use crate::sim::collisions::CollisionOptions;
use crate::stage::{Named, Stage};
use crate::stop::RunHandle;
use run::Plugs;

/// A transmitter, a receiver, or both joined by a simulated channel.
///
/// Its keys are those of a flowgraph file, listed in `docs/flowgraphs.md`.
///
/// ```
/// let mut flowgraph = gridwave::Flowgraph::from_toml("[channel]\nsnr_db = 10\n[rx]")?;
/// flowgraph.set("cell.bandwidth", "1.25")?.set("tx.frames", "2")?;
/// let report = flowgraph.run()?;
/// let (sent, received) = (report.tx.unwrap(), report.rx.unwrap());
/// assert_eq!(received.users[0].blocks_ok, sent.users[0].blocks);
/// # Ok::<(), gridwave::Error>(())
/// ```
#[derive(Default)]
pub struct Flowgraph {
    pub(crate) document: Document,
    pub(crate) schemes: Schemes,
    pub(crate) guard: OutputGuard,
    handle: RunHandle,
    plugs: Plugs,
}

/// A guard that knows the files that the settings were read from. If the job `is_run_again`, the
/// outputs that exist are its own.
fn guard_for(document: &Document, guard: &OutputGuard, is_run_again: bool) -> Result<OutputGuard> {
    let mut guard = guard.clone();
    if is_run_again {
        guard.set_force(true);
    }
    document.protect_files(&mut guard)?;
    Ok(guard)
}

impl Flowgraph {
    /// Makes a flowgraph with every key at its default.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a flowgraph's text. Its keys are checked when it is run.
    pub fn from_toml(text: &str) -> Result<Self> {
        Document::parse(text, "the flowgraph").map(Self::from_document)
    }

    /// Reads a flowgraph file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Document::from_file(path.as_ref()).map(Self::from_document)
    }

    /// Reads a file or, if there is none, the built-in example of that bare name.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        examples::open(path.as_ref()).map(Self::from_document)
    }

    pub(crate) fn from_document(document: Document) -> Self {
        Self { document, ..Self::default() }
    }

    /// Sets a key, as `--set KEY=VALUE` does.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        self.document.set_text(key, value)?;
        Ok(self)
    }

    /// Lets outputs replace existing files, as `--force` does.
    pub fn replace_files(&mut self, force: bool) -> &mut Self {
        self.guard.set_force(force);
        self
    }

    /// Makes a scheme known to both the transmitter and the receiver.
    pub fn add_scheme(&mut self, scheme: impl Scheme + 'static) -> Result<&mut Self> {
        self.schemes.add(adopt(scheme))?;
        Ok(self)
    }

    /// Inserts a stage into the stream of samples: after the transmitter and the channel, and
    /// before the output and the receiver. A run with several antennas refuses it.
    pub fn add_stage(
        &mut self,
        stage: impl Stage<Input = Vec<Complex32>, Output = Vec<Complex32>>,
    ) -> &mut Self {
        self.plugs.rx.has_stages = true;
        self.plugs.stages.push(Named::new("custom stage", 5, stage));
        self
    }

    /// Sends this to the first user, in place of `tx.input`.
    pub fn send_payload(&mut self, payload: impl Read + Send + 'static) -> &mut Self {
        self.plugs.tx.payload = Some(Box::new(payload));
        self
    }

    /// Writes the received payload here, in place of `rx.output`.
    pub fn receive_payload(&mut self, sink: impl Write + Send + 'static) -> &mut Self {
        self.plugs.rx.set_payload_sink(sink);
        self
    }

    /// Gives the transmitter's samples to `sink`, in place of `tx.output`. Those of several
    /// `channel.antennas` come interleaved.
    pub fn write_samples(&mut self, sink: impl SampleSink + 'static) -> &mut Self {
        self.plugs.tx.sink = Some(Box::new(sink));
        self
    }

    /// Takes the receiver's samples from `source`, in place of `rx.input`.
    pub fn read_samples(&mut self, source: impl SampleSource + 'static) -> &mut Self {
        self.plugs.source = Some(Plugged::Stream(Box::new(source)));
        self
    }

    /// Takes the receiver's samples from memory. Unlike a stream, that can be read again, and so is
    /// searched across its band as a file is.
    pub fn read_slice(
        &mut self,
        samples: impl AsRef<[Complex32]> + Send + 'static,
        rate_hz: f64,
    ) -> &mut Self {
        self.read_slices([samples], rate_hz)
    }

    /// Does the same for several antennas, each with as many samples. `rx.channel` may pick among
    /// them.
    pub fn read_slices(
        &mut self,
        antennas: impl IntoIterator<Item = impl AsRef<[Complex32]> + Send + 'static>,
        rate_hz: f64,
    ) -> &mut Self {
        let slices = antennas.into_iter().map(|samples| Box::new(samples) as Slice);
        self.plugs.source = Some(Plugged::Slices(slices.collect(), rate_hz));
        self
    }

    pub(crate) fn set_inspector(&mut self, inspector: Inspector) {
        self.plugs.rx.inspector = Some(inspector);
    }

    /// Supplies the DHICHs' bits under `drch-lrch`, in place of the test pattern. `acks` is given
    /// the subframe's count and the channel's index, and returns 16 bits; 1 is ACK.
    pub fn send_acks(&mut self, acks: impl FnMut(u64, usize) -> u16 + Send + 'static) -> &mut Self {
        self.plugs.tx.acks = Some(Box::new(acks));
        self
    }

    /// Stops and watches the run from another thread.
    pub fn handle(&self) -> RunHandle {
        self.handle.clone()
    }

    /// What the ends see while they run. Files and loopbacks are slowed to real time for it.
    pub(crate) fn watch(&mut self) -> Arc<LiveView> {
        let view = Arc::new(LiveView::new(self.handle()));
        self.plugs.tx.live = Some(view.clone());
        self.plugs.rx.live = Some(view.clone());
        view
    }

    pub(crate) fn settings(&self) -> Result<Settings> {
        Settings::read(&self.document, &self.schemes).map_err(|error| self.document.locate(error))
    }

    /// Runs to the end of the stream. Finding no cell is a result and not an error: see
    /// [`Report::is_success`].
    pub fn run(mut self) -> Result<Report> {
        self.imply_receiver();
        let Self { document, schemes, guard, handle, mut plugs } = self;
        // Only a plain receiver can begin again.
        let is_repeatable = !plugs.rx.has_stages && !Settings::mentions_tx(&document);
        let mut attempt = |document: &Document, is_again: bool| {
            let next_plugs = Plugs { rx: plugs.rx.clone(), ..Plugs::default() };
            let plugs = std::mem::replace(&mut plugs, next_plugs);
            let settings = Settings::read(document, &schemes)?;
            run::run(settings, plugs, guard_for(document, &guard, is_again)?, &handle)
        };
        let outcome = if is_repeatable {
            widening::for_own(&document, &handle, &mut attempt)
        } else {
            attempt(&document, false)
        };
        outcome.map_err(|error| document.locate(error))
    }

    /// Lists the cells in the receiver's input, as `gridwave scan` does.
    pub fn scan(mut self) -> Result<ScanReport> {
        self.imply_receiver();
        let no_input = || Error::config("there is nothing to scan; set `rx.input` or `rx.device`");
        let rx = self.settings()?.rx.ok_or_else(no_input)?;
        rx.check_for_scan().map_err(|error| self.document.locate(error))?;
        let mut guard = guard_for(&self.document, &self.guard, false)?;
        let radios =
            Radios::open(None, rx.input.listener().filter(|_| self.plugs.source.is_none()))?;
        let mut open = |rx: &InputSettings| {
            Source::open(rx, self.plugs.source.take(), &radios, &self.handle, &mut guard)?
                .ok_or_else(no_input)
        };
        reception::scan(&mut open, &rx.input, &rx.scan, &self.handle)
            .map_err(|error| self.document.locate(error))
    }

    /// Follows a real LTE cell in the receiver's input, as `gridwave lte` does. The blocks of
    /// `rx.rnti` are its payload. Finding no cell is a result and not an error.
    pub fn lte(mut self) -> Result<LteReport> {
        self.imply_receiver();
        let Self { document, schemes, guard, handle, mut plugs } = self;
        let no_input =
            || Error::config("there is nothing to decode; set `rx.input` or `rx.device`");
        let mut attempt = |document: &Document, is_again: bool| {
            let Settings { rx, threads, .. } = Settings::read(document, &schemes)?;
            let mut guard = guard_for(document, &guard, is_again)?;
            let rx = rx.ok_or_else(no_input)?;
            rx.check_for_lte()?;
            let radios =
                Radios::open(None, rx.input.listener().filter(|_| plugs.source.is_none()))?;
            let source =
                match Source::open(&rx.input, plugs.source.take(), &radios, &handle, &mut guard) {
                    Err(_) if handle.is_stopped() => {
                        let warnings = vec![diagnosis::of_early_stop()];
                        return Ok(LteReport { warnings, ..LteReport::default() });
                    }
                    source => source?.ok_or_else(no_input)?,
                };
            LteReceiver::run(&rx, source, &plugs.rx, threads, &handle, &mut guard)
        };
        widening::for_lte(&document, &handle, &mut attempt).map_err(|error| document.locate(error))
    }

    /// Who has each bin of a subframe, as `gridwave grid` shows it. Subframes count from the
    /// start of the transmission, and every twentieth has the preamble.
    pub fn grid(&self, subframe: u64) -> Result<GridReport> {
        self.study(|design| {
            let (mut downlink, steps) = design.build()?;
            let mut allocation = Allocation::default();
            let time = downlink.scheduled(&steps, subframe, &mut allocation);
            GridReport::new(&mut downlink, &allocation, time)
        })
    }

    /// How the cell's users overlap those of other cells, as `gridwave collisions` counts it.
    pub fn collisions(&self, options: &CollisionOptions) -> Result<CollisionReport> {
        self.study(|design| collisions::run(design, options, &self.handle))
    }

    /// Times the planning, mapping and demapping of the cell's schedule, as `gridwave bench` does.
    pub fn bench(&self, options: &BenchOptions) -> Result<BenchReport> {
        self.add_to(Survey::default().with_handle(self.handle.clone()), None)?.run(options)
    }

    pub(crate) fn add_to(&self, survey: Survey, name: Option<&str>) -> Result<Survey> {
        self.study(|design| survey.with_design(name, design))
    }

    fn study<T>(&self, job: impl FnOnce(&Design) -> Result<T>) -> Result<T> {
        let settings = self.settings()?;
        guard_for(&self.document, &self.guard, false)?;
        job(&settings.cell.design).map_err(|error| self.document.locate(error))
    }

    fn imply_receiver(&mut self) {
        if self.plugs.source.is_some() || self.plugs.rx.payload_sink().is_some() {
            self.document.table.entry("rx").or_insert_with(|| toml::Table::new().into());
        }
    }
}
