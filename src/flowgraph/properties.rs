//! Two promises, tried on random input: a perfect channel loses nothing, and every job ends.

use std::path::Path;

use super::Flowgraph;
use crate::Capture;
use crate::dsp::mixer::mix;
use crate::dsp::random::Random;
use crate::dsp::{Complex32, ZERO, vector};
use crate::error::ErrorKind;
use crate::grid::Bandwidth;
use crate::rx::work_limit;
use crate::schemes::properties::{pick, random_scheme, rounds};
use crate::units::power_from_db;

/// Narrow cells come more often, as they take less time.
const BANDWIDTHS: [usize; 11] = [0, 0, 0, 0, 1, 1, 2, 2, 3, 4, 5];
const MCS: [&str; 7] =
    ["qpsk-1/8", "qpsk-1/3", "qpsk-1/2", "qpsk-1/2", "16qam-3/4", "64qam-1/2", "64qam-5/6"];

fn random_payload(random: &mut Random, longest: usize) -> Vec<u8> {
    let length = pick(random, &[0, 1, 3, 40, longest, longest]);
    match random.below(4) {
        0 => random.bytes(length),
        1 => vec![pick(random, &[b'a', 0x55, 0xff]); length],
        _ => vec![0; length],
    }
}

/// A share of the cell, down to the least that its scheme can name.
fn random_share(random: &mut Random, resource: &str) -> String {
    let is_smallest = random.below(2) == 0;
    match resource.split_once(':') {
        Some(("tone", tones)) if is_smallest => {
            let first: usize = tones.split('-').next().unwrap().parse().unwrap();
            format!("tone:{first}-{}", first + random.below(10))
        }
        Some(("dvrb", _)) if is_smallest => format!("dvrb:{}", 1 + random.below(12)),
        _ => resource.to_owned(),
    }
}

/// A loopback's text, and each user's payload. User n reads `n.in` and writes `n.out`.
fn random_link(random: &mut Random, folder: &Path) -> (String, Vec<Vec<u8>>) {
    let bandwidth = Bandwidth::ALL[pick(random, &BANDWIDTHS)];
    let (options, mut resources) = random_scheme(random, bandwidth.subcarriers());
    random.shuffle(&mut resources);
    let cell_id = random.below(2) * random.below(504);
    let cp = pick(random, &["short", "short", "long"]);
    let mut text = format!(
        "threads = 1\n[rx]\n[cell]\nbandwidth = {}\nid = {cell_id}\ncp = '{cp}'\n{options}\n",
        bandwidth.mhz()
    );
    let is_scheduled = random.below(3) == 0;
    if is_scheduled {
        text += &format!(
            "[scheduler]\nkind = '{}'\nlink_adaptation = {}\ntransmissions = {}\nload = {}\n",
            pick(random, &["fixed", "round-robin", "proportional-fair"]),
            pick(random, &[false, true]),
            pick(random, &[1, 1, 4]),
            pick(random, &[1.0, 1.0, 0.3]),
        );
    } else {
        text += &format!("repeats = {}\n", pick(random, &[0, 0, 0, 2]));
    }
    let users = pick(random, &[1, 1, 2, 3]).min(resources.len());
    let takes_all = (users == 1 || is_scheduled) && random.below(2) == 0;
    let id_step = pick(random, &[1, 1, 20_000]);
    let mut payloads = Vec::new();
    for (user, resource) in resources.iter().take(users).enumerate() {
        let path = folder.join(user.to_string()).display().to_string();
        let mcs = pick(random, &MCS);
        text += &format!(
            "[[user]]\nid = {}\nmcs = '{mcs}'\ninput = '{path}.in'\noutput = '{path}.out'\n",
            user * id_step
        );
        let share = random_share(random, resource);
        match random.below(4) {
            _ if takes_all => {}
            0 if !is_scheduled => text += &format!("schedule = ['{share}', '', '{share}']\n"),
            _ => text += &format!("resources = '{share}'\n"),
        }
        // Over a frame of a whole cell has zeros meet every scrambler seed.
        let longest = if takes_all { 20 * bandwidth.subcarriers() } else { 100 };
        payloads.push(random_payload(random, longest));
    }
    (text, payloads)
}

