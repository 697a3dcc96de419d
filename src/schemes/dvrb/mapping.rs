//! The bins of localized and distributed blocks.

use std::cmp::Reverse;
use std::ops::Range;

use super::channels::HOPPING_SEQUENCE;
use crate::air::scrambling::Seeds;
use crate::dsp::simd::vectorized;
use crate::error::{Error, Result};
use crate::grid::{Canvas, Cell, FREE, Hop, MAX_SUBCARRIERS, Request, Resource};

pub const LVRB: &str = "lvrb";
pub const DVRB: &str = "dvrb";
pub const BLOCK_SUBCARRIERS: usize = 25;
/// Bounds the working arrays, which keeps planning free of allocation.
pub const MAX_DISTRIBUTED: usize = 255;
/// Copies of a fixed size need no library call.
const PIECE: usize = 16;

pub fn assign(cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
    let pool = Pool::new(cell, requests, canvas)?;
    for request in requests.iter().filter(|request| request.resource.kind() == LVRB) {
        let blocks = request.resource.field(0);
        let band = blocks.start * BLOCK_SUBCARRIERS..blocks.end * BLOCK_SUBCARRIERS;
        (0..cell.data_symbols())
            .try_for_each(|symbol| canvas.claim(request, symbol, band.clone()))?;
        canvas.hopping.add_band(request.user, band);
    }
    let len = pool.subcarriers();
    let mut holders = [FREE; MAX_SUBCARRIERS];
    let mut hopped = [FREE; MAX_SUBCARRIERS];
    share_out(cell, requests, canvas, &mut holders[..len])?;
    let hopping = cell.options.word("hopping")?.unwrap_or("none");
    let shift = cell.options.number("shift")?.unwrap_or(1);
    let shift = if matches!(hopping, "shift" | "both") { shift } else { 0 };
    let mut own_shifts =
        (hopping == "cell").then(|| Seeds::plain(cell.id).gold(HOPPING_SEQUENCE, 0, 0));
    for symbol in 0..cell.data_symbols() {
        let reversed = matches!(hopping, "reverse" | "both") && symbol % 2 == 1;
        let own_shift = own_shifts.as_mut().map(|gold| usize::from(gold.next_word() as u16));
        let moved = own_shift.unwrap_or(symbol * shift).checked_rem(len).unwrap_or(0);
        let hopped = &mut hopped[..len];
        hopped[moved..].copy_from_slice(&holders[..len - moved]);
        hopped[..moved].copy_from_slice(&holders[len - moved..len]);
        if reversed {
            vectorized!(_ => hopped.reverse());
        }
        let mut rest = &hopped[..];
        for stretch in pool.stretches() {
            canvas.set_marks(symbol, stretch.start, &rest[..stretch.len()]);
            rest = &rest[stretch.len()..];
        }
        canvas.hopping.hops[symbol] = Hop { shift: moved, is_reversed: reversed };
    }
    canvas.hopping.set_pattern(&holders[..len], pool.stretches());
    Ok(())
}

pub fn block_count(cell: &Cell) -> usize {
    cell.subcarriers() / BLOCK_SUBCARRIERS
}

/// The blocks that distributed users share.
#[derive(Debug, Clone, Copy)]
pub struct Pool {
    /// Bit i stands for block i.
    pub bitmap: u64,
    blocks: [u8; MAX_SUBCARRIERS / BLOCK_SUBCARRIERS],
}

impl Pool {
    pub fn from_bitmap(bitmap: u64) -> Self {
        let mut left = bitmap;
        let blocks = std::array::from_fn(|_| {
            let block = left.trailing_zeros() % 64;
            left &= left.wrapping_sub(1);
            block as u8
        });
        Self { bitmap, blocks }
    }

    /// `canvas` only names users in errors.
    pub fn new(cell: &Cell, requests: &[Request], canvas: &Canvas) -> Result<Self> {
        let count = block_count(cell);
        let given = cell.options.list("pool")?;
        let mut bitmap = if given.is_some() { 0 } else { (1u64 << count) - 1 };
        for &block in given.unwrap_or_default() {
            if block as usize >= count || bitmap >> block & 1 == 1 {
                let message = format!(
                    "the pool cannot take block {block}: name each of 0 to {} at most once",
                    count - 1
                );
                return Err(Error::config(message).at_key("cell.pool"));
            }
            bitmap |= 1 << block;
        }
        for request in requests.iter().filter(|request| request.resource.kind() == LVRB) {
            for block in request.resource.indices(count).map_err(canvas.blame(request))? {
                if given.is_some() && bitmap >> block & 1 == 1 {
                    let message = format!(
                        "block {block} of `{}` is in the pool; choose a block outside it",
                        request.resource
                    );
                    return Err(canvas.blame(request)(Error::config(message)));
                }
                bitmap &= !(1 << block);
            }
        }
        Ok(Self::from_bitmap(bitmap))
    }

    /// The pool's subcarriers, which paper E calls Nsc.
    pub fn subcarriers(&self) -> usize {
        self.bitmap.count_ones() as usize * BLOCK_SUBCARRIERS
    }

