//! MAT files of level 5, which MATLAB writes up to `-v7`. Names are those of its "MAT-File
//! Format". Arrays are read where they lie, compressed or not.

use std::io::{self, Read};

use super::array::{Kind, Lane, Number};
use super::mat_variables::{self, MAX_VARIABLES, Variable, Variables, broken, too_many};
use crate::io::capture::contents::Contents;
use crate::io::capture::packing::Packing;
use crate::io::capture::stream::Stream;
use crate::io::capture::{Description, Request};

const HEADER_BYTES: usize = 128;
const VERSION: [u8; 2] = [1, 0];
const MI_MATRIX: u32 = 14;
const MI_COMPRESSED: u32 = 15;
const COMPLEX_FLAG: u32 = 0x800;
const LOGICAL_FLAG: u32 = 0x200;
/// The largest size of an array's flags, its dimensions and its name.
const MAX_FIELD_BYTES: u64 = 4096;

pub fn is_mat(head: &[u8]) -> bool {
    let is_marked = matches!(head.get(124..HEADER_BYTES), Some(&[low, high, b'I', b'M'] | &[high, low, b'M', b'I']) if [high, low] == VERSION);
    is_marked && head[..4].iter().all(u8::is_ascii_graphic)
}

/// Reads data elements.
struct Elements {
    stream: Stream,
    big_endian: bool,
}

struct Tag {
    kind: u32,
    bytes: u64,
    padding: u64,
}

impl Elements {
    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn read_word(&mut self) -> io::Result<u32> {
        let mut bytes = [0; 4];
        self.stream.read_exact(&mut bytes).map(|()| self.word(bytes))
    }

    fn tag(&mut self) -> io::Result<Tag> {
        let first = self.read_word()?;
        // The small form has its size beside its type, and four bytes of data.
        if first >> 16 != 0 {
            let bytes = u64::from(first >> 16);
            return Ok(Tag {
                kind: first & 0xffff,
                bytes,
                padding: 4_u64.checked_sub(bytes).ok_or_else(broken)?,
            });
        }
        let bytes = u64::from(self.read_word()?);
        Ok(Tag { kind: first, bytes, padding: bytes.next_multiple_of(8) - bytes })
    }

    fn field(&mut self) -> io::Result<Vec<u8>> {
        let tag = self.tag()?;
        if tag.bytes > MAX_FIELD_BYTES {
            return Err(broken());
        }
        let mut bytes = vec![0; tag.bytes as usize];
        self.stream.read_exact(&mut bytes)?;
        self.stream.skip(tag.padding).map(|_| bytes)
    }

    fn words(&mut self) -> io::Result<Vec<u32>> {
        Ok(self.field()?.as_chunks().0.iter().map(|bytes| self.word(*bytes)).collect())
    }

    fn number(&self, kind: Kind, bytes: usize) -> Option<Number> {
        Some(Number { kind, bytes, big_endian: self.big_endian })
    }

    /// The number format named by `mxDOUBLE_CLASS` and the like.
    fn class(&self, code: u32) -> Option<Number> {
        match code {
            6 => self.number(Kind::Float, 8),
            7 => self.number(Kind::Float, 4),
            8..=15 => {
                self.number([Kind::Signed, Kind::Unsigned][code as usize % 2], 1 << (code / 2 - 4))
            }
            _ => None,
        }
    }

    /// The number format named by `miINT8` and the like.
    fn storage(&self, code: u32) -> Option<Number> {
        match code {
            1..=6 => self.class(code + 7),
            7 => self.number(Kind::Float, 4),
            9 => self.number(Kind::Float, 8),
            12 | 13 => self.class(code + 2),
            _ => None,
        }
    }

