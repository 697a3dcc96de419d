//! Where messages come from.

use crossbeam_channel::{Receiver, Sender};

use crate::error::Result;
use crate::link::payload::{PacketSink, Progress};

pub trait MessageSource: Send {
    /// Replaces `message` with the next. Returns false if there is none just now.
    fn next(&mut self, message: &mut Vec<u8>) -> Result<bool>;

    /// Whether each message is an IP packet.
    fn is_ip(&self) -> bool {
        false
    }

    /// How much of a file has been read.
    fn file_progress(&self) -> Option<Progress> {
        None
    }

    /// The packets that were lost before they could be read.
    fn missed(&self) -> u64 {
        0
    }
}

// A channel stands for a socket where both ends are in one program.

impl MessageSource for Receiver<Vec<u8>> {
    fn next(&mut self, message: &mut Vec<u8>) -> Result<bool> {
        Ok(self.try_recv().map(|packet| *message = packet).is_ok())
    }
}

impl PacketSink for Sender<Vec<u8>> {
    fn send(&mut self, packet: &[u8]) -> bool {
        Sender::send(self, packet.to_vec()).is_ok()
    }
}
