//! The typed library, against the program, outside vectors and closed forms.

use gridwave::turbo::{Decoder, Encoder, Format};
use gridwave::*;

use crate::air::Dice;
use crate::support::*;

/// `third:i` is a third of the band, and moves on by one in each subframe.
struct Thirds;

impl Scheme for Thirds {
    fn name(&self) -> &'static str {
        "thirds"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &["third"]
    }

    fn period_subframes(&self, _: &Cell) -> usize {
        3
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        let width = cell.data_subcarriers() / 3;
        for request in requests {
            for index in request.resource().indices(3)? {
                let first = (index + canvas.subframe() + usize::from(cell.id())) % 3 * width;
                (0..cell.data_symbols())
                    .try_for_each(|symbol| canvas.claim(request, symbol, first..first + width))?;
            }
        }
        Ok(())
    }
}

fn narrow() -> CellConfig {
    CellConfig::new(Bandwidth::Mhz1_25)
}

#[test]
fn an_outside_scheme_is_tested_drawn_compared_timed_and_simulated() -> Result<()> {
    let config = narrow().scheme(Thirds);
    let cell = config.cell()?;
    let mut canvas = Canvas::new(&cell).in_subframe(1);
    Thirds.assign(&cell, &[Request::new(4, Resource::new("third", [1..=1]))], &mut canvas)?;
    assert_eq!([49, 50, 75].map(|position| canvas.owner(5, position)), [None, Some(4), None]);

    // Of three users against three, three pairs in each subframe share all their 150 bins.
    let overlap = Flowgraph::from_cell(&config)?
        .collisions(&CollisionOptions::default().neighbours([1]))?
        .overlap;
    assert_eq!(Vec::from_iter(overlap.pairs), [(0, 3 * 6), (150, 3 * 3)]);

    let config = config.user(User::parse("third:0")).user(User::with_the_rest());
    let flowgraph = Flowgraph::from_cell(&config)?;
    assert_eq!(
        [1, 2, 3].map(|subframe| flowgraph.grid(subframe).unwrap().users[0].bins[0]),
        [[1, 25], [1, 50], [1, 0]]
    );
    let timed = flowgraph.bench(&BenchOptions::default().quick(true))?;
    assert!(
        timed.latencies.len() == 6
            && timed.latencies.iter().all(|row| row.scheme == "thirds" && row.bins == 450)
    );

    let neighbour = ChannelConfig::new().number("neighbour.0.load", 0.4).number("sir_db", 20.0);
    let points = Experiment::new()
        .variant("own", &config)?
        .channel(&neighbour)?
        .snr_db(&[-4.0, 8.0])?
        .blocks(300)?
        .run()?
        .points;
    assert!(points[0].bler > 0.9 && points[1].bler == 0.0 && points[1].blocks >= 300);
    let mut by_name = Experiment::from_toml(
        "cell = { scheme = 'thirds', bandwidth = 1.25 }\nsweep.values = [8]\nsim.blocks = 50",
    )?;
    assert!(by_name.run().is_err());
    assert_eq!(by_name.add_scheme(Thirds)?.run()?.points[0].bler, 0.0);
    Ok(())
}

#[test]
fn each_variant_has_its_own_table() -> Result<()> {
    let with_width = |width: u16| {
        let bins = (1..7).flat_map(|symbol| (0..width).map(move |k| [symbol, k])).collect();
        narrow().scheme(schemes::Table::new(vec![bins]).unwrap())
    };
    let points = Experiment::new()
        .variant("narrow", &with_width(20))?
        .variant("wide", &with_width(75))?
        .snr_db(&[10.0])?
        .blocks(50)?
        .run()?
        .points;
    assert!(points[1].throughput_bps > 3.0 * points[0].throughput_bps && points[0].bler == 0.0);
    Ok(())
}

