//! Puts a user's file together from its records, in whatever order they come.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use sha2::{Digest as _, Sha256};

use super::record::{Content, Digest, Record};
use crate::air::payload::{BlockKind, COUNTER_MODULUS, read_block_header};
use crate::error::{Error, Result};

/// Beyond this many separate pieces the last are forgotten: they stay in the file, but are
/// listed as missing.
const MOST_PIECES: usize = 100_000;
/// The longest record, with its header.
const MOST_RECORD_BYTES: usize = u16::MAX as usize + 16;
const COPY_BYTES: usize = 1 << 16;

pub enum Destination {
    /// Only the bookkeeping is done.
    Nowhere,
    /// Open for reading too. Pieces go to their offsets.
    File(File),
    /// Gets the bytes in order, with zeros for what is lost.
    Stream(Box<dyn Write + Send>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileOutcome {
    pub received_bytes: u64,
    /// `None` if the end was never heard.
    pub length: Option<u64>,
    /// One past the last byte that was heard.
    pub heard_end: u64,
    /// Up to the length, or up to the last byte heard.
    pub missing: Vec<Range<u64>>,
    /// `None` if it could not be checked.
    pub digest_matches: Option<bool>,
    /// Whether bytes beyond the size limit were dropped.
    pub over_limit: bool,
}

impl FileOutcome {
    pub fn is_complete(&self) -> bool {
        self.length.is_some() && self.missing.is_empty() && self.digest_matches != Some(false)
    }
}

pub struct Reassembler {
    name: String,
    destination: Destination,
    limit_bytes: u64,
    /// For a stream, holds pieces that wait for a later round to fill the hole before them.
    spool: Option<File>,
    record: Vec<u8>,
    next_counter: u64,
    /// The start and end of each stretch received.
    pieces: BTreeMap<u64, u64>,
    /// Everything before this has been passed on and, unless `unhashed`, hashed.
    frontier: u64,
    hasher: Sha256,
    unhashed: bool,
    end: Option<(u64, Digest)>,
    is_file: bool,
    /// Whether the file is sent again and again.
    pub looped: bool,
    over_limit: bool,
}

impl Reassembler {
    /// No offset from the air makes it write beyond `limit_bytes`.
    pub fn new(name: String, destination: Destination, limit_bytes: u64) -> Self {
        Self {
            name,
            destination,
            limit_bytes,
            spool: None,
            record: Vec::new(),
            next_counter: 0,
            pieces: BTreeMap::new(),
            frontier: 0,
            hasher: Sha256::new(),
            unhashed: false,
            end: None,
            is_file: false,
            looped: false,
            over_limit: false,
        }
    }

    pub fn is_complete(&self) -> bool {
        self.end.is_some_and(|(length, _)| {
            length == 0 || self.pieces.get(&0).is_some_and(|&end| end >= length)
        })
    }

    /// Takes a transport block with a good CRC. A PRBS is written out as it comes.
    pub fn push(&mut self, block: &[u8]) -> Result<()> {
        self.take_block(block)
            .map_err(|cause| Error::io(format_args!("write {}", self.name), cause))
    }

    fn take_block(&mut self, block: &[u8]) -> io::Result<()> {
        let Some((&header, body)) = block.split_first() else { return Ok(()) };
        let (kind, counter) = read_block_header(header);
        let follows =
            std::mem::replace(&mut self.next_counter, (counter + 1) % COUNTER_MODULUS) == counter;
        match kind {
            BlockKind::Prbs if !self.is_file => return self.write_prbs(body),
            BlockKind::RecordStart => self.record.clear(),
            BlockKind::RecordContinuation
                if follows && (1..MOST_RECORD_BYTES).contains(&self.record.len()) => {}
            _ => {
                self.is_file |= kind == BlockKind::RecordContinuation;
                self.record.clear();
                return Ok(());
            }
        }
        self.is_file = true;
        self.record.extend(body);
        let mut bytes = std::mem::take(&mut self.record);
        if let Some(record) = Record::read(&bytes) {
            self.take_record(record)?;
            bytes.clear();
        }
        self.record = bytes;
        Ok(())
    }

    fn write_prbs(&mut self, body: &[u8]) -> io::Result<()> {
        match &mut self.destination {
            Destination::Nowhere => Ok(()),
            Destination::File(file) => file.write_all(body),
            Destination::Stream(stream) => stream.write_all(body),
        }
    }

    fn take_record(&mut self, Record { looped, offset, content }: Record) -> io::Result<()> {
        self.looped = looped;
        let data = match content {
            _ if self.is_complete() => return Ok(()),
            Content::End(digest) => {
                self.end = Some((offset, *digest));
                return Ok(());
            }
            Content::Data(data) => data,
        };
        let end = offset + data.len() as u64;
        self.over_limit |= end > self.limit_bytes;
        if end > self.limit_bytes || data.is_empty() {
            return Ok(());
        }
        if !looped && !matches!(self.destination, Destination::File(_)) {
            self.give_up_before(offset)?;
        }
        if end <= self.frontier {
            return Ok(());
        }
        let start = offset.max(self.frontier);
        let data = &data[self.frontier.saturating_sub(offset) as usize..];
        let in_order = start == self.frontier;
        if !in_order && self.spool.is_none() && matches!(self.destination, Destination::Stream(_)) {
            self.spool = Some(tempfile::tempfile()?);
        }
        if let Some(file) = self.store() {
            file.seek(SeekFrom::Start(start))?;
            file.write_all(data)?;
        }
        let piece_end = self.note_piece(start..end);
        if in_order {
            self.pass_on(data)?;
            self.pass_on_stored(piece_end)?;
        }
        Ok(())
    }

    fn store(&mut self) -> Option<&mut File> {
        if let Destination::File(file) = &mut self.destination {
            Some(file)
        } else {
            self.spool.as_mut()
        }
    }

    /// Returns the end of the stretch that the piece becomes part of.
    fn note_piece(&mut self, Range { mut start, mut end }: Range<u64>) -> u64 {
        start = self
            .pieces
            .range(..=start)
            .next_back()
            .filter(|(_, end)| **end >= start)
            .map_or(start, |(start, _)| *start);
        while let Some((&later, &later_end)) = self.pieces.range(start + 1..end + 1).next() {
            self.pieces.remove(&later);
            end = end.max(later_end);
        }
        let stored = self.pieces.entry(start).or_default();
        *stored = end.max(*stored);
        let end = *stored;
        if self.pieces.len() > MOST_PIECES {
            self.pieces.pop_last();
        }
        end
    }

    fn pass_on(&mut self, data: &[u8]) -> io::Result<()> {
        self.hasher.update(data);
        self.frontier += data.len() as u64;
        if let Destination::Stream(stream) = &mut self.destination {
            stream.write_all(data)
        } else {
            Ok(())
        }
    }

    fn pass_on_stored(&mut self, until: u64) -> io::Result<()> {
        while self.frontier < until {
            let frontier = self.frontier;
            let mut data = vec![0; COPY_BYTES.min((until - self.frontier) as usize)];
            let Some(file) = self.store() else {
                self.frontier = until;
                self.unhashed = true;
                break;
            };
            file.seek(SeekFrom::Start(frontier))?;
            file.read_exact(&mut data)?;
            self.pass_on(&data)?;
        }
        Ok(())
    }

    /// Moves the frontier over holes that nothing will fill.
    fn give_up_before(&mut self, offset: u64) -> io::Result<()> {
        while self.frontier < offset {
            let next = self
                .pieces
                .range(self.frontier..offset)
                .next()
                .map_or(offset..offset, |(&start, &end)| start..end);
            if let Destination::Stream(stream) = &mut self.destination {
                io::copy(&mut io::repeat(0).take(next.start - self.frontier), stream)?;
            }
            self.frontier = next.start;
            self.unhashed = true;
            self.pass_on_stored(next.end)?;
        }
        Ok(())
    }

    /// Writes out what is left. Returns `None` if the user was sent no file.
    pub fn finish(&mut self) -> Result<Option<FileOutcome>> {
        let heard_end = self.pieces.last_key_value().map_or(0, |(_, &end)| end);
        let flushed = match &self.destination {
            Destination::Stream(_) => self.give_up_before(heard_end),
            _ => Ok(()),
        };
        let flushed = flushed.and_then(|()| match &mut self.destination {
            Destination::Stream(stream) => stream.flush(),
            // A PRBS from an earlier transmission may lie beyond the file's end.
            Destination::File(file) if self.is_file => file.set_len(heard_end),
            _ => Ok(()),
        });
        flushed.map_err(|cause| Error::io(format_args!("write {}", self.name), cause))?;
        let length = self.end.map(|(length, _)| length);
        let ends = std::iter::once(0).chain(self.pieces.values().copied());
        let starts = self.pieces.keys().copied().chain(length);
        let missing: Vec<_> = ends
            .zip(starts)
            .map(|(end, start)| end..start)
            .filter(|hole| !hole.is_empty())
            .collect();
        let checkable = self.end.filter(|_| missing.is_empty() && !self.unhashed);
        Ok(self.is_file.then(|| FileOutcome {
            received_bytes: self.pieces.iter().map(|(start, end)| end - start).sum(),
            length,
            heard_end,
            missing,
            digest_matches: checkable
                .map(|(_, digest)| self.hasher.clone().finalize()[..] == digest),
            over_limit: self.over_limit,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::air::payload::block_header;
    use crate::dsp::random::Random;

    fn block(offset: u64, content: Content) -> Vec<u8> {
        let mut bytes = Vec::new();
        Record { looped: true, offset, content }.write(&mut bytes);
        [vec![block_header(BlockKind::RecordStart, 0)], bytes].concat()
    }

    fn reassemble(blocks: &[Vec<u8>], as_stream: bool) -> (Option<FileOutcome>, Vec<u8>) {
        let mut file = tempfile::tempfile().unwrap();
        let twin = file.try_clone().unwrap();
        let destination =
            if as_stream { Destination::Stream(Box::new(twin)) } else { Destination::File(twin) };
        let mut reassembler = Reassembler::new(String::new(), destination, 10_000);
        blocks.iter().for_each(|block| reassembler.push(block).unwrap());
        let outcome = reassembler.finish().unwrap();
        let mut bytes = Vec::new();
        file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
        (outcome, bytes)
    }

    #[test]
    fn overlapping_pieces_in_any_order_give_the_file_and_exactly_its_holes() {
        let mut random = Random::new(7);
        for round in 0..200 {
            let data = random.bytes(300);
            let mut blocks = vec![block(300, Content::End(&Sha256::digest(&data).into()))];
            let mut heard = [false; 300];
            for _ in 0..round / 2 {
                let start = random.below(320).saturating_sub(20);
                let piece = start..(start + 1 + random.below(60)).min(300);
                heard[piece.clone()].fill(true);
                blocks.push(block(start as u64, Content::Data(&data[piece])));
            }
            random.shuffle(&mut blocks);
            let (outcome, bytes) = reassemble(&blocks, round % 2 == 0);
            let outcome = outcome.unwrap();
            assert!(
                outcome
                    .missing
                    .iter()
                    .cloned()
                    .flatten()
                    .eq((0..300).filter(|&i| !heard[i as usize]))
            );
            assert!((0..300).all(|i| {
                bytes.get(i).map_or(!heard[i], |&byte| byte == data[i] * u8::from(heard[i]))
            }));
            assert_eq!(outcome.digest_matches, heard.iter().all(|&heard| heard).then_some(true));
        }
    }

    #[test]
    fn a_wrong_digest_or_a_wild_offset_is_no_success_and_writes_little() {
        let (outcome, _) =
            reassemble(&[block(0, Content::Data(b"abc")), block(3, Content::End(&[0; 32]))], false);
        assert_eq!(
            outcome.map(|outcome| (outcome.is_complete(), outcome.digest_matches)),
            Some((false, Some(false)))
        );
        for as_stream in [false, true] {
            let (outcome, bytes) = reassemble(&[block(1 << 62, Content::Data(b"abc"))], as_stream);
            assert!(outcome.unwrap().over_limit && bytes.is_empty());
        }
    }

    #[test]
    fn random_blocks_never_panic_or_pass_the_limit() {
        let mut random = Random::new(8);
        for round in 0..300 {
            let mut blocks: Vec<_> = (0..50).map(|_| random.bytes(45)).collect();
            for (block, count) in blocks.iter_mut().zip(0..) {
                (block[0], block[1], block[3]) =
                    ([0x40, 0x80][random.below(2)] | count, block[1] % 4, 0);
            }
            assert!(reassemble(&blocks, round % 2 == 0).1.len() <= 10_000);
        }
    }
}
