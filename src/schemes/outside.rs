//! A scheme from another crate, which only maps.

use crate::air::{AirScheme, Scheme};
use crate::error::Result;
use crate::grid::{Canvas, Cell, Request, SchemeOption};

pub struct Outside<S>(pub S);

impl<S: Scheme> Scheme for Outside<S> {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        self.0.resource_kinds()
    }

    fn options(&self) -> &'static [SchemeOption] {
        self.0.options()
    }

    fn period_subframes(&self, cell: &Cell) -> usize {
        self.0.period_subframes(cell)
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        self.0.assign(cell, requests, canvas)
    }
}

impl<S: Scheme> AirScheme for Outside<S> {}
