//! A receiving radio. Its thread never waits for the pipeline: it drops whole buffers instead.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use soapysdr::{ErrorCode, RxStream};

use super::calls::{CALL_TIMEOUT_US, Link};
use crate::dsp::{Complex32, ZERO};
use crate::error::Result;
use crate::io::SampleSource;
use crate::io::capture::Mark;
use crate::io::radio::Counts;
use crate::threads;

const NEWS_INTERVAL: Duration = Duration::from_secs(1);

type Buffer = Vec<Complex32>;

pub struct RadioSource {
    link: Link,
    /// Until the first read starts the thread.
    idle: Option<Pump>,
    thread: Option<JoinHandle<()>>,
    closing: Arc<AtomicBool>,
    full: Receiver<Buffer>,
    used: Sender<Buffer>,
    /// The buffer that is being handed out, and how far.
    current: (Buffer, usize),
    /// The losses that were last announced, and when.
    told: (Counts, Option<Instant>),
    has_told_of_backlog: bool,
}

impl RadioSource {
    pub(super) fn new(stream: RxStream<Complex32>, link: Link) -> Self {
        let (send_full, full) = bounded(link.queued_buffers);
        let (used, take_used) = bounded(link.queued_buffers + 2);
        let closing = Arc::<AtomicBool>::default();
        let pump = Pump {
            stream,
            link: link.clone(),
            closing: closing.clone(),
            full: send_full,
            used: take_used,
            latest: None,
            queued_samples: 0,
            gaps: Vec::new(),
            has_overflowed: false,
        };
        Self {
            link,
            idle: Some(pump),
            thread: None,
            closing,
            full,
            used,
            current: Default::default(),
            told: Default::default(),
            has_told_of_backlog: false,
        }
    }

    fn report_backlog(&mut self) {
        let iteration_budget = &self.link.status.iteration_budget;
        iteration_budget.set_backlog(self.full.len() as f64 / self.link.queued_buffers as f64);
        if iteration_budget.failed_blocks() > 0
            && !std::mem::replace(&mut self.has_told_of_backlog, true)
        {
            self.link
                .handle
                .announce("decoding has fallen behind, and uses fewer iterations to catch up");
        }
    }

    fn announce_losses(&mut self) {
        let now = self.link.status.counts();
        let (told, when) = self.told;
        if (now.overflows, now.dropped_buffers) != (told.overflows, told.dropped_buffers)
            && when.is_none_or(|when| when.elapsed() > NEWS_INTERVAL)
        {
            let news = format!(
                "samples were lost: {} overflow(s), and {} buffer(s) dropped because decoding fell behind",
                now.overflows, now.dropped_buffers
            );
            self.link.handle.announce(&news);
            self.told = (now, Some(Instant::now()));
        }
    }
}

impl SampleSource for RadioSource {
    fn rate_hz(&self) -> f64 {
        self.link.status.plan.rate_hz
    }

    fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<bool> {
        if let Some(pump) = self.idle.take() {
            self.thread = Some(threads::spawn("radio rx", move || pump.run())?);
        }
        if self.current.1 == self.current.0.len() {
            let Ok(buffer) = self.full.recv() else { return Ok(false) };
            let _pool_full =
                self.used.try_send(std::mem::replace(&mut self.current, (buffer, 0)).0);
            self.report_backlog();
            self.announce_losses();
            self.link.watch_reference();
        }
        // Small pieces stay in the cache on their way down the pipeline.
        let rest = &self.current.0[self.current.1..];
        let count = rest.len().min(crate::grid::block_samples(self.rate_hz()));
        crate::dsp::vector::overwrite(samples, &rest[..count]);
        self.current.1 += samples.len();
        Ok(true)
    }
}

impl Drop for RadioSource {
    fn drop(&mut self) {
        self.closing.store(true, Relaxed);
        let _panicked = self.thread.take().map(JoinHandle::join);
    }
}

