//! From a configuration to a running pipeline and its report.

mod capture_feed;
mod feedback_queue;
mod feedback_receiver;
mod feedback_sender;
mod inputs;
mod live;
mod lte;
mod lte_outputs;
mod observers;
mod outlet;
mod pace;
mod payloads;
#[cfg(test)]
mod properties;
mod receive;
mod recorder;
mod retune;
mod run;
mod scan;
mod shutdown;
mod source;
mod transmit;

pub use live::{LiveView, Reception, Snapshot};
pub use source::Source;

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use crate::air::{Allocation, Design, Scheme, Schemes};
use crate::bench::{self, BenchOptions};
use crate::config::{Document, RxSettings, Settings, examples};
use crate::diagnosis;
use crate::dsp::Complex32;
use crate::error::{Error, Result};
use crate::io::files::OutputGuard;
use crate::io::packets::Interfaces;
use crate::io::radio::Radios;
use crate::io::{SampleSink, SampleSource};
use crate::pipeline::Chain;
use crate::results::{BenchReport, CollisionReport, GridReport, LteReport, Report, ScanReport};
use crate::rx::RxSubframe;
use crate::schemes::adopt;
use crate::sim::collisions;
use crate::sim::collisions::CollisionOptions;
use crate::stage::{Named, Stage};
use crate::stop::RunHandle;
use crate::tx::AckSource;
use feedback_queue::FeedbackQueue;
use lte::LteReceiver;
use lte_outputs::LteOutputs;
use source::Plugged;

type Samples = Chain<Vec<Complex32>>;
/// Is shown each subframe in which the cell was heard.
type Inspector = Box<dyn FnMut(&RxSubframe) + Send>;
type Splice = Box<dyn FnOnce(Samples) -> Samples + Send>;

/// What a program plugs in where a flowgraph file would name a file.
#[derive(Default)]
struct Plugs {
    payload: Option<Box<dyn Read + Send>>,
    payload_sink: Option<Box<dyn Write + Send>>,
    source: Option<Plugged>,
    inspector: Option<Inspector>,
    sink: Option<Box<dyn SampleSink>>,
    stages: Vec<Splice>,
    has_stages: bool,
    acks: Option<AckSource>,
    live: Option<Arc<LiveView>>,
    feedback_queue: FeedbackQueue,
    interfaces: Interfaces,
}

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

impl Flowgraph {
    /// One with every key at its default.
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
    /// before the output and the receiver.
    pub fn add_stage(
        &mut self,
        stage: impl Stage<Input = Vec<Complex32>, Output = Vec<Complex32>>,
    ) -> &mut Self {
        self.plugs.has_stages = true;
        self.plugs
            .stages
            .push(Box::new(|samples| samples.then(Named::new("custom stage", 5, stage))));
        self
    }

    /// Sends this to the first user, in place of `tx.input`.
    pub fn send_payload(&mut self, payload: impl Read + Send + 'static) -> &mut Self {
        self.plugs.payload = Some(Box::new(payload));
        self
    }

    /// Writes the received payload here, in place of `rx.output`.
    pub fn receive_payload(&mut self, sink: impl Write + Send + 'static) -> &mut Self {
        self.plugs.payload_sink = Some(Box::new(sink));
        self
    }

    /// Gives the transmitter's samples to `sink`, in place of `tx.output`.
    pub fn write_samples(&mut self, sink: impl SampleSink + 'static) -> &mut Self {
        self.plugs.sink = Some(Box::new(sink));
        self
    }

    /// Takes the receiver's samples from `source`, in place of `rx.input`.
    pub fn read_samples(&mut self, source: impl SampleSource + 'static) -> &mut Self {
        self.plugs.source = Some(Plugged::Stream(Box::new(source)));
        self
    }

    /// The same from memory. Unlike a stream, that can be read again, and so is searched across its
    /// band as a file is.
    pub fn read_slice(
        &mut self,
        samples: impl AsRef<[Complex32]> + Send + 'static,
        rate_hz: f64,
    ) -> &mut Self {
        self.plugs.source = Some(Plugged::Slice(Box::new(samples), rate_hz));
        self
    }

    pub(crate) fn set_inspector(&mut self, inspector: Inspector) {
        self.plugs.inspector = Some(inspector);
    }

