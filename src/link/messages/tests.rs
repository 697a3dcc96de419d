use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::*;
use crate::air::SubframeTime;
use crate::air::payload::{BlockKind, block_header};
use crate::air::segment::{NUMBER_MODULUS, Segments};
use crate::dsp::random::Random;
use crate::error::Result;
use crate::link::payload::{DeliveryStatus, PacketCounts, Payload};

#[derive(Clone, Default)]
struct Tray(Arc<Mutex<VecDeque<Vec<u8>>>>);

impl MessageSource for Tray {
    fn next(&mut self, message: &mut Vec<u8>) -> Result<bool> {
        Ok(self.0.lock().unwrap().pop_front().map(|next| *message = next).is_some())
    }
}

struct Link {
    tray: Tray,
    sender: MessageSender,
    resequencer: Resequencer,
    arrived: Vec<Vec<u8>>,
    now: u64,
}

impl Link {
    /// Its numbers wrap soon.
    fn new(service: Service, is_acknowledged: bool) -> Self {
        let tray = Tray::default();
        let sender = MessageSender::new(
            Box::new(tray.clone()),
            service,
            is_acknowledged,
            NUMBER_MODULUS as u32 - 20,
        );
        Self { tray, sender, resequencer: Resequencer::default(), arrived: Vec::new(), now: 0 }
    }

    fn offer(&self, messages: &[Vec<u8>]) {
        self.tray.0.lock().unwrap().extend(messages.iter().cloned());
    }

    fn block(&mut self, bytes: usize) -> Option<Vec<u8>> {
        self.now += 1;
        self.sender.poll(self.now).unwrap();
        let mut block = vec![block_header(BlockKind::Other, 0); bytes + 1];
        self.sender.fill(0, SubframeTime::default(), &mut block[1..]).unwrap().map(|_| block)
    }

    fn receive(&mut self, block: &[u8]) {
        let Some((header, segments)) = Segments::read(block) else { return };
        let mut deliver = |_, message: &[u8]| {
            self.arrived.push(message.to_vec());
            Ok(())
        };
        if self.resequencer.is_renumbered(header) {
            self.resequencer.flush(&mut deliver).unwrap();
        }
        self.resequencer.push(header, segments, &mut deliver).unwrap();
    }

    fn packets(&self) -> PacketCounts {
        self.sender.queue().unwrap().packets.unwrap()
    }
}

fn messages(random: &mut Random, count: usize) -> Vec<Vec<u8>> {
    let lengths =
        [0, 1, 127, 128, 1500, 65_535].into_iter().chain(std::iter::repeat(600)).take(count);
    let message = |(index, most): (usize, usize)| {
        let length = if index < 6 { most } else { 8 + random.below(most) };
        (0..length).map(|_| random.below(256) as u8).collect()
    };
    lengths.enumerate().map(message).collect()
}

#[test]
fn with_acknowledgements_all_arrive_in_order_through_loss_delay_and_repeats() {
    for seed in 0..8 {
        let mut random = Random::stream(seed, 0);
        let sent = messages(&mut random, 200);
        let mut link = Link::new(Service::File { patience: None }, true);
        link.offer(&sent);
        let mut on_the_way = Vec::new();
        while link.arrived.len() < sent.len() {
            assert!(link.now < 5000);
            let block = link.block(16 + random.below(900));
            on_the_way
                .extend(block.map(|block| (link.now + random.below(30) as u64, link.now, block)));
            let now = link.now;
            for (_, sent_in, block) in on_the_way.extract_if(.., |(due, ..)| *due <= now) {
                // Three in ten are lost, and so are the acknowledgements of two more.
                let luck = random.below(10);
                if luck >= 3 {
                    link.receive(&block);
                }
                link.sender.settle(
                    sent_in,
                    if luck >= 5 { DeliveryStatus::Delivered } else { DeliveryStatus::Lost },
                );
            }
        }
        assert!(link.arrived == sent, "seed {seed}");
    }
}

#[test]
fn without_them_packets_come_whole_or_not_at_all_and_the_rest_are_counted() {
    let mut random = Random::stream(1, 0);
    let sent = messages(&mut random, 400);
    let mut link = Link::new(Service::Packets { queue: 10_000 }, false);
    link.offer(&sent);
    while let Some(block) = link.block(300) {
        if link.now == 1 || random.below(5) > 0 || link.sender.demand().bytes < 2000 {
            link.receive(&block);
        }
    }
    let mut rest = sent.iter();
    assert!(link.arrived.iter().all(|packet| rest.any(|sent| sent == packet)));
    assert!((200..330).contains(&link.arrived.len()), "{}", link.arrived.len());
    assert_eq!(link.arrived.len() as u64 + link.resequencer.lost_packets, 400);
}