#[test]
fn pulled_samples_are_the_programs_and_any_cut_of_them_gives_its_report() -> Result<()> {
    let folder = Folder::new();
    let flags = "--scheme dvrb --cell-id 5 --user dvrb:60 --user lvrb:2 --mcs 16qam-1/2 --frames 4";
    let config = CellConfig::new(Bandwidth::Mhz5)
        .scheme(schemes::Dvrb)
        .id(5)
        .mcs(Mcs::new(Modulation::Qam16, 1, 2)?)
        .user(User::holding([Resource::new("dvrb", [60..=60])]))
        .user(User::parse("lvrb:2"));
    let mut transmitter = Transmitter::new(&config)?;
    let mut sent = vec![Complex32::ZERO; 4 * 76_800];
    sent.chunks_mut(1001).try_for_each(|buffer| transmitter.pull(buffer))?;
    assert!(
        sent == folder.transmit(flags) && transmitter.is_done() && transmitter.report().frames == 4
    );

    let mut heard = Vec::new();
    let mut channel = Channel::new(
        &ChannelConfig::new().snr_db(7.0).cfo_hz(20e3).echo(1.0, -9.0, 40.0),
        &config,
        7.68e6,
    )?;
    channel.apply(&sent, &mut heard)?;
    channel.finish(&mut heard)?;
    let expected = folder.receive(&heard, "--rate 7.68M").json();
    for cut in [777, heard.len()] {
        let mut receiver = Receiver::new(&ReceiverConfig::new(7.68e6))?;
        let mut good = 0;
        let mut take = |subframe: Subframe| {
            assert!(
                (subframe.cfo_hz() - 20e3).abs() < 100.0 && (subframe.snr_db() - 7.0).abs() < 2.5
            );
            assert_eq!(
                (subframe.channel().len(), subframe.equalized().len(), subframe.cell_id()),
                (300, 2100, 5)
            );
            for block in subframe.blocks().filter(Block::is_good) {
                let mut again = Vec::new();
                let format = Format::for_bins(block.mcs(), block.bins().len()).unwrap();
                assert!(
                    Decoder::default().decode(format, block.soft_bits(), &mut again).unwrap()
                        && again == block.bytes()
                );
                good += 1;
            }
        };
        heard.chunks(cut).try_for_each(|samples| receiver.push(samples, &mut take))?;
        let report = serde_json::to_value(receiver.finish(&mut take)?).unwrap();
        assert!(
            ["users", "control", "snr_db", "cfo_hz", "cell"]
                .iter()
                .all(|key| report[key] == expected[key])
        );
        assert_eq!(
            f64::from(good),
            (0..2).map(|user| number(&report["users"][user]["blocks_ok"])).sum::<f64>()
        );
        assert!(good > 40);
    }
    Ok(())
}

#[test]
fn the_turbo_chain_gives_the_outside_vectors() -> Result<()> {
    let bytes = |hex: &str| {
        (0..hex.len() / 2)
            .map(|i| u8::from_str_radix(&hex[2 * i..][..2], 16).unwrap())
            .collect::<Vec<_>>()
    };
    let rows: Vec<Vec<&str>> = include_str!("../data/turbo-chain-vectors.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').collect())
        .collect();
    assert_eq!(rows.len(), 28);
    for row in rows {
        let [payload_bits, bits_per_symbol, coded_bits, version] =
            [0, 1, 2, 3].map(|column| row[column].parse::<usize>().unwrap());
        let modulation =
            [Modulation::Qpsk, Modulation::Qam16, Modulation::Qam64][bits_per_symbol / 2 - 1];
        let format = Format::new(payload_bits / 8, coded_bits, modulation)?
            .redundancy_version(version as u8);
        let expected =
            bytes(row[5]).into_iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1));
        assert!(
            Encoder::default()
                .encode(format, &bytes(row[4]))?
                .into_iter()
                .eq(expected.take(coded_bits))
        );
    }
    Ok(())
}

