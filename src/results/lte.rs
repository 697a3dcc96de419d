//! What the reception of an LTE cell reports.

use super::{InputReport, RadioReport, Warning};
use crate::lte::{Tally, rrc};
use crate::units::{db_from_power, rounded};

/// RSRQ sets one pilot against the power in a block of so many subcarriers (TS 36.214 5.1.3).
const RSRQ_SUBCARRIERS: f64 = 12.0;
/// A cell identity's lowest bits number the cells of one base station (TS 36.413 9.2.1.37).
const SECTOR_BITS: u32 = 8;

results! {
    /// What was heard of an LTE cell. Measurements are `None` when no cell was found.
    struct LteReport {
        /// Whether SIB1 was decoded. With an RNTI, whether any of its blocks were, and all of them
        /// if they were written out.
        success: bool,
        /// The cell that was followed.
        cell: Option<LteCellReport>,
        /// The latest that was decoded.
        sib1: Option<Sib1Report>,
        /// Each different message of system information in the order heard, up to 1000.
        messages: Vec<LteMessage>,
        /// The numbers of the system information blocks in them, rising.
        sibs: Vec<u8>,
        /// The identity whose data was asked for.
        rnti: Option<u16>,
        /// That identity's transport blocks. Without one, the transmissions of system information.
        blocks: u64,
        /// Those with a good CRC.
        blocks_ok: u64,
        /// In those.
        bytes: u64,
        /// Of one port's reference signals, over noise and other cells.
        snr_db: Option<f64>,
        /// The power of one such subcarrier, in dB from the samples' full scale.
        rsrp_dbfs: Option<f64>,
        /// That power over all the power in a resource block.
        rsrq_db: Option<f64>,
        /// Positive when the signal lies above the capture's centre, or above `rx.offset`.
        cfo_hz: Option<f64>,
        /// Positive when the cell's sample clock is the faster.
        clock_ppm: Option<f64>,
        /// The RMS spread of the channel's delays.
        delay_spread_us: Option<f64>,
        /// The Doppler frequency that fits the channel's changes best.
        doppler_hz: Option<f64>,
        /// The ids of further LTE cells that the search came across.
        other_cells: Vec<u16>,
        /// How the input was read.
        input: InputReport,
        /// If the input was a radio.
        radio: Option<RadioReport>,
        /// What went wrong, and what to do about it.
        warnings: Vec<Warning>,
    }

    /// An LTE cell, as its preamble and its master block describe it.
    struct LteCellReport {
        /// The physical cell id, 0 to 503.
        id: u16,
        /// `fdd` or `tdd`.
        duplex: String,
        /// 6 to 100.
        resource_blocks: u8,
        /// 1, 2 or 4.
        antenna_ports: u8,
        /// 1.4 to 20.
        bandwidth_mhz: f64,
        /// `short` (LTE's normal one) or `long` (extended).
        cp: String,
        /// Of the first master block that was decoded.
        frame_number: u16,
        /// That block, in hexadecimal.
        mib: String,
    }

    /// An LTE cell's first system information block.
    struct Sib1Report {
        /// The operators' country and network codes, written like `206-01`.
        plmns: Vec<String>,
        /// The tracking area code.
        tac: u16,
        /// Of 28 bits.
        cell_identity: u32,
        /// Its upper 20 bits, which name a macro base station.
        enodeb_id: u32,
        /// The operating band.
        band: u16,
        /// Whether terminals are told to keep off the cell.
        barred: bool,
        /// TDD's uplink-downlink configuration, 0 to 6.
        tdd_config: Option<u8>,
        /// TDD's special subframe configuration, 0 to 8.
        special_subframe_config: Option<u8>,
        /// The other blocks that the cell says it sends.
        scheduled_sibs: Vec<u8>,
    }

    /// One message of system information.
    struct LteMessage {
        /// The whole transport block, in lower case.
        hex: String,
        /// The numbers of the blocks in it. Empty if it cannot be read.
        sibs: Vec<u8>,
        /// How often it was decoded.
        count: u64,
    }
}

impl LteReport {
    /// The parts of a report that the counts and measurements give. The samples were scaled up by
    /// `gain_octaves`.
    pub(crate) fn new(tally: &Tally, rnti: Option<u16>, gain_octaves: f32) -> Self {
        let counts = if rnti.is_some() { tally.user } else { tally.broadcast };
        let db = |power: f64| tally.last.map(|_| rounded(db_from_power(power), 2));
        let messages = tally.messages.iter().map(|message| LteMessage {
            hex: message.bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
            sibs: message.sibs.clone().unwrap_or_default(),
            count: message.count,
        });
        Self {
            cell: tally.cell().map(|cell| LteCellReport {
                id: cell.id,
                duplex: cell.master.duplex.name().to_owned(),
                resource_blocks: cell.blocks() as u8,
                antenna_ports: cell.ports() as u8,
                bandwidth_mhz: cell.master.bandwidth_mhz,
                cp: cell.cp.name().to_owned(),
                frame_number: cell.master.frame as u16,
                mib: format!("{:06x}", cell.master.mib),
            }),
            sib1: tally.sib1.as_ref().map(|(sib1, _)| Sib1Report::new(sib1)),
            messages: messages.collect(),
            sibs: tally.sibs.clone(),
            rnti,
            blocks: counts.blocks,
            blocks_ok: counts.good,
            bytes: counts.bytes,
            snr_db: db(tally.signal / tally.noise),
            rsrp_dbfs: db(tally.signal / tally.slots / 4f64.powf(gain_octaves.into())),
            rsrq_db: db(tally.signal / (RSRQ_SUBCARRIERS * tally.first_symbol_power)),
            cfo_hz: tally.last.map(|last| rounded(last.cfo_hz, 1)),
            clock_ppm: tally.last.map(|last| rounded(last.clock_ppm, 2)),
            delay_spread_us: tally.last.map(|last| rounded(last.delay_spread_s * 1e6, 2)),
            doppler_hz: tally.last.map(|last| rounded(last.dynamics.doppler_hz, 0)),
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