    /// Reads from a matrix's flags up to its real part.
    fn variable(&mut self, position: u64) -> io::Result<Variable> {
        let flags = *self.words()?.first().ok_or_else(broken)?;
        let shape = self.words()?.into_iter().rev().map(u64::from).collect();
        Ok(Variable {
            position,
            name: String::from_utf8_lossy(&self.field()?).chars().take(63).collect(),
            class: self.class(flags & 0xff).filter(|_| flags & LOGICAL_FLAG == 0),
            is_complex: flags & COMPLEX_FLAG != 0,
            shape,
        })
    }

    /// Reads up to the first number of a part with `count` of them.
    fn part(&mut self, count: u64) -> io::Result<(Number, Tag)> {
        let tag = self.tag()?;
        let stored = self
            .storage(tag.kind)
            .filter(|stored| count.checked_mul(stored.bytes as u64) == Some(tag.bytes));
        Ok((stored.ok_or_else(broken)?, tag))
    }

    fn scalar(&mut self) -> io::Result<f64> {
        let (stored, _) = self.part(1)?;
        let mut bytes = [0; 8];
        self.stream.read_exact(&mut bytes[..stored.bytes]).map(|()| stored.value(&bytes))
    }
}

struct MatFile {
    stream: Stream,
    big_endian: bool,
}

impl MatFile {
    /// The variable at `position`, and its elements from the real part on.
    fn enter(&mut self, position: u64) -> io::Result<(Variable, Elements)> {
        let mut elements =
            Elements { stream: self.stream.again_at(position)?, big_endian: self.big_endian };
        if elements.tag()?.kind == MI_COMPRESSED {
            elements.stream = elements.stream.unpacked(Packing::Zlib);
            elements.tag()?;
        }
        Ok((elements.variable(position)?, elements))
    }
}

impl Variables for MatFile {
    fn stream(&self) -> &Stream {
        &self.stream
    }

    fn list(&mut self) -> io::Result<(Vec<Variable>, Description)> {
        let mut top = Elements {
            stream: self.stream.again_at(HEADER_BYTES as u64)?,
            big_endian: self.big_endian,
        };
        let mut variables = Vec::new();
        let mut description = Description::default();
        for _ in 0..=MAX_VARIABLES {
            if top.stream.peek(8)?.len() < 8 {
                return Ok((variables, description));
            }
            let position = top.stream.position();
            let tag = top.tag()?;
            let is_compressed = tag.kind == MI_COMPRESSED;
            if !is_compressed && tag.kind != MI_MATRIX {
                return Err(broken());
            }
            let start = top.stream.peek(tag.bytes.min(4 * MAX_FIELD_BYTES) as usize)?.to_vec();
            let mut own = Elements {
                stream: Stream::of_reader(io::Cursor::new(start), &Default::default()),
                big_endian: self.big_endian,
            };
            if is_compressed {
                own.stream = own.stream.unpacked(Packing::Zlib);
                own.tag()?;
            }
            // Objects are laid out in ways of their own.
            if let Ok(variable) = own.variable(position) {
                if variable.class.is_some() && variable.shape.iter().all(|&length| length == 1) {
                    description.learn(&variable.name, own.scalar()?);
                }
                variables.push(variable);
            }
            top.stream.skip(tag.bytes + if is_compressed { 0 } else { tag.padding })?;
        }
        Err(too_many())
    }

    fn lane(
        &mut self,
        variable: &Variable,
        is_imaginary: bool,
        first: u64,
        stride: u64,
    ) -> io::Result<Lane> {
        let (_, mut elements) = self.enter(variable.position)?;
        let count = variable.shape.iter().product();
        let (mut stored, tag) = elements.part(count)?;
        if is_imaginary {
            elements.stream.skip(tag.bytes + tag.padding)?;
            (stored, _) = elements.part(count)?;
        }
        Lane::new(elements.stream, stored, first, stride)
    }
}

pub fn open(mut stream: Stream, request: Request) -> io::Result<Contents> {
    let big_endian = stream.peek(HEADER_BYTES)?.ends_with(b"MI");
    mat_variables::open(MatFile { stream, big_endian }, request)
}
