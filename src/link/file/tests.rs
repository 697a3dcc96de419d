//! Records in any order, and of several files, into each kind of destination.

use std::io::{Read, Seek};

use sha2::{Digest as _, Sha256};

use super::record::{Content, Record};
use super::*;
use crate::air::payload::{BlockKind, block_header};
use crate::dsp::random::Random;
use crate::rx::Discontinuity;

fn record(looped: bool, offset: u64, content: Content) -> Vec<u8> {
    let mut bytes = Vec::new();
    Record { looped, offset, content }.write(&mut bytes);
    [vec![block_header(BlockKind::RecordStart, 0)], bytes].concat()
}

fn block(offset: u64, content: Content) -> Vec<u8> {
    record(true, offset, content)
}

/// One round of a file, in records of 1000 bytes.
fn round(data: &[u8], looped: bool) -> Vec<Vec<u8>> {
    let pieces = data
        .chunks(1000)
        .zip((0..).step_by(1000))
        .map(|(piece, offset)| record(looped, offset, Content::Data(piece)));
    let end = record(looped, data.len() as u64, Content::End(&Sha256::digest(data).into()));
    pieces.chain(vec![end; 3]).collect()
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    File,
    Live,
    Patient,
}

/// An empty block stands for a restart of the transmitter.
fn deliver(blocks: &[Vec<u8>], kind: Kind, limit_bytes: u64) -> (Delivery, Vec<u8>) {
    let mut file = tempfile::tempfile().unwrap();
    let twin = file.try_clone().unwrap();
    let destination = match kind {
        Kind::File => Destination::File(twin),
        Kind::Live => Destination::Stream(Box::new(Outlet::live(Box::new(twin)))),
        Kind::Patient => Destination::Stream(Box::new(Outlet::patient(Box::new(twin)))),
    };
    let mut reassembler = Reassembler::new(String::new(), destination, limit_bytes);
    for block in blocks {
        if block.is_empty() {
            reassembler.break_off(Discontinuity::Restart)
        } else {
            reassembler.push(block).unwrap()
        }
    }
    let delivery = reassembler.finish().unwrap();
    let mut bytes = Vec::new();
    file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
    (delivery, bytes)
}

fn reassemble(blocks: &[Vec<u8>], as_stream: bool) -> (Option<FileOutcome>, Vec<u8>) {
    let (delivery, bytes) =
        deliver(blocks, if as_stream { Kind::Live } else { Kind::File }, 10_000);
    (delivery.main, bytes)
}

const KINDS: [Kind; 3] = [Kind::File, Kind::Live, Kind::Patient];

#[test]
fn any_stretch_of_an_earlier_file_leaves_the_next_one_whole() {
    let mut random = Random::new(5);
    for trial in 0..240 {
        let sizes =
            [[9000, 20_000], [20_000, 9000], [12_000, 12_000], [1_500_000, 3000]][trial % 4];
        let [old, new] = sizes.map(|size| random.bytes(size));
        let stale = round(&old, trial / 4 % 2 == 0);
        let start = random.below(stale.len() - 3) + 1 - usize::from(trial % 5 == 0);
        let stale = &stale[start..stale.len().min(start + 1 + random.below(8))];
        let restart = vec![Vec::new(); trial / 8 % 2];
        let mut fresh = round(&new, trial / 16 % 2 == 0);
        // Without the sign of a restart, a loop may take a round to tell the two apart.
        if restart.is_empty() && trial / 16 % 2 == 0 {
            fresh.extend(round(&new, true));
            fresh.extend(round(&new, true));
        }
        let blocks = [stale, &restart, &fresh].concat();
        for kind in KINDS {
            let (delivery, bytes) = deliver(&blocks, kind, 1 << 30);
            assert!(bytes[delivery.stray_bytes as usize..] == new, "trial {trial}, {kind:?}");
            assert_eq!(delivery.main.unwrap().digest_matches, Some(true));
            assert!(delivery.stray_bytes == 0 || kind == Kind::Live, "trial {trial}");
        }
    }
}

#[test]
fn the_start_of_the_same_file_in_front_of_it_changes_nothing() {
    let data = Random::new(1).bytes(2_000_000);
    let whole = round(&data, false);
    for kind in KINDS {
        let (delivery, bytes) = deliver(&[&whole[..1500], &whole].concat(), kind, 1 << 30);
        assert!(bytes == data && delivery.is_exact() && delivery.count == 1, "{kind:?}");
    }
}

#[test]
fn a_file_that_is_sent_again_fills_its_holes() {
    let data = Random::new(2).bytes(10_000);
    let whole = round(&data, false);
    let blocks = [&whole[..3], &whole[5..], &[Vec::new()], &whole[2..7]].concat();
    for kind in [Kind::File, Kind::Patient] {
        let (delivery, bytes) = deliver(&blocks, kind, 1 << 30);
        assert!(bytes == data && delivery.is_exact() && delivery.count == 1, "{kind:?}");
    }
}

#[test]
fn of_many_files_the_first_whole_one_is_kept_and_all_are_listed_in_order() {
    let files: Vec<Vec<u8>> =
        (1..10).map(|seed| Random::new(seed).bytes(2000 + seed as usize)).collect();
    let mut blocks: Vec<_> =
        files.iter().chain(&files[3..4]).flat_map(|file| round(file, false)).collect();
    blocks.remove(1);
    for kind in [Kind::File, Kind::Patient] {
        let (delivery, bytes) = deliver(&blocks, kind, 1 << 30);
        assert!(bytes == files[1]);
        assert_eq!((delivery.count, delivery.whole_count), (9, 8));
        assert!(delivery.files.iter().map(|file| file.length.unwrap()).eq(2001..2010));
    }
}

#[test]
fn the_test_pattern_stops_at_the_limit_and_stays_out_of_a_file() {
    let pattern = vec![[vec![block_header(BlockKind::Prbs, 0)], vec![7; 400]].concat(); 5];
    for kind in KINDS {
        let (delivery, bytes) = deliver(&pattern, kind, 1000);
        assert!(bytes == [7; 1000] && delivery.pattern_is_cut && delivery.main.is_none());
        let (delivery, bytes) =
            deliver(&[&pattern[..], &round(b"abc", false)].concat(), kind, 5000);
        assert_eq!(delivery.stray_bytes, if kind == Kind::Live { 2000 } else { 0 });
        assert_eq!(&bytes[delivery.stray_bytes as usize..], b"abc");
    }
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
            outcome.missing.iter().cloned().flatten().eq((0..300).filter(|&i| !heard[i as usize]))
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

#[test]
fn only_the_file_that_is_being_sent_counts_as_delivered() {
    let mut reassembler = Reassembler::new(String::new(), Destination::Nowhere, 5000);
    for (seed, bytes, is_whole) in [(1, 3000, true), (2, 9000, false), (3, 100, true)] {
        reassembler.break_off(Discontinuity::Restart);
        for block in round(&Random::new(seed).bytes(bytes), false) {
            reassembler.push(&block).unwrap();
        }
        assert_eq!(reassembler.has_current_file(), is_whole, "{bytes}");
    }
}
