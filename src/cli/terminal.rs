//! Whether the monitor has the terminal, which must be given back however the program ends.

use std::io::stderr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use ratatui::crossterm::{cursor, execute, terminal};

use super::chatter;

pub static TAKEN_OVER: AtomicBool = AtomicBool::new(false);

pub fn restore_terminal() {
    if TAKEN_OVER.swap(false, Relaxed) {
        let log = chatter::restore();
        let _terminal_gone = execute!(stderr(), terminal::LeaveAlternateScreen, cursor::Show)
            .and(terminal::disable_raw_mode());
        let _unreadable = log.map(chatter::replay);
    }
}
