//! The iterative decoder: max-log-MAP with extrinsics scaled by 0.75.

use fearless_simd::{i16x8, i16x16, i16x32, prelude::*};

use super::circular_buffer::{CircularBuffer, Soft};
use super::dematch::{MATRIX_LEN, deinterleave, dematch};
use super::layout::Layout;
use super::progress::Progress;
use super::siso::{Memory, Pass, tail_metrics};
use super::{BlockSize, LARGEST_BLOCK_BITS};
use crate::coding::bits::Appender;
use crate::dsp::simd::{riffle, vectorized};

/// Scales to 1023.
const EXTRINSIC_LIMIT: i16 = 1364;
const LINE: usize = 32;
/// This many extrinsics add up within 16 bits.
const SUMMED_VECTORS: usize = 32;
/// A decision whose soft bit is no larger is right about half the time.
const COIN_TOSS: i16 = 2;
/// This many are all right about once in a hundred times, which then costs a half iteration.
const TOO_MANY_TOSSES: i16 = 8;

/// How hard the decoder works on a block.
#[derive(Debug, Clone, Copy)]
pub struct Effort {
    iterations: usize,
    /// With little parity left after puncturing, a window takes longer to learn its first state.
    punctured: bool,
    may_give_up: bool,
}

impl Effort {
    pub fn new(iterations: usize, size: BlockSize, coded_bits: usize) -> Self {
        Self { iterations, punctured: 5 * size.bits() > 3 * coded_bits, may_give_up: false }
    }

    /// Decodes, but only for as long as the iterations gain something.
    pub fn while_it_gains(self) -> Self {
        Self { may_give_up: true, ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Accepted,
    /// It was given up after this many half iterations.
    Stalled {
        halves: usize,
    },
    Exhausted,
}

/// The padding keeps the same row of different streams from competing for one cache set.
type Stream = [i16; LARGEST_BLOCK_BITS + 288];

/// Storage that starts on a cache line, as a vector that straddles two costs double.
#[repr(C, align(64))]
struct Workspace {
    /// Also the dematcher's scratch space.
    forward_metrics: [i16; 8 * LARGEST_BLOCK_BITS],
    systematic: Stream,
    parities: [Stream; 2],
    /// What the latest constituent decoder was told, in natural order.
    input: Stream,
    posterior: Stream,
    /// The second decoder's, in its own order.
    interleaved_input: Stream,
    interleaved_posterior: Stream,
    /// For each 64 rows, each lane's decisions.
    packed: [[u64; 32]; LARGEST_BLOCK_BITS / 32 / 64],
    /// The decisions as bytes, and a spare word.
    block: [u64; LARGEST_BLOCK_BITS / 64 + 1],
}

pub struct Decoder {
    work: Box<Workspace>,
    block_bytes: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        let work = Box::new(Workspace {
            forward_metrics: [0; _],
            systematic: [0; _],
            parities: [[0; _]; 2],
            input: [0; _],
            posterior: [0; _],
            interleaved_input: [0; _],
            interleaved_posterior: [0; _],
            packed: [[0; _]; _],
            block: [0; _],
        });
        Self { work, block_bytes: 0 }
    }
}

impl Decoder {
    /// `accept` sees the block whenever it may be right, and at the end. It may stop the work.
    /// It is not generic, so that the kernels are compiled only once.
    pub fn decode(
        &mut self,
        size: BlockSize,
        soft: Soft,
        effort: Effort,
        accept: &dyn Fn(&[u8]) -> bool,
    ) -> Outcome {
        let circular = CircularBuffer::of(size);
        let layout = Layout::of(size, !effort.punctured);
        let tails = [0, 6].map(|first| {
            tail_metrics(std::array::from_fn(|i| soft.at(circular.tail_places[first + i])))
        });
        let warm_up_rows = if effort.punctured { 40 } else { 16 };
        self.block_bytes = size.bits() / 8;
        let mut memories = [Memory::BLANK; 2];
        let mut progress = Progress::new(size);
        let mut outcome = Outcome::Exhausted;
        let mut is_decided = false;
        for half in 0..2 * effort.iterations {
            let work = &mut *self.work;
            // A clean block needs one half iteration, and so never the second parity stream.
            match half {
                0 => (0..2).for_each(|stream| work.fetch(circular, layout, soft, stream)),
                1 => work.fetch(circular, layout, soft, 2),
                _ => {}
            }
            if half > 0 {
                let extrinsic = vectorized!(s => work.hand_over(s, layout.stream_len(), half == 1));
                if effort.may_give_up && progress.has_stalled(half, extrinsic) {
                    outcome = Outcome::Stalled { halves: half };
                    break;
                }
            }
            let step = Step { layout, half, warm_up_rows, tail: tails[half % 2] };
            vectorized!(s => work.half_iteration(s, step, &mut memories[half % 2]));
            is_decided = !vectorized!(s => work.is_in_doubt(s, layout));
            if is_decided && self.offer(layout, accept) {
                return Outcome::Accepted;
            }
        }
        if !is_decided && self.offer(layout, accept) { Outcome::Accepted } else { outcome }
    }