    /// The subcarriers of each run of adjacent blocks.
    fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        let mut left = self.bitmap;
        std::iter::from_fn(move || {
            let first = Some(left.trailing_zeros()).filter(|_| left != 0)?;
            let end = first + (left >> first).trailing_ones();
            left &= u64::MAX << end;
            Some(first as usize * BLOCK_SUBCARRIERS..end as usize * BLOCK_SUBCARRIERS)
        })
    }

    /// The cell's subcarrier at a position in the pool.
    pub fn subcarrier(&self, position: usize) -> usize {
        usize::from(self.blocks[position / BLOCK_SUBCARRIERS]) * BLOCK_SUBCARRIERS
            + position % BLOCK_SUBCARRIERS
    }
}

/// The distributed requests, each with its size l.
pub fn distributed(requests: &[Request]) -> impl Iterator<Item = (&Request, usize)> + Clone {
    let requests = requests.iter().filter(|request| request.resource.kind() == DVRB);
    requests.map(|request| (request, request.resource.field(0).start))
}

/// Whether all distributed users are of one size and fill the pool.
pub fn all_equal(requests: &[Request], pool_subcarriers: usize) -> bool {
    let count = distributed(requests).count();
    count > 0 && distributed(requests).all(|(_, size)| size * count == pool_subcarriers)
}

/// A distributed resource of all the subcarriers that `taken` leaves in the pool.
pub fn rest_of_pool(cell: &Cell, taken: &[Request]) -> Result<Vec<Resource>> {
    let pool = Pool::new(cell, taken, &Canvas::new(cell))?;
    let size = pool.subcarriers().saturating_sub(distributed(taken).map(|(_, size)| size).sum());
    Ok((size > 0).then(|| Resource::from_bounds(DVRB, &[(size, size)])).into_iter().collect())
}

/// Paper E 7.1.1.2.1.1: finds who holds each position of the pool, before hopping.
fn share_out(
    cell: &Cell,
    requests: &[Request],
    canvas: &mut Canvas,
    holders: &mut [u16],
) -> Result<()> {
    let rounding = cell.options.word("rounding")?.unwrap_or("ceil");
    let mut users = [(0u16, 0u8, FREE); MAX_DISTRIBUTED + 1];
    let mut count = 0;
    let mut left = holders.len();
    for (request, size) in distributed(requests) {
        let resource = request.resource;
        let fault = if resource.fields().len() != 1 || resource.field(0).len() != 1 || size == 0 {
            resource.misshapen("dvrb:20, which asks for 20 subcarriers")
        } else if size > left {
            let pool = holders.len();
            Error::config(format!(
                "`{resource}` does not fit: earlier users leave {left} of the pool's {pool} subcarriers"
            ))
        } else if count == MAX_DISTRIBUTED {
            Error::config(format!("a subframe has at most {MAX_DISTRIBUTED} distributed users"))
        } else {
            users[count] = (size as u16, count as u8, request.user);
            count += 1;
            left -= size;
            continue;
        };
        return Err(canvas.blame(request)(fault));
    }
    if all_equal(requests, holders.len()) {
        holders
            .iter_mut()
            .zip(users[..count].iter().cycle())
            .for_each(|(holder, &(_, _, user))| *holder = user);
        return Ok(());
    }
    // The dummy user takes what is left, and stays silent.
    users[count] = (left as u16, count as u8, FREE);
    let users = &mut users[..count + usize::from(left > 0)];
    users.sort_unstable_by_key(|&(size, given_order, _)| (Reverse(size), given_order));
    // The free positions, and those that stay so. Each has room to copy whole pieces.
    let mut lists = [[0u16; MAX_SUBCARRIERS + PIECE]; 2];
    lists[0].iter_mut().zip(0..).for_each(|(entry, position)| *entry = position);
    let [mut free, mut left] = lists.each_mut();
    let mut free_count = holders.len();
    let mut own = [0; MAX_SUBCARRIERS];
    vectorized!(_ => for &mut (size, _, user) in users {
        let size = usize::from(size);
        let bias = match rounding {
            "floor" => 0,
            "round" => size / 2,
            _ => size - 1,
        };
        // Takes the j·R/l-th free position for j = 1 to l, without dividing each time.
        let stride = free_count / size;
        let excess = free_count % size;
        let mut next = 0;
        let mut remainder = bias;
        for (earlier, position) in own[..size].iter_mut().enumerate() {
            let carry = usize::from(remainder + excess >= size);
            remainder = remainder + excess - carry * size;
            let taken = next + stride + carry - 1;
            *position = free[taken];
            let mut keep = |start: usize| {
                left[start - earlier..][..PIECE].copy_from_slice(&free[start..][..PIECE]);
            };
            keep(next);
            if stride > PIECE {
                (next + PIECE..taken).step_by(PIECE).for_each(keep);
            }
            next = taken + 1;
        }
        std::mem::swap(&mut free, &mut left);
        free_count -= size;
        if user != FREE {
            // A load waits for the address of each earlier store, so positions are read in fours.
            let (fours, rest) = own[..size].as_chunks::<4>();
            let mut hold = |position: u16| holders[usize::from(position)] = user;
            fours.iter().for_each(|&four| four.into_iter().for_each(&mut hold));
            rest.iter().copied().for_each(hold);
            canvas.hopping.add_indices(user, &own[..size]);
        }
    });
    Ok(())
}
