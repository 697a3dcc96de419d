//! The iterative decoder: max-log-MAP with extrinsics scaled by 0.75.

use fearless_simd::{i16x8, i16x16, i16x32, prelude::*};

use super::layout::Layout;
use super::siso::{Memory, Pass};
use super::{BlockSize, LARGEST_BLOCK_BITS};
use crate::coding::bits::Bits;
use crate::dsp::simd::vectorized;

/// Scales to 1023.
const EXTRINSIC_LIMIT: i16 = 1364;

/// How hard the decoder works on a block.
#[derive(Debug, Clone, Copy)]
pub struct Effort {
    iterations: usize,
    warm_up_rows: usize,
}

impl Effort {
    /// With little parity left after puncturing, a window takes longer to learn its first state.
    pub fn new(iterations: usize, size: BlockSize, coded_bits: usize) -> Self {
        Self { iterations, warm_up_rows: if 5 * size.bits() > 3 * coded_bits { 40 } else { 16 } }
    }
}

/// Storage that starts on a cache line, as a vector that straddles two costs double.
#[repr(C, align(64))]
struct Workspace {
    forward_metrics: [i16; 8 * LARGEST_BLOCK_BITS],
    /// What each constituent decoder is told, in its own order.
    inputs: [[i16; LARGEST_BLOCK_BITS]; 2],
    extrinsic: [i16; LARGEST_BLOCK_BITS],
    posterior: [i16; LARGEST_BLOCK_BITS],
    /// Sixteen rows of decisions in each entry.
    packed: [i16; LARGEST_BLOCK_BITS / 8],
}

pub struct Decoder {
    work: Box<Workspace>,
    decisions: Bits,
    bytes: Vec<u8>,
}

impl Default for Decoder {
    fn default() -> Self {
        let work = Box::new(Workspace {
            forward_metrics: [0; _],
            inputs: [[0; _]; 2],
            extrinsic: [0; _],
            posterior: [0; _],
            packed: [0; _],
        });
        Self { work, decisions: Bits::default(), bytes: Vec::new() }
    }
}

impl Decoder {
    /// Decodes a soft buffer filled by [`Layout::accumulate`]. After each half iteration `accept`
    /// sees the block and may stop the work. Returns whether it did.
    pub fn decode(
        &mut self,
        size: BlockSize,
        soft: &[i16],
        effort: Effort,
        mut accept: impl FnMut(&[u8]) -> bool,
    ) -> bool {
        let layout = Layout::of(size);
        let len = layout.stream_len();
        self.work.inputs[0][..len].copy_from_slice(&soft[..len]);
        let mut memories = [Memory::BLANK; 2];
        (0..2 * effort.iterations).any(|half| {
            let (work, memory) = (&mut *self.work, &mut memories[half % 2]);
            vectorized!(s => work.half_iteration(s, layout, soft, half % 2, effort, memory));
            self.collect_decisions(layout);
            accept(&self.bytes)
        })
    }

    /// The latest decisions.
    pub fn block(&self) -> &[u8] {
        &self.bytes
    }

    fn collect_decisions(&mut self, layout: &Layout) {
        let Layout { windows, lanes, rows, .. } = *layout;
        let packed = &self.work.packed;
        self.decisions.clear();
        if rows.is_multiple_of(16) {
            self.decisions.rewrite(windows * rows, |words| {
                let entries: &mut [i16] = bytemuck::cast_slice_mut(words);
                for (window, entries) in
                    entries.chunks_exact_mut(rows / 16).take(windows).enumerate()
                {
                    for (group, entry) in entries.iter_mut().enumerate() {
                        *entry = packed[group * lanes + window];
                    }
                }
            });
        } else {
            self.decisions.append(windows * rows, |end| {
                for window in 0..windows {
                    for first in (0..rows).step_by(16) {
                        end.push(
                            packed[first / 16 * lanes + window] as u64,
                            (rows - first).min(16),
                        );
                    }
                }
            });
        }
        self.decisions.write_bytes(&mut self.bytes);
    }
}

