//! The one error type of the crate.

use std::fmt;

/// The result of anything in gridwave that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A flag, flowgraph key or allocation is wrong.
    Config,
    /// A capture or its metadata cannot be understood.
    Input,
    /// The operating system refused a read or a write.
    Io,
    /// A radio cannot be opened or set as asked.
    Radio,
    /// A stage failed for a reason of its own.
    Stage,
}

/// An error whose message names the cause and, where there is one, the fix.
#[derive(Debug, Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    key: Option<String>,
}

impl Error {
    /// An error of any kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), key: None }
    }

    /// An error in the configuration.
    pub fn config(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Config, message)
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// `action` completes "cannot ...", as in "read capture.cf32".
    pub(crate) fn io(action: impl fmt::Display, cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, format!("cannot {action}: {cause}"))
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The flowgraph key at fault, such as `cell.series`, if one is.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// Blames a flowgraph key, unless a more exact one is blamed already.
    pub(crate) fn at_key(mut self, key: impl Into<String>) -> Self {
        self.key.get_or_insert_with(|| key.into());
        self
    }

    /// Blames another key in place of the one blamed so far.
    pub(crate) fn moved_to(self, key: String) -> Self {
        Self { key: Some(key), ..self }
    }

    /// Says where the error arose: a file, a line or a user.
    pub(crate) fn within(mut self, place: impl fmt::Display) -> Self {
        self.message = format!("{place}: {}", self.message);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Advice for a name that is not among `known`: the nearest one, and the whole list.
pub(crate) fn suggest(given: &str, known: &[&str]) -> String {
    let nearest = known
        .iter()
        .map(|name| (strsim::jaro_winkler(&given.to_lowercase(), name), name))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .filter(|(similarity, _)| *similarity > 0.8);
    match nearest {
        Some((_, name)) => format!("did you mean `{name}`? Choose from: {}", known.join(", ")),
        None => format!("choose from: {}", known.join(", ")),
    }
}

/// Looks `given` up in a table of names. `what` names the table in the error.
pub(crate) fn choose<T: Clone>(what: &str, given: &str, table: &[(&str, T)]) -> Result<T> {
    let found = table.iter().find(|(name, _)| name.eq_ignore_ascii_case(given.trim()));
    found.map(|(_, value)| value.clone()).ok_or_else(|| {
        let names: Vec<&str> = table.iter().map(|(name, _)| *name).collect();
        Error::config(format!("unknown {what} `{given}`; {}", suggest(given, &names)))
    })
}
