//! Zstandard frames (RFC 8878), one after another. ruzstd is fed whole blocks, so that the window
//! that it holds back can still be had when a recorder never ended its frame.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// Clause 3.1.1.1.1, in the byte after the magic number.
const CHECKSUM_FLAG: u8 = 4;
const CHECKSUM_BYTES: usize = 4;
/// Clause 3.1.1.2: the type of block whose content is one byte.
const RUN_BLOCK: u32 = 1;
/// An empty last block, and room for a checksum.
const FRAME_END: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

enum State {
    BetweenFrames,
    InFrame {
        has_checksum: bool,
    },
    /// The cause is given once the decoder is drained.
    Failed(Option<io::Error>),
}

pub struct ZstdReader<R> {
    packed: R,
    decoder: FrameDecoder,
    state: State,
    block: Vec<u8>,
    /// Whether the data may end between two blocks of a frame.
    may_stay_open: bool,
}

impl<R: BufRead> ZstdReader<R> {
    pub fn new(packed: R, may_stay_open: bool) -> Self {
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(MAX_WINDOW_BYTES.into());
        Self { packed, decoder, state: State::BetweenFrames, block: Vec::new(), may_stay_open }
    }

    fn begin_frame(&mut self) -> io::Result<()> {
        let mut start = [0; 5];
        self.packed.read_exact(&mut start)?;
        match self.decoder.reset(start.as_slice().chain(&mut self.packed)) {
            Ok(()) => self.state = State::InFrame { has_checksum: start[4] & CHECKSUM_FLAG != 0 },
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                io::copy(&mut self.packed.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(FrameDecoderError::WindowSizeTooBig { .. }) => {
                return Err(io::ErrorKind::OutOfMemory.into());
            }
            Err(cause) => return Err(io::Error::other(cause)),
        }
        Ok(())
    }

    fn read_block(&mut self, has_checksum: bool) -> io::Result<()> {
        let mut header = [0; 4];
        self.packed.read_exact(&mut header[..3])?;
        let fields = u32::from_le_bytes(header);
        let content_bytes = if fields >> 1 & 3 == RUN_BLOCK { 1 } else { (fields >> 3) as usize };
        let checksum_bytes = if fields & 1 == 1 && has_checksum { CHECKSUM_BYTES } else { 0 };
        self.block.resize(3 + content_bytes + checksum_bytes, 0);
        self.block[..3].copy_from_slice(&header[..3]);
        self.packed.read_exact(&mut self.block[3..])
    }

    fn decode_block(&mut self, has_checksum: bool) -> io::Result<()> {
        let has_ended = self.may_stay_open && self.packed.fill_buf()?.is_empty();
        if let Err(cause) = self.read_block(has_checksum) {
            self.state = State::Failed(Some(cause).filter(|_| !has_ended));
            self.block = FRAME_END.into();
        }
        let one = BlockDecodingStrategy::UptoBlocks(1);
        self.decoder.decode_blocks(self.block.as_slice(), one).map(drop).map_err(io::Error::other)
    }
}

impl<R: BufRead> Read for ZstdReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoder.can_collect() == 0 {
            match &mut self.state {
                State::Failed(cause) => return cause.take().map_or(Ok(0), Err),
                State::BetweenFrames if self.packed.fill_buf()?.is_empty() => return Ok(0),
                State::BetweenFrames => self.begin_frame()?,
                &mut State::InFrame { has_checksum } if !self.decoder.is_finished() => {
                    self.decode_block(has_checksum)?
                }
                &mut State::InFrame { has_checksum } => {
                    if has_checksum
                        && self.decoder.get_checksum_from_data()
                            != self.decoder.get_calculated_checksum()
                    {
                        return Err(io::Error::other("wrong checksum"));
                    }
                    self.state = State::BetweenFrames;
                }
            }
        }
        self.decoder.read(buffer)
    }
}

/// What `zstd --long` uses, and twice what `xz -9` does.
pub const MAX_WINDOW_BYTES: u32 = 128 << 20;
