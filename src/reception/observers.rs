//! The outputs that watch a reception without changing it: the recording, the page, the
//! monitor and the exports.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::live::LiveView;
use super::recorder::Recorder;
use super::source::Source;
use crate::config::OwnSettings;
use crate::dsp::covariance::PerAntenna;
use crate::dsp::vector::energy;
use crate::error::{Error, Result};
use crate::io::capture::sigmf;
use crate::io::files::{OutputGuard, OutputPath, is_standard_stream};
use crate::pipeline::Samples;
use crate::report::annotations::Annotations;
use crate::report::exports::{ChannelExports, NpyWriter};
use crate::report::rx_page;
use crate::report::spectrum::Spectrum;
use crate::report::trace::Trace;
use crate::results::{RxReport, Warning};
use crate::rx::{RxSubframe, Tally};
use crate::samples::SampleBlock;
use crate::stage::{Named, lock};
use crate::stop::RunHandle;

pub struct Observers {
    /// The path of every output but the recording.
    outputs: Vec<OutputPath>,
    page: Option<OutputPath>,
    spectrum: Arc<Mutex<Spectrum>>,
    trace: Arc<Mutex<Trace>>,
    exports: ChannelExports,
    symbols_npy: Option<NpyWriter>,
    /// The annotations' path, the metadata that they are added to, and those so far.
    annotations: Option<(OutputPath, Value, Annotations)>,
    live: Option<Arc<LiveView>>,
    recorder: Option<Recorder>,
}

impl Observers {
    pub fn new(
        settings: &OwnSettings,
        source: &mut Source,
        live: Option<Arc<LiveView>>,
        guard: &mut OutputGuard,
    ) -> Result<Self> {
        let recorder =
            settings.record.as_ref().map(|path| Recorder::new(path, source, guard)).transpose()?;
        let annotations = settings
            .annotations
            .as_ref()
            .map(|path| metadata_for(path, source, guard))
            .transpose()?;
        let mut claim =
            |path: &Option<PathBuf>| path.as_ref().map(|path| guard.claim(path)).transpose();
        let [page, csv, channel, symbols] = [
            claim(&settings.report)?,
            claim(&settings.csv)?,
            claim(&settings.channel_npy)?,
            claim(&settings.symbols_npy)?,
        ];
        let outputs = [&page, &csv, &channel, &symbols]
            .into_iter()
            .flatten()
            .chain(annotations.iter().map(|(path, _)| path))
            .cloned()
            .collect();
        let spectrum = Arc::new(Mutex::new(Spectrum::new(source.report.sample_rate_hz)));
        live.iter().for_each(|live| live.connect(source, spectrum.clone()));
        Ok(Self {
            outputs,
            page,
            spectrum,
            trace: live.as_ref().map_or_else(Arc::default, |live| live.trace.clone()),
            exports: ChannelExports::create(csv, channel)?,
            symbols_npy: symbols.map(NpyWriter::create).transpose()?,
            annotations: annotations
                .map(|(path, metadata)| (path, metadata, Annotations::default())),
            live,
            recorder,
        })
    }

    /// Whether all its outputs are pipes that their readers have closed. `None` if it has none.
    pub fn are_closed(&self) -> Option<bool> {
        let has_outputs = self.recorder.is_some() || !self.outputs.is_empty();
        has_outputs
            .then(|| self.recorder.is_none() && self.outputs.iter().all(OutputPath::is_closed))
    }

    fn wants_pictures(&self) -> bool {
        self.page.is_some() || self.live.is_some()
    }

    /// Adds the stages that look at the samples, if they are wanted.
    pub fn tap(&self, mut samples: Samples, handle: &RunHandle) -> Samples {
        if let Some(recorder) = &self.recorder {
            samples = recorder.tap(samples, handle);
        }
        if let Some(live) = self.live.clone() {
            let keep_pace = move |block: &mut SampleBlock| live.keep_pace(block);
            samples = samples.then(Named::in_place("pace", 1, keep_pace));
        }
        if self.wants_pictures() { samples.then(spectrum_stage(&self.spectrum)) } else { samples }
    }

    pub fn see(&mut self, subframe: &RxSubframe, tally: &Tally) -> Result<()> {
        self.live.iter().for_each(|live| live.count(subframe, tally));
        let heard = subframe.is_heard();
        let Some(cell) = subframe.lock.as_ref().map(|lock| &lock.cell).filter(|_| heard) else {
            return Ok(());
        };
        if self.wants_pictures() {
            lock(&self.trace).add(subframe);
        }
        self.annotations.iter_mut().for_each(|(_, _, annotations)| annotations.add(subframe));
        self.exports.add(subframe, cell.id, subframe.block_counts())?;
        let equalized = || (0..cell.bins() as u16).map(|bin| subframe.equalized(bin));
        self.symbols_npy
            .iter_mut()
            .try_for_each(|array| array.add(&[cell.symbols(), cell.subcarriers()], equalized()))
    }

