//! From the counts of an LTE cell to its report.

use super::rrc;
use super::tally::Tally;
use crate::results::{LteCellReport, LteMessage, LteReport, Sib1Report};
use crate::rx::Findings;
use crate::rx::sounding::Sounding;
use crate::units::{db_from_power, rounded};

/// RSRQ sets one pilot against the power in a block of this many subcarriers (TS 36.214 5.1.3).
const RSRQ_SUBCARRIERS: f64 = 12.0;
/// A cell identity's lowest bits number the cells of one base station (TS 36.413 9.2.1.37).
const SECTOR_BITS: u32 = 8;

impl LteReport {
    /// The parts of a report that the counts and measurements give.
    pub(crate) fn new(tally: &Tally, rnti: Option<u16>, findings: &Findings) -> Self {
        // TS 36.214 5.1.1 and 5.1.3 report the best of several antennas.
        let best = |value: &dyn Fn(usize, f64) -> f64| {
            let heard =
                tally.reference_powers.into_iter().enumerate().filter(|(_, signal)| *signal > 0.0);
            heard.map(|(antenna, signal)| value(antenna, signal)).fold(f64::MIN_POSITIVE, f64::max)
        };
        let gain = |antenna: usize| {
            findings.antennas.get(antenna).map_or(1.0, |own| 4f64.powf(own.gain_octaves.into()))
        };
        let counts = if rnti.is_some() { tally.user } else { tally.broadcast };
        let db = |power: f64| tally.last.map(|_| rounded(db_from_power(power), 2));
        let messages = tally.messages.iter().map(|message| LteMessage {
            hex: message.bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
            sibs: message.sibs.clone().unwrap_or_default(),
            count: message.count,
        });
        let Sounding { power_dbfs, paths, delay_profile, doppler_hz, doppler_spectrum } =
            tally.sounder.sounding(findings);
        Self {
            cell: tally.cell().map(|cell| LteCellReport {
                id: cell.id,
                duplex: cell.mib.duplex.name().to_owned(),
                resource_blocks: cell.blocks() as u8,
                antenna_ports: cell.ports() as u8,
                bandwidth_mhz: cell.mib.bandwidth_mhz,
                cp: cell.cp.name().to_owned(),
                frame_number: cell.mib.frame as u16,
                test_model: cell.mib.is_test_model,
                mib: format!("{:06x}", cell.mib.bits),
            }),
            sib1: tally.sib1.as_ref().map(|(sib1, _)| Sib1Report::new(sib1)),
            messages: messages.collect(),
            sibs: tally.sibs.clone(),
            rnti,
            blocks: counts.blocks,
            blocks_ok: counts.good,
            bytes: counts.bytes,
            snr_db: db(tally.signal / tally.noise),
            rsrp_dbfs: db(best(&|antenna, signal| signal / tally.slots / gain(antenna))),
            rsrq_db: db(best(&|antenna, signal| {
                signal / (RSRQ_SUBCARRIERS * tally.first_symbol_powers[antenna])
            })),
            cfo_hz: tally.last.map(|last| rounded(last.cfo_hz, 1)),
            clock_ppm: tally.last.map(|last| rounded(last.clock_ppm, 2)),
            delay_spread_us: tally.last.map(|last| rounded(last.delay_spread_s * 1e6, 2)),
            doppler_hz: doppler_hz
                .or(tally.last.map(|last| last.dynamics.measured_doppler_hz().round())),
            power_dbfs,
            paths,
            delay_profile,
            doppler_spectrum,
            ..Self::default()
        }
    }
}

impl Sib1Report {
    fn new(sib1: &rrc::Sib1) -> Self {
        Self {
            plmns: sib1.plmns.clone(),
            tac: sib1.tracking_area,
            cell_identity: sib1.cell_identity,
            enodeb_id: sib1.cell_identity >> SECTOR_BITS,
            band: sib1.band,
            barred: sib1.is_barred,
            tdd_config: sib1.tdd.map(|tdd| tdd.assignment as u8),
            special_subframe_config: sib1.tdd.map(|tdd| tdd.special as u8),
            scheduled_sibs: sib1.scheduled.clone(),
        }
    }
}
