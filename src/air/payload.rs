//! What a transport block holds: a header byte, then the test pattern or a piece of a file.

/// Each user's blocks are counted modulo this, which reveals those whose grant was missed.
pub const COUNTER_MODULUS: u64 = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BlockKind {
    Prbs,
    RecordStart,
    RecordContinuation,
    /// For later versions.
    Reserved,
}

pub fn block_header(kind: BlockKind, count: u64) -> u8 {
    (kind as u8) << 6 | (count % COUNTER_MODULUS) as u8
}

/// The kind and the counter.
pub fn read_block_header(byte: u8) -> (BlockKind, u64) {
    use BlockKind::*;
    (
        [Prbs, RecordStart, RecordContinuation, Reserved][usize::from(byte >> 6)],
        u64::from(byte) % COUNTER_MODULUS,
    )
}
