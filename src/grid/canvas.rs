//! The record of who owns each data bin, on which schemes draw.

use std::ops::Range;

use super::hopping::Hopping;
use super::marks::{FREE, RESERVED, YIELDS, user_of};
use super::sorting::{Buckets, sort_by_owner};
use super::{Bin, Cell, Request};
use crate::dsp::simd::vectorized;
use crate::error::{Error, Result};

/// A subframe's data bins: [`Cell::data_symbols`] rows of [`Cell::data_subcarriers`] positions.
/// Pilots are not on it, and in subframe 0 the preamble is cut out afterwards.
#[derive(Debug, Clone)]
pub struct Canvas {
    width: usize,
    subframe: usize,
    owners: Vec<u16>,
    /// The users' ids, for error messages.
    user_ids: Vec<u16>,
    buckets: Buckets,
    /// A built-in scheme may tell here how its claims hop, which makes planning faster.
    pub(crate) hopping: Hopping,
}

impl Canvas {
    /// An empty one, for testing a scheme.
    pub fn new(cell: &Cell) -> Self {
        let width = cell.data_subcarriers();
        Self {
            width,
            subframe: 0,
            owners: vec![FREE; width * cell.data_symbols()],
            user_ids: Vec::new(),
            buckets: Buckets::default(),
            hopping: Hopping::default(),
        }
    }

    /// Makes it the canvas for another subframe of the scheme's period.
    #[must_use]
    pub fn in_subframe(self, subframe: usize) -> Self {
        Self { subframe, ..self }
    }

    /// Which subframe of the scheme's [period](crate::Scheme::period_subframes) this is.
    pub fn subframe(&self) -> usize {
        self.subframe
    }

    /// The place in the subframe of the user who has claimed a position, if anyone has.
    pub fn owner(&self, symbol: usize, position: usize) -> Option<usize> {
        let mark = *self.owners.chunks(self.width).nth(symbol)?.get(position)?;
        Some(user_of(mark)).filter(|&user| user < usize::from(RESERVED))
    }

    /// The user of each place, or a number beyond every user.
    pub(crate) fn users(&self) -> impl Iterator<Item = usize> {
        self.owners.iter().copied().map(user_of)
    }

    pub(crate) fn set_subframe(&mut self, subframe: usize) {
        self.subframe = subframe;
    }

    pub(crate) fn clear(&mut self, user_ids: impl IntoIterator<Item = u16>) {
        self.owners.fill(FREE);
        self.hopping.clear();
        self.user_ids.clear();
        self.user_ids.extend(user_ids);
    }

    /// Gives the user of `request` some adjacent positions in a data symbol. It is an error if
    /// they lie outside the cell, or are taken.
    #[inline]
    pub fn claim(
        &mut self,
        request: &Request,
        symbol: usize,
        positions: Range<usize>,
    ) -> Result<()> {
        self.paint(request, symbol, positions, request.user, |owner| owner >= YIELDS)
    }

    /// Like [`Self::claim`], for single positions that are known to lie in the cell.
    #[inline]
    pub(crate) fn claim_each(
        &mut self,
        request: &Request,
        symbol: usize,
        positions: impl Iterator<Item = usize>,
    ) -> Result<()> {
        let row = &mut self.owners[symbol * self.width..][..self.width];
        for position in positions {
            let owner = &mut row[position];
            if *owner < YIELDS {
                let owner = *owner;
                return Err(self.overlap(request, owner));
            }
            *owner = request.user;
        }
        Ok(())
    }

    /// Like [`Self::claim`] in several symbols, but later claims may puncture this one.
    pub(crate) fn claim_beneath(
        &mut self,
        request: &Request,
        symbols: Range<usize>,
        positions: Range<usize>,
    ) -> Result<()> {
        vectorized!(_ => {
            for symbol in symbols {
                self.paint(request, symbol, positions.clone(), request.user | YIELDS, |owner| owner == FREE)?;
            }
            Ok(())
        })
    }

    #[inline(always)]
    fn paint(
        &mut self,
        request: &Request,
        symbol: usize,
        positions: Range<usize>,
        mark: u16,
        is_open: impl Fn(u16) -> bool,
    ) -> Result<()> {
        let row = self
            .owners
            .get_mut(symbol.saturating_mul(self.width)..)
            .and_then(|rest| rest.get_mut(..self.width));
        match row.and_then(|row| row.get_mut(positions.clone())) {
            Some(owners) if owners.iter().fold(true, |open, &owner| open & is_open(owner)) => {
                owners.fill(mark);
                Ok(())
            }
            Some(owners) => {
                let owner = owners.iter().copied().find(|&owner| !is_open(owner)).unwrap_or(FREE);
                Err(self.overlap(request, owner & !YIELDS))
            }
            None => Err(self.outside(request, symbol, positions)),
        }
    }

