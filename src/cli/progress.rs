//! Ctrl-C and the progress of long work.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, bounded};
use indicatif::{ProgressBar, ProgressStyle};

use super::output::remark;
use crate::stop::RunHandle;
use crate::threads;

const QUIET_START: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(100);
/// A log gets a line this often, in place of a bar.
const LOG_INTERVAL: Duration = Duration::from_secs(5);
/// Longer than any one call to a radio's driver may block.
const TIME_TO_ABORT: Duration = Duration::from_millis(300);
const BAR_STEPS: u64 = 1000;

/// The run that Ctrl-C is meant for.
static CURRENT: Mutex<Option<RunHandle>> = Mutex::new(None);

/// The first Ctrl-C lets the run drain. The second takes a transmitter off the air, and ends the
/// program.
pub fn stop_on_interrupt(handle: &RunHandle) {
    *CURRENT.lock().unwrap_or_else(PoisonError::into_inner) = Some(handle.clone());
    let _handler_set_already = ctrlc::set_handler(interrupt);
}

pub fn interrupt() {
    static PRESSED: AtomicBool = AtomicBool::new(false);
    let Some(handle) = CURRENT.lock().unwrap_or_else(PoisonError::into_inner).clone() else {
        return;
    };
    handle.stop();
    if PRESSED.swap(true, Ordering::Relaxed) {
        handle.abort();
        std::thread::sleep(TIME_TO_ABORT);
        super::terminal::restore_terminal();
        std::process::exit(130);
    }
}

/// Does `work` while showing how far `handle` has come, counted in `unit`.
pub fn with_progress<T>(handle: &RunHandle, unit: &str, work: impl FnOnce() -> T) -> T {
    // On a terminal, news replaces the bar, which is then drawn again below it.
    handle.listen(|news| {
        remark(&format!("{}{news}", if std::io::stderr().is_terminal() { "\r\x1b[K" } else { "" }))
    });
    let (working, finished) = bounded::<()>(0);
    std::thread::scope(|scope| {
        let _done_without = threads::spawn_in(scope, "progress", move || {
            let is_running =
                |wait: Duration| finished.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
            let started = Instant::now();
            let mut bar = None;
            let is_terminal = std::io::stderr().is_terminal();
            while is_running(if is_terminal { REDRAW } else { LOG_INTERVAL }) {
                let done = handle.done_s();
                let total = handle.total_s();
                let decimals = if unit.starts_with("s ") { 1 } else { 0 };
                let of_total =
                    total.map_or(String::new(), |total| format!(" of {total:.decimals$}"));
                let message = format!("{done:.decimals$}{of_total} {unit}");
                if !is_terminal {
                    remark(&format!("progress: {message}"));
                } else if started.elapsed() > QUIET_START {
                    let bar = bar.get_or_insert_with(|| new_bar(total.is_some()));
                    bar.set_position((done / total.unwrap_or(f64::MAX) * BAR_STEPS as f64) as u64);
                    bar.set_message(message);
                }
            }
            bar.iter().for_each(ProgressBar::finish_and_clear);
        });
        let _until_done = working;
        work()
    })
}

fn new_bar(has_total: bool) -> ProgressBar {
    let template =
        if has_total { "{bar:30} {msg}, {eta} left" } else { "{spinner} {msg} (Ctrl-C stops)" };
    ProgressBar::new(BAR_STEPS).with_style(
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
    )
}
