//! Picks the samples among the variables of a MAT file, of either level.

use std::io;

use super::array::{Lane, Layout, Number, Paired, no_samples};
use crate::io::capture::contents::Contents;
use crate::io::capture::context::damaged;
use crate::io::capture::stream::Stream;
use crate::io::capture::{Description, Request};

pub const MAX_VARIABLES: usize = 10_000;
const LISTED_VARIABLES: usize = 8;
/// The usual names for I and Q in two vectors.
const PAIRED_NAMES: [[&str; 2]; 3] = [["i", "q"], ["re", "im"], ["real", "imag"]];

pub struct Variable {
    /// The position of its element in the file.
    pub position: u64,
    pub name: String,
    /// `None` unless it holds numbers.
    pub class: Option<Number>,
    pub is_complex: bool,
    /// The dimensions, with the axis whose index changes fastest last.
    pub shape: Vec<u64>,
}

impl Variable {
    fn layout(&self) -> Option<Layout> {
        self.class.and(Layout::of(&self.shape, self.is_complex))
    }

    /// If it is a vector of real numbers.
    fn real_length(&self) -> Option<u64> {
        let vector = Layout::of(&self.shape, true).filter(|layout| layout.channels == 1);
        self.class.and(vector).filter(|_| !self.is_complex).map(|layout| layout.samples)
    }
}

pub fn broken() -> io::Error {
    damaged("one of its MAT variables is damaged")
}

pub fn too_many() -> io::Error {
    damaged(format!("it has more than the limit of {MAX_VARIABLES} variables"))
}

pub trait Variables {
    fn stream(&self) -> &Stream;

    /// All the variables, and what the scalars among them say.
    fn list(&mut self) -> io::Result<(Vec<Variable>, Description)>;

    fn lane(
        &mut self,
        variable: &Variable,
        is_imaginary: bool,
        first: u64,
        stride: u64,
    ) -> io::Result<Lane>;
}

pub fn open(mut file: impl Variables, request: Request) -> io::Result<Contents> {
    let (variables, description) = file.list()?;
    let mut arrays: Vec<(&Variable, Option<&Variable>, Layout)> = variables
        .iter()
        .filter_map(|variable| Some((variable, None, variable.layout()?)))
        .collect();
    for names in PAIRED_NAMES {
        let [i, q] = names
            .map(|name| variables.iter().find(|variable| variable.name.eq_ignore_ascii_case(name)));
        if let Some((i, q)) = i.zip(q)
            && let Some(samples) = i.real_length().filter(|&length| q.real_length() == Some(length))
        {
            arrays.push((
                i,
                Some(q),
                Layout { samples, channels: 1, first: 0, first_q: 0, stride: 1 },
            ));
        }
    }
    arrays.sort_by_key(|array| std::cmp::Reverse(array.2.samples));
    let Some(&(variable, q_variable, layout)) = arrays.first() else {
        let listed =
            variables.iter().take(LISTED_VARIABLES).map(|variable| format!("`{}`", variable.name));
        return Err(no_samples(&format!(
            "none of its variables ({}) is an array of samples outside a struct or cell",
            listed.collect::<Vec<_>>().join(", ")
        )));
    };
    if let Some(other) = arrays.get(1) {
        file.stream().context.note(format!("the file has several arrays, such as `{}`, and the longest, `{}`, was read; save another in a file of its own", other.0.name, variable.name));
    }
    let Layout { samples, channels, first, first_q, stride } =
        layout.picked(request, file.stream())?;
    let i = file.lane(variable, false, first, stride)?;
    let q =
        file.lane(q_variable.unwrap_or(variable), variable.is_complex, first + first_q, stride)?;
    let data = Paired::stream([i, q], variable.class.ok_or_else(broken)?, samples);
    Ok(Contents {
        channels,
        data_bytes: Some(8 * samples),
        ..Contents::converted("mat", description, data)
    })
}
