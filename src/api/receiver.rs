//! A receiver to push samples into.

use std::sync::Arc;

use toml::{Table, Value};

use super::{receiver_settings, with};
use crate::air::{AirScheme, Mcs, Scheme, Schemes};
use crate::config::RxSettings;
use crate::diagnosis;
use crate::dsp::Complex32;
use crate::dsp::covariance::MAX_ANTENNAS;
use crate::dsp::vector::overwrite;
use crate::error::{Error, Result};
use crate::grid::{Bin, block_samples};
use crate::reception::report_of;
use crate::results::{InputReport, RxReport};
use crate::rx::{
    self, ReceiverSetup, ReceiverStages, RxBlock, RxSubframe, SearchSettings, SharedFindings, Tally,
};
use crate::samples::{SampleBlock, common_length};
use crate::schemes::adopt;
use crate::stage::Stage;
use crate::units::{db_from_power, rounded};

/// Where and what a [`Receiver`] looks for. It learns all else from the signal.
#[derive(Clone)]
#[must_use]
pub struct ReceiverConfig {
    rate_hz: f64,
    keys: Table,
    schemes: Vec<Arc<dyn AirScheme>>,
}

impl ReceiverConfig {
    /// Makes a receiver for samples at any rate that holds the cell. It takes the strongest cell
    /// near the centre.
    pub fn new(rate_hz: f64) -> Self {
        Self { rate_hz, keys: with(Table::new(), "rate", rate_hz), schemes: Vec::new() }
    }

    fn set(self, key: &str, value: impl Into<Value>) -> Self {
        Self { keys: with(self.keys, key, value), ..self }
    }

    /// How far above the centre the cell lies.
    pub fn offset_hz(self, offset_hz: f64) -> Self {
        self.set("offset", offset_hz)
    }

    /// How far from there to search. By default 120 kHz.
    pub fn cfo_range_hz(self, range_hz: f64) -> Self {
        self.set("cfo_range", range_hz)
    }

    /// Takes only this cell.
    pub fn cell_id(self, id: u16) -> Self {
        self.set("cell_id", u32::from(id))
    }

    /// Whether several antennas reject interference (IRC), as they do by default, or only add up
    /// (MRC).
    pub fn rejects_interference(self, rejects: bool) -> Self {
        self.set("combining", if rejects { "irc" } else { "mrc" })
    }

    /// Decodes only this user.
    pub fn only_user(self, id: u16) -> Self {
        self.set("user", u32::from(id)).set("only", true)
    }

    /// Makes a scheme of your own, or a [`Table`](crate::schemes::Table), known to it.
    pub fn scheme(mut self, scheme: impl Scheme + 'static) -> Self {
        self.schemes.push(adopt(scheme));
        self
    }
}

/// The receiver that files, radios and experiments run, with no thread.
///
/// Subframes come out late: by 1 ms for later pilots, and at first by some frames, as the cell is
/// found and its system information heard. None of those frames is lost.
///
/// ```
/// use gridwave::{Bandwidth, CellConfig, Receiver, ReceiverConfig, Subframe, Transmitter};
///
/// let mut transmitter = Transmitter::new(&CellConfig::new(Bandwidth::Mhz5).id(7))?;
/// let mut receiver = Receiver::new(&ReceiverConfig::new(transmitter.rate_hz()))?;
/// let mut good = 0;
/// let mut count = |subframe: Subframe| good += subframe.blocks().filter(|block| block.is_good()).count();
/// for _ in 0..60 {
///     receiver.push(transmitter.next_subframe()?, &mut count)?;
/// }
/// let report = receiver.finish(&mut count)?;
/// assert_eq!((good, report.cell.unwrap().id), (60, 7));
/// # Ok::<(), gridwave::Error>(())
/// ```
pub struct Receiver {
    settings: RxSettings,
    search: SearchSettings,
    stages: ReceiverStages,
    findings: SharedFindings,
    tally: Tally,
    block: SampleBlock,
    /// The count of antennas, once samples have been pushed.
    antennas: Option<usize>,
}

impl Receiver {
    /// Makes a receiver that has heard nothing yet.
    pub fn new(config: &ReceiverConfig) -> Result<Self> {
        let schemes = config.schemes.iter().cloned().try_fold(Schemes::default(), Schemes::with)?;
        Self::build(receiver_settings(config.keys.clone())?, config.rate_hz, schemes)
    }

