//! Blocks of samples on their way from a source to a receiver, with their time and their gaps.

use num_complex::Complex32;

use crate::dsp::covariance::MAX_ANTENNAS;
use crate::dsp::vector::unzip;
use crate::error::{Error, Result};
use crate::stage::{Emit, Named, Stage};

/// Samples that a radio or a recorder lost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Gap {
    pub lost_samples: u64,
    /// Whether samples beyond `lost_samples` were lost, in a number that nothing tells.
    pub is_size_unknown: bool,
}

impl Gap {
    pub const UNKNOWN_SIZE: Self = Self { lost_samples: 0, is_size_unknown: true };

    pub fn of(lost_samples: u64) -> Self {
        Self { lost_samples, is_size_unknown: false }
    }

    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// The gap that two make when no sample lies between them.
    pub fn plus(self, other: Self) -> Self {
        Self {
            lost_samples: self.lost_samples.saturating_add(other.lost_samples),
            is_size_unknown: self.is_size_unknown || other.is_size_unknown,
        }
    }
}

/// What has happened to a stream just before one of its samples.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mark {
    /// The sample's index in its capture, which does not count lost samples.
    pub sample: u64,
    pub gap: Gap,
    /// The new centre frequency, if the stream was retuned.
    pub frequency_hz: Option<f64>,
}

impl Mark {
    /// The mark of a sample that follows the one before without a gap or a retune.
    pub fn at(sample: u64) -> Self {
        Self { sample, ..Self::default() }
    }

    pub fn is_plain(&self) -> bool {
        self.gap.is_empty() && self.frequency_hz.is_none()
    }

    /// Takes in what a `later` mark says of the same sample.
    pub fn merge(&mut self, later: Self) {
        self.gap = self.gap.plus(later.gap);
        self.frequency_hz = later.frequency_hz.or(self.frequency_hz);
    }
}

/// Which of a capture's or a radio's channels are received, each as an antenna.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Channels {
    All,
    /// One to four different ones.
    Listed(Vec<usize>),
}

impl Default for Channels {
    fn default() -> Self {
        Self::Listed(vec![0])
    }
}

impl Channels {
    /// The channel, if just one is named.
    pub fn single(&self) -> Option<usize> {
        match self {
            Self::Listed(listed) if listed.len() == 1 => Some(listed[0]),
            _ => None,
        }
    }

    /// Their numbers, among the `count` channels of what is called `name`.
    pub fn among(&self, count: usize, name: &str) -> Result<Vec<usize>> {
        let picked = match self {
            Self::All => (0..count).collect(),
            Self::Listed(listed) => listed.clone(),
        };
        let message = match picked.iter().find(|&&channel| channel >= count) {
            Some(_) if count == 1 => format!("{name} has only channel 0"),
            Some(channel) => format!("{name} has channels 0 to {}, not {channel}", count - 1),
            None if picked.len() > MAX_ANTENNAS => format!(
                "{name} has {count} channels, and a receiver takes up to {MAX_ANTENNAS}; list them, as in --channel 0,1"
            ),
            None => return Ok(picked),
        };
        Err(Error::config(message))
    }
}

/// The length of a program's samples, which has to be the same for each antenna.
pub fn common_length<'a>(antennas: impl Iterator<Item = &'a [Complex32]> + Clone) -> Result<usize> {
    let lengths = antennas.map(<[_]>::len);
    let first = lengths.clone().next();
    first.filter(|&first| lengths.clone().all(|length| length == first)).ok_or_else(|| {
        let lengths = Vec::from_iter(lengths);
        Error::input(format!(
            "a receiver takes equally many samples from each antenna, and got {lengths:?}"
        ))
    })
}

/// Replaces `out` with one sample of each channel in turn.
pub fn interleave(channels: &[Vec<Complex32>], out: &mut Vec<Complex32>) {
    out.resize(channels.len() * channels[0].len(), Complex32::ZERO);
    for (channel, samples) in channels.iter().enumerate() {
        let frames = out.chunks_exact_mut(channels.len());
        frames.zip(samples).for_each(|(frame, sample)| frame[channel] = *sample);
    }
}

/// Undoes [`interleave`].
pub fn deinterleave(samples: &[Complex32], channels: &mut [Vec<Complex32>]) {
    let count = samples.len() / channels.len();
    channels.iter_mut().for_each(|out| out.resize(count, Complex32::ZERO));
    deinterleave_at(0, samples, channels);
}

/// The same, into the places from `start` on that each channel already has.
pub fn deinterleave_at(start: usize, samples: &[Complex32], channels: &mut [Vec<Complex32>]) {
    let count = channels.len();
    let places = start..start + samples.len() / count;
    if let [first, second] = channels {
        return unzip(samples, &mut first[places.clone()], &mut second[places]);
    }
    for (channel, out) in channels.iter_mut().enumerate() {
        let frames = out[places.clone()].iter_mut().zip(samples.chunks_exact(count));
        frames.for_each(|(out, frame)| *out = frame[channel]);
    }
}

/// Consecutive samples. A source ends a block at each gap and each retune.
#[derive(Debug, Clone)]
pub struct SampleBlock {
    /// The first sample's index, and what came before it.
    pub start: Mark,
    /// The samples of each receive channel, all of one length. There is at least one channel.
    pub channels: Vec<Vec<Complex32>>,
}

impl Default for SampleBlock {
    fn default() -> Self {
        Self { start: Mark::default(), channels: vec![Vec::new()] }
    }
}

