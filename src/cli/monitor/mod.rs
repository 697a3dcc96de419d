//! `--monitor`: owns the terminal while a flowgraph runs, and always gives it back.

mod keys;
mod screen;
mod sending;

use std::io::{self, BufWriter, IsTerminal, stderr};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{KeyCode, KeyModifiers};
use ratatui::crossterm::{execute, terminal};

use super::chatter;
use super::output::remark;
use super::progress::interrupt;
use super::terminal::{TAKEN_OVER, restore_terminal};
use crate::error::{Error, Result};
use crate::flowgraph::Flowgraph;
use crate::reception::LiveView;
use crate::results::Report;
use crate::stop::RunHandle;
use crate::threads;
use screen::draw;

const REDRAW: Duration = Duration::from_millis(100);
/// A short capture would otherwise flash by.
const LAST_LOOK: Duration = Duration::from_secs(3);

/// Restores the terminal when dropped, and so also on a panic.
struct Takeover;

impl Takeover {
    fn begin() -> io::Result<Self> {
        TAKEN_OVER.store(true, Relaxed);
        let takeover = Self;
        terminal::enable_raw_mode()
            .and_then(|()| execute!(stderr(), terminal::EnterAlternateScreen))
            .map(|()| takeover)
    }
}

impl Drop for Takeover {
    fn drop(&mut self) {
        restore_terminal();
    }
}

pub fn run(mut flowgraph: Flowgraph) -> Result<Report> {
    if !stderr().is_terminal() {
        return Err(Error::config(
            "--monitor draws on a terminal, and standard error is none; leave it out, or use --csv or --report",
        ));
    }

    let view = flowgraph.watch();
    let handle = flowgraph.handle();
    let (tell, news) = crossbeam_channel::bounded(64);
    // The radio's plan comes before the screen is taken over, and stays above the summary.
    handle.listen(move |text| {
        if TAKEN_OVER.load(Relaxed) { _ = tell.try_send(text.to_owned()) } else { remark(text) }
    });
    std::thread::scope(|scope| {
        let worker = threads::spawn_in(scope, "flowgraph", || flowgraph.run())?;
        if let Err(cause) = show(&view, &handle, &news, || worker.is_finished()) {
            remark(&format!("the monitor has stopped: {cause}"));
        }
        worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn show(
    view: &LiveView,
    handle: &RunHandle,
    news: &Receiver<String>,
    is_finished: impl Fn() -> bool,
) -> io::Result<()> {
    let mut snapshot = loop {
        match (is_finished(), view.snapshot()) {
            (_, Some(snapshot)) => break snapshot,
            (true, None) => return Ok(()),
            (false, None) => std::thread::sleep(REDRAW / 10),
        }
    };
    let _takeover = Takeover::begin()?;
    let mut terminal = Terminal::new(CrosstermBackend::new(BufWriter::new(chatter::divert())))?;
    let keys = keys::Keys::listen().map_err(io::Error::other)?;
    let mut paused = false;
    let mut latest_news = String::new();
    let mut finished_at = None;
    loop {
        finished_at = finished_at.or(is_finished().then(Instant::now));
        if finished_at
            .is_some_and(|at: Instant| handle.is_stopped() || (!paused && at.elapsed() > LAST_LOOK))
        {
            return Ok(());
        }
        snapshot = view.snapshot().filter(|_| !paused).unwrap_or(snapshot);
        latest_news = news.try_iter().last().unwrap_or(latest_news);
        let state = if paused {
            "paused"
        } else if finished_at.is_some() {
            "finished, closing"
        } else {
            &latest_news
        };
        terminal.draw(|frame| draw(frame, &snapshot, &format!(" q quit  p pause  {state}")))?;
        let Some(key) = keys.next(REDRAW)? else { continue };
        match key.code {
            KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => interrupt(),
            KeyCode::Char('q') | KeyCode::Esc => handle.stop(),
            KeyCode::Char('p' | ' ') => paused = !paused,
            _ => {}
        }
    }
}
