//! A file travels as records. Each begins at the start of a block and, where blocks are tiny,
//! runs on through several. A record says where its bytes belong, so a loss is located exactly.

pub const DIGEST_BYTES: usize = 32;

pub type Digest = [u8; DIGEST_BYTES];

const END_FLAG: u8 = 1;

const LOOPED_FLAG: u8 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content<'a> {
    Data(&'a [u8]),
    /// The file's SHA-256. The record's offset is the file's length.
    End(&'a Digest),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Record<'a> {
    /// Whether the file is sent again and again, so that a lost piece is worth waiting for.
    pub looped: bool,
    pub offset: u64,
    pub content: Content<'a>,
}

impl<'a> Record<'a> {
    /// The bytes in front of a data record's data.
    pub fn data_header_bytes(offset: u64) -> usize {
        3 + (offset | 1).ilog2() as usize / 7 + 1
    }

    /// Replaces `out` with the record.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.clear();
        out.push(
            u8::from(matches!(self.content, Content::End(_))) * END_FLAG
                + u8::from(self.looped) * LOOPED_FLAG,
        );
        let mut rest = self.offset;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
        match self.content {
            Content::Data(data) => {
                out.extend((data.len() as u16).to_be_bytes());
                out.extend(data);
            }
            Content::End(digest) => out.extend(digest),
        }
    }

    /// The record at the start of `bytes`, if all of it is there and it is of a known kind.
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let (&flags, rest) =
            bytes.split_first().filter(|(flags, _)| **flags <= END_FLAG | LOOPED_FLAG)?;
        let (digits, rest) = rest.split_at(rest.iter().take(9).position(|&byte| byte < 0x80)? + 1);
        let offset =
            digits.iter().rev().fold(0, |offset, &byte| offset << 7 | u64::from(byte & 0x7f));
        let content = if flags & END_FLAG != 0 {
            Content::End(rest.first_chunk()?)
        } else {
            let (length, rest) = rest.split_first_chunk()?;
            Content::Data(rest.get(..usize::from(u16::from_be_bytes(*length)))?)
        };
        Some(Self { looped: flags & LOOPED_FLAG != 0, offset, content })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_has_the_documented_bytes_and_needs_all_of_them() {
        let record = Record { looped: true, offset: 300, content: Content::Data(b"hi") };
        let mut bytes = Vec::new();
        record.write(&mut bytes);
        assert_eq!(bytes, [2, 0xac, 0x02, 0, 2, b'h', b'i']);
        assert_eq!((Record::read(&bytes), Record::data_header_bytes(300)), (Some(record), 5));
        assert!((0..bytes.len()).all(|cut| Record::read(&bytes[..cut]).is_none()));
    }
}
