//! Ctrl-C and the progress of long work.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, bounded};
use indicatif::{ProgressBar, ProgressStyle};

use super::output::remark;
use crate::stop::RunHandle;

const QUIET_START: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(100);
/// A log gets a line this often, in place of a bar.
const LOG_INTERVAL: Duration = Duration::from_secs(5);
const BAR_STEPS: u64 = 1000;

/// The first Ctrl-C lets the run drain, and the second ends the program at once.
pub fn stop_on_interrupt(handle: &RunHandle) {
    let (handle, mut pressed) = (handle.clone(), false);
    let _handler_set_already = ctrlc::set_handler(move || {
        if std::mem::replace(&mut pressed, true) {
            std::process::exit(130);
        }
        handle.stop();
    });
}

/// Does `work` while showing how far `handle` has come, counted in `unit`.
pub fn with_progress<T>(handle: &RunHandle, unit: &str, work: impl FnOnce() -> T) -> T {
    let (working, finished) = bounded::<()>(0);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let is_running =
                |wait: Duration| finished.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
            let (started, mut bar) = (Instant::now(), None);
            let is_terminal = std::io::stderr().is_terminal();
            while is_running(if is_terminal { REDRAW } else { LOG_INTERVAL }) {
                let (done, total) = (handle.done_s(), handle.total_s());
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
