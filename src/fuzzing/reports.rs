//! Feedback reports, and the scheduler that hears them.

use std::io::{self, Read};
use std::sync::LazyLock;

use super::input::{Input, bits_of, bytes_of, piece, settings};
use crate::air::feedback::{AckWord, Cqi, Report, SUB_BAND_SUBCARRIERS};
use crate::air::{Design, SubframeTime};
use crate::coding::bits::Bits;
use crate::coding::crc::{CRC16_BITS, append_crc16};
use crate::link::LinkSender;
use crate::link::feedback::Feedback;
use crate::link::file::FileSource;
use crate::link::messages::{MessageSender, Service};
use crate::link::scheduler::SchedulerSettings;
use crate::tx::TxSubframe;

/// They are narrow, as most of the time goes into making subframes.
const SCHEDULED_CELLS: [&str; 5] = [
    "cell.bandwidth = 1.25\nscheduler = { link_adaptation = true, transmissions = 4 }",
    "cell.bandwidth = 2.5\nuser = [{}, {}, {}]\nscheduler = { grants = 1, transmissions = 2 }",
    "cell = { scheme = 'dvrb', bandwidth = 2.5 }\nuser = [{}, {}]\n\
     scheduler = { kind = 'proportional-fair', link_adaptation = true, transmissions = 8 }",
    "cell = { scheme = 'rs-split', bandwidth = 2.5 }\nuser = [{}, {}]\n\
     scheduler = { kind = 'proportional-fair', link_adaptation = true }",
    "cell.scheme = 'drch-lrch'\nscheduler = { link_adaptation = true, transmissions = 3 }",
];
/// It is long enough for the scheduler to notice a silence.
const MAX_SUBFRAMES: u64 = 600;
const SENT_FILE_BYTES: u64 = 3000;
const PATIENCE_SUBFRAMES: u64 = 100;

static SCHEDULED: LazyLock<[(Design, SchedulerSettings); SCHEDULED_CELLS.len()]> =
    LazyLock::new(|| {
        SCHEDULED_CELLS.map(settings).map(|cell| (cell.cell.design, cell.scheduler.unwrap()))
    });

/// Gives `bytes` a good CRC. What is then read as a report is written the same.
fn read_report(bytes: &[u8]) -> Option<Report> {
    let mut bits = bits_of(bytes);
    append_crc16(&mut bits, 0);
    let mut sealed = bytes_of(bits.clone());
    let report = Report::read(&sealed, &mut bits)?;
    let mut written = Vec::new();
    report.write(&mut bits, &mut written);
    assert_eq!(Report::read(&written, &mut bits), Some(report));
    // The last byte may end in padding.
    let fields = ..bytes.len() - 1;
    assert_eq!((written.len(), &written[fields]), (sealed.len(), &bytes[fields]));
    sealed[usize::from(report.user_id) % bytes.len()] ^= 1;
    assert_eq!(Report::read(&sealed, &mut bits), None);
    Some(report)
}

/// Two bytes of choices, and then pieces: one byte is a number of subframes to send, two are a word
/// of acknowledgements, and more are a report without its CRC. Whatever the scheduler hears, it
/// goes on, and counts no block twice.
pub fn check(input: &[u8]) {
    let mut input = Input(input);
    let (design, settings) = &SCHEDULED[input.byte() % SCHEDULED.len()];
    let mut sender = LinkSender::new(design, Some(settings)).unwrap();
    let services = [
        None,
        Some(Service::File { patience: Some(PATIENCE_SUBFRAMES) }),
        Some(Service::Packets { queue: PATIENCE_SUBFRAMES }),
    ];
    if let Some(service) = input.pick(&services) {
        let file = FileSource::once(String::new(), Box::new(io::repeat(1).take(SENT_FILE_BYTES)));
        *sender.payload(0) = Box::new(MessageSender::new(Box::new(file), service, true, 0));
    }
    let mut subframe = TxSubframe::default();
    let mut new_blocks = 0;
    while let Some(piece) = input.piece() {
        if let &[count] = piece {
            for _ in 0..u64::from(count).min(MAX_SUBFRAMES - sender.subframes()) {
                sender.next(&mut subframe).unwrap();
                for block in subframe.blocks.iter() {
                    assert!(usize::from(block.grant.harq.attempt) < settings.transmissions);
                    new_blocks += u64::from(block.grant.harq.attempt == 0);
                }
            }
        } else if let Ok(word) = piece.try_into() {
            sender.hear(Feedback::Acks(AckWord(u16::from_be_bytes(word))));
        } else if let Some(report) = read_report(piece) {
            // As an age, the time stays plausible when what comes before it changes.
            let age = report.newest.count() as i64;
            let report = Report { newest: sender.time().plus(-age), ..report };
            let is_ours = report.cell_id == design.cell.id
                && design.users.iter().any(|user| user.id == report.user_id);
            assert!(!sender.hear(Feedback::of_report(report)) || (is_ours && age > 0));
        }
    }
    let counts = (0..design.users.len()).map(|user| sender.scheduler().unwrap().counts(user));
    let ended = counts.map(|counts| counts.acknowledged_blocks + counts.failed_blocks);
    assert!(ended.sum::<u64>() <= new_blocks);
}

/// For each cell and payload, users who report good and bad blocks.
pub fn seeds() -> Vec<Vec<u8>> {
    const OUTCOMES: [u64; 4] = [u64::MAX, 0xeeee_eeee_eeee_eeee, 0xaaaa_aaaa_aaaa_aaaa, 0x1b1b];
    const SUBFRAMES: u8 = 6;
    let mut seeds = Vec::new();
    for (cell, (design, _)) in (0..).zip(SCHEDULED.iter()) {
        let mut pieces = Vec::new();
        for (round, outcomes) in OUTCOMES.into_iter().enumerate() {
            let report = Report {
                cell_id: design.cell.id,
                user_id: design.users[round % design.users.len()].id,
                newest: SubframeTime::new(0, 2),
                has_file: false,
                outcomes,
                sub_bands: design.cell.subcarriers() / SUB_BAND_SUBCARRIERS,
                cqis: std::array::from_fn(|band| Cqi::of((5 * round + band) as f64)),
            };
            let mut bytes = Vec::new();
            report.write(&mut Bits::default(), &mut bytes);
            bytes.truncate(bytes.len() - CRC16_BITS / 8);
            let newest = SubframeTime::new(0, usize::from(SUBFRAMES) * (round + 1) - 1);
            let word = AckWord::of(&Report { newest, ..report }).0.to_be_bytes();
            pieces.extend([&[SUBFRAMES][..], &bytes, &word, &word].map(piece).concat());
        }
        seeds.extend((0..3).map(|payload| [&[cell, payload], &pieces[..]].concat()));
    }
    seeds
}
