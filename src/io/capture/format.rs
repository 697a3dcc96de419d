//! The ways in which a complex sample is stored. Full scale is ±1.

use std::fmt;
use std::str::FromStr;

use crate::dsp::simd::vectorized;
use crate::dsp::{Complex32, ZERO};
use crate::error::{Error, Result, suggest};
use crate::samples::deinterleave_at;

/// Where `rtl_sdr` centres its unsigned bytes.
const U8_CENTRE: f32 = 127.4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    F32,
    F64,
    I8,
    I16,
    /// This is found only in WAV.
    I24,
    I32,
    U8,
    U16,
    U32,
}

/// For each type, our name, SigMF's, and others in use. Universal Radio Hacker counts the bits of
/// both parts.
const NAMES: [(Part, &[&str]); 9] = [
    (Part::F32, &["cf32", "cf32", "fc32", "cfile", "complex", "complex64", "f32", "float32"]),
    (Part::F64, &["cf64", "cf64", "fc64", "complex128", "f64", "float64"]),
    (Part::I8, &["cs8", "ci8", "sc8", "c8", "complex16s", "s8", "i8", "int8"]),
    (Part::I16, &["cs16", "ci16", "sc16", "c16", "complex32s", "s16", "i16", "int16"]),
    (Part::I24, &["cs24", "ci24"]),
    (Part::I32, &["cs32", "ci32", "sc32", "c32", "s32", "i32", "int32"]),
    (Part::U8, &["cu8", "cu8", "uc8", "complex16u", "u8", "uint8"]),
    (Part::U16, &["cu16", "cu16", "complex32u", "u16", "uint16"]),
    (Part::U32, &["cu32", "cu32", "u32", "uint32"]),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SampleFormat {
    pub part: Part,
    pub big_endian: bool,
}

impl SampleFormat {
    pub const CF32: Self = Self::little(Part::F32);
    pub const CS16: Self = Self::little(Part::I16);
    pub const CS8: Self = Self::little(Part::I8);
    /// What recording tools write, the commonest first.
    pub const LIKELY: [Self; 6] = [
        Self::CF32,
        Self::CS16,
        Self::CS8,
        Self::little(Part::U8),
        Self::little(Part::F64),
        Self::little(Part::I32),
    ];

    pub const fn little(part: Part) -> Self {
        Self { part, big_endian: false }
    }

    fn part_bytes(self) -> usize {
        match self.part {
            Part::I8 | Part::U8 => 1,
            Part::I16 | Part::U16 => 2,
            Part::I24 => 3,
            Part::F32 | Part::I32 | Part::U32 => 4,
            Part::F64 => 8,
        }
    }

    pub fn sample_bytes(self) -> usize {
        2 * self.part_bytes()
    }

    /// The value of `core:datatype`.
    pub fn sigmf_name(self) -> String {
        let order = if self.part_bytes() == 1 {
            ""
        } else if self.big_endian {
            "_be"
        } else {
            "_le"
        };
        format!("{}{order}", NAMES[self.part as usize].1[1])
    }

    /// Replaces `samples` with the whole samples in `bytes`.
    pub fn decode(self, bytes: &[u8], samples: &mut Vec<Complex32>) {
        samples.resize(bytes.len() / self.sample_bytes(), ZERO);
        let parts: &mut [f32] = bytemuck::cast_slice_mut(samples);
        vectorized!(_ => match self.part {
            Part::F32 => self.convert(bytes, parts, f32::from_le_bytes),
            Part::F64 => self.convert(bytes, parts, |b| f64::from_le_bytes(b) as f32),
            Part::I8 => self.convert(bytes, parts, |b| f32::from(i8::from_le_bytes(b)) / 128.0),
            Part::I16 => self.convert(bytes, parts, |b| f32::from(i16::from_le_bytes(b)) / 32_768.0),
            Part::I24 => self.convert(bytes, parts, |[a, b, c]| i32::from_le_bytes([0, a, b, c]) as f32 / 2_147_483_648.0),
            Part::I32 => self.convert(bytes, parts, |b| i32::from_le_bytes(b) as f32 / 2_147_483_648.0),
            Part::U8 => self.convert(bytes, parts, |[b]| (f32::from(b) - U8_CENTRE) / 128.0),
            Part::U16 => self.convert(bytes, parts, |b| f32::from(u16::from_le_bytes(b)) / 32_768.0 - 1.0),
            Part::U32 => self.convert(bytes, parts, |b| (u32::from_le_bytes(b) ^ 1 << 31) as i32 as f32 / 2_147_483_648.0),
        });
    }

    /// The same for interleaved channels.
    pub(crate) fn decode_channels(
        self,
        bytes: &[u8],
        scratch: &mut Vec<Complex32>,
        channels: &mut [Vec<Complex32>],
    ) {
        // This many samples of each channel stay in the fastest cache between the two steps.
        const PIECE_SAMPLES: usize = 512;
        if let [samples] = channels {
            return self.decode(bytes, samples);
        }
        let frame_bytes = channels.len() * self.sample_bytes();
        channels.iter_mut().for_each(|samples| samples.resize(bytes.len() / frame_bytes, ZERO));
        for (piece, bytes) in bytes.chunks(PIECE_SAMPLES * frame_bytes).enumerate() {
            self.decode(bytes, scratch);
            deinterleave_at(piece * PIECE_SAMPLES, scratch, channels);
        }
    }

    #[inline(always)]
    fn convert<const N: usize>(
        self,
        bytes: &[u8],
        parts: &mut [f32],
        read: impl Fn([u8; N]) -> f32,
    ) {
        let pairs = parts.iter_mut().zip(bytes.as_chunks::<N>().0);
        if self.big_endian {
            pairs.for_each(|(part, bytes)| *part = read(std::array::from_fn(|n| bytes[N - 1 - n])));
        } else {
            for (part, bytes) in pairs {
                *part = read(*bytes);
            }
        }
    }

    /// Replaces `bytes` with `samples`. Integers saturate.
    pub fn encode(self, samples: &[Complex32], bytes: &mut Vec<u8>) {
        bytes.resize(samples.len() * self.sample_bytes(), 0);
        let parts: &[f32] = bytemuck::cast_slice(samples);
        let wide = |x: f32| (x * 2_147_483_648.0) as i32;
        vectorized!(_ => match self.part {
            Part::F32 => self.store(parts, bytes, f32::to_le_bytes),
            Part::F64 => self.store(parts, bytes, |x| f64::from(x).to_le_bytes()),
            Part::I8 => self.store(parts, bytes, |x| [quantize(x * 128.0, -128.0, 127.0) as u8]),
            Part::I16 => self.store(parts, bytes, |x| quantize(x * 32_768.0, -32_768.0, 32_767.0).to_le_bytes()),
            Part::I24 => self.store(parts, bytes, |x| [8, 16, 24].map(|shift| (wide(x) >> shift) as u8)),
            Part::I32 => self.store(parts, bytes, |x| wide(x).to_le_bytes()),
            Part::U8 => self.store(parts, bytes, |x| [quantize(x * 128.0 + U8_CENTRE, 0.0, 255.0) as u8]),
            Part::U16 => self.store(parts, bytes, |x| quantize((x + 1.0) * 32_768.0, 0.0, 65_535.0).to_le_bytes()),
            Part::U32 => self.store(parts, bytes, |x| (wide(x) as u32 ^ 1 << 31).to_le_bytes()),
        });
    }

    #[inline(always)]
    fn store<const N: usize>(
        self,
        parts: &[f32],
        bytes: &mut [u8],
        write: impl Fn(f32) -> [u8; N],
    ) {
        for (&part, bytes) in parts.iter().zip(bytes.as_chunks_mut::<N>().0) {
            *bytes = write(part);
        }
        if self.big_endian {
            bytes.as_chunks_mut::<N>().0.iter_mut().for_each(|bytes| bytes.reverse());
        }
    }
}

/// Does what rounding and a saturating cast do, in a way that vectorises.
#[inline(always)]
fn quantize(x: f32, least: f32, most: f32) -> u16 {
    let x = if x.is_nan() { 0.0 } else { x };
    let x = if x < most { x } else { most };
    crate::dsp::round_to_16_bits(if x > least { x } else { least }) as u16
}

impl FromStr for SampleFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_ascii_lowercase();
        let (name, big_endian) = match lower.strip_suffix("_be") {
            Some(name) => (name, true),
            None => (lower.strip_suffix("_le").unwrap_or(&lower), false),
        };
        let part = NAMES.iter().find(|(part, names)| *part != Part::I24 && names.contains(&name));
        part.map(|&(part, _)| Self { part, big_endian }).ok_or_else(|| {
            Error::config(format!(
                "unknown sample format `{text}`; {}",
                suggest(text, &["cf32", "cf64", "cs32", "cs16", "cs8", "cu8"])
            ))
        })
    }
}