#[test]
fn the_turbo_chain_takes_every_size_that_it_offers_and_combines_transmissions() -> Result<()> {
    let mut dice = Dice(1);
    let mut sizes = 0;
    for bytes in (2..3200).filter(|&bytes| Format::new(bytes, 6 * bytes, Modulation::Qpsk).is_ok())
    {
        // Each transmission alone has fewer bits than the payload.
        let format = Format::new(bytes, 6 * (bytes + 2), Modulation::Qam64)?;
        let payload: Vec<u8> = (0..bytes).map(|_| dice.below(256) as u8).collect();
        let mut decoder = Decoder::default();
        let mut decoded = Vec::new();
        let first_good = [0, 2, 3, 1].iter().position(|&version| {
            let format = format.redundancy_version(version);
            let bits = Encoder::default().encode(format, &payload).unwrap();
            let soft: Vec<i16> =
                bits.iter().map(|&bit| if bit == 0 { i16::MAX } else { i16::MIN }).collect();
            decoder.combine(format, &soft, &mut decoded).unwrap()
        });
        assert!(first_good.is_some_and(|attempt| attempt > 0) && decoded == payload, "{bytes}");
        sizes += 1;
    }
    // TS 36.212 has 188 sizes of a single code block.
    assert!(sizes > 188);
    Ok(())
}

#[test]
fn bad_arguments_are_errors_that_name_the_cause() {
    fn says<T>(outcome: Result<T>, phrase: &str) {
        let message = outcome.err().expect(phrase).to_string();
        assert!(message.contains(phrase), "`{phrase}` is not in: {message}");
    }
    let plan = narrow().planner().unwrap().plan(1).unwrap();
    let mut grid = vec![Complex32::ZERO; plan.grid_len()];
    says(plan.map(&[[Complex32::ONE; 3]], &mut grid), "user 0: 3 symbols were given, and 450");
    says(plan.demap(&grid[1..], &mut [Vec::new()]), "524 bins");
    says(plan.demap(&grid, &mut []), "0 users' lists");
    says(
        ofdm::Ofdm::new(Bandwidth::Mhz5, CyclicPrefix::Long).demodulate(&grid, &mut Vec::new()),
        "3840",
    );
    says(qam::modulate(Modulation::Qam16, &[0; 6]), "8 are needed");
    says(qam::modulate(Modulation::Qpsk, &[0, 255]), "bit 1 is 255");
    says(qam::soft_bits(Modulation::Qpsk, &grid, &[-3.0]), "not decibels");
    says(Format::new(62, 1000, Modulation::Qpsk), "no block of 62 bytes; it has one of 61");
    says(Format::new(usize::MAX, 0, Modulation::Qpsk), "no block");
    says(Format::new(13, 0, Modulation::Qpsk), "0 coded bits");
    says(Format::for_bins(Mcs::default(), 3), "at least 24 bins");
    says(Mcs::new(Modulation::Qpsk, 1, 0), "1/8 to 5/6");
    says(narrow().number_option("unit", 5).cell(), "belongs to rs-subchannel");
    says(narrow().user(User::parse("pattern:5")).planner(), "0 to 4");
    says(Transmitter::shaped(&narrow(), f64::NAN, 0.0), "tx.rate");
    says(Transmitter::new(&narrow()).unwrap().send_file(3, &b""[..]), "no user 3");
    says(Receiver::new(&ReceiverConfig::new(0.0)), "rx.rate");
    says(Receiver::new(&ReceiverConfig::new(2e6).offset_hz(3e6)), "outside");
    says(Channel::new(&ChannelConfig::new().snr_db(f64::NAN), &narrow(), 1.92e6), "channel.snr_db");
    says(Capture::open("nowhere"), "does not exist");
    says(Experiment::new().run(), "nothing to sweep");
}

#[test]
fn a_scheduled_transmitter_refuses_what_it_cannot_send_and_ignores_damaged_reports() {
    let flowgraph = gridwave::Flowgraph::from_toml("scheduler.transmissions = 2").unwrap();
    let mut transmitter = flowgraph.scheduled_transmitter().unwrap();
    let refusals = [
        (transmitter.send_packet(7, b"a"), "no user 7"),
        (transmitter.send_packet(0, &[0; 65_536]), "at most 65535"),
        (transmitter.send_file(0, &b"a"[..]), "in packets"),
        (gridwave::Flowgraph::new().scheduled_transmitter().map(drop), "no scheduler"),
    ];
    for (outcome, phrase) in refusals {
        assert!(outcome.unwrap_err().to_string().contains(phrase), "{phrase}");
    }
    assert!(!transmitter.hear_report(&[]) && !transmitter.hear_report(&[0xff; 25]));
    assert_eq!(transmitter.report().feedback.unwrap().refused, 2);
}
