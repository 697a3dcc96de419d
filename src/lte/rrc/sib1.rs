//! SystemInformationBlockType1: whose cell it is, and what else it broadcasts.

use super::reader::Reader;
use crate::error::{Error, Result};
use crate::lte::tdd::TddConfig;

/// It stands for a band from 65 up, which an extension names.
const BAND_ELSEWHERE: usize = 64;
/// The blocks that later releases added to those that can be scheduled. Block 26a counts as 26.
const LATER_TYPES: [u8; 10] = [19, 20, 21, 24, 25, 26, 26, 27, 28, 29];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sib1 {
    /// The operators' country and network codes, written like `206-01`.
    pub plmns: Vec<String>,
    pub tracking_area: u16,
    pub cell_identity: u32,
    pub is_barred: bool,
    pub band: u16,
    /// The other blocks that the cell sends, rising, and the longest time between two of one kind.
    pub scheduled: Vec<u8>,
    pub longest_period_ms: u32,
    pub tdd: Option<TddConfig>,
}

impl Sib1 {
    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        let has_most_power = reader.flag()?;
        let has_tdd = reader.flag()?;
        let has_extension = reader.flag()?;
        let has_closed_group = reader.flag()?;
        let plmns = read_plmns(reader)?;
        let tracking_area = reader.bits(16)? as u16;
        let cell_identity = reader.bits(28)? as u32;
        let is_barred = !reader.flag()?;
        // Reselection, and the closed subscriber group.
        reader.skip(2 + 27 * usize::from(has_closed_group))?;
        // The least level and its offset, and the most power.
        let has_offset = reader.flag()?;
        reader.skip(6 + 3 * usize::from(has_offset) + 6 * usize::from(has_most_power))?;
        let mut band = reader.number(1..=BAND_ELSEWHERE)?;
        let (scheduled, longest_period_ms) = read_schedule(reader)?;
        let tdd = if has_tdd {
            Some(TddConfig { assignment: reader.number(0..=6)?, special: reader.number(0..=8)? })
        } else {
            None
        };
        // The window's length, and the tag that counts changes.
        reader.skip(3 + 5)?;
        if band == BAND_ELSEWHERE && has_extension {
            band = read_later_band(reader)?.unwrap_or(band);
        }
        let band = band as u16;
        Ok(Self {
            plmns,
            tracking_area,
            cell_identity,
            is_barred,
            band,
            scheduled,
            longest_period_ms,
            tdd,
        })
    }
}

fn read_digits(reader: &mut Reader, count: usize) -> Result<String> {
    (0..count).map(|_| Ok(reader.number(0..=9)?.to_string())).collect()
}

fn read_plmns(reader: &mut Reader) -> Result<Vec<String>> {
    let mut country = None;
    let plmns = (0..reader.number(1..=6)?).map(|_| {
        // One without a country has that of the one before.
        if reader.flag()? {
            country = Some(read_digits(reader, 3)?);
        }
        let country =
            country.as_ref().ok_or_else(|| Error::input("its first operator has no country"))?;
        let length = reader.number(2..=3)?;
        let network = read_digits(reader, length)?;
        let _is_open_to_all = reader.flag()?;
        Ok(format!("{country}-{network}"))
    });
    plmns.collect()
}

fn read_schedule(reader: &mut Reader) -> Result<(Vec<u8>, u32)> {
    // It is always in the first message, and so not listed.
    let mut sibs = vec![2];
    let mut longest_period_ms = 0;
    for _ in 0..reader.number(1..=32)? {
        longest_period_ms = longest_period_ms.max(80 << reader.number(0..=6)?);
        for _ in 0..reader.number(0..=31)? {
            if reader.flag()? {
                sibs.extend(LATER_TYPES.get(reader.small_number()?))
            } else {
                sibs.push(reader.number(3..=18)? as u8)
            }
        }
    }
    sibs.sort_unstable();
    sibs.dedup();
    Ok((sibs, longest_period_ms))
}

/// It lies in the v9e0 part of the v8h0 part, which is wrapped in the v890 part.
fn read_later_band(reader: &mut Reader) -> Result<Option<usize>> {
    let has_late_part = reader.flag()?;
    reader.skip(1)?;
    if !has_late_part {
        return Ok(None);
    }
    let late_part = reader.octets()?;
    let mut reader = Reader::new(&late_part);
    let has_more_bands = reader.flag()?;
    let has_next_part = reader.flag()?;
    if has_more_bands {
        let count = reader.number(1..=8)?;
        reader.skip(6 * count)?;
    }
    if !has_next_part || !reader.flag()? {
        return Ok(None);
    }
    reader.skip(2)?;
    reader.number(BAND_ELSEWHERE + 1..=256).map(Some)
}
