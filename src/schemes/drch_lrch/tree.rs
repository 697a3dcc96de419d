//! Where paper D's control channels lie in the DRCH tree.
//!
//! A leaf is a DRCH of two subcarriers: DRCH(272, k) at 10 MHz. Leaves are numbered from root 16
//! downward, in an order that makes each aligned run of 2, 4 or 8 a single wider DRCH.

use std::ops::Range;

use super::mapping::{ROOTS, comb, sequence};
use crate::grid::Cell;

pub fn leaves_per_root(cell: &Cell) -> usize {
    cell.data_subcarriers() / ROOTS / 2
}

/// The k of a leaf.
fn leaf_index(cell: &Cell, leaf: usize) -> Option<usize> {
    let mut span = leaves_per_root(cell);
    let root = (ROOTS - 1).checked_sub(leaf / span)?;
    let mut digits = leaf % span;
    let mut offset = 0;
    while span > 1 {
        let radix = if span.is_multiple_of(2) { 2 } else { 3 };
        span /= radix;
        offset += digits % radix * span;
        digits /= radix;
    }
    Some(root + ROOTS * offset)
}

/// The places of DRCH(n, k) for these k, in no order.
pub fn drch_places(cell: &Cell, n: usize, ks: Range<usize>) -> impl Iterator<Item = u16> {
    let width = cell.data_subcarriers();
    let offsets = sequence(cell).unwrap_or_default().into_iter().take(cell.data_symbols());
    offsets.enumerate().flat_map(move |(symbol, offset)| {
        ks.clone()
            .flat_map(move |k| comb(width, n, k, offset))
            .map(move |position| (symbol * width + position) as u16)
    })
}

/// The places of these leaves in rising order, or `None` if the tree has too few.
pub fn leaf_places(cell: &Cell, leaves: Range<usize>) -> Option<Vec<u16>> {
    let mut places = Vec::new();
    for leaf in leaves {
        let k = leaf_index(cell, leaf)?;
        places.extend(drch_places(cell, cell.data_subcarriers() / 2, k..k + 1));
    }
    places.sort_unstable();
    Some(places)
}
