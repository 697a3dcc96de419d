//! What went wrong with feedback, packets, or a file that was sent.

use crate::link::Receipt;
use crate::results::{RxUser, TxReport, TxUser, Warning};

pub fn of_sent_file(user: &TxUser, receipt: Option<Receipt>, was_stopped: bool) -> Option<Warning> {
    let TxUser { id, bytes, .. } = user;
    let advice =
        if was_stopped { "the run was stopped" } else { "leave out --frames to send it all" };
    let unconfirmed = |cause: &str| {
        Warning::new("unconfirmed_file", format!("user {id}'s file was not confirmed: {cause}"))
    };
    match receipt {
        Some(Receipt::TimedOut) => Some(unconfirmed(
            "nothing was acknowledged for too long; check the receiver and its `rx.feedback`, or raise `tx.patience`",
        )),
        Some(Receipt::Denied) => Some(unconfirmed(
            "every block was acknowledged, but the receiver does not hold the whole. It may have been restarted, reached its `rx.max_bytes`, or kept an earlier file in its output",
        )),
        _ if user.complete == Some(false) => Some(Warning::new(
            "incomplete_file",
            format!("user {id}'s file was cut off after {bytes} bytes; {advice}"),
        )),
        Some(Receipt::Awaited) => {
            Some(unconfirmed("the run ended before the receiver had acknowledged all of it"))
        }
        _ => None,
    }
}

pub fn of_sent_link(report: &TxReport) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for user in &report.users {
        let id = user.id;
        match user.schedule.as_ref().filter(|_| report.feedback.is_some()) {
            Some(schedule) if schedule.feedback_delay.is_none() => warnings.push(Warning::new("no_feedback", format!("no feedback came from user {id}; check that a receiver hears the cell, and its `rx.user` and `rx.feedback`"))),
            Some(schedule) if schedule.outages > 0 => warnings.push(Warning::new("no_feedback", format!("feedback from user {id} stopped {} time(s), and blocks then went unacknowledged", schedule.outages))),
            _ => {}
        }
        if let Some(packets) =
            user.packets.as_ref().filter(|packets| packets.dropped + packets.abandoned > 0)
        {
            let message = format!(
                "of user {id}'s packets, {} were dropped from the queue and {} given up on the air. That is how TCP learns the link's rate; otherwise send less, or improve the link",
                packets.dropped, packets.abandoned
            );
            warnings.push(Warning::new("packets_dropped", message));
        }
    }
    if let Some(feedback) = report.feedback.as_ref().filter(|feedback| feedback.refused > 0) {
        warnings.push(Warning::new(
            "bad_feedback",
            format!(
                "{} report(s) were malformed or about another transmission, and were ignored",
                feedback.refused
            ),
        ));
    }
    warnings
}

pub fn of_received_packets(user: &RxUser) -> Option<Warning> {
    let packets = user.packets.as_ref().filter(|packets| packets.lost + packets.refused > 0)?;
    let message = format!(
        "of user {}'s packets, {} were lost on the air, and its output refused {}",
        user.id, packets.lost, packets.refused
    );
    Some(Warning::new("packets_lost", message))
}
