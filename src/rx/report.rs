//! From a receiver's counts to its report.

use super::tally::Tally;
use crate::air::Schemes;
use crate::results::{AckReport, CellReport, ControlCount, Page, RxReport, RxUser};
use crate::units::{db_from_power, rounded};

impl RxReport {
    /// The parts of a report that the counts and measurements give.
    pub(crate) fn new(tally: &Tally) -> Self {
        let scheme = |code: usize| match (&tally.info, Schemes::default().by_code(code)) {
            (_, Some(scheme)) => scheme.name(),
            (Some(info), None) => info.scheme.name(),
            (None, None) => "unknown",
        };
        let users = tally.users.iter().map(|user| RxUser {
            id: user.id,
            mcs: user.mcs.map(|mcs| mcs.to_string()),
            sinr_db: user.sinr_db().map(|sinr_db| rounded(sinr_db, 2)),
            blocks: user.blocks,
            blocks_ok: user.blocks_ok,
            bytes: user.bytes,
            block_bytes: user.bytes,
            idle_blocks: user.idle_blocks,
            bits: if user.carries_file { 0 } else { user.bits },
            bit_errors: if user.carries_file { 0 } else { user.bit_errors },
            ..RxUser::default()
        });

        let last = tally.last.map(|(_, measurement)| measurement);
        Self {
            cell: tally
                .lock
                .as_ref()
                .map(|lock| CellReport::new(&lock.cell, scheme(lock.mib.scheme_code))),
            cfo_hz: last.map(|_| rounded(tally.carrier.mean_y, 1)),
            clock_ppm: last.map(|last| rounded(last.clock_ppm, 2)),
            snr_db: last.map(|_| rounded(db_from_power(tally.signal / tally.noise), 2)),
            evm_percent: tally.evm_percent().map(|percent| rounded(percent, 2)),
            delay_spread_us: last.map(|last| rounded(last.delay_spread_s * 1e6, 2)),
            doppler_hz: last.map(|last| rounded(last.dynamics.measured_doppler_hz(), 0)),
            subframes: tally.subframes,
            air_format: tally.lock.as_ref().map(|lock| lock.mib.format as u8),
            users: users.collect(),
            control: tally
                .control
                .iter()
                .map(|(channel, &(blocks, blocks_ok))| ControlCount {
                    name: channel.name.to_owned(),
                    blocks,
                    blocks_ok,
                })
                .collect(),
            pages: tally.pages.iter().map(|(&id, &count)| Page { id, count }).collect(),
            acks: (tally.acks + tally.nacks > 0).then(|| AckReport {
                acks: tally.acks,
                nacks: tally.nacks,
                errors: tally.ack_errors,
                first_words: tally.first_ack_words.clone(),
            }),
            ..Self::default()
        }
    }
}
