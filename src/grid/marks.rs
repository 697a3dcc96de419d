//! How a canvas notes each place's owner.

/// Marks an owner that yields to any later claim.
pub(super) const YIELDS: u16 = 0x8000;
/// Nobody's, and open to claims.
pub const FREE: u16 = 0xffff;
/// Nobody's, because a control channel has it or it is kept silent.
pub(super) const RESERVED: u16 = 0x7fff;

/// It is beyond every user if the place is nobody's.
#[inline(always)]
pub fn user_of(mark: u16) -> usize {
    usize::from(mark & !YIELDS)
}
