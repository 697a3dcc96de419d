//! Properties of random cells, and control messages made of random bits.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::air::mib::{Decoded, MibCodec};
use crate::air::signalling::{ControlReport, Received};
use crate::air::{Allocation, Design, Downlink, SubframeTime, SystemInfo};
use crate::coding::bits::Bits;
use crate::config::{Document, Settings};
use crate::dsp::random::Random;
use crate::dsp::scatter::{gather, scatter};
use crate::dsp::{Complex32, ZERO};
use crate::grid::{Bandwidth, Canvas, Plan};
use crate::link::LinkSender;
use crate::tx::TxSubframe;

pub fn pick<T: Copy>(random: &mut Random, items: &[T]) -> T {
    items[random.below(items.len())]
}

fn shuffled(random: &mut Random, count: usize) -> Vec<usize> {
    let mut items: Vec<usize> = (0..count).collect();
    random.shuffle(&mut items);
    items
}

/// A scheme's options, and some of its resources that do not overlap.
pub fn random_scheme(random: &mut Random, width: usize) -> (String, Vec<String>) {
    let name = |kind: &str, count: usize| {
        (0..count).map(|index| format!("{kind}:{index}")).collect::<Vec<_>>()
    };
    let series = |random: &mut Random, n| {
        if random.below(2) == 0 {
            format!("series = {:?}", shuffled(random, n))
        } else {
            String::new()
        }
    };
    match random.below(7) {
        5 => ("scheme = 'lte-r8'".to_owned(), name("vrb", width / 19)),
        6 => (
            "scheme = 'latin-square'".to_owned(),
            (0..width / 25)
                .map(|group| format!("tone:{}-{}", 20 * group, 20 * group + 19))
                .collect(),
        ),
        0 => {
            let unit = pick(random, &[3, 5]);
            (
                format!(
                    "scheme = 'rs-subchannel'\nunit = {unit}\n{}",
                    series(random, width / 5 / unit)
                ),
                name("subchannel", width / 5 / unit),
            )
        }
        1 => (
            format!("hop = {}\n{}", random.below(99), series(random, width / 15)),
            name("pattern", width / 15),
        ),
        2 => (
            format!("scheme = 'rs-split'\n{}", series(random, width / 25)),
            [name("pattern-l", width / 25), name("pattern-d", width / 25)].concat(),
        ),
        3 => {
            let pilots = pick(random, &["fdm", "scattered"]);
            let control = pick(random, &["auto", "paper", "strong"]);
            let sequence = if random.below(2) == 0 {
                format!("sequence = {:?}", &shuffled(random, 2000)[..7])
            } else {
                String::new()
            };
            let bands = name(&format!("lrch:{}", width / 75), width / 75);
            let halves =
                bands.iter().flat_map(|band| [format!("{band}:0"), format!("{band}:1")]).collect();
            let combs =
                ["drch:17:0", "drch:17:1-2", "drch:34:3", "drch:68:20"].map(str::to_owned).to_vec();
            let options = format!(
                "scheme = 'drch-lrch'\npilots = '{pilots}'\ncontrol = '{control}'\ngroup = 4\ndhich = {}\n{sequence}",
                random.below(3)
            );
            (options, [combs, if random.below(2) == 0 { bands } else { halves }].concat())
        }
        _ => {
            let [rounding, hopping, signalling] = [
                &["ceil", "round", "floor"][..],
                &["none", "shift", "reverse", "both", "cell"],
                &["joint", "inline", "compact"],
            ]
            .map(|words| pick(random, words));
            let options = format!(
                "scheme = 'dvrb'\nrounding = '{rounding}'\nhopping = '{hopping}'\nshift = {}\nsignalling = '{signalling}'",
                random.below(40)
            );
            (
                options,
                (0..4)
                    .map(|_| format!("dvrb:{}", 1 + random.below(width / 6)))
                    .chain(name("lvrb", width / 75))
                    .collect(),
            )
        }
    }
}

