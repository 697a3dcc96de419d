//! What the reception of an LTE cell reports.

use super::{
    AntennaReport, ChannelPath, DelayProfile, DopplerSpectrum, InputReport, RadioReport, Warning,
};

results! {
    /// What was heard of an LTE cell. Measurements are `None` when no cell was found.
    struct LteReport {
        /// Whether SIB1 was decoded. With an RNTI, whether any of its blocks were, and all of them
        /// if they were written out.
        success: bool,
        /// The cell that was followed.
        cell: Option<LteCellReport>,
        /// The latest SIB1 that was decoded.
        sib1: Option<Sib1Report>,
        /// Each different message of system information in the order heard, up to 1000.
        messages: Vec<LteMessage>,
        /// The numbers of the system information blocks in them, rising.
        sibs: Vec<u8>,
        /// The identity whose data was asked for.
        rnti: Option<u16>,
        /// That identity's transport blocks. Without one, the transmissions of system information.
        blocks: u64,
        /// The blocks with a good CRC.
        blocks_ok: u64,
        /// The bytes in the good blocks.
        bytes: u64,
        /// The SNR of one port's reference signals, over noise and other cells.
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
        /// Half the width of the Doppler spectrum, and zero if the channel does not fade.
        doppler_hz: Option<f64>,
        /// The ids of further LTE cells that the search came across.
        other_cells: Vec<u16>,
        /// What each antenna has heard alone.
        antennas: Vec<AntennaReport>,
        /// How the input was read.
        input: InputReport,
        /// The radio's report, if the input was a radio.
        radio: Option<RadioReport>,
        /// What went wrong, and what to do about it.
        warnings: Vec<Warning>,
        /// The mean power in the cell's subcarriers while it was heard, noise included, in dB from
        /// the samples' full scale. Of several antennas, it is that of the one with the best SNR.
        power_dbfs: Option<f64>,
        /// The channel's paths, by rising delay.
        paths: Vec<ChannelPath>,
        /// The power delay profile around them.
        delay_profile: Option<DelayProfile>,
        /// The Doppler spectrum.
        doppler_spectrum: Option<DopplerSpectrum>,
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
        /// The frame number of the first master block that was decoded.
        frame_number: u16,
        /// That block, in hexadecimal.
        mib: String,
        /// Whether it is a signal generator's test model, whose width is that of its reference
        /// signals. One of 1.4 MHz cannot be told from a cell.
        test_model: bool,
    }

    /// An LTE cell's first system information block.
    struct Sib1Report {
        /// The operators' country and network codes, written like `206-01`.
        plmns: Vec<String>,
        /// The tracking area code.
        tac: u16,
        /// The cell identity, of 28 bits.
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
