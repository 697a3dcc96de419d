//! The trait that every mapping scheme implements, and the set of known schemes.

use std::sync::Arc;

use super::{Canvas, Cell, Resource, SchemeOption, merge_ranges, schemes};
use crate::error::{Error, Result, suggest};

/// One user's claim to one resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request {
    /// The user's place among those of the subframe.
    pub(crate) user: u16,
    pub(crate) resource: Resource,
}

impl Request {
    /// What the user asks for.
    pub fn resource(&self) -> &Resource {
        &self.resource
    }
}

/// A way to share a subframe's data bins among users.
///
/// A scheme only says who owns which bins. Its resources and options are broadcast for it, and
/// the same mapper and demapper serve every scheme. `examples/custom_scheme.rs` adds one.
pub trait Scheme: Send + Sync {
    /// The name that `cell.scheme` selects: ASCII, at most 31 characters.
    fn name(&self) -> &'static str;

    /// The words before the colon in this scheme's resources.
    fn resource_kinds(&self) -> &'static [&'static str];

    /// The keys that it adds under `[cell]`.
    fn options(&self) -> &'static [SchemeOption] {
        &[]
    }

    /// Claims each request's bins. The receiver calls this too, with what it decoded, so the
    /// result may depend on the arguments alone and bad values must be errors.
    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()>;
}

/// For schemes whose resources are `kind:index`: every one that `taken` leaves free.
pub fn free_indices(scheme: &dyn Scheme, cell: &Cell, taken: &[Request]) -> Result<Vec<Resource>> {
    let mut canvas = Canvas::new(cell);
    let mut occupied = Canvas::new(cell);
    scheme.assign(cell, taken, &mut occupied)?;
    let mut free = Vec::new();
    for kind in scheme.resource_kinds() {
        for index in 0..cell.bins() {
            let request = [Request { user: 0, resource: Resource::new(kind, &[(index, index)]) }];
            canvas.clear([]);
            if scheme.assign(cell, &request, &mut canvas).is_err() {
                break;
            }
            canvas.clone_from(&occupied);
            if scheme.assign(cell, &request, &mut canvas).is_ok() {
                occupied.clone_from(&canvas);
                free.push(request[0].resource);
            }
        }
    }
    merge_ranges(&mut free, 0);
    Ok(free)
}

/// The schemes that a flowgraph may name and a receiver may meet.
#[derive(Clone)]
pub struct Schemes(Vec<Arc<dyn Scheme>>);

impl Default for Schemes {
    /// The five built-in schemes.
    fn default() -> Self {
        // A scheme's place here is its code in the master block.
        Self(vec![
            Arc::new(schemes::RsSubchannel),
            Arc::new(schemes::RsPattern),
            Arc::new(schemes::RsSplit),
            Arc::new(schemes::DrchLrch),
            Arc::new(schemes::Dvrb),
        ])
    }
}

impl Schemes {
    pub(crate) const BUILT_IN: usize = 5;

    pub(crate) fn add(&mut self, scheme: Arc<dyn Scheme>) -> Result<()> {
        let name = scheme.name();
        if self.names().any(|known| known.eq_ignore_ascii_case(name))
            || !name.is_ascii()
            || !(1..32).contains(&name.len())
        {
            return Err(Error::config(format!(
                "`{name}` cannot name a scheme: it must be new, and 1 to 31 ASCII characters"
            )));
        }
        self.0.push(scheme);
        Ok(())
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().map(|scheme| scheme.name())
    }

    pub(crate) fn built_in(&self, code: usize) -> Option<Arc<dyn Scheme>> {
        self.0[..Self::BUILT_IN].get(code).cloned()
    }

    pub(crate) fn code_of(name: &str) -> Option<usize> {
        Self::default().names().position(|known| known == name)
    }

    pub(crate) fn find(&self, name: &str) -> Result<Arc<dyn Scheme>> {
        let found = self.0.iter().find(|scheme| scheme.name().eq_ignore_ascii_case(name.trim()));
        found.cloned().ok_or_else(|| {
            let names: Vec<_> = self.names().collect();
            Error::config(format!("unknown scheme `{name}`; {}", suggest(name, &names)))
        })
    }
}
