//! Brings the reports to a flowgraph's scheduler, and says when they stop.

use crate::coding::bits::Bits;
use crate::config::{FeedbackRoute, Settings};
use crate::error::{Error, Result};
use crate::io::packets::UdpInput;
use crate::link::LinkSender;
use crate::link::feedback::{Feedback, FeedbackQueue};
use crate::stop::RunHandle;

/// Bounds the time that a flood of datagrams takes from each subframe.
const MAX_READS_PER_SUBFRAME: usize = 512;
/// If a user's first report has not come after this second, that is announced.
const FIRST_REPORT_SUBFRAMES: u64 = 2000;

pub struct FeedbackReceiver {
    /// Without one, feedback comes from the flowgraph's own receiver.
    socket: Option<UdpInput>,
    queue: FeedbackQueue,
    has_link_adaptation: bool,
    /// For each user, whether it has been announced as silent.
    is_silent: Vec<bool>,
    bits: Bits,
    handle: RunHandle,
}

impl FeedbackReceiver {
    /// `None` if no reports are to come.
    pub fn new(
        settings: &Settings,
        is_loopback: bool,
        queue: &FeedbackQueue,
        handle: &RunHandle,
    ) -> Result<Option<Self>> {
        let Some(scheduler) = &settings.scheduler else { return Ok(None) };
        let refusal = |message: &str| Err(Error::config(message).at_key("tx.feedback"));
        let socket = match settings.tx.feedback {
            Some(FeedbackRoute::Udp(address)) => {
                Some(UdpInput::bind(address).map_err(|error| error.at_key("tx.feedback"))?)
            }
            Some(FeedbackRoute::Air) if settings.rx.is_none() => {
                return refusal(
                    "reports on the air need a receiver for the reverse cell; add an [rx] table, or use udp://",
                );
            }
            None if scheduler.needs_feedback() && !is_loopback => {
                return refusal(
                    "link adaptation, HARQ and proportional fairness need reports; set `tx.feedback` to \"air\" or an address such as \"udp://127.0.0.1:6000\"",
                );
            }
            None if !is_loopback => return Ok(None),
            _ => None,
        };
        Ok(Some(Self {
            socket,
            queue: queue.clone(),
            has_link_adaptation: scheduler.link_adaptation,
            is_silent: vec![false; settings.cell.design.users.len()],
            bits: Bits::default(),
            handle: handle.clone(),
        }))
    }

    /// Gives `sender` what has come since the last subframe.
    pub fn pass_to(&mut self, sender: &mut LinkSender) -> Result<()> {
        self.announce_changes(sender);
        for _ in 0..MAX_READS_PER_SUBFRAME {
            let feedback = match &mut self.socket {
                Some(socket) => {
                    socket.receive()?.map(|bytes| Feedback::read(bytes, &mut self.bits))
                }
                None => self.queue.pop(),
            };
            let Some(feedback) = feedback else { break };
            sender.hear(feedback);
        }
        Ok(())
    }

    fn announce_changes(&mut self, sender: &LinkSender) {
        let Some(scheduler) = sender.scheduler() else { return };
        for (index, was_silent) in self.is_silent.iter_mut().enumerate() {
            let counts = scheduler.counts(index);
            let is_overdue = counts.silences > 0 || sender.subframes() > FIRST_REPORT_SUBFRAMES;
            let is_silent = is_overdue && !counts.has_feedback;
            if std::mem::replace(was_silent, is_silent) == is_silent {
                continue;
            }
            let id = sender.downlink().info.users[index].0;
            self.handle.announce(&if !is_silent {
                format!("feedback from user {id} is coming in")
            } else if self.has_link_adaptation {
                format!("no feedback from user {id}; falling back to a safe MCS")
            } else {
                format!("no feedback from user {id}")
            });
        }
    }
}
