//! The bytes of a file that have been heard so far, and the holes between them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

/// Beyond this many separate pieces the last are forgotten: they stay in the file, but are
/// listed as missing.
const MAX_PIECES: usize = 100_000;
const COPY_BYTES: u64 = 1 << 16;
/// Enough to tell two files apart, where nobody wants their bytes.
pub const HEAD_BYTES: u64 = 1 << 16;

pub enum Store {
    /// Keeps the start in memory, and of the rest only which bytes were heard.
    Head { bytes: Vec<u8>, capacity: u64 },
    /// Open for reading too.
    File(File),
}

impl Store {
    pub fn head(capacity: u64) -> Self {
        Self::Head { bytes: Vec::new(), capacity }
    }
}

/// How two sets of bytes compare where both are known.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Overlap {
    None,
    Same,
    Different,
}

pub struct SparseFile {
    store: Store,
    /// The start and end of each stretch.
    pieces: BTreeMap<u64, u64>,
    /// The bytes in all of them.
    count: u64,
    scratch: Vec<u8>,
}

impl SparseFile {
    pub fn new(store: Store) -> Self {
        Self { store, pieces: BTreeMap::new(), count: 0, scratch: Vec::new() }
    }

    /// Bytes from here on are noted, but not kept.
    pub fn capacity(&self) -> u64 {
        match self.store {
            Store::Head { capacity, .. } => capacity,
            Store::File(_) => u64::MAX,
        }
    }

    /// One past the last byte.
    pub fn end(&self) -> u64 {
        self.pieces.last_key_value().map_or(0, |(_, &end)| end)
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// The first stretch that was heard in `range`, cut to it.
    pub fn piece_in(&self, range: Range<u64>) -> Option<Range<u64>> {
        let around =
            self.pieces.range(..=range.start).next_back().filter(|(_, end)| **end > range.start);
        let (&start, &end) = around.or_else(|| self.pieces.range(range.start..).next())?;
        Some(start.max(range.start)..end.min(range.end)).filter(|piece| !piece.is_empty())
    }

    pub fn covers(&self, range: Range<u64>) -> bool {
        range.is_empty() || self.piece_in(range.clone()) == Some(range)
    }

    /// Up to `length`, or else up to the last byte.
    pub fn holes(&self, length: Option<u64>) -> Vec<Range<u64>> {
        let ends = std::iter::once(0).chain(self.pieces.values().copied());
        let starts = self.pieces.keys().copied().chain(length);
        ends.zip(starts).map(|(end, start)| end..start).filter(|hole| !hole.is_empty()).collect()
    }

    pub fn put(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        match &mut self.store {
            Store::Head { bytes, capacity } if offset < *capacity => {
                let start = offset as usize;
                let end = (start + data.len()).min(*capacity as usize);
                bytes.resize(bytes.len().max(end), 0);
                bytes[start..end].copy_from_slice(&data[..end - start]);
            }
            Store::Head { .. } => {}
            Store::File(file) => {
                file.seek(SeekFrom::Start(offset))?;
                file.write_all(data)?;
            }
        }
        self.note(offset..offset + data.len() as u64);
        Ok(())
    }

    fn note(&mut self, Range { start, mut end }: Range<u64>) {
        let before = self.pieces.range(..=start).next_back().filter(|(_, end)| **end >= start);
        let start = before.map_or(start, |(start, _)| *start);
        while let Some((&later, &later_end)) = self.pieces.range(start + 1..end + 1).next() {
            self.pieces.remove(&later);
            self.count -= later_end - later;
            end = end.max(later_end);
        }
        let stored = self.pieces.entry(start).or_insert(start);
        self.count += end.saturating_sub(*stored);
        *stored = end.max(*stored);
        if self.pieces.len() > MAX_PIECES
            && let Some((start, end)) = self.pieces.pop_last()
        {
            self.count -= end - start;
        }
    }

    /// The first bytes that are kept in `range`, with their offset.
    pub fn read(&mut self, range: Range<u64>) -> io::Result<Option<(u64, &[u8])>> {
        let Some(piece) = self.piece_in(range.start..range.end.min(self.capacity())) else {
            return Ok(None);
        };
        let count = (piece.end - piece.start).min(COPY_BYTES) as usize;
        let data = match &mut self.store {
            Store::Head { bytes, .. } => &bytes[piece.start as usize..][..count],
            Store::File(file) => {
                self.scratch.resize(count, 0);
                file.seek(SeekFrom::Start(piece.start))?;
                file.read_exact(&mut self.scratch)?;
                &self.scratch
            }
        };
        Ok(Some((piece.start, data)))
    }

    /// Shows `visit` all that is kept in `range`, in order.
    pub fn for_each(
        &mut self,
        mut range: Range<u64>,
        mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        while let Some((offset, data)) = self.read(range.clone())? {
            range.start = offset + data.len() as u64;
            visit(offset, data)?;
        }
        Ok(())
    }

    pub fn compare(&mut self, offset: u64, data: &[u8]) -> io::Result<Overlap> {
        let mut overlap = Overlap::None;
        self.for_each(offset..offset + data.len() as u64, |start, own| {
            let is_same = data[(start - offset) as usize..].starts_with(own);
            overlap = overlap.max(if is_same { Overlap::Same } else { Overlap::Different });
            Ok(())
        })?;
        Ok(overlap)
    }

    pub fn compare_with(&mut self, other: &mut Self) -> io::Result<Overlap> {
        let mut overlap = Overlap::None;
        let mut rest = 0..self.end().min(self.capacity());
        while overlap != Overlap::Different
            && let Some((offset, data)) = other.read(rest.clone())?
        {
            rest.start = offset + data.len() as u64;
            overlap = overlap.max(self.compare(offset, data)?);
        }
        Ok(overlap)
    }

    pub fn absorb(&mut self, other: &mut Self) -> io::Result<()> {
        other.for_each(0..self.capacity(), |offset, data| self.put(offset, data))?;
        let mut from = self.capacity();
        while let Some(piece) = other.piece_in(from..u64::MAX) {
            from = piece.end;
            self.note(piece);
        }
        Ok(())
    }

    /// Goes on in `store`, which is empty.
    pub fn move_to(&mut self, store: Store) -> io::Result<()> {
        let mut moved = Self::new(store);
        moved.absorb(self)?;
        *self = moved;
        Ok(())
    }
}
