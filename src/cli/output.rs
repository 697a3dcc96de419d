//! Results go to standard output, and warnings and errors to standard error.

use std::io::Write;

use serde::Serialize;
use serde_json::json;

use crate::error::Error;
use crate::results::Warning;
use crate::units::printable;

pub struct Output {
    pub json: bool,
    pub force: bool,
    /// When samples or a payload go to standard output, results move to standard error.
    pub stdout_is_taken: bool,
}

impl Output {
    pub fn new(json: bool, force: bool) -> Self {
        Self { json, force, stdout_is_taken: false }
    }

    pub fn print(&self, text: &str) {
        match self.stdout_is_taken {
            true => remark(text),
            // A reader that has gone away is no reason to fail.
            false => _ = writeln!(std::io::stdout(), "{}", text.trim_end()),
        }
    }

    /// Prints `result` as JSON, or else what `readable` makes of it.
    pub fn result<T: Serialize>(&self, result: &T, readable: impl FnOnce(&T) -> String) {
        let text = if self.json {
            serde_json::to_string_pretty(result).unwrap_or_default()
        } else {
            readable(result)
        };
        if !text.is_empty() {
            self.print(&text);
        }
    }

    pub fn warnings(&self, warnings: &[Warning]) {
        // Standard error then holds the JSON, which has them, and must stay one object.
        if !(self.json && self.stdout_is_taken) {
            warnings
                .iter()
                .for_each(|warning| remark(&format!("warning: {}", printable(&warning.message))));
        }
    }

    pub fn error(&self, error: &Error) {
        remark(&format!("error: {}", printable(&error.to_string())));
        if self.json && !self.stdout_is_taken {
            self.print(&format!(
                "{:#}",
                json!({ "error": { "message": error.to_string(), "key": error.key() } })
            ));
        }
    }
}

pub fn remark(text: &str) {
    let _stderr_closed = writeln!(std::io::stderr(), "{}", text.trim_end());
}