impl Workspace {
    #[inline(always)]
    fn half_iteration<S: Simd>(
        &mut self,
        s: S,
        layout: &Layout,
        soft: &[i16],
        which: usize,
        effort: Effort,
        memory: &mut Memory,
    ) {
        let len = layout.stream_len();
        let pass = Pass {
            layout,
            warm_up_rows: effort.warm_up_rows,
            input: &self.inputs[which][..len],
            parity: &soft[(1 + which) * len..][..len],
            tail: &soft[3 * len + 6 * which..][..6],
            memory,
            forward_metrics: &mut self.forward_metrics,
            extrinsic: &mut self.extrinsic[..len],
        };
        match (layout.lanes, S::i16s::LEN) {
            (32, 32) => pass.run::<S, i16x32<S>, 32>(s),
            (32, 16) => pass.run::<S, i16x16<S>, 32>(s),
            (32, _) => pass.run::<S, i16x8<S>, 32>(s),
            (16, 16..) => pass.run::<S, i16x16<S>, 16>(s),
            (16, _) => pass.run::<S, i16x8<S>, 16>(s),
            _ => pass.run::<S, i16x8<S>, 8>(s),
        }
        match layout.lanes {
            32 => self.exchange::<S, i16x32<S>>(s, layout, &soft[..len], which),
            16 => self.exchange::<S, i16x16<S>>(s, layout, &soft[..len], which),
            _ => self.exchange::<S, i16x8<S>>(s, layout, &soft[..len], which),
        }
    }

    /// Hands one decoder's extrinsics to the other through the interleaver, and decides each bit.
    #[inline(always)]
    fn exchange<S: Simd, V: SimdInt<S, Element = i16>>(
        &mut self,
        s: S,
        layout: &Layout,
        systematic: &[i16],
        from: usize,
    ) {
        for (row, &source) in layout.source_rows.iter().enumerate() {
            let (natural, interleaved) = (usize::from(source) * V::LEN, row * V::LEN);
            let at = if from == 0 { natural } else { interleaved };
            let mut extrinsic: V = read(s, &self.extrinsic, at);
            let mut posterior = extrinsic + read::<S, V>(s, &self.inputs[from], at);
            let systematic: V = read(s, systematic, natural);
            if from == 0 {
                let input = shuffle(s, systematic + damp(extrinsic), &layout.interleave, row);
                input.store_slice(&mut self.inputs[1][interleaved..][..V::LEN]);
            } else {
                extrinsic = shuffle(s, extrinsic, &layout.deinterleave, row);
                posterior = shuffle(s, posterior, &layout.deinterleave, row);
                (systematic + damp(extrinsic))
                    .store_slice(&mut self.inputs[0][natural..][..V::LEN]);
            }
            posterior.store_slice(&mut self.posterior[natural..][..V::LEN]);
        }
        let groups = self.posterior[..layout.stream_len()].chunks(16 * V::LEN);
        for (group, packed) in groups.zip(self.packed.chunks_exact_mut(V::LEN)) {
            let mut bits = V::splat(s, 0);
            for row in group.chunks_exact(V::LEN).rev() {
                // A tie is a 1: silence must not decode to all zeros, whose CRC is good.
                bits = bits + bits - ((V::from_slice(s, row) - 1) >> 15);
            }
            bits.store_slice(packed);
        }
    }
}

#[inline(always)]
fn read<S: Simd, V: SimdInt<S, Element = i16>>(s: S, values: &[i16], at: usize) -> V {
    V::from_slice(s, &values[at..at + V::LEN])
}

#[inline(always)]
fn shuffle<S: Simd, V: SimdInt<S, Element = i16>>(s: S, values: V, table: &[u8], row: usize) -> V {
    values.swizzle_dyn(V::ByteVector::from_slice(s, &table[2 * row * V::LEN..][..2 * V::LEN]))
}

#[inline(always)]
fn damp<S: Simd, V: SimdInt<S, Element = i16>>(extrinsic: V) -> V {
    (extrinsic.min(EXTRINSIC_LIMIT).max(-EXTRINSIC_LIMIT) * 3 + 2) >> 2
}