/// It may not fit its control channels.
fn random_design(seed: u64) -> Design {
    let random = &mut Random::new(seed);
    let bandwidth = pick(random, &Bandwidth::ALL);
    let (options, mut resources) = random_scheme(random, bandwidth.subcarriers());
    let id = random.below(504);
    let cp = pick(random, &["short", "long"]);
    let repeats = pick(random, &[0, 0, 0, 2]);
    let mut text = format!(
        "[cell]\nbandwidth = {}\nid = {id}\ncp = '{cp}'\nrepeats = {repeats}\n{options}\n",
        bandwidth.mhz()
    );
    let steps = 1 + random.below(3);
    let mut schedules = vec![vec![Vec::new(); steps]; 1 + random.below(4)];
    for step in 0..steps {
        random.shuffle(&mut resources);
        for (index, resource) in resources.iter().take(1 + random.below(6)).enumerate() {
            let user = index % schedules.len();
            schedules[user][step].push(resource.clone());
        }
    }
    for (schedule, id) in schedules.iter().zip(shuffled(random, 9)) {
        let schedule: Vec<String> = schedule.iter().map(|step| step.join("+")).collect();
        text += &format!(
            "[[user]]\nid = {}\nmcs = '{}'\nschedule = {schedule:?}\n",
            8000 * id,
            pick(random, &["qpsk-1/3", "qpsk-1/2", "16qam-3/4", "64qam-5/6"])
        );
    }
    Settings::read(&Document::parse(&text, "random").unwrap(), &Schemes::default())
        .unwrap()
        .cell
        .design
}

fn two_frames(design: &Design) -> Vec<TxSubframe> {
    let mut source = LinkSender::new(design, None).unwrap();
    let mut subframes: Vec<TxSubframe> = (0..40).map(|_| TxSubframe::default()).collect();
    subframes.iter_mut().for_each(|subframe| source.next(subframe).unwrap());
    subframes
}

/// What a receiver makes of the first frame, knowing only what the preamble tells.
fn downlink_from_the_air(design: &Design, frame: &[TxSubframe]) -> Downlink {
    let cell = &design.cell;
    let centre = frame[0]
        .grid
        .chunks(cell.subcarriers())
        .flat_map(|symbol| &symbol[cell.subcarriers() / 2 - 36..][..72]);
    let Some(Decoded::Known { mib, frame: 0 }) =
        MibCodec::new(cell.id, cell.cp).read(&centre.copied().collect::<Vec<_>>())
    else {
        panic!("no master block")
    };
    let mut broadcast = Schemes::default().broadcast(&mib).unwrap();
    let mut bits = Bits::default();
    frame.iter().for_each(|subframe| broadcast.accumulate(subframe.time, &subframe.grid));
    assert!(broadcast.decode(&mut bits, &mut ControlReport::default()));
    Downlink::new(mib, SystemInfo::read(&bits, &mib, &Schemes::default()).unwrap()).unwrap()
}