impl SampleBlock {
    /// Makes it a block of `count` channels, and gives those.
    pub fn with_channels(&mut self, count: usize) -> &mut [Vec<Complex32>] {
        self.channels.resize_with(count, Vec::new);
        &mut self.channels
    }

    /// The first channel.
    pub fn samples(&mut self) -> &mut Vec<Complex32> {
        &mut self.channels[0]
    }

    /// The samples in each channel.
    pub fn count(&self) -> usize {
        self.channels[0].len()
    }
}

/// Makes blocks of bare samples, by counting them. Those of several channels come interleaved.
pub struct IntoBlocks {
    channels: usize,
    next: Mark,
    block: SampleBlock,
}

impl IntoBlocks {
    fn new(channels: usize, next: Mark) -> Self {
        Self { channels, next, block: SampleBlock::default() }
    }

    pub fn stage(channels: usize) -> BlockMaker {
        Named::new("blocks", 0, Self::new(channels, Mark::default()))
    }
}

pub type BlockMaker = Named<Vec<Complex32>, SampleBlock>;

impl Stage for IntoBlocks {
    type Input = Vec<Complex32>;
    type Output = SampleBlock;

    fn process(&mut self, samples: &mut Vec<Complex32>, emit: Emit<SampleBlock>) -> Result<()> {
        self.block.start = self.next;
        self.next = Mark::at(self.next.sample + (samples.len() / self.channels) as u64);
        if self.channels > 1 {
            deinterleave(samples, self.block.with_channels(self.channels));
            return emit(&mut self.block);
        }
        std::mem::swap(samples, self.block.samples());
        let outcome = emit(&mut self.block);
        // The caller gets the used buffer back, which is still in the cache.
        std::mem::swap(samples, self.block.samples());
        outcome
    }
}

/// Makes bare samples of blocks, with the channels interleaved.
#[derive(Default)]
pub struct Interleaver(Vec<Complex32>);

impl Stage for Interleaver {
    type Input = SampleBlock;
    type Output = Vec<Complex32>;

    fn process(&mut self, block: &mut SampleBlock, emit: Emit<Vec<Complex32>>) -> Result<()> {
        if block.channels.len() == 1 {
            return emit(block.samples());
        }
        interleave(&block.channels, &mut self.0);
        emit(&mut self.0)
    }
}

/// Runs a stage for bare samples on blocks of one channel. A gap goes with the next samples that it
/// emits.
pub struct OnBlocks<S> {
    stage: S,
    blocks: Option<IntoBlocks>,
}

impl<S> OnBlocks<S> {
    pub fn new(stage: S) -> Self {
        Self { stage, blocks: None }
    }
}

impl<S: Stage<Input = Vec<Complex32>, Output = Vec<Complex32>>> Stage for OnBlocks<S> {
    type Input = SampleBlock;
    type Output = SampleBlock;

    fn process(&mut self, block: &mut SampleBlock, emit: Emit<SampleBlock>) -> Result<()> {
        let first = || IntoBlocks::new(1, Mark::at(block.start.sample));
        let blocks = self.blocks.get_or_insert_with(first);
        blocks.next.merge(block.start);
        self.stage.process(block.samples(), &mut |samples| blocks.process(samples, emit))
    }

    fn finish(&mut self, emit: Emit<SampleBlock>) -> Result<()> {
        let blocks = self.blocks.get_or_insert_with(|| IntoBlocks::new(1, Mark::default()));
        self.stage.finish(&mut |samples| blocks.process(samples, emit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Holds each block back until the next one comes.
    #[derive(Default)]
    struct Delay(Vec<Complex32>);

    impl Stage for Delay {
        type Input = Vec<Complex32>;
        type Output = Vec<Complex32>;

        fn process(&mut self, input: &mut Self::Input, emit: Emit<Self::Output>) -> Result<()> {
            std::mem::swap(input, &mut self.0);
            if input.is_empty() { Ok(()) } else { emit(input) }
        }

        fn finish(&mut self, emit: Emit<Self::Output>) -> Result<()> {
            emit(&mut self.0)
        }
    }

    #[test]
    fn deinterleaving_gives_each_channel_its_turn() {
        for (count, length) in [(1, 5), (2, 0), (2, 21), (3, 9), (4, 17)] {
            let value = |index: usize| Complex32::new(index as f32, -1.0);
            let samples: Vec<_> = (0..count * length).map(value).collect();
            let mut channels = vec![vec![Complex32::ONE; 30]; count];
            deinterleave(&samples, &mut channels);
            for (channel, own) in channels.into_iter().enumerate() {
                assert!(
                    own.into_iter().eq((0..length).map(|frame| value(frame * count + channel)))
                );
            }
        }
    }

    #[test]
    fn a_stage_for_bare_samples_keeps_the_count_and_loses_no_gap() {
        let mut stage = OnBlocks::new(Delay::default());
        let mut starts = Vec::new();
        let mut take = |block: &mut SampleBlock| {
            starts.push((block.start.sample, block.start.gap.lost_samples));
            Ok(())
        };
        for (sample, lost) in [(100, 3), (110, 4), (120, 0)] {
            let start = Mark { gap: Gap::of(lost), ..Mark::at(sample) };
            let mut block = SampleBlock { start, channels: vec![vec![Complex32::I; 10]] };
            stage.process(&mut block, &mut take).unwrap();
        }
        stage.finish(&mut take).unwrap();
        assert_eq!(starts, [(100, 7), (110, 0), (120, 0)]);
    }
}