struct Pump {
    stream: RxStream<Complex32>,
    link: Link,
    closing: Arc<AtomicBool>,
    full: Sender<Buffer>,
    used: Receiver<Buffer>,
    /// The timestamp and the count of the latest samples.
    latest: Option<(i64, usize)>,
    queued_samples: u64,
    /// Those before and in the buffer that is being filled, counted from its start.
    gaps: Vec<Mark>,
    /// Since the latest samples.
    has_overflowed: bool,
}

impl Pump {
    fn run(mut self) {
        let outcome =
            self.stream.activate(None).map_err(super::calls::not_started).and_then(|()| {
                self.link.start();
                self.pump()
            });
        outcome.unwrap_or_else(|cause| self.link.status.fail(&cause));
    }

    fn is_wanted(&self) -> bool {
        !self.closing.load(Relaxed) && !self.link.handle.is_stopped()
    }

    fn pump(&mut self) -> Result<(), String> {
        let mut buffer = Vec::new();
        let mut dropping = false;
        while self.is_wanted() {
            let outcome = self.fill(&mut buffer);
            // Dropping goes on until there is room for a long run, which a receiver can lock to.
            dropping =
                self.full.is_full() || (dropping && 2 * self.full.len() > self.link.queued_buffers);
            if dropping {
                self.link.status.count(|counts| {
                    counts.dropped_buffers += 1;
                    counts.lost_samples += buffer.len() as u64;
                });
                let lost = buffer.len() as u64 + self.gaps.iter().map(|gap| gap.lost).sum::<u64>();
                let is_break = self.gaps.drain(..).any(|gap| gap.is_break);
                self.gaps.push(Mark { lost, is_break, ..Mark::default() });
            } else {
                for gap in self.gaps.drain(..) {
                    self.link
                        .status
                        .marks
                        .add(Mark { sample: self.queued_samples + gap.sample, ..gap });
                }
                self.queued_samples += buffer.len() as u64;
                let _reader_gone = self.full.try_send(std::mem::replace(
                    &mut buffer,
                    self.used.try_recv().unwrap_or_default(),
                ));
            }
            outcome?;
        }
        Ok(())
    }

    /// Leaves in `buffer` what came, also when it fails.
    fn fill(&mut self, buffer: &mut Buffer) -> Result<(), String> {
        buffer.resize(self.link.buffer_samples, ZERO);
        let mut filled = 0;
        let mut outcome = Ok(0);
        while filled < buffer.len() && outcome.is_ok() && self.is_wanted() {
            let asked = self.link.mtu.min(buffer.len() - filled);
            let read =
                self.stream.read(&mut [&mut buffer[filled..filled + asked]], CALL_TIMEOUT_US);
            self.has_overflowed |= read.as_ref().is_err_and(|error| {
                matches!(error.code, ErrorCode::Overflow | ErrorCode::Corruption)
            });
            outcome = self.link.book(read, asked);
            if let Ok(count @ 1..) = outcome {
                let lost = self.check_timestamp(count);
                let was_reported = std::mem::take(&mut self.has_overflowed);
                let is_break = was_reported && lost == 0;
                if lost > 0 || is_break {
                    self.link.status.count(|counts| {
                        // A LimeSDR shows an overflow only in its timestamps.
                        counts.overflows += u64::from(!was_reported);
                        counts.lost_samples += lost;
                        counts.has_unsized_gap |= is_break;
                    });
                    self.gaps.push(Mark {
                        sample: filled as u64,
                        frequency_hz: None,
                        lost,
                        is_break,
                    });
                }
                filled += count;
            }
        }
        buffer.truncate(filled);
        outcome.map(drop)
    }

    /// Returns the samples that were lost before the latest `count`, if the timestamps tell.
    fn check_timestamp(&mut self, count: usize) -> u64 {
        let now_ns = self.stream.time_ns();
        let Some((then_ns, then_count)) = self.latest.replace((now_ns, count)) else { return 0 };
        let passed = now_ns.saturating_sub(then_ns) as f64 * 1e-9 * self.link.status.plan.rate_hz;
        let skipped = (passed - then_count as f64).round();
        // A radio without timestamps leaves them standing, which skips nothing.
        if skipped > 1.0 + 1e-3 * self.link.mtu as f64 { skipped as u64 } else { 0 }
    }
}