    fn offer(&mut self, layout: &Layout, accept: &dyn Fn(&[u8]) -> bool) -> bool {
        self.work.decide(layout);
        accept(self.block())
    }

    /// Decides by the systematic bits alone.
    pub fn guess(&mut self, size: BlockSize, soft: Soft) {
        let Workspace { forward_metrics, block, .. } = &mut *self.work;
        let matrix = &mut forward_metrics.as_chunks_mut::<MATRIX_LEN>().0[0];
        let lines = deinterleave(CircularBuffer::of(size), soft, 0, matrix).as_chunks::<LINE>().0;
        self.block_bytes = size.bits() / 8;
        let words: &mut [u32] = bytemuck::cast_slice_mut(block);
        vectorized!(s => for (word, line) in words[..size.bits().div_ceil(LINE)].iter_mut().zip(lines) {
            let ones = i16x32::from_slice(s, line).simd_le(0).to_bitmask() as u32;
            *word = ones.reverse_bits().swap_bytes();
        });
    }

    /// The latest decisions.
    pub fn block(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.work.block)[..self.block_bytes]
    }
}

#[derive(Clone, Copy)]
struct Step<'a> {
    layout: &'a Layout,
    /// The half iterations before this one.
    half: usize,
    warm_up_rows: usize,
    tail: [i16; 8],
}

impl Workspace {
    fn fetch(&mut self, circular: &CircularBuffer, layout: &Layout, soft: Soft, stream: usize) {
        let out = if stream == 0 { &mut self.systematic } else { &mut self.parities[stream - 1] };
        dematch(
            circular,
            layout,
            soft,
            stream,
            &mut self.forward_metrics.as_chunks_mut::<MATRIX_LEN>().0[0],
            out,
        );
    }

    #[inline(always)]
    fn half_iteration<S: Simd>(&mut self, s: S, step: Step, memory: &mut Memory) {
        match (step.layout.lanes, S::i16s::LEN) {
            (32, 32) => self.run::<S, i16x32<S>, i16x32<S>, 32>(s, step, memory),
            (32, 16) => self.run::<S, i16x32<S>, i16x16<S>, 32>(s, step, memory),
            (32, _) => self.run::<S, i16x32<S>, i16x8<S>, 32>(s, step, memory),
            (16, 16..) => self.run::<S, i16x16<S>, i16x16<S>, 16>(s, step, memory),
            (16, _) => self.run::<S, i16x16<S>, i16x8<S>, 16>(s, step, memory),
            _ => self.run::<S, i16x8<S>, i16x8<S>, 8>(s, step, memory),
        }
    }

    /// `Row` has all the `LANES`, and `Strip` as many as fit in a register.
    #[inline(always)]
    fn run<
        S: Simd,
        Row: SimdInt<S, Element = i16>,
        Strip: SimdInt<S, Element = i16>,
        const LANES: usize,
    >(
        &mut self,
        s: S,
        step: Step,
        memory: &mut Memory,
    ) {
        let Step { layout, half, warm_up_rows, tail } = step;
        let len = layout.stream_len();
        let (input, posterior) = match half {
            0 => (&self.systematic, &mut self.posterior),
            _ if half % 2 == 0 => (&self.input, &mut self.posterior),
            _ => {
                for (row, out) in self.interleaved_input[..len].chunks_exact_mut(LANES).enumerate()
                {
                    let source = usize::from(layout.source_rows[row]) * LANES;
                    shuffle::<S, Row>(s, &self.input[source..][..LANES], &layout.interleave, row)
                        .store_slice(out);
                }
                (&self.interleaved_input, &mut self.interleaved_posterior)
            }
        };
        let parity = &self.parities[half % 2];
        let forward_metrics = &mut self.forward_metrics;
        Pass { layout, warm_up_rows, input, parity, tail, memory, forward_metrics, posterior }
            .run::<S, Strip, LANES>(s);
        if half % 2 == 1 {
            for (row, values) in self.interleaved_posterior[..len].chunks_exact(LANES).enumerate() {
                let target = usize::from(layout.source_rows[row]) * LANES;
                shuffle::<S, Row>(s, values, &layout.deinterleave, row)
                    .store_slice(&mut self.posterior[target..][..LANES]);
            }
        }
    }

