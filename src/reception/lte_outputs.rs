//! What the reception of an LTE cell writes: a user's blocks, the pcap, the page, the exports and
//! the recording.

use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::observers::spectrum_stage;
use super::recorder::Recorder;
use super::source::Source;
use crate::config::{LteSettings, Port};
use crate::error::Result;
use crate::io::files::{OutputGuard, OutputPath};
use crate::lte::{Cell, Subframe};
use crate::pipeline::Samples;
use crate::report::exports::ChannelExports;
use crate::report::lte_output;
use crate::report::pcap::{self, Addressee, Packet};
use crate::report::spectrum::Spectrum;
use crate::report::trace::Trace;
use crate::results::LteReport;
use crate::stage::lock;
use crate::stop::RunHandle;

/// A file that is made with its first bytes. Nothing is held back, so that a pipe's reader is live.
struct Stream {
    path: OutputPath,
    writer: Option<Box<dyn Write + Send>>,
}

impl Stream {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let writer = match &mut self.writer {
            Some(writer) => writer,
            empty => empty.insert(self.path.create()?),
        };
        writer
            .write_all(bytes)
            .and_then(|()| writer.flush())
            .map_err(|cause| self.path.failed(cause))
    }
}

pub struct LteOutputs {
    blocks: Option<Stream>,
    pcap: Option<Stream>,
    page: Option<OutputPath>,
    exports: ChannelExports,
    recorder: Option<Recorder>,
    spectrum: Arc<Mutex<Spectrum>>,
    trace: Trace,
}

impl LteOutputs {
    /// A program's own `sink` takes the place of `rx.output`.
    pub fn new(
        settings: &LteSettings,
        sink: Option<Box<dyn Write + Send>>,
        source: &Source,
        guard: &mut OutputGuard,
    ) -> Result<Self> {
        let recorder =
            settings.record.as_ref().map(|path| Recorder::new(path, source, guard)).transpose()?;
        let mut claim = |path: Option<&Path>| path.map(|path| guard.claim(path)).transpose();
        let stream = |path: OutputPath| Stream { path, writer: None };
        let blocks = match sink {
            Some(sink) => {
                Some(Stream { path: OutputPath::named("the payload sink"), writer: Some(sink) })
            }
            None => claim(settings.output.as_ref().and_then(Port::path))?.map(stream),
        };
        Ok(Self {
            blocks,
            pcap: claim(settings.pcap.as_deref())?.map(stream),
            page: claim(settings.report.as_deref())?,
            exports: ChannelExports::create(
                claim(settings.csv.as_deref())?,
                claim(settings.channel_npy.as_deref())?,
            )?,
            recorder,
            spectrum: Arc::new(Mutex::new(Spectrum::new(source.report.sample_rate_hz))),
            trace: Trace::default(),
        })
    }

    pub fn takes_blocks(&self) -> bool {
        self.blocks.is_some()
    }

    /// Whether all that it writes goes to pipes that their readers have closed.
    pub fn are_closed(&self) -> bool {
        let mut streams = self.blocks.iter().chain(&self.pcap).peekable();
        let only_streams = streams.peek().is_some()
            && self.page.is_none()
            && self.recorder.is_none()
            && self.exports.is_empty();
        only_streams && streams.all(|stream| stream.path.is_closed())
    }

    pub fn tap(&self, mut samples: Samples, handle: &RunHandle) -> Samples {
        if let Some(recorder) = &self.recorder {
            samples = recorder.tap(samples, handle);
        }
        if self.page.is_some() { samples.then(spectrum_stage(&self.spectrum)) } else { samples }
    }

    pub fn see(&mut self, subframe: &Subframe, cell: Cell) -> Result<()> {
        if self.page.is_some() {
            self.trace.add_lte(subframe);
        }
        let counts = [(0, 0), subframe.block_counts()];
        for (slot, blocks) in
            subframe.slots.iter().zip(counts).filter(|(slot, _)| slot.measurement.present)
        {
            self.exports.add(slot, cell.id, blocks)?;
        }
        let good = subframe.blocks.iter().filter(|block| block.good);
        if let Some(stream) = &mut self.blocks {
            good.clone()
                .filter(|block| !block.is_system_information())
                .try_for_each(|block| stream.write(&block.payload))?;
        }
        let Some(stream) = &mut self.pcap else { return Ok(()) };
        let start_s = subframe.start_s();
        if stream.writer.is_none() {
            let payload = &cell.mib.bits.to_be_bytes()[1..];
            let mib = Packet {
                start_s,
                frame: cell.mib.frame,
                subframe: 0,
                addressee: Addressee::Everyone,
                rnti: 0,
                payload,
            };
            stream.write(&[pcap::header(), mib.bytes(cell)].concat())?;
        }
        for block in good {
            let packet = Packet {
                start_s,
                frame: subframe.frame(),
                subframe: subframe.number(),
                addressee: if block.is_system_information() {
                    Addressee::SystemInformation
                } else {
                    Addressee::User
                },
                rnti: block.rnti,
                payload: &block.payload,
            };
            stream.write(&packet.bytes(cell))?;
        }
        Ok(())
    }

    pub fn finish(self, report: &mut LteReport) -> Result<()> {
        if let Some(warning) = self.recorder.and_then(Recorder::finish) {
            report.warnings.push(warning);
            report.success = false;
        }
        report.warnings.extend(self.exports.finish()?);
        self.page.iter().try_for_each(|page| {
            page.write_all(
                lte_output::render(report, &lock(&self.spectrum), &self.trace).as_bytes(),
            )
        })
    }
}
