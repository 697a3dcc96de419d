//! Tells which connection an IP packet belongs to.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// IANA's numbers of TCP, UDP, DCCP, SCTP and UDP-Lite, whose headers begin with two ports.
const PROTOCOLS_WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];
const IPV6_HEADER_BYTES: usize = 40;

/// A hash of the addresses, the protocol and the ports. Whatever is not IP counts as one flow.
pub fn flow_hash(packet: &[u8]) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(flow_of(packet))
}

#[derive(Hash)]
struct FiveTuple<'a> {
    addresses: &'a [u8],
    protocol: u8,
    ports: Option<&'a [u8]>,
}

fn flow_of(packet: &[u8]) -> Option<FiveTuple<'_>> {
    let (addresses, protocol, payload_start) = match packet.first()? >> 4 {
        // RFC 791 3.1. Only a first fragment has ports, so no fragment's are used.
        4 => {
            let addresses = packet.get(12..20)?;
            let is_fragment = packet[6] & 0x3f != 0 || packet[7] != 0;
            (addresses, packet[9], (!is_fragment).then_some(4 * usize::from(packet[0] & 0x0f)))
        }
        // RFC 8200 3.
        6 => (packet.get(8..IPV6_HEADER_BYTES)?, packet[6], Some(IPV6_HEADER_BYTES)),
        _ => return None,
    };
    let ports = payload_start
        .filter(|_| PROTOCOLS_WITH_PORTS.contains(&protocol))
        .and_then(|start| packet.get(start..start + 4));
    Some(FiveTuple { addresses, protocol, ports })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_addresses_the_protocol_and_the_ports_decide() {
        let mut v4 = [0; 40];
        v4[0] = 0x45;
        v4[9] = 6;
        let mut v6 = [0; 60];
        v6[0] = 0x60;
        v6[6] = 17;
        let deciding = |packet: &[u8]| {
            let matters = |&index: &usize| {
                let mut other = packet.to_vec();
                other[index] ^= 0x40;
                flow_hash(&other) != flow_hash(packet)
            };
            assert!((0..packet.len()).all(|cut| flow_of(&packet[..cut]).is_some() || cut < 40));
            Vec::from_iter((1..packet.len()).filter(matters))
        };
        // Byte 7 makes it a fragment.
        assert_eq!(deciding(&v4), Vec::from_iter([7, 9].into_iter().chain(12..24)));
        assert_eq!(deciding(&v6), Vec::from_iter([6].into_iter().chain(8..44)));
    }
}
