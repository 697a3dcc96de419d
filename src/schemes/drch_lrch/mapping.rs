//! The bins of each DRCH and LRCH.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::grid::{Canvas, Cell, FREE, Hop, MAX_SUBCARRIERS, MAX_SYMBOLS, Request, Resource};

pub const DRCH: &str = "drch";
pub const LRCH: &str = "lrch";
/// The tree's roots are DRCH(17, k) at every bandwidth.
pub const ROOTS: usize = 17;

pub fn assign(cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
    let of_kind =
        |kind: &'static str| requests.iter().filter(move |request| request.resource.kind() == kind);
    for request in of_kind(LRCH) {
        let (symbols, positions) =
            sub_band(cell, &request.resource).map_err(canvas.blame(request))?;
        canvas.claim_beneath(request, symbols, positions.clone())?;
        canvas.hopping.add_band(request.user, positions);
    }
    let sequence = sequence(cell)?;
    // Every comb's spacing divides the width, so each symbol is a rotation of one pattern.
    let width = cell.data_subcarriers();
    let mut holders = [FREE; 2 * MAX_SUBCARRIERS];
    let mut own = [0; MAX_SUBCARRIERS];
    for request in of_kind(DRCH) {
        let (n, ks) = comb_indices(cell, &request.resource).map_err(canvas.blame(request))?;
        for (column, k) in ks.clone().enumerate() {
            for (row, position) in comb(width, n, k, 0).enumerate() {
                if holders[position] != FREE {
                    return Err(canvas.overlap(request, holders[position]));
                }
                holders[position] = request.user;
                own[row * ks.len() + column] = position as u16;
            }
        }
        canvas.hopping.add_indices(request.user, &own[..width / n * ks.len()]);
    }
    holders.copy_within(..width, width);
    for (symbol, &offset) in sequence[..cell.data_symbols()].iter().enumerate() {
        canvas.claim_marks(requests, symbol, &holders[width - offset..][..width])?;
        canvas.hopping.hops[symbol] = Hop { shift: offset, is_reversed: false };
    }
    canvas.hopping.set_pattern(&holders[..width], std::iter::once(0..width));
    Ok(())
}

/// S, the cell's comb offset in each symbol.
pub fn sequence(cell: &Cell) -> Result<[usize; MAX_SYMBOLS]> {
    let id = usize::from(cell.id);
    let width = cell.data_subcarriers();
    match cell.options.list("sequence")? {
        Some([]) => {
            Err(Error::config("the sequence needs at least one entry").at_key("cell.sequence"))
        }
        Some(own) => Ok(std::array::from_fn(|m| own[m % own.len()] as usize % width)),
        // Modulo 17 the id's digits are a polynomial's coefficients. Two cells' roots then meet
        // in at most three symbols, and in at most one if the ids differ only in the last digit.
        // The multiple of 17 makes the small control channels hop within their root.
        None => Ok(std::array::from_fn(|m| {
            let root =
                (id % ROOTS * m + (id / ROOTS + 1) * m * m + id / (ROOTS * ROOTS) * m * m * m)
                    % ROOTS;
            (root + ROOTS * m * (5 + 6 * (id % 8))) % width
        })),
    }
}

/// The positions that DRCH(n, k) owns in a symbol with this offset.
pub fn comb(width: usize, n: usize, k: usize, offset: usize) -> impl Iterator<Item = usize> {
    ((offset + k) % n..width).step_by(n)
}

/// N and the range of k in `drch:N:k`.
pub fn comb_indices(cell: &Cell, resource: &Resource) -> Result<(usize, Range<usize>)> {
    if resource.fields().len() != 2 || resource.field(0).len() != 1 {
        return Err(resource.misshapen("drch:17:2 or drch:17:0-3"));
    }
    let n = resource.field(0).start;
    let width = cell.data_subcarriers();
    if !width.is_multiple_of(n) {
        return Err(Error::config(format!(
            "in `{resource}`, {n} does not divide the {width} data subcarriers at {}; 17, 34 and 68 always do",
            cell.bandwidth
        )));
    }
    Ok((n, resource.field_below(1, n)?))
}

/// The symbols and positions of `lrch:N:k` or `lrch:N:k:m`.
pub fn sub_band(cell: &Cell, resource: &Resource) -> Result<(Range<usize>, Range<usize>)> {
    let n = resource.field(0).start;
    let width = cell.data_subcarriers();
    let symbols = cell.data_symbols();
    if resource.fields().len() < 2 || resource.field(0).len() != 1 {
        return Err(resource.misshapen("lrch:8:2, lrch:8:0-3 or lrch:8:2:0"));
    }
    if !(1..=width).contains(&n) {
        return Err(Error::config(format!(
            "`{resource}` asks for {n} sub-bands; there can be 1 to {width}"
        )));
    }
    let group = cell.options.number("group")?.unwrap_or(1);
    if !(1..=symbols).contains(&group) {
        return Err(Error::config(format!("a group is 1 to {symbols} symbols, not {group}"))
            .at_key("cell.group"));
    }
    let ks = resource.field_below(1, n)?;
    let groups = match resource.fields().len() {
        2 => 0..symbols,
        _ => resource.field_below(2, symbols.div_ceil(group))?,
    };
    Ok((
        groups.start * group..(groups.end * group).min(symbols),
        ks.start * width / n..ks.end * width / n,
    ))
}

/// Each single LRCH in a resource that may name ranges of k and m.
pub fn single_lrchs(resource: Resource) -> impl Iterator<Item = Resource> {
    let has_groups = resource.fields().len() == 3;
    resource.field(1).flat_map(move |k| {
        let band = resource.with_field(1, k..k + 1);
        let groups = if has_groups { resource.field(2) } else { 0..1 };
        groups.map(move |m| band.with_field(2, m..m + 1))
    })
}
