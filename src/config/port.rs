//! A payload's input or output, and the way that feedback takes.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::{Section, as_text, expected};
use crate::error::Result;
use crate::io::packets::{PacketAddress, udp_address};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Port {
    File(PathBuf),
    Packets(PacketAddress),
}

impl Port {
    pub fn read(section: &Section, key: &str) -> Result<Option<Self>> {
        let Some(name) = section.path(key)? else { return Ok(None) };
        let address =
            PacketAddress::parse(&name).map_err(|error| error.at_key(section.key(key)))?;
        Ok(Some(address.map_or(Self::File(name), Self::Packets)))
    }

    pub fn path(&self) -> Option<&Path> {
        if let Self::File(path) = self { Some(path) } else { None }
    }

    pub fn has_packets(&self) -> bool {
        self.path().is_none()
    }
}

/// The name of a capture, or of a socket for samples.
pub fn read_samples_name(section: &Section, key: &str) -> Result<Option<PathBuf>> {
    match Port::read(section, key)? {
        Some(Port::Packets(address)) => section.refuse(key, format!("{address} would carry a payload's packets, and this is for samples; use a ZeroMQ socket")),
        _ => section.path(key),
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FeedbackRoute {
    Udp(SocketAddr),
    /// In the cell that the other end sends.
    Air,
}

impl FeedbackRoute {
    pub fn read(section: &Section) -> Result<Option<Self>> {
        section.read("feedback", |value| match as_text(value)? {
            "air" => Ok(Self::Air),
            text if text.starts_with("udp:") => udp_address(text).map(Self::Udp),
            _ => Err(expected("\"air\", or an address such as \"udp://127.0.0.1:6000\"", value)),
        })
    }
}
