//! A TUN interface: each read and write is one IP packet.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use tappers::DeviceState;
use tappers::linux::Tun;

use crate::air::segment::LONGEST_MESSAGE;
use crate::error::{Error, Result};
use crate::link::PacketSink;
use crate::link::messages::MessageSource;

#[derive(Clone)]
pub struct Interface {
    pub name: String,
    device: Arc<Tun>,
    buffer: Vec<u8>,
    /// An interface that lasts has counted these before the run.
    earlier_drops: u64,
}

impl Interface {
    /// Attaches to the interface, or makes one that lasts for this run.
    pub fn open(name: &str) -> Result<Self> {
        let open = || -> io::Result<Tun> {
            let device = Tun::new_named(tappers::Interface::new(name)?)?;
            device.set_nonblocking(true)?;
            // The owner of an interface may use it, but not configure it.
            let _stays_as_it_is = device.set_state(DeviceState::Up);
            Ok(device)
        };
        let device = open().map_err(|cause| {
            let advice = match cause.kind() {
                ErrorKind::PermissionDenied => format!(
                    "make it yours first, with `sudo ip tuntap add {name} mode tun user $USER`"
                ),
                ErrorKind::ResourceBusy => "another program has it".to_owned(),
                ErrorKind::NotFound => "this system has no /dev/net/tun".to_owned(),
                _ => "an interface of another kind may have that name".to_owned(),
            };
            Error::io(format_args!("open tun:{name}"), format!("{cause}; {advice}"))
        })?;
        Ok(Self {
            name: name.to_owned(),
            device: Arc::new(device),
            buffer: vec![0; LONGEST_MESSAGE],
            earlier_drops: Self::system_drops(name).unwrap_or(0),
        })
    }

    /// The packets that found the interface's own queue full.
    fn system_drops(name: &str) -> Option<u64> {
        const SENT_DROPS_COLUMN: usize = 11;
        let table = std::fs::read_to_string("/proc/net/dev").ok()?;
        let counts = table
            .lines()
            .find_map(|line| line.trim_start().strip_prefix(name)?.strip_prefix(':'))?;
        counts.split_whitespace().nth(SENT_DROPS_COLUMN)?.parse().ok()
    }
}

impl MessageSource for Interface {
    fn next(&mut self, message: &mut Vec<u8>) -> Result<bool> {
        match self.device.recv(&mut self.buffer) {
            Ok(length) => self.buffer[..length].clone_into(message),
            Err(cause)
                if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                return Ok(false);
            }
            Err(cause) => return Err(Error::io(format_args!("read tun:{}", self.name), cause)),
        }
        Ok(true)
    }

    fn is_ip(&self) -> bool {
        true
    }

    fn missed(&self) -> u64 {
        Self::system_drops(&self.name).unwrap_or(0).saturating_sub(self.earlier_drops)
    }
}

impl PacketSink for Interface {
    fn send(&mut self, packet: &[u8]) -> bool {
        self.device.send(packet).is_ok()
    }
}