impl fmt::Display for SampleFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", NAMES[self.part as usize].1[0], if self.big_endian { "_be" } else { "" })
    }
}

/// Whether the bytes are floats of one scale. Other bytes read as floats span dozens of decades.
pub fn looks_like_floats(head: &[u8]) -> bool {
    let exponents =
        head.as_chunks::<4>().0.iter().map(|bytes| u32::from_le_bytes(*bytes) >> 23 & 0xff);
    let mut counts = [0; 256];
    exponents.filter(|&exponent| exponent > 0).for_each(|exponent| counts[exponent as usize] += 1);
    10 * counts.windows(12).map(|near| near.iter().sum()).max().unwrap_or(0)
        >= 9 * counts.iter().sum::<usize>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_bytes_stand_for_known_values_in_both_directions() {
        let cases: [(&str, &[u8]); 7] = [
            ("ci8", &[0x40, 0x80]),
            ("sc16", &[0x00, 0x40, 0x00, 0x80]),
            ("ci16_be", &[0x40, 0x00, 0x80, 0x00]),
            ("cu16_le", &[0x00, 0xc0, 0x00, 0x00]),
            ("cu32_be", &[0xc0, 0, 0, 0, 0, 0, 0, 0]),
            ("cf32_be", &[0x3f, 0, 0, 0, 0xbf, 0x80, 0, 0]),
            ("fc64", &[0, 0, 0, 0, 0, 0, 0xe0, 0x3f, 0, 0, 0, 0, 0, 0, 0xf0, 0xbf]),
        ];
        for (name, bytes) in cases {
            let format = name.parse::<SampleFormat>().unwrap();
            let mut samples = Vec::new();
            let mut written = Vec::new();
            format.decode(bytes, &mut samples);
            format.encode(&samples, &mut written);
            assert_eq!((samples, &written[..]), (vec![Complex32::new(0.5, -1.0)], bytes), "{name}");
        }
    }

    #[test]
    fn integers_saturate_and_do_not_wrap() {
        let mut bytes = Vec::new();
        SampleFormat::little(Part::I8).encode(&[Complex32::new(1.5, -1.5)], &mut bytes);
        assert_eq!(bytes, [127, 128]);
    }
}
