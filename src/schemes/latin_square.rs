//! The hopping of Flash-OFDM, as a baseline: each cell has its own Latin square of prime order.

use crate::air::{AirScheme, Scheme};
use crate::error::Result;
use crate::grid::{Canvas, Cell, FREE, Hop, MAX_SUBCARRIERS, Request, Resource, merge_ranges};

const TONE: &str = "tone";
/// Tones that follow each other lie this share of the band apart, so that any run spreads evenly.
const GOLDEN_SHARE: (usize, usize) = (382, 1000);
/// One tone is too small for a block. This many match a resource of papers A and B.
const GROUP_TONES: usize = 15;

/// `latin-square`: `tone:k` is one subcarrier, which hops with every symbol.
#[derive(Debug, Clone, Copy)]
pub struct LatinSquare;

/// The largest prime that the cell's subcarriers allow.
fn order(cell: &Cell) -> usize {
    [73, 149, 293, 599, 887, 1193][cell.bandwidth as usize]
}

fn tones(first: usize, last: usize) -> Resource {
    Resource::from_bounds(TONE, &[(first, last)])
}

impl Scheme for LatinSquare {
    fn name(&self) -> &'static str {
        "latin-square"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &[TONE]
    }

    fn period_subframes(&self, cell: &Cell) -> usize {
        order(cell)
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        let order = order(cell);
        let margin = (cell.subcarriers() - order) / 2;
        let spacing = order * GOLDEN_SHARE.0 / GOLDEN_SHARE.1;
        let slope = 1 + usize::from(cell.id) % (order - 1);
        // Every tone moves alike, so each symbol is a rotation of one pattern.
        let mut holders = [FREE; 2 * MAX_SUBCARRIERS];
        for request in requests {
            let tones = request.resource.indices(order).map_err(canvas.blame(request))?;
            let mut place = spacing * tones.start % order;
            for _ in tones {
                match std::mem::replace(&mut holders[place], request.user) {
                    FREE => place = (place + spacing).min((place + spacing).wrapping_sub(order)),
                    holder => return Err(canvas.overlap(request, holder)),
                }
            }
        }
        holders.copy_within(..order, order);
        for symbol in 0..cell.data_symbols() {
            let shift = slope * (canvas.subframe() * cell.data_symbols() + symbol) % order;
            canvas.set_marks(symbol, margin, &holders[order - shift..][..order]);
            canvas.hopping.hops[symbol] = Hop { shift, is_reversed: false };
        }
        canvas.hopping.set_pattern(&holders[..order], std::iter::once(margin..margin + order));
        Ok(())
    }
}

impl AirScheme for LatinSquare {
    fn only_shifts_with_time(&self) -> bool {
        true
    }

    fn free_resources(&self, cell: &Cell, taken: &[Request]) -> Result<Vec<Resource>> {
        let is_free =
            |tone: &usize| !taken.iter().any(|request| request.resource.field(0).contains(tone));
        let mut free = (0..order(cell)).filter(is_free).map(|tone| tones(tone, tone)).collect();
        merge_ranges(&mut free, 0);
        Ok(free)
    }

    fn smallest_resources(&self, cell: &Cell) -> Result<Vec<Resource>> {
        let order = order(cell);
        Ok((0..order)
            .step_by(GROUP_TONES)
            .map(|first| tones(first, order.min(first + GROUP_TONES) - 1))
            .collect())
    }
}