    /// Supplies the DHICHs' bits under `drch-lrch`, in place of the test pattern. `acks` is given
    /// the subframe's count and the channel's index, and returns 16 bits; 1 is ACK.
    pub fn send_acks(&mut self, acks: impl FnMut(u64, usize) -> u16 + Send + 'static) -> &mut Self {
        self.plugs.acks = Some(Box::new(acks));
        self
    }

    /// Stops and watches the run from another thread.
    pub fn handle(&self) -> RunHandle {
        self.handle.clone()
    }

    /// What the ends see while they run. Files and loopbacks are slowed to real time for it.
    pub(crate) fn watch(&mut self) -> Arc<LiveView> {
        let view = Arc::new(LiveView::new(self.handle()));
        self.plugs.live.insert(view).clone()
    }

    pub(crate) fn settings(&self) -> Result<Settings> {
        Settings::read(&self.document, &self.schemes).map_err(|error| self.document.locate(error))
    }

    /// Knows the files that the settings were read from.
    fn guard(&self) -> Result<OutputGuard> {
        let mut guard = self.guard.clone();
        self.document.protect_files(&mut guard)?;
        Ok(guard)
    }

    /// Runs to the end of the stream. Finding no cell is a result and not an error: see
    /// [`Report::is_success`].
    pub fn run(mut self) -> Result<Report> {
        self.imply_receiver();
        let settings = self.settings()?;
        let guard = self.guard().map_err(|error| self.document.locate(error))?;
        run::run(settings, self.plugs, guard, &self.handle)
            .map_err(|error| self.document.locate(error))
    }

    /// Lists the cells in the receiver's input, as `gridwave scan` does.
    pub fn scan(mut self) -> Result<ScanReport> {
        self.imply_receiver();
        let no_input = || Error::config("there is nothing to scan; set `rx.input` or `rx.device`");
        let rx = self.settings()?.rx.ok_or_else(no_input)?;
        rx.refuse_lte_keys().map_err(|error| self.document.locate(error))?;
        let mut guard = self.guard()?;
        let radios = Radios::open(None, rx.radio.as_ref().filter(|_| self.plugs.source.is_none()))?;
        let mut open = |rx: &RxSettings| {
            Source::open(rx, self.plugs.source.take(), &radios, &self.handle, &mut guard)?
                .ok_or_else(no_input)
        };
        scan::scan(&mut open, &rx, &self.handle).map_err(|error| self.document.locate(error))
    }

    /// Follows a real LTE cell in the receiver's input, as `gridwave lte` does. The blocks of
    /// `rx.rnti` are its payload. Finding no cell is a result and not an error.
    pub fn lte(mut self) -> Result<LteReport> {
        self.imply_receiver();
        let Settings { rx, threads, .. } = self.settings()?;
        let mut guard = self.guard()?;
        let Plugs { source, payload_sink, .. } = self.plugs;
        let no_input =
            || Error::config("there is nothing to decode; set `rx.input` or `rx.device`");
        let receive = || {
            let rx = rx.ok_or_else(no_input)?;
            rx.check_for_lte()?;
            let radios = Radios::open(None, rx.radio.as_ref().filter(|_| source.is_none()))?;
            let source = match Source::open(&rx, source, &radios, &self.handle, &mut guard) {
                Err(_) if self.handle.is_stopped() => {
                    return Ok(LteReport {
                        warnings: vec![diagnosis::of_early_stop()],
                        ..LteReport::default()
                    });
                }
                source => source?.ok_or_else(no_input)?,
            };
            let outputs = LteOutputs::new(&rx, payload_sink, &source, &mut guard)?;
            LteReceiver::new(&rx, source, outputs, threads, &self.handle).run()
        };
        receive().map_err(|error| self.document.locate(error))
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
        self.study(|design| bench::time_cell(design, options, &self.handle))
    }

    fn study<T>(&self, job: impl FnOnce(&Design) -> Result<T>) -> Result<T> {
        let settings = self.settings()?;
        self.guard()?;
        job(&settings.cell.design).map_err(|error| self.document.locate(error))
    }

    fn imply_receiver(&mut self) {
        if self.plugs.source.is_some() || self.plugs.payload_sink.is_some() {
            self.document.table.entry("rx").or_insert_with(|| toml::Table::new().into());
        }
    }
}
