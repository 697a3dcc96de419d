//! When a flowgraph's transmitter makes its next subframe, and when it ends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::feedback_receiver::FeedbackReceiver;
use super::inputs::Inputs;
use crate::error::Result;
use crate::grid::{FRAME_S, SUBFRAME_S, SUBFRAMES_PER_FRAME};
use crate::io::files::PipeWatch;
use crate::link::feedback::FeedbackQueue;
use crate::link::{LinkSender, Receipt, UserTotals};
use crate::reception::LiveView;
use crate::results::TxReport;
use crate::stop::RunHandle;
use crate::tx::TxSubframe;

/// In each frame, a pipe that has kept up so far is waited for this long. So a program that
/// writes a file at once gives the same samples as the file itself.
const PATIENCE: Duration = Duration::from_millis(30);
/// A receiver needs up to eight frames to find a narrow cell, train on it and hear its broadcast.
const FRAMES_TO_LOCK: u64 = 10;
/// These push the last data through a receiver that has locked.
const FLUSHING_FRAMES: u64 = 2;
/// A paced output that is held up for longer does not try to catch up.
const MAX_LAG: Duration = Duration::from_millis(250);
/// The pipeline's queues take fewer subframes than this before the output has begun to read.
const STARTING_SUBFRAMES: u64 = 200;

/// When the transmitter stops by itself.
#[derive(Clone, Copy)]
pub enum Length {
    Frames(u64),
    /// Once the files are sent.
    Files,
    Endless,
}

/// What sets the pace.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tempo {
    Radio,
    Clock,
    /// The inputs do, and somebody may be waiting for the samples.
    Stream,
    /// The inputs do, and each block waits until it is full.
    File,
}

pub struct Pacer {
    pub sender: LinkSender,
    /// How often a paced output was held up.
    pub stalls: u64,
    pub feedback: Option<FeedbackReceiver>,
    pub feedback_queue: FeedbackQueue,
    pub view: Option<Arc<LiveView>>,
    inputs: Inputs,
    length: Length,
    tempo: Tempo,
    handle: RunHandle,
    /// When the next subframe is due by the clock.
    due: Option<Instant>,
    /// The latest frames in which no input had anything to send.
    quiet_frames: u64,
    /// The blocks of the unfinished inputs, and the count of those, at the latest frame's start.
    activity: (u64, usize),
}

impl Pacer {
    pub fn new(
        sender: LinkSender,
        inputs: Inputs,
        length: Length,
        tempo: Tempo,
        handle: &RunHandle,
    ) -> Self {
        let patience = match tempo {
            Tempo::Radio | Tempo::Clock => Some(Duration::ZERO),
            Tempo::Stream => Some(PATIENCE),
            Tempo::File => None,
        };
        inputs.pipes.iter().for_each(|(_, pipe)| pipe.set_patience(patience));
        Self {
            sender,
            stalls: 0,
            feedback: None,
            feedback_queue: FeedbackQueue::default(),
            view: None,
            inputs,
            length,
            tempo,
            handle: handle.clone(),
            due: None,
            quiet_frames: 0,
            activity: (0, 0),
        }
    }

    /// Returns false at the end. A transmission is always whole frames.
    pub fn next(&mut self, subframe: &mut TxSubframe) -> Result<bool> {
        if self.sender.time().is_first() {
            self.view.iter().for_each(|view| view.count_sent(self.frames(), || self.report(0.0)));
            let has_ended = self.has_ended();
            if !has_ended && self.tempo == Tempo::Stream {
                self.wait_for_input();
            }
            if has_ended || self.handle.is_stopped() {
                return Ok(false);
            }
        }
        if self.tempo == Tempo::Clock {
            self.wait_for_clock();
        }
        if let Some(feedback) = &mut self.feedback {
            feedback.pass_to(&mut self.sender)?;
        }
        // Stopping fails a read that is waiting on a pipe.
        self.sender
            .next(subframe)
            .map(|()| true)
            .or_else(|error| if self.handle.is_stopped() { Ok(false) } else { Err(error) })
    }

    pub fn report(&self, rate_hz: f64) -> TxReport {
        self.sender.report(rate_hz, self.feedback.is_some())
    }

    fn frames(&self) -> u64 {
        self.sender.subframes() / SUBFRAMES_PER_FRAME as u64
    }

    /// Also notes the progress.
    fn has_ended(&self) -> bool {
        let done_s = self.frames() as f64 * FRAME_S;
        let files = || self.sender.totals().filter(|totals| totals.complete.is_some());
        let are_done = files().all(|totals| is_done(&totals));
        let has_packets = self
            .sender
            .totals()
            .any(|totals| totals.queue.is_some_and(|queue| queue.packets.is_some()));
        let is_acknowledged = files().any(|totals| totals.receipt.is_some());
        self.feedback_queue.set_sending(has_packets || (is_acknowledged && !are_done));
        let (has_ended, total_s) = match self.length {
            Length::Frames(frames) => (self.frames() >= frames, Some(frames as f64 * FRAME_S)),
            Length::Files => {
                let sent = files().map(|totals| totals.bytes).sum::<u64>().max(1);
                let total_s = self.inputs.bytes.map(|bytes| done_s * bytes as f64 / sent as f64);
                (are_done && !self.feedback_queue.is_receiving(), total_s)
            }
            Length::Endless => (false, None),
        };
        self.handle.set_progress(done_s, total_s);
        has_ended
    }

    /// Once all that was read has reached a receiver, nothing is sent until more comes.
    fn wait_for_input(&mut self) {
        let open =
            || self.sender.totals().filter(|totals| totals.complete.is_some() && !is_done(totals));
        let activity = (open().map(|totals| totals.blocks).sum(), open().count());
        let is_quiet = activity == self.activity && open().all(|totals| totals.is_idle);
        self.quiet_frames = if is_quiet { self.quiet_frames + 1 } else { 0 };
        self.activity = activity;
        let is_flushed = self.quiet_frames >= FLUSHING_FRAMES && self.frames() >= FRAMES_TO_LOCK;
        let has_only_pipes = self.inputs.pipes.len() == self.inputs.count;
        if is_flushed || (self.frames() == 0 && has_only_pipes) {
            let is_open = |user: usize| {
                self.sender.totals().nth(user).is_some_and(|totals| totals.complete == Some(false))
            };
            let pipes = self.inputs.pipes.iter().filter(|(user, _)| is_open(*user));
            PipeWatch::wait_for_any(pipes.map(|(_, pipe)| pipe), &self.handle);
        }
        self.inputs.pipes.iter().for_each(|(_, pipe)| pipe.renew_patience(PATIENCE));
    }

    fn wait_for_clock(&mut self) {
        let now = Instant::now();
        let due = self.due.unwrap_or(now);
        std::thread::sleep(due.saturating_duration_since(now));
        let has_stalled = now.saturating_duration_since(due) > MAX_LAG;
        self.stalls += u64::from(has_stalled && self.sender.subframes() > STARTING_SUBFRAMES);
        self.due = Some(if has_stalled { now } else { due } + Duration::from_secs_f64(SUBFRAME_S));
    }
}

/// Whether a file needs nothing more: it has been sent, or its receipt is settled.
fn is_done(totals: &UserTotals) -> bool {
    totals.receipt.map_or(totals.complete == Some(true), |receipt| receipt != Receipt::Awaited)
}