    pub fn finish(self, report: &mut RxReport, source: &Source, samples: u64) -> Result<()> {
        if let Some(warning) = self.recorder.and_then(Recorder::finish) {
            report.warnings.push(warning);
            report.success = false;
        }
        report.warnings.extend(self.exports.finish()?);
        report.warnings.extend(self.symbols_npy.map(NpyWriter::finish).transpose()?.flatten());
        if let Some((path, mut metadata, annotations)) = self.annotations {
            let input = &report.input;
            let start = (input.start_s * input.sample_rate_hz).round() as u64;
            let tuned_hz = |sample: u64| {
                let retuned_hz =
                    source.with_capture(|capture| capture.retuned_hz(sample)).flatten();
                retuned_hz.or(input.frequency_hz).unwrap_or(0.0) + source.search.offset_hz
            };
            annotations.merge_into(&mut metadata, input.sample_rate_hz, tuned_hz, start + samples);
            path.write_all(sigmf::to_text(&metadata).as_bytes())?;
        }
        self.page.iter().try_for_each(|page| {
            page.write_all(
                rx_page::render(report, &lock(&self.spectrum), &lock(&self.trace)).as_bytes(),
            )
        })
    }
}

/// Of several antennas it shows the one that has been the loudest, so never one of zeros.
pub fn spectrum_stage(spectrum: &Arc<Mutex<Spectrum>>) -> Named<SampleBlock> {
    let spectrum = spectrum.clone();
    let mut energies = PerAntenna::<f64>::default();
    Named::in_place("spectrum", 4, move |block: &mut SampleBlock| {
        let channels = &block.channels;
        for (sum, samples) in energies.iter_mut().zip(channels).filter(|_| channels.len() > 1) {
            *sum += Some(f64::from(energy(samples))).filter(|own| own.is_finite()).unwrap_or(0.0);
        }
        let loudest = (0..channels.len()).max_by(|&a, &b| energies[a].total_cmp(&energies[b]));
        lock(&spectrum).push(&channels[loudest.unwrap_or(0)])
    })
}

/// The capture's own metadata if it has any, or else new metadata that names it.
fn metadata_for(
    path: &Path,
    source: &mut Source,
    guard: &mut OutputGuard,
) -> Result<(OutputPath, Value)> {
    let mut is_astray = false;
    let mut own_metadata = None;
    let described = source.with_capture(|feed| {
        let capture = &feed.source.first;
        // Annotating a recording's own metadata is the usual wish, and loses nothing.
        own_metadata = capture.metadata.as_ref().and(capture.paths.get(1)).cloned();
        let fresh = || {
            sigmf::new_metadata(
                feed.format,
                source.report.sample_rate_hz,
                source.report.frequency_hz,
                source.search.offset_hz,
                "Annotated by gridwave",
            )
        };
        let mut metadata =
            capture.metadata.as_ref().map_or_else(fresh, |metadata| metadata.json.clone());
        let data_path = &capture.paths[0];
        let is_plain_file = capture.data_start.is_some();
        is_astray =
            is_plain_file && !is_standard_stream(path) && folder_of(data_path) != folder_of(path);
        if is_plain_file
            && data_path.file_name() != path.with_extension(sigmf::DATA_EXTENSION).file_name()
        {
            metadata["global"]["core:dataset"] =
                json!(data_path.file_name().map(|name| name.to_string_lossy()));
        }
        if let Some(header_bytes @ 1..) = capture.data_start {
            metadata["captures"][0]["core:header_bytes"] = json!(header_bytes);
        }
        metadata
    });
    if is_astray {
        let message = format!(
            "SigMF looks for samples beside their metadata; move {} into the capture's folder to open it",
            path.display()
        );
        source.warnings.push(Warning::new("export", message));
    }
    let no_capture = || {
        Error::config("annotations describe a capture; record one first, then decode that")
            .at_key("rx.annotations")
    };
    let output = match own_metadata {
        Some(own) => guard.claim_in_place_of(path, &own)?,
        None => guard.claim(path)?,
    };
    Ok((output, described.ok_or_else(no_capture)?))
}

fn folder_of(path: &Path) -> Option<PathBuf> {
    std::path::absolute(path).ok()?.parent()?.canonicalize().ok()
}