#[test]
fn at_twice_the_capacity_the_queue_holds_its_time_and_half_is_dropped() {
    let mut link = Link::new(Service::Packets { queue: 100 }, false);
    for now in 0..2000u32 {
        let packet = [&now.to_le_bytes()[..], &[0; 88]].concat();
        link.offer(&[packet.clone(), packet]);
        let block = link.block(100).unwrap();
        link.receive(&block);
        let came = u32::from_le_bytes(link.arrived.last().unwrap()[..4].try_into().unwrap());
        assert!(now - came <= 101);
    }
    let waiting = link.sender.queue().unwrap().waiting_bytes as u64 / 96;
    assert_eq!((link.packets().sent, link.packets().dropped + waiting), (2000, 2000));
    assert!((200..=202).contains(&waiting), "{waiting}");
}

#[test]
fn a_packet_that_never_gets_through_stops_holding_up_the_next() {
    let mut link = Link::new(Service::Packets { queue: 100 }, true);
    link.offer(&[vec![1; 92]]);
    link.block(100).unwrap();
    link.offer(&[vec![2; 92]]);
    let second = link.block(100).unwrap();
    link.receive(&second);
    link.sender.settle(2, DeliveryStatus::Delivered);
    assert!(link.arrived.is_empty());
    let notice = std::iter::repeat_with(|| link.block(100)).take(1100).flatten().next().unwrap();
    link.receive(&notice);
    assert_eq!((link.now, link.packets().abandoned, link.resequencer.lost_packets), (1002, 1, 1));
    assert_eq!(link.arrived, [vec![2; 92]]);
}

#[test]
fn noise_in_place_of_segments_is_survived() {
    let mut random = Random::stream(2, 0);
    let mut link = Link::new(Service::Packets { queue: 1 }, false);
    for _ in 0..20_000 {
        let mut block = vec![0xc0, 1 + random.below(4) as u8, 0, random.below(40) as u8, 0];
        let top = [3, 130, 256][random.below(3)];
        block.extend((0..random.below(60)).map(|_| random.below(top) as u8));
        link.receive(&block);
    }
    link.offer(&[b"after".to_vec()]);
    let block = link.block(100).unwrap();
    link.resequencer.flush(&mut |_, _| Ok(())).unwrap();
    link.receive(&block);
    assert_eq!(link.arrived.last().unwrap(), b"after");
}

struct IpTray(Tray);

impl MessageSource for IpTray {
    fn next(&mut self, message: &mut Vec<u8>) -> Result<bool> {
        self.0.next(message)
    }

    fn is_ip(&self) -> bool {
        true
    }
}

/// An IPv4 packet of a protocol, which ends with the subframe that it was made in.
fn stamped(protocol: u8, bytes: usize, now: u64) -> Vec<u8> {
    let mut packet = vec![0; bytes - size_of::<u64>()];
    packet[0] = 0x45;
    packet[9] = protocol;
    [packet, now.to_le_bytes().to_vec()].concat()
}

/// The flood is 10% more than the link carries, and takes no notice of drops.
#[test]
fn a_ping_passes_a_flood_whose_own_delay_is_controlled() {
    const ICMP: u8 = 1;
    const UDP: u8 = 17;
    let mut link = Link::new(Service::Packets { queue: 500 }, false);
    let source = Box::new(IpTray(link.tray.clone()));
    link.sender = MessageSender::new(source, Service::Packets { queue: 500 }, false, 0);
    let mut delays = [Vec::new(), Vec::new()];
    for now in 0..20_000 {
        link.offer(&Vec::from_iter((now % 4 == 0).then(|| stamped(UDP, 1100, now))));
        link.offer(&Vec::from_iter((now % 200 == 0).then(|| stamped(ICMP, 84, now))));
        let block = link.block(258);
        link.receive(&block.unwrap_or_default());
        for packet in link.arrived.drain(..).filter(|_| now >= 10_000) {
            let made = u64::from_le_bytes(*packet.last_chunk().unwrap());
            delays[usize::from(packet[9] == UDP)].push(now - made);
        }
    }
    let [pings, flood] = delays;
    assert!(pings.len() == 50 && pings.iter().all(|&delay| delay <= 6), "{pings:?}");
    let mean = flood.iter().sum::<u64>() / flood.len() as u64;
    assert!(flood.len() > 2200 && mean < 100, "{} packets, {mean} subframes", flood.len());
}
