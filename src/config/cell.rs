//! `[cell]` and `[[user]]`.

use toml::Value;

use super::scheme_files::SchemeFiles;
use super::section::{as_integer, as_number, as_text, expected};
use super::{Port, Section};
use crate::air::{AirScheme, Design, Harq, Holding, Mcs, Schemes, UserDesign};
use crate::error::{Error, Result};
use crate::grid::{
    Bandwidth, CELL_ID_COUNT, Cell, CyclicPrefix, OptionValue, Options, Pilots, SchemeOption,
    parse_resources,
};
use crate::schemes::default_scheme;

const CELL_KEYS: [&str; 7] = ["bandwidth", "scheme", "id", "cp", "pilots", "mcs", "repeats"];
const USER_KEYS: [&str; 7] = ["channel", "id", "resources", "schedule", "mcs", "input", "output"];

#[derive(Debug, Clone, Default)]
pub struct UserFiles {
    pub input: Option<Port>,
    pub output: Option<Port>,
}

#[derive(Clone)]
pub struct CellSettings {
    pub design: Design,
    /// One for each of the design's users.
    pub files: Vec<UserFiles>,
}

/// A scheme that comes from a file is added to `schemes` with it.
pub fn read(top: &Section, schemes: &mut Schemes, loader: &SchemeFiles) -> Result<CellSettings> {
    let section = top.section("cell")?;
    let mut scheme = section
        .read("scheme", |value| schemes.find(as_text(value)?))?
        .unwrap_or_else(default_scheme);
    let known: Vec<&str> = CELL_KEYS.into_iter().chain(keys_of(&*scheme)).collect();
    refuse_other_schemes_keys(&section, &known, &*scheme, schemes)?;
    let section = section.allow(&known)?;
    if let Some(loaded) = loader.load(&section, &*scheme)? {
        schemes.add(loaded.clone())?;
        scheme = loaded;
    }
    let mut options = Options::default();
    for option in scheme.options() {
        if let Some(value) = section.read(option.key, |value| option_value(option, value))? {
            options.set(option.key, value);
        }
    }
    let cell = Cell {
        id: section.integer("id", 0..=u64::from(CELL_ID_COUNT) - 1)?.unwrap_or(0) as u16,
        bandwidth: section.read("bandwidth", bandwidth)?.unwrap_or(Bandwidth::Mhz5),
        cp: section.choice("cp", &CyclicPrefix::NAMES)?.unwrap_or(CyclicPrefix::Short),
        pilots: section.choice("pilots", &Pilots::NAMES)?.unwrap_or(scheme.pilots()[0]),
        options,
    };
    scheme.check_pilots(cell.pilots).map_err(|error| {
        let able = schemes.names(|other| other.pilots().contains(&cell.pilots)).join(", ");
        Error::config(format!("{error}; they are for {able}")).at_key("cell.pilots")
    })?;
    let mcs = section.parsed("mcs")?.unwrap_or_default();
    let users = top
        .sections("user")?
        .into_iter()
        .enumerate()
        .map(|(index, user)| read_user(user, index, mcs, &*scheme));
    let (mut users, mut files): (Vec<_>, Vec<_>) = users.collect::<Result<_>>()?;
    if users.is_empty() {
        users = vec![UserDesign { id: 0, mcs, holding: Holding::Rest }];
        files = vec![UserFiles::default()];
    }

    let transmissions = 1 + section
        .integer("repeats", 0..=Harq::MAX_TRANSMISSIONS as u64 - 1)?
        .unwrap_or(0) as usize;
    Ok(CellSettings {
        design: Design { cell, scheme, users, transmissions, scheduling: None, own_acks: false },
        files,
    })
}

/// Those that a scheme adds under `[cell]`.
fn keys_of(scheme: &dyn AirScheme) -> impl Iterator<Item = &'static str> {
    scheme.options().iter().map(|option| option.key).chain(scheme.file_key())
}

fn refuse_other_schemes_keys(
    section: &Section,
    known: &[&str],
    scheme: &dyn AirScheme,
    schemes: &Schemes,
) -> Result<()> {
    for (key, _) in section.entries().filter(|(key, _)| !known.contains(&key.as_str())) {
        let owners = schemes.names(|other| keys_of(other).any(|own| own == key));
        if !owners.is_empty() {
            return section.refuse(
                key,
                format!(
                    "`{key}` belongs to {}, not to {}; remove it or change the scheme",
                    owners.join(" and "),
                    scheme.name()
                ),
            );
        }
    }
    Ok(())
}

pub fn bandwidth(value: &Value) -> Result<Bandwidth> {
    let from_text = value.as_str().and_then(|text| {
        text.to_ascii_lowercase().trim_end_matches(['m', 'h', 'z', ' ']).parse().ok()
    });
    Bandwidth::from_mhz(
        as_number(value)
            .or(from_text)
            .ok_or_else(|| expected("1.25, 2.5, 5, 10, 15 or 20", value))?,
    )
}

fn option_value(option: &SchemeOption, value: &Value) -> Result<OptionValue> {
    let number = |value: &Value| Ok(as_integer(value, 0..=u32::MAX.into())? as u32);
    match value {
        Value::String(word) => option.word(word),
        Value::Array(items) => {
            Ok(OptionValue::List(items.iter().map(number).collect::<Result<_>>()?))
        }
        _ => Ok(OptionValue::Number(number(value)?)),
    }
}

fn read_user(
    section: Section,
    index: usize,
    default_mcs: Mcs,
    scheme: &dyn AirScheme,
) -> Result<(UserDesign, UserFiles)> {
    let section = section.allow(&USER_KEYS)?;
    let resources =
        |value: &Value| parse_resources(as_text(value)?, scheme.name(), scheme.resource_kinds());
    let schedule = section.read("schedule", |value| {
        let steps = value.as_array().filter(|steps| !steps.is_empty());
        steps
            .ok_or_else(|| expected("a list of resources, one entry for each subframe", value))?
            .iter()
            .map(resources)
            .collect()
    })?;
    let holding = match (section.read("resources", resources)?, schedule) {
        (Some(_), Some(_)) => {
            return section.refuse("schedule", "a user has `resources` or `schedule`; remove one");
        }
        (Some(resources), None) => Holding::Schedule(vec![resources]),
        (None, Some(steps)) => Holding::Schedule(steps),
        (None, None) => Holding::Rest,
    };
    let id = section.integer("id", 0..=u16::MAX.into())?.unwrap_or(index as u64) as u16;
    let files = UserFiles {
        input: Port::read(&section, "input")?,
        output: Port::read(&section, "output")?,
    };
    Ok((UserDesign { id, mcs: section.parsed("mcs")?.unwrap_or(default_mcs), holding }, files))
}
