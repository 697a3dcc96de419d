//! What a ZeroMQ peer sends.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::captures::read_samples;
use super::input::Input;
use crate::error::ErrorKind;
use crate::io::capture::{CaptureReader, Request, SampleFormat};
use crate::io::zmq::Messages;
use crate::io::zmq::parts::{Connection, Message, Pattern, Socket, is_closure};
use crate::stage::lock;
use crate::stop::RunHandle;

const PATTERNS: [Pattern; 3] = [Pattern::PushPull, Pattern::PubSub, Pattern::RepReq];

/// A peer in memory, which says its piece a few bytes at a time and then goes.
struct Peer {
    says: io::Cursor<Vec<u8>>,
    step: usize,
    heard: Arc<Mutex<Vec<u8>>>,
}

impl Read for Peer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Read::take(&mut self.says, self.step as u64).read(buffer)
    }
}

impl Write for Peer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.heard).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Socket for Peer {
    fn prepare(&self) -> io::Result<()> {
        Ok(())
    }

    fn end_writing(&self) -> io::Result<()> {
        Ok(())
    }

    fn set_hasty(&self, _: bool) -> io::Result<()> {
        Ok(())
    }
}

/// Also gives what the peer hears.
fn connect(
    says: &[u8],
    step: usize,
    pattern: Pattern,
    sends: bool,
) -> (io::Result<Connection>, Arc<Mutex<Vec<u8>>>) {
    let heard = Arc::<Mutex<_>>::default();
    let peer = Peer { says: io::Cursor::new(says.to_vec()), step, heard: heard.clone() };
    (Connection::open(Box::new(peer), pattern, sends, || false), heard)
}

/// Each one's frames, up to the end or a refusal.
fn receive_all(connection: &mut Connection, waits: bool) -> Vec<Vec<Vec<u8>>> {
    let mut message = Message::default();
    let next = || match connection.receive_if(waits, &mut message) {
        Ok(outcome) => outcome?.then(|| message.frames().map(<[u8]>::to_vec).collect()),
        Err(cause) => {
            assert!(cause.kind() == io::ErrorKind::InvalidData || is_closure(&cause), "{cause}");
            None
        }
    };
    std::iter::from_fn(next).collect()
}

/// Four bytes of choices, and then all that a peer sends. Its messages survive being sent on, and
/// give no more samples than they have room for.
pub fn check(input: &[u8]) {
    let mut input = Input(input);
    let pattern = input.pick(&PATTERNS);
    let sends = input.flag();
    let format = input.pick(&SampleFormat::LIKELY);
    let step = 1 + input.byte();
    let (Ok(mut connection), heard) = connect(input.0, step, pattern, sends) else { return };
    let handshake = lock(&heard).clone();
    let messages = receive_all(&mut connection, !sends);
    for frames in &messages {
        connection.send(&Vec::from_iter(frames.iter().map(Vec::as_slice))).unwrap();
    }
    connection.close();
    assert!(lock(&heard).starts_with(&handshake));
    let (partner, _) = connect(&lock(&heard), usize::MAX, pattern, !sends);
    assert_eq!(receive_all(&mut partner.unwrap(), true), messages);
    if sends {
        return;
    }
    let handle = RunHandle::default();
    let connection = connect(input.0, usize::MAX, pattern, false).0.unwrap();
    let source = Messages::of_connection(connection, pattern, &handle);
    let request = Request { channel: None, format: Some(format) };
    let reader = CaptureReader::of_socket(Path::new("peer"), source, request, &handle).unwrap();
    let room = messages.iter().flat_map(|frames| frames.last()).map(Vec::len);
    let room: usize = room.map(|bytes| bytes / format.sample_bytes()).sum();
    match read_samples(reader, 0, step) {
        Ok(reading) => assert!(reading.samples.len() <= room),
        Err(error) => assert_eq!(error.kind(), ErrorKind::Input, "{error}"),
    }
}

/// A ping, and a message with a key, GNU Radio's tags of every type, and samples.
pub fn seeds() -> Vec<Vec<u8>> {
    const PING: &[u8] = b"\x04\x09\x04PING\0\0hi";
    const VALUES: [&[u8]; 5] = [
        b"\x0c\0\0\0\x02\x0b\0\0\0\0\0\0\0\x01\x04\0\0\0\0\0\0\0\0",
        b"\x09\x07\x02\0\x01a\x03\0\0\0\x01\x06",
        b"\x08\0\0\0\x02\0\x0d\0\0\0\0\0\0\0\x01",
        b"\x0a\x02\0\0\0\x02\x01\0abcd",
        b"\x05aaaaaaaabbbbbbbb",
    ];
    let tags = VALUES.map(|value| [&[0; 8][..], b"\x02\0\x03key", value, b"\x01"].concat());
    let count = (tags.len() as u64).to_ne_bytes();
    let header = [&0x5ff0_u16.to_ne_bytes()[..], &[1], &[0; 8], &count].concat();
    let body = [header, tags.concat(), vec![1; 128]].concat();
    let frames = [&b"\x01\x03key\x02"[..], &(body.len() as u64).to_be_bytes(), &body].concat();
    let mut seeds = Vec::new();
    for (index, pattern) in (0..).zip(PATTERNS) {
        for sends in [false, true] {
            // A greeting is the same from both ends, and it draws the partner's next command.
            let greeting = connect(&[], 1, pattern, sends).1.lock().unwrap().clone();
            let handshake = connect(&greeting, 1, pattern, !sends).1.lock().unwrap().clone();
            let choices = [index, sends.into(), 0, u8::MAX];
            seeds.push([&choices[..], &handshake, PING, &frames, b"\0\x08abcdefgh"].concat());
        }
    }
    seeds
}