    pub(super) fn build(settings: RxSettings, rate_hz: f64, schemes: Schemes) -> Result<Self> {
        settings.input.capture.check_rate()?;
        let search = settings.input.search.at_rate(rate_hz)?;
        let only_user = settings.own.user.alone();
        let findings = SharedFindings::default();
        let setup = ReceiverSetup { only_user, ..ReceiverSetup::new(search, schemes) };
        Ok(Self {
            stages: rx::stages(setup, &findings),
            settings,
            search,
            findings,
            tally: Tally::default(),
            block: SampleBlock::default(),
            antennas: None,
        })
    }

    /// Takes any number of samples, at any scale, and gives `take` each subframe that they
    /// complete and that the cell was heard in. How the stream is cut makes no difference.
    pub fn push(&mut self, samples: &[Complex32], take: impl FnMut(Subframe<'_>)) -> Result<()> {
        self.push_antennas(&[samples], take)
    }

    /// Does the same for one to four antennas on a common clock, each with as many samples. Their
    /// count stays as it was in the first call.
    ///
    /// ```
    /// use gridwave::*;
    ///
    /// let cell = CellConfig::new(Bandwidth::Mhz1_25);
    /// let mut transmitter = Transmitter::new(&cell)?;
    /// let mut channel = Channel::new(&ChannelConfig::new().antennas(2, 0.0).snr_db(10.0), &cell, 1.92e6)?;
    /// let mut heard = [Vec::new(), Vec::new()];
    /// for _ in 0..200 {
    ///     channel.apply_antennas(transmitter.next_subframe()?, &mut heard)?;
    /// }
    /// let mut receiver = Receiver::new(&ReceiverConfig::new(1.92e6))?;
    /// receiver.push_antennas(&heard, |_| ())?;
    /// assert_eq!(receiver.finish(|_| ())?.snr_db.map(f64::round), Some(13.0));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn push_antennas(
        &mut self,
        antennas: &[impl AsRef<[Complex32]>],
        mut take: impl FnMut(Subframe<'_>),
    ) -> Result<()> {
        let length = common_length(antennas.iter().map(AsRef::as_ref))?;
        let count = antennas.len();
        if count > MAX_ANTENNAS {
            return Err(Error::input(format!(
                "a receiver takes up to {MAX_ANTENNAS} antennas, and got {count}"
            )));
        }
        if length > 0 && *self.antennas.get_or_insert(count) != count {
            return Err(Error::input(format!(
                "this receiver began with another count of antennas than {count}; make a new one"
            )));
        }
        let step = block_samples(self.search.rate_hz);
        (0..length).step_by(step).try_for_each(|start| {
            for (samples, all) in self.block.with_channels(count).iter_mut().zip(antennas) {
                overwrite(samples, &all.as_ref()[start..length.min(start + step)]);
            }
            self.stages.process(&mut self.block, &mut |subframe| {
                deliver(subframe, &mut self.tally, &mut take)
            })
        })
    }

    /// Ends the stream, gives `take` the last subframes, and returns the final report.
    pub fn finish(mut self, mut take: impl FnMut(Subframe<'_>)) -> Result<RxReport> {
        self.stages.finish(&mut |subframe| deliver(subframe, &mut self.tally, &mut take))?;
        Ok(self.report())
    }

    /// The counts, the measurements and the warnings so far. Files are a
    /// [`FileAssembler`](crate::FileAssembler)'s to report.
    pub fn report(&self) -> RxReport {
        let findings = self.findings.lock();
        let input =
            diagnosis::Input { search: self.search, trials: None, widest: None, was_swept: false };
        let mut report = report_of(&self.tally, &findings, &self.settings.own.user);
        report.input = InputReport {
            name: "the pushed samples".to_owned(),
            sample_rate_hz: self.search.rate_hz,
            offset_hz: self.search.offset_hz,
            duration_s: rounded(findings.samples as f64 / self.search.rate_hz, 6),
            ..InputReport::default()
        };
        let channels = Vec::from_iter(0..findings.antennas.len());
        report.antennas = self.tally.antennas.reports(&channels, &findings);
        report.warnings = diagnosis::of_samples(&findings);
        report.warnings.extend(diagnosis::of_antennas(&report.antennas));
        report.warnings.extend(diagnosis::of_reception(&self.tally, &findings, &input, false));
        report
    }
}

fn deliver(
    subframe: &RxSubframe,
    tally: &mut Tally,
    take: &mut impl FnMut(Subframe<'_>),
) -> Result<()> {
    if tally.add(subframe) && subframe.is_heard() {
        take(Subframe(subframe));
    }
    Ok(())
}

/// What was received and measured in 0.5 ms.
#[derive(Clone, Copy)]
pub struct Subframe<'a>(pub(super) &'a RxSubframe);

impl<'a> Subframe<'a> {
    /// Where it begins in the stream.
    pub fn start_s(&self) -> f64 {
        self.0.measurement.start_s
    }

    /// The id of the cell that is being followed.
    pub fn cell_id(&self) -> u16 {
        self.0.lock.as_ref().map_or(0, |lock| lock.cell.id)
    }

    /// The frame's number, from 0 to 1023.
    pub fn frame_number(&self) -> usize {
        self.0.time.frame()
    }

    /// Its number in the frame, from 0 to 19.
    pub fn subframe_number(&self) -> usize {
        self.0.time.subframe()
    }

    /// Es/N0 on an occupied subcarrier. Of several antennas, it is that after combining.
    pub fn snr_db(&self) -> f64 {
        db_from_power((self.0.measurement.signal / self.0.measurement.noise).into())
    }

    /// The carrier offset, positive when the signal lies above where it was expected.
    pub fn cfo_hz(&self) -> f64 {
        self.0.measurement.cfo_hz
    }

    /// The clock error, positive when the transmitter's sample clock is the faster.
    pub fn clock_ppm(&self) -> f64 {
        self.0.measurement.clock_ppm
    }

    /// The RMS spread of the channel's delays.
    pub fn delay_spread_us(&self) -> f64 {
        1e6 * self.0.measurement.delay_spread_s
    }

    /// The Doppler frequency that fits the channel's latest changes best, or zero below 8 Hz. It comes
    /// in steps of 20%, and the report has a finer one.
    pub fn doppler_hz(&self) -> f64 {
        self.0.measurement.dynamics.measured_doppler_hz()
    }

    /// The channel's gain on each subcarrier, from this subframe's pilots, on a scale of its own.
    /// Of several antennas, it is that of the one with the best SNR.
    pub fn channel(&self) -> &'a [Complex32] {
        &self.0.channel_estimate
    }

    /// Each bin's signal-to-noise ratio, not in dB, symbol by symbol.
    pub fn bin_snrs(&self) -> &'a [f32] {
        self.0.sinrs()
    }