fn config() -> Config {
    Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_global_rejects: 300,
        ..Config::default()
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn no_bin_has_two_owners_and_demapping_inverts_mapping(seed: u64) {
        let built = random_design(seed).build();
        prop_assume!(built.is_ok());
        let (mut downlink, steps) = built.unwrap();
        for (step, subframe) in steps.iter().flat_map(|step| [(step, 0), (step, 1)]) {
            let mut allocation = step.clone();
            let first = subframe == 0;
            downlink.settle(SubframeTime::new(0, subframe), &mut allocation);
            let plan = downlink.plan(&allocation, SubframeTime::new(0, subframe)).unwrap();
             let layout = &downlink.layout;
            let users: Vec<_> = (0..allocation.grants.len()).map(|user| plan.user_bins(user)).collect();
            // In subframe 0 the control list holds the preamble and the master block.
            let control = downlink.control_uses(&allocation, first).unwrap().into_iter().flat_map(|entry| entry.bins);
            let mut all: Vec<_> = layout.pilots.iter().copied().filter(|&bin| layout.is_open(bin, first)).chain(control).chain(users.concat()).collect();
            all.sort_unstable();
            prop_assert!(all.windows(2).all(|pair| pair[0] < pair[1]) && users.iter().all(|bins| bins.is_sorted()));
            let mut grid = vec![ZERO; downlink.info.cell.bins()];
            let mut read = Vec::new();
            let sent: Vec<_> = users.iter().map(|bins| Random::new(bins.len() as u64 ^ seed).noise(bins.len())).collect();
            users.iter().zip(&sent).for_each(|(bins, symbols)| scatter(symbols, bins, &mut grid));
            for (bins, symbols) in users.iter().zip(&sent) {
                gather(&grid, bins, &mut read);
                prop_assert_eq!(&read, symbols);
            }
        }
    }

    #[test]
    fn rotating_a_pattern_gives_the_bins_that_sorting_does(seed: u64) {
        let built = random_design(seed).build();
        prop_assume!(built.is_ok());
        let (downlink, steps) = built.unwrap();
        let SystemInfo { cell, scheme, .. } = &downlink.info;
        for (step, first) in steps.iter().flat_map(|step| [(step, false), (step, true)]) {
            let mut canvas = Canvas::new(cell);
            scheme.assign(cell, &step.requests, &mut canvas).unwrap();
            let mut untold = canvas.clone();
            untold.hopping = Default::default();
            let [rotated, sorted] = [canvas, untold].map(|mut canvas| {
                let mut plan = Plan::default();
                plan.rebuild(&mut canvas, step.grants.len(), &downlink.layout, first);
                plan
            });
            prop_assert!(rotated == sorted);
        }
    }

    #[test]
    fn the_map_rebuilt_from_signalling_is_the_transmitters(seed: u64) {
        let design = random_design(seed);
        prop_assume!(design.build().is_ok());
        let sent = two_frames(&design);
        let mut heard = downlink_from_the_air(&design, &sent[..20]);
        let mut allocation = Allocation::default();
        let sinrs = vec![1.0; design.cell.bins()];
        for (count, subframe) in sent.iter().enumerate() {
            heard.signalling.receive(subframe.time, Received { matched: &subframe.grid, sinrs: &sinrs }, &mut allocation, &mut ControlReport::default());
            heard.settle(subframe.time, &mut allocation);
            let plan = heard.plan(&allocation, subframe.time).unwrap();
            // Fixed grants may take a frame to come together.
            for block in subframe.blocks.iter().filter(|_| count >= 20 || !heard.info.fixed) {
                let user = allocation.index_of(block.grant.user_id).unwrap();
                prop_assert_eq!(plan.user_bins(user), subframe.plan.as_ref().unwrap().user_bins(block.user));
                prop_assert_eq!((allocation.grants[user].mcs, allocation.grants[user].harq.attempt), (block.grant.mcs, block.grant.harq.attempt));
            }
        }
    }

    /// A hostile or damaged broadcast: bits of a real one are flipped behind its CRC.
    #[test]
    fn corrupt_control_messages_never_panic(seed: u64) {
        let built = random_design(seed).build();
        prop_assume!(built.is_ok());
        let (downlink, _) = built.unwrap();
        let mut random = Random::new(seed);
        let true_bits = downlink.info.write();
        let true_mib = downlink.mib;
        let sent = two_frames(&random_design(seed));
        for round in 0..rounds(12) {
            let mut bits = Bits::default();
            let mut mib = true_mib;
            let flips = [0; 3].map(|_| random.below(2 * true_bits.len()));
            true_bits.iter().enumerate().for_each(|(index, bit)| bits.push((bit ^ flips.contains(&index)).into(), 1));
            random.bytes(40).into_iter().for_each(|byte| bits.push(byte.into(), 8));
            if round % 4 == 0 {
                mib.segments = 1 + random.below(128);
                mib.scheme_code = random.below(8);
                mib.wide_broadcast = random.below(2) == 0;
            }
            let broadcast = Schemes::default().broadcast(&mib);
            let heard = broadcast.and_then(|_| Downlink::new(mib, SystemInfo::read(&bits, &mib, &Schemes::default())?));
            let Ok(mut heard) = heard else { continue };
            let (mut allocation, noise): (_, Vec<Complex32>) = (Allocation::default(), random.noise(sent[0].grid.len()));
            for (time, matched) in sent[..3].iter().map(|subframe| (subframe.time, &subframe.grid)).chain([(sent[19].time, &noise)]) {
                heard.signalling.receive(time, Received { matched, sinrs: &vec![1.0; matched.len()] }, &mut allocation, &mut ControlReport::default());
                heard.settle(time, &mut allocation);
                if let Ok(plan) = heard.plan(&allocation, time) {
                    prop_assert!((0..allocation.grants.len()).flat_map(|user| plan.user_bins(user)).all(|&bin| usize::from(bin) < matched.len()));
                }
            }
        }
    }
}

/// `GRIDWAVE_FUZZ_ROUNDS` makes it a long search.
pub fn rounds(usual: usize) -> usize {
    std::env::var("GRIDWAVE_FUZZ_ROUNDS")
        .ok()
        .and_then(|rounds| rounds.parse().ok())
        .unwrap_or(usual)
}

#[test]
fn the_ccpch_has_four_bins_in_each_of_138_symbols() {
    let document =
        Document::parse("cell = { scheme = 'drch-lrch', bandwidth = 10 }", "test").unwrap();
    let (downlink, _) =
        Settings::read(&document, &Schemes::default()).unwrap().cell.design.build().unwrap();
    let broadcast = downlink.broadcast().unwrap();
    let symbols = |first| broadcast.bins(first).chunk_by(|a, b| a / 600 == b / 600).count();
    assert_eq!(
        (symbols(true) + 19 * symbols(false), broadcast.bins(false).len(), broadcast.frame_bits()),
        (138, 28, 320)
    );
}