    #[cold]
    pub(crate) fn overlap(&self, request: &Request, owner: u16) -> Error {
        let id = self.id_of(request.user);
        let resource = request.resource;
        Error::config(if owner == request.user {
            format!("user {id} holds part of `{resource}` twice; name each resource once")
        } else {
            let other = self.id_of(owner);
            format!(
                "user {other} and user {id} overlap in `{resource}`; give each user resources of its own"
            )
        })
    }

    #[cold]
    fn outside(&self, request: &Request, symbol: usize, positions: Range<usize>) -> Error {
        let symbols = self.owners.len() / self.width;
        let width = self.width;
        let message = format!(
            "`{}` claims positions {positions:?} of symbol {symbol}, but the cell has {symbols} data symbols of {width} positions",
            request.resource
        );
        self.blame(request)(Error::config(message))
    }

    fn id_of(&self, user: u16) -> u16 {
        self.user_ids.get(usize::from(user)).copied().unwrap_or(user)
    }

    /// Names the user of `request` in an error, for use with `map_err`.
    pub fn blame(&self, request: &Request) -> impl FnOnce(Error) -> Error + use<> {
        let id = self.id_of(request.user);
        move |error| error.within(format_args!("user {id}"))
    }

    /// The id of a user who holds one of these places and will not yield it.
    pub(crate) fn firm_owner(&self, places: &[u16]) -> Option<u16> {
        let mut owners = places.iter().map(|&place| self.owners[usize::from(place)]);
        owners.find(|&owner| owner < RESERVED).map(|owner| self.id_of(owner))
    }

    /// Takes these places from whoever has them.
    pub(crate) fn reserve(&mut self, places: impl IntoIterator<Item = u16>) {
        for place in places {
            self.owners[usize::from(place)] = RESERVED;
            self.hopping.is_punctured = true;
        }
    }

    /// Takes these places from those who yield.
    pub(crate) fn puncture(&mut self, places: &[u16]) {
        for &place in places {
            let owner = &mut self.owners[usize::from(place)];
            *owner = if *owner >= YIELDS { RESERVED } else { *owner };
        }
    }

    /// Like [`Self::puncture`] but faster for many places, with a flag for each place.
    pub(crate) fn puncture_where(&mut self, flags: &[bool]) {
        vectorized!(_ => for (owner, &flag) in self.owners.iter_mut().zip(flags) {
            *owner = if flag & (*owner >= YIELDS) { RESERVED } else { *owner };
        })
    }

    /// Overwrites some positions of a symbol, for a scheme that knows them to be free.
    #[inline]
    pub(crate) fn set_marks(&mut self, symbol: usize, first: usize, marks: &[u16]) {
        self.owners[symbol * self.width + first..][..marks.len()].copy_from_slice(marks);
    }

    /// Claims a whole symbol at once. Each of the `marks` is the user of one of the `requests`, or
    /// [`FREE`].
    pub(crate) fn claim_marks(
        &mut self,
        requests: &[Request],
        symbol: usize,
        marks: &[u16],
    ) -> Result<()> {
        let owners = &mut self.owners[symbol * self.width..][..self.width];
        let clashes = |(&owner, &mark): (&u16, &u16)| (mark != FREE) & (owner < YIELDS);
        if vectorized!(_ => owners.iter().zip(marks).fold(false, |any, pair| any | clashes(pair))) {
            let clash = owners.iter().zip(marks).find(|&pair| clashes(pair));
            let (owner, mark) = clash.map_or((FREE, FREE), |(&owner, &mark)| (owner, mark));
            let request = requests.iter().find(|request| request.user == mark);
            return request.map_or(Ok(()), |request| Err(self.overlap(request, owner)));
        }
        vectorized!(_ => for (owner, &mark) in owners.iter_mut().zip(marks) {
            *owner = if mark == FREE { *owner } else { mark };
        });
        Ok(())
    }

    /// Replaces `bins` with each user's in turn, and `ends` with where each user's end. `data` has
    /// the bin of each place.
    pub(super) fn list(
        &mut self,
        data: &[Bin],
        users: usize,
        bins: &mut Vec<Bin>,
        ends: &mut Vec<u32>,
    ) {
        let Self { owners, width, buckets, hopping, .. } = self;
        if !hopping.list((owners, *width, buckets), data, users, (bins, ends)) {
            sort_by_owner((owners, *width, buckets), data, users, bins, ends);
        }
    }
}