    /// Each bin's noise and interference over that of the quiet bins, not in dB, symbol by symbol.
    /// It is one throughout while the noise is even.
    pub fn interference(&self) -> impl ExactSizeIterator<Item = f32> + use<'a> {
        let subframe = self.0;
        let quiet = subframe.quiet_noise_factor();
        (0..subframe.matched().len())
            .map(move |bin| subframe.noise_factors.get(bin).map_or(1.0, |factor| factor / quiet))
    }

    /// Each bin after the equalizer, symbol by symbol.
    pub fn equalized(&self) -> impl ExactSizeIterator<Item = Complex32> + use<'a> {
        let subframe = self.0;
        (0..subframe.matched().len() as Bin).map(|bin| subframe.equalized(bin))
    }

    /// Gives a block for each user whose grant was heard, unless it repeats a block that is decoded
    /// already.
    pub fn blocks(&self) -> impl Iterator<Item = Block<'a>> + use<'a> {
        let subframe = self.0;
        subframe
            .blocks
            .iter()
            .filter(|block| !block.payload.is_empty())
            .map(move |block| Block { subframe, block })
    }
}

/// One user's transport block.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    subframe: &'a RxSubframe,
    block: &'a RxBlock,
}

impl<'a> Block<'a> {
    /// Whom it is for.
    pub fn user_id(&self) -> u16 {
        self.block.grant.user_id
    }

    /// How it was sent.
    pub fn mcs(&self) -> Mcs {
        self.block.grant.mcs
    }

    /// Whether its CRC is good.
    pub fn is_good(&self) -> bool {
        self.block.good
    }

    /// The whole block without its CRC, or the best guess at it. Its first byte is a header.
    pub fn bytes(&self) -> &'a [u8] {
        &self.block.payload
    }

    /// This transmission's soft bits, descrambled, for a [`Decoder`](crate::turbo::Decoder). They
    /// are scaled down at a high SNR.
    pub fn soft_bits(&self) -> &'a [i16] {
        &self.block.soft
    }

    /// Its indices into the subframe's bins.
    pub fn bins(&self) -> &'a [u16] {
        self.subframe.bins_of(self.block)
    }
}
