//! A user's blocks, with the segments and the records in them.

use sha2::{Digest as _, Sha256};

use super::input::{Input, piece};
use crate::air::payload::{BlockKind, block_header};
use crate::air::segment::{
    Header, LONGEST_MESSAGE, MessageKind, Segment, SegmentWriter, Segments, WINDOW_MESSAGES,
};
use crate::link::file::{Destination, Outlet, Reassembler};
use crate::link::{Demultiplexer, PacketSink};

const FILE_LIMITS: [u64; 2] = [20_000, 300];

struct Packets;

impl PacketSink for Packets {
    fn send(&mut self, packet: &[u8]) -> bool {
        assert!(packet.len() <= LONGEST_MESSAGE);
        !packet.is_empty()
    }
}

/// A block's segments keep to their limits, and read the same once they are written anew.
fn check_segments(block: &[u8]) {
    let Some((header, segments)) = Segments::read(block) else { return };
    let segments = Vec::from_iter(segments);
    let mut copy = [block, block].concat();
    let mut writer = SegmentWriter::new(header, &mut copy[1..]).unwrap();
    for &segment in &segments {
        assert!(segment.distance < WINDOW_MESSAGES);
        assert!(segment.offset + segment.bytes.len() <= LONGEST_MESSAGE);
        assert_eq!(writer.write(segment), Some(segment.bytes.len()));
    }
    writer.finish();
    let read = Segments::read(&copy).map(|(header, read)| (header, Vec::from_iter(read)));
    assert_eq!(read, Some((header, segments)));
}

/// Three bytes of choices, and then pieces, which are one user's blocks. No output grows past the
/// limit, and one that is called exact has the file's length.
pub fn check(input: &[u8]) {
    let mut input = Input(input);
    let output = tempfile::tempfile().unwrap();
    let twin = output.try_clone().unwrap();
    let destinations: [fn(std::fs::File) -> Destination; 4] = [
        Destination::File,
        |file| Destination::Stream(Box::new(Outlet::live(Box::new(file)))),
        |file| Destination::Stream(Box::new(Outlet::patient(Box::new(file)))),
        |_| Destination::Nowhere,
    ];
    let destination = input.pick(&destinations)(twin);
    let is_kept = !matches!(destination, Destination::Nowhere);
    let limit_bytes = input.pick(&FILE_LIMITS);
    let packet_sink = input.flag().then(|| Box::new(Packets) as Box<dyn PacketSink>);
    let files = Reassembler::new(String::new(), destination, limit_bytes);
    let mut demultiplexer = Demultiplexer::new(files, packet_sink);
    while let Some(block) = input.piece() {
        check_segments(block);
        demultiplexer.push(block).unwrap();
    }
    let delivery = demultiplexer.finish().unwrap();
    drop(demultiplexer);
    let written = output.metadata().unwrap().len();
    assert!(written <= limit_bytes + delivery.stray_bytes, "{written} {delivery:?}");
    assert!(delivery.whole_count <= delivery.count);
    for file in delivery.files.iter().chain(&delivery.main) {
        assert!(file.received_bytes <= limit_bytes, "{file:?}");
        assert!(file.missing.iter().all(|gap| !gap.is_empty()), "{file:?}");
        assert!(file.missing.is_sorted_by(|gap, next| gap.end < next.start), "{file:?}");
    }
    if let Some(file) = delivery.main.as_ref().filter(|_| is_kept && delivery.is_exact()) {
        assert_eq!(Some(written), file.length, "{delivery:?}");
    }
}

/// A short file's records, as `docs/air-interface.md` has them.
fn records(file: &[u8], is_looped: bool) -> Vec<Vec<u8>> {
    const DATA_BYTES: usize = 8;
    let flags = 2 * u8::from(is_looped);
    let data = file.chunks(DATA_BYTES).enumerate().map(|(index, data)| {
        [&[flags, (index * DATA_BYTES) as u8, 0, data.len() as u8], data].concat()
    });
    data.chain([[&[flags + 1, file.len() as u8], &Sha256::digest(file)[..]].concat()]).collect()
}

/// Each half of each message in a block of its own.
fn in_segments(messages: &[Vec<u8>], header: Header) -> Vec<Vec<u8>> {
    const HEADERS_BYTES: usize = 9;
    let mut blocks = Vec::new();
    for (distance, message) in messages.iter().enumerate() {
        let (front, back) = message.split_at(message.len() / 2);
        for (offset, bytes, is_last) in [(front.len(), back, true), (0, front, false)] {
            let mut block = vec![block_header(BlockKind::Other, 0); HEADERS_BYTES + bytes.len()];
            let mut writer = SegmentWriter::new(header, &mut block[1..]).unwrap();
            writer.write(Segment { distance, offset, is_last, bytes });
            writer.finish();
            blocks.push(block);
        }
    }
    blocks
}

/// Files as records and as messages, and packets, for each destination.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut transfers = Vec::new();
    for is_repeated in [false, true] {
        let files = [&b"the first file's bytes"[..], b"another", b""];
        let records = files.map(|file| records(file, is_repeated)).concat();
        let in_blocks = records.iter().flat_map(|record| {
            let (front, back) = record.split_at(record.len() / 2);
            let start = [&[block_header(BlockKind::RecordStart, 0)], front].concat();
            [start, [&[block_header(BlockKind::RecordContinuation, 1)], back].concat()]
        });
        transfers.push(Vec::from_iter(in_blocks));
        let whole = |record: &Vec<u8>| {
            [&[block_header(BlockKind::RecordStart, 0)], record.as_slice()].concat()
        };
        transfers.push(records.iter().chain(&records).skip(1).map(whole).collect());
        for kind in [MessageKind::Packet, MessageKind::Record] {
            let header = Header { kind, is_resent: is_repeated, oldest: 1 };
            transfers.push(in_segments(&records, header));
        }
    }
    let mut seeds = Vec::new();
    for blocks in transfers {
        let pieces = Vec::from_iter(blocks.iter().flat_map(|block| piece(block)));
        seeds.extend((0..4).map(|choice| [&[choice, 0, choice], &pieces[..]].concat()));
    }
    seeds
}
