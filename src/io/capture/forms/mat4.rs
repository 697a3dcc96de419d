//! MAT files of level 4, which MATLAB writes with `-v4`. Each matrix has five words and its name in
//! front, and its imaginary parts follow all its real ones.

use std::io::{self, Read};

use super::array::{Kind, Lane, Number};
use super::mat_variables::{self, MAX_VARIABLES, Variable, Variables, broken, too_many};
use crate::io::capture::contents::Contents;
use crate::io::capture::stream::Stream;
use crate::io::capture::{Description, Request};

const WORDS_BYTES: usize = 20;
/// MATLAB's longest name, with the zero that ends it.
const MAX_NAME_BYTES: usize = 64;
/// By the type's third decimal digit.
const NUMBERS: [(Kind, usize); 6] = [
    (Kind::Float, 8),
    (Kind::Float, 4),
    (Kind::Signed, 4),
    (Kind::Signed, 2),
    (Kind::Unsigned, 2),
    (Kind::Unsigned, 1),
];

/// The matrix that begins with `head`, how its numbers are stored, and the bytes before them.
fn header(head: &[u8]) -> Option<(Variable, Number, usize)> {
    let words = head.first_chunk::<WORDS_BYTES>()?.as_chunks::<4>().0;
    // The type's first digit is 0 for little-endian, and 1 for big-endian.
    let big_endian = u32::from_be_bytes(words[0]) / 100 == 10;
    let read = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    let [code, rows, columns, imaginary, name_bytes] = std::array::from_fn(|n| read(words[n]));
    let code = if big_endian { code - 1000 } else { code };
    let &(kind, bytes) = NUMBERS.get(code as usize / 10)?;
    let (0, name) = head[WORDS_BYTES..].get(..name_bytes as usize)?.split_last()? else {
        return None;
    };
    let is_name = name.first()?.is_ascii_alphabetic()
        && name.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
    let stored = Number { kind, bytes, big_endian };
    let variable = Variable {
        position: 0,
        name: String::from_utf8_lossy(name).into_owned(),
        // A last digit of 1 is text, and of 2 a sparse matrix.
        class: code.is_multiple_of(10).then_some(stored),
        is_complex: imaginary == 1,
        shape: vec![columns.into(), rows.into()],
    };
    (is_name && imaginary <= 1 && code % 10 <= 2).then_some((
        variable,
        stored,
        WORDS_BYTES + name.len() + 1,
    ))
}

pub fn is_mat(head: &[u8]) -> bool {
    header(head).is_some()
}

fn part_bytes(variable: &Variable, stored: Number) -> u64 {
    variable.shape.iter().fold(stored.bytes as u64, |bytes, &length| bytes.saturating_mul(length))
}

struct MatFile(Stream);

impl Variables for MatFile {
    fn stream(&self) -> &Stream {
        &self.0
    }

    fn list(&mut self) -> io::Result<(Vec<Variable>, Description)> {
        let mut stream = self.0.again()?;
        let mut variables = Vec::new();
        let mut description = Description::default();
        while stream.peek(WORDS_BYTES)?.len() == WORDS_BYTES {
            if variables.len() == MAX_VARIABLES {
                return Err(too_many());
            }
            let (variable, stored, header_bytes) =
                header(stream.peek(WORDS_BYTES + MAX_NAME_BYTES)?).ok_or_else(broken)?;
            stream.skip(header_bytes as u64)?;
            let variable = Variable { position: stream.position(), ..variable };
            let parts = 1 + u64::from(variable.is_complex);
            let mut data =
                stream.by_ref().take(part_bytes(&variable, stored).saturating_mul(parts));
            if variable.class.is_some() && variable.shape == [1, 1] {
                let mut bytes = [0; 8];
                data.read_exact(&mut bytes[..stored.bytes])?;
                description.learn(&variable.name, stored.value(&bytes));
            }
            let rest = data.limit();
            stream.skip(rest)?;
            variables.push(variable);
        }
        Ok((variables, description))
    }

    fn lane(
        &mut self,
        variable: &Variable,
        is_imaginary: bool,
        first: u64,
        stride: u64,
    ) -> io::Result<Lane> {
        let stored = variable.class.ok_or_else(broken)?;
        let skipped = if is_imaginary { part_bytes(variable, stored) } else { 0 };
        Lane::new(
            self.0.again_at(variable.position.saturating_add(skipped))?,
            stored,
            first,
            stride,
        )
    }
}

pub fn open(stream: Stream, request: Request) -> io::Result<Contents> {
    mat_variables::open(MatFile(stream), request)
}
