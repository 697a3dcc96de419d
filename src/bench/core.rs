//! What the operating system does to the thread that measures: which core it has, and when other
//! work takes that core.

use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// Keeps the thread on one core until it is dropped.
pub struct Pin {
    #[cfg(target_os = "linux")]
    before: rustix::thread::CpuSet,
}

#[cfg(target_os = "linux")]
impl Pin {
    pub fn to(core: usize) -> Result<Self> {
        use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
        let failed = |cause: rustix::io::Errno| Error::io("pin the thread", cause);
        let before = sched_getaffinity(None).map_err(failed)?;
        let allowed = (0..CpuSet::MAX_CPU).filter(|&own| before.is_set(own));
        if !allowed.clone().any(|own| own == core) {
            let allowed = Vec::from_iter(allowed.map(|own| own.to_string())).join(", ");
            return Err(Error::config(format!(
                "core {core} is not one of this program's; pin it to one of {allowed}"
            )));
        }
        let mut only = CpuSet::new();
        only.set(core);
        sched_setaffinity(None, &only).map_err(failed).map(|()| Self { before })
    }
}

#[cfg(target_os = "linux")]
impl Drop for Pin {
    fn drop(&mut self) {
        let _stays_pinned = rustix::thread::sched_setaffinity(None, &self.before);
    }
}

#[cfg(not(target_os = "linux"))]
impl Pin {
    pub fn to(_: usize) -> Result<Self> {
        Err(Error::config("pinning to a core works only on Linux; leave it out"))
    }
}

#[cfg(unix)]
fn thread_time() -> Option<Duration> {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().ok()
}

#[cfg(not(unix))]
fn thread_time() -> Option<Duration> {
    None
}

/// The time in which the thread had no core is what the wall clock gains on the thread's own.
pub struct Preemption {
    start: Instant,
    start_thread_time: Option<Duration>,
    lost: Duration,
}

impl Preemption {
    pub fn new() -> Self {
        Self { start_thread_time: thread_time(), start: Instant::now(), lost: Duration::ZERO }
    }

    /// The time lost since the last call. It costs a system call.
    pub fn newly_lost(&mut self) -> Duration {
        let Some((now, start)) = thread_time().zip(self.start_thread_time) else {
            return Duration::ZERO;
        };
        let lost = self.start.elapsed().saturating_sub(now - start);
        lost.saturating_sub(std::mem::replace(&mut self.lost, lost))
    }

    /// The share of all the time so far that was lost.
    pub fn share(&mut self) -> Option<f64> {
        self.newly_lost();
        self.start_thread_time.map(|_| self.lost.div_duration_f64(self.start.elapsed()))
    }
}
