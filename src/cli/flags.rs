//! Flags that stand for keys, and their way into a flowgraph.

use std::ffi::{OsStr, OsString};
use std::marker::PhantomData;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};

use crate::config::keys::{Form, Group, Key};
use crate::config::{CellKeys, Document, InputSettings, examples};
use crate::error::{Error, Result};
use crate::flowgraph::Flowgraph;

/// The flags of a group of keys.
pub struct Flags<G> {
    /// Each flag that was given, with its value, in the order of the keys.
    pub given: Vec<(Key, OsString)>,
    group: PhantomData<G>,
}

impl<G: Group> Flags<G> {
    pub fn apply(&self, document: &mut Document) -> Result<()> {
        self.given.iter().try_for_each(|(key, value)| {
            set(document, &format!("{}.{}", G::TABLE, key.name), key.form, value)
        })
    }

    pub fn values(&self, name: &str) -> Vec<String> {
        let given = self.given.iter().filter(|(key, _)| key.name == name);
        given.map(|(_, value)| value.to_string_lossy().into_owned()).collect()
    }
}

/// Text and paths are taken as they are, even if they look like numbers.
pub fn set(document: &mut Document, key: &str, form: Form, value: impl AsRef<OsStr>) -> Result<()> {
    let value = value.as_ref();
    let text = value.to_str().ok_or_else(|| {
        Error::config(format!("the name {} is not UTF-8; rename the file", value.display()))
    })?;
    if is_verbatim(form) { document.set(key, text.into()) } else { document.set_text(key, text) }
}

fn is_verbatim(form: Form) -> bool {
    matches!(form, Form::Text | Form::Path | Form::Output)
}

/// Leaves the text of each Markdown link.
fn without_links(mut text: String) -> String {
    while let Some((before, after)) = text.split_once("](") {
        let (start, label) = before.rsplit_once('[').unwrap_or((before, ""));
        text = [start, label, after.split_once(')').map_or("", |parts| parts.1)].concat();
    }
    text
}

fn argument(key: &Key) -> Option<Arg> {
    let (name, value_name) = key.flag?;
    let lines = key.meaning.lines().map(str::trim).take_while(|line| !line.is_empty());
    let mut help = without_links(lines.collect::<Vec<_>>().join(" "));
    if !key.default.is_empty() && key.form != Form::Switch {
        help += &format!(" [default: {}]", without_links(key.default.clone()));
    }
    let mut argument = Arg::new(name).long(name.replace('_', "-")).help(help);
    if key.heading.is_some() {
        argument = argument.help_heading(key.heading);
    }
    Some(match key.form {
        Form::Switch => argument.action(ArgAction::SetTrue),
        form => argument
            .value_name(value_name)
            .value_parser(value_parser!(OsString))
            .allow_hyphen_values(matches!(form, Form::Number | Form::Quantity | Form::Other)),
    })
}

impl<G: Group> Args for Flags<G> {
    fn augment_args(command: Command) -> Command {
        command.args(G::keys().list.iter().filter_map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<G: Group> FromArgMatches for Flags<G> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for key in G::keys().list {
            let is_given =
                |name: &&str| matches.value_source(name) == Some(ValueSource::CommandLine);
            let values =
                key.flag.map(|flag| flag.0).filter(is_given).and_then(|name| matches.get_raw(name));
            given.extend(values.into_iter().flatten().map(|value| (key.clone(), value.to_owned())));
        }
        Ok(Self { given, group: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

#[derive(Args)]
pub struct Overrides {
    /// Set any flowgraph key, such as cell.hop=3 or user.0.mcs=16qam-1/2
    #[arg(long = "set", value_name = "KEY=VALUE", display_order = 800, help_heading = "Options")]
    pub pairs: Vec<String>,
}

impl Overrides {
    pub fn apply(&self, document: &mut Document) -> Result<()> {
        self.pairs.iter().try_for_each(|pair| {
            let (key, value) = pair.split_once('=').ok_or_else(|| {
                Error::config(format!("--set takes KEY=VALUE, and `{pair}` has no `=`"))
            })?;
            document.set_text(key, value)
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Cell")]
pub struct CellFlags {
    #[command(flatten)]
    pub keys: Flags<CellKeys>,
    /// Add a user, such as pattern:0-3 or drch:17:0-3+lrch:8:2 [default: one user with all]
    #[arg(long = "user", value_name = "RESOURCES")]
    pub users: Vec<String>,
    #[command(flatten)]
    pub overrides: Overrides,
}

impl CellFlags {
    pub fn apply(&self, document: &mut Document) -> Result<()> {
        self.keys.apply(document)?;
        self.apply_beyond_keys(document)
    }

    /// Sets the users, and then the keys of `--set`.
    pub fn apply_beyond_keys(&self, document: &mut Document) -> Result<()> {
        if !self.users.is_empty() {
            document.table.remove("user");
        }
        for (index, resources) in self.users.iter().enumerate() {
            document.set(&format!("user.{index}.resources"), resources.as_str().into())?;
        }
        self.overrides.apply(document)
    }
}

/// A cell from flags, from a flowgraph, or from flags on top of a flowgraph.
#[derive(Args)]
pub struct CellSource {
    /// Take the cell and its users from this file or built-in example
    pub flowgraph: Option<PathBuf>,
    #[command(flatten)]
    pub flags: CellFlags,
}

impl CellSource {
    pub fn flowgraph(&self) -> Result<Flowgraph> {
        let mut flowgraph = Flowgraph::from_document(
            self.flowgraph.as_deref().map(examples::open).transpose()?.unwrap_or_default(),
        );
        self.flags.apply(&mut flowgraph.document)?;
        Ok(flowgraph)
    }
}

/// The flags of a job on a receiver's input.
#[derive(Args)]
#[command(mut_arg("bandwidth", |flag| flag.requires("device")))]
pub struct JobFlags<G: Group> {
    #[command(flatten)]
    job: Flags<G>,
    #[command(flatten)]
    input: Flags<InputSettings>,
    #[command(flatten)]
    overrides: Overrides,
}

impl<G: Group> JobFlags<G> {
    pub fn flowgraph(&self, capture: Option<&PathBuf>) -> Result<Flowgraph> {
        let mut document = Document::default();
        capture.iter().try_for_each(|path| set(&mut document, "rx.input", Form::Path, path))?;
        self.input.apply(&mut document)?;
        self.job.apply(&mut document)?;
        self.overrides.apply(&mut document)?;
        Ok(Flowgraph::from_document(document))
    }
}