    /// Whether this many decisions are tosses of a coin that checking them would be in vain.
    #[inline(always)]
    fn is_in_doubt<S: Simd>(&self, s: S, layout: &Layout) -> bool {
        // Only a block that fills every lane is worth the count.
        if layout.windows < LINE {
            return false;
        }
        let mut counts = i16x32::splat(s, 0);
        for row in self.posterior[..layout.stream_len()].as_chunks::<LINE>().0 {
            counts -= (i16x32::from_slice(s, row).abs() - (COIN_TOSS + 1)) >> 15;
        }
        counts.reduce_sum() >= TOO_MANY_TOSSES
    }

    fn decide(&mut self, layout: &Layout) {
        let soft = &self.posterior[..layout.stream_len()];
        vectorized!(s => {
            match layout.lanes {
                32 => pack_signs::<_, i16x32<_>>(s, soft, &mut self.packed),
                16 => pack_signs::<_, i16x16<_>>(s, soft, &mut self.packed),
                _ => pack_signs::<_, i16x8<_>>(s, soft, &mut self.packed),
            }
            join_windows(layout, &self.packed, &mut self.block);
        });
    }

    /// Tells the next decoder the systematic bits, and what the last one added to its own input.
    /// Returns the sum of that addition's magnitudes, over the whole vectors of `len`.
    #[inline(always)]
    fn hand_over<S: Simd>(&mut self, s: S, len: usize, is_first: bool) -> u32 {
        let mut total = 0;
        for start in (0..len).step_by(SUMMED_VECTORS * LINE) {
            let mut sum = i16x32::splat(s, 0);
            for at in (start..len.min(start + SUMMED_VECTORS * LINE)).step_by(LINE) {
                let systematic = i16x32::from_slice(s, &self.systematic[at..][..LINE]);
                let input = &mut self.input[at..][..LINE];
                let told = if is_first { systematic } else { i16x32::from_slice(s, input) };
                let extrinsic = damp(i16x32::from_slice(s, &self.posterior[at..][..LINE]) - told);
                (systematic + extrinsic).store_slice(input);
                if at + LINE <= len {
                    sum += extrinsic.max(-extrinsic);
                }
            }
            total += sum.to_array().iter().map(|&lane| lane as u32).sum::<u32>();
        }
        total
    }
}

#[inline(always)]
fn pack_signs<S: Simd, V: SimdInt<S, Element = i16>>(s: S, soft: &[i16], packed: &mut [[u64; 32]]) {
    for (group, packed) in soft.chunks(64 * V::LEN).zip(packed) {
        let mut quarters = [V::splat(s, 0); 4];
        for (rows, quarter) in group.chunks(16 * V::LEN).zip(&mut quarters) {
            let mut bits = V::splat(s, 0);
            for row in rows.chunks_exact(V::LEN).rev() {
                // A tie is a 1: silence must not decode to all zeros, whose CRC is good.
                bits = bits + bits - ((V::from_slice(s, row) - 1) >> 15);
            }
            *quarter = bits;
        }
        let packed: &mut [i16] = bytemuck::cast_slice_mut(packed);
        for (words, out) in
            riffle(riffle(quarters)).into_iter().zip(packed.chunks_exact_mut(V::LEN))
        {
            words.store_slice(out);
        }
    }
}

#[inline(always)]
fn join_windows(layout: &Layout, packed: &[[u64; 32]], block: &mut [u64]) {
    let Layout { windows, rows, .. } = *layout;
    let mut end = Appender::new(block);
    for window in 0..windows.min(32) {
        for (group, words) in packed[..rows.div_ceil(64)].iter().enumerate() {
            end.push(words[window], (rows - 64 * group).min(64));
        }
    }
    end.finish();
    for word in &mut block[..(windows * rows).div_ceil(64)] {
        *word = word.reverse_bits().swap_bytes();
    }
}

#[inline(always)]
fn shuffle<S: Simd, V: SimdInt<S, Element = i16>>(
    s: S,
    values: &[i16],
    table: &[u8],
    row: usize,
) -> V {
    V::from_slice(s, values)
        .swizzle_dyn(V::ByteVector::from_slice(s, &table[2 * row * V::LEN..][..2 * V::LEN]))
}

#[inline(always)]
fn damp<S: Simd, V: SimdInt<S, Element = i16>>(extrinsic: V) -> V {
    (extrinsic.min(EXTRINSIC_LIMIT).max(-EXTRINSIC_LIMIT) * 3 + 2) >> 2
}