/// Returns false if the cell was refused.
fn delivers(seed: u64) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let file = |user: usize, end: &str| folder.path().join(format!("{user}.{end}"));
    let (text, payloads) = random_link(&mut Random::new(seed), folder.path());
    for (user, payload) in payloads.iter().enumerate() {
        std::fs::write(file(user, "in"), payload).unwrap();
    }
    let report = match Flowgraph::from_toml(&text).unwrap().run() {
        Err(error) if error.kind() == ErrorKind::Config => return false,
        outcome => outcome.unwrap(),
    };
    let lengths = Vec::from_iter(payloads.iter().map(Vec::len));
    let (sent, received) = report.tx.as_ref().zip(report.rx.as_ref()).unwrap();
    // That one is given before anything is sent, and is about the margin against noise.
    let sent_warnings = sent.warnings.iter().filter(|warning| warning.code != "weak_format");
    let warnings = Vec::from_iter(sent_warnings.chain(&received.warnings));
    let context = format!("seed {seed}, payloads of {lengths:?} bytes, {warnings:?}\n{text}");
    assert!(report.is_success() && warnings.is_empty(), "{context}");
    assert!(received.users.iter().all(|user| user.blocks_ok == user.blocks), "{context}");
    for (user, payload) in payloads.iter().enumerate() {
        assert!(std::fs::read(file(user, "out")).unwrap() == *payload, "user {user}, {context}");
    }
    true
}

#[test]
fn any_accepted_cell_delivers_any_payload_over_a_perfect_channel() {
    let cells = rounds(60);
    let accepted = (0..2 * cells as u64).filter(|&seed| delivers(seed)).take(cells).count();
    assert_eq!(accepted, cells, "over half of the cells were refused");
}

/// Our own cell with a radio's faults, and LTE cells of both duplex modes.
const CAPTURES: [&str; 4] = [
    "captures/hello",
    "tests/data/lte/tdd-long-prefix_3.84Msps.cs8.xz",
    "tests/data/lte/tdd-long-prefix_3.84Msps.cs8.xz",
    "tests/data/lte/fdd-4-ports_1.92Msps.cs8.xz",
];
/// A job may read its input this many times over, for all its searches, retries and locks.
const MAX_READINGS: i64 = 40;
/// Under this seed, a lock on the TDD cell is lost before the subframe that holds its PSS.
const EARLY_LOSS_SEED: u64 = 73;

fn read_capture(path: &str) -> (Vec<Complex32>, f64) {
    let mut capture = Capture::open(path).unwrap();
    let mut samples = Vec::new();
    let mut block = Vec::new();
    while capture.read(&mut block).unwrap() {
        samples.extend(&block);
    }
    (samples, capture.rate_hz())
}

/// Does to a random stretch one of the things that radios and disks do.
fn damage(samples: &mut Vec<Complex32>, random: &mut Random) {
    let power = vector::energy(samples) / samples.len() as f32;
    let start = random.below(samples.len());
    let stretch = start..samples.len().min(start + 1 + random.below(samples.len() / 2));
    match random.below(8) {
        0 => {
            // Cells are found and lost again between about these levels.
            let noise_db = 3.0 + 12.0 * random.uniform();
            random.add_noise(samples, power * power_from_db(noise_db) as f32);
        }
        1 => samples[stretch].fill(ZERO),
        2 => _ = samples.drain(stretch),
        3 => _ = samples.splice(start..start, samples[stretch].to_vec()),
        4 => {
            let gain = pick(random, &[1e-3, 0.2, 30.0]);
            samples[stretch].iter_mut().for_each(|sample| *sample *= gain);
        }
        5 => random.add_noise(&mut samples[stretch], 100.0 * power),
        6 => {
            let tail = samples[start..].to_vec();
            mix(&tail, 1.0.into(), 0.01 * random.uniform(), &mut samples[start..]);
        }
        _ => samples[start..].iter_mut().for_each(|sample| *sample = sample.conj()),
    }
}

#[test]
fn every_job_on_damaged_samples_ends_within_a_bound_of_work() {
    let captures = CAPTURES.map(read_capture);
    for seed in (0..rounds(4) as u64).chain([EARLY_LOSS_SEED]) {
        let random = &mut Random::new(seed);
        let (mut samples, rate_hz) = captures[seed as usize % captures.len()].clone();
        (0..1 + random.below(3)).for_each(|_| damage(&mut samples, random));
        let jobs: [fn(Flowgraph) -> bool; 3] =
            [|job| job.run().is_ok(), |job| job.scan().is_ok(), |job| job.lte().is_ok()];
        for (index, job) in jobs.into_iter().enumerate() {
            println!("seed {seed}, job {index}");
            let mut flowgraph = Flowgraph::from_toml("threads = 1").unwrap();
            flowgraph.read_slice(samples.clone(), rate_hz);
            let limit = MAX_READINGS * samples.len() as i64;
            let (is_ok, work) = work_limit::within(limit, || job(flowgraph));
            assert!(is_ok && work > 0);
        }
    }
}
