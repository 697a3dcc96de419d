//! What a transmitter, a receiver or a scan reports.

use super::{
    ChannelPath, DelayProfile, DopplerSpectrum, FeedbackReport, RadioReport, ReceivedPackets,
    ScheduleReport, SentPackets,
};

results! {
    /// The outcome of a flowgraph.
    struct Report {
        /// The transmitter's report, if it had a transmitter.
        tx: Option<TxReport>,
        /// The receiver's report, if it had a receiver.
        rx: Option<RxReport>,
    }

    /// Something that the user should know.
    #[derive(serde::Deserialize)]
    struct Warning {
        /// A stable name for scripts. `docs/receiver.md` lists them.
        code: String,
        /// The cause and the remedy, in plain words.
        message: String,
    }

    /// A gridwave cell.
    struct CellReport {
        /// 0 to 503.
        id: u16,
        /// 1.25 to 20.
        bandwidth_mhz: f64,
        /// The scheme's name, or `unknown` for an added scheme whose name was not decoded.
        scheme: String,
        /// `short` or `long`.
        cp: String,
        /// `tdm`, `fdm` or `scattered`.
        pilots: String,
    }

    /// What was sent.
    struct TxReport {
        /// The cell.
        cell: CellReport,
        /// Frames of 10 ms.
        frames: u64,
        /// The sample rate of the output.
        sample_rate_hz: f64,
        /// The users, in the order given.
        users: Vec<TxUser>,
        /// The radio's report, if it was sent on a radio.
        radio: Option<RadioReport>,
        /// Remarks on the configuration.
        warnings: Vec<Warning>,
        /// The version that the cell needs of a receiver.
        air_format: u8,
        /// The counts of feedback, if it listened for reports.
        feedback: Option<FeedbackReport>,
        /// The channels in the output, which is `channel.antennas`.
        channels: usize,
    }

    /// What one user was sent.
    struct TxUser {
        /// The user's id.
        id: u16,
        /// Modulation and code rate. Under a scheduler, those of its latest block.
        mcs: String,
        /// Transport blocks, repeats not counted.
        blocks: u64,
        /// The bytes of the file, the packets or the PRBS.
        bytes: u64,
        /// For a file, whether all of it was sent.
        complete: Option<bool>,
        /// The bytes in its blocks, with headers and with the repeats of `tx.repeat`.
        block_bytes: u64,
        /// The blocks sent while its input had nothing. They are not among `blocks`.
        idle_blocks: u64,
        /// For a file sent with feedback, whether the receiver confirmed that it is whole.
        delivered: Option<bool>,
        /// The bytes that still wait to be sent.
        queued_bytes: u64,
        /// The counts of packets, if its input is packets.
        packets: Option<SentPackets>,
        /// What the scheduler gave it, if the cell has a scheduler.
        schedule: Option<ScheduleReport>,
    }

    /// What was received. Measurements are `None` when no cell was found.
    struct RxReport {
        /// Whether a cell was decoded, and every file that was wanted arrived whole.
        success: bool,
        /// The cell that was followed last.
        cell: Option<CellReport>,
        /// How the input was read.
        input: InputReport,
        /// Positive when the signal lies above the capture's centre, or above `rx.offset`.
        cfo_hz: Option<f64>,
        /// Positive when the transmitter's sample clock is the faster.
        clock_ppm: Option<f64>,
        /// Es/N0 on the pilots, once neighbours in step have been cancelled. Of several antennas,
        /// it is that after combining.
        snr_db: Option<f64>,
        /// From each data symbol to the nearest point, so it reads low near a threshold.
        evm_percent: Option<f64>,
        /// The RMS spread of the channel's delays.
        delay_spread_us: Option<f64>,
        /// Half the width of the Doppler spectrum, and zero if the channel does not fade.
        doppler_hz: Option<f64>,
        /// The subframes from the first that was heard to the last.
        subframes: u64,
        /// The users, in the order broadcast.
        users: Vec<RxUser>,
        /// The counts of each control channel.
        control: Vec<ControlCount>,
        /// The ids paged on the CCPCH.
        pages: Vec<Page>,
        /// The bits on the DHICHs, if the cell has any.
        acks: Option<AckReport>,
        /// The radio's report, if the input was a radio.
        radio: Option<RadioReport>,
        /// What went wrong, and what to do about it.
        warnings: Vec<Warning>,
        /// The version in the cell's master block.
        air_format: Option<u8>,
        /// The counts of feedback, if it sent reports.
        feedback: Option<FeedbackReport>,
        /// What each antenna has heard alone.
        antennas: Vec<AntennaReport>,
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

    /// One of a receiver's antennas.
    struct AntennaReport {
        /// The capture's or the radio's channel.
        channel: usize,
        /// Es/N0 on an occupied subcarrier, and at least −30. `None` when no cell was found.
        snr_db: Option<f64>,
        /// The mean power of all its samples without DC, and at least −200.
        power_dbfs: f64,
    }

    /// A receiver's input.
    struct InputReport {
        /// A file, a radio or the loopback.
        name: String,
        /// Such as `sigmf` or `raw`, for a capture.
        form: Option<String>,
        /// `zstd`, `gzip` or `xz`, for a capture that is compressed as a whole.
        compression: Option<String>,
        /// Such as `cs8`, for a capture.
        format: Option<String>,
        /// The sample rate, as given, read or found.
        sample_rate_hz: f64,
        /// The centre, if known.
        frequency_hz: Option<f64>,
        /// How far above the centre the cell was expected.
        offset_hz: f64,
        /// Where in a capture reading began.
        start_s: f64,
        /// How much was read.
        duration_s: f64,
    }

    /// What one user received.
    struct RxUser {
        /// The user's id.
        id: u16,
        /// The MCS of its latest block.
        mcs: Option<String>,
        /// Transport blocks, with those that were missed after lock.
        blocks: u64,
        /// The blocks with a good CRC.
        blocks_ok: u64,
        /// The bytes of the file, the packets, or the PRBS in good blocks.
        bytes: u64,
        /// PRBS bits that were compared.
        bits: u64,
        /// The bits that were wrong after decoding.
        bit_errors: u64,
        /// If the user was sent a file. Of several, the one that a single output holds.
        file: Option<FileReport>,
        /// All its files in the order heard, up to 1000.
        files: Vec<FileReport>,
        /// The bytes in its good blocks, with headers and with what was heard before.
        block_bytes: u64,
        /// The blocks that the sender filled with nothing. They are not among `blocks`, and never
        /// lost.
        idle_blocks: u64,
        /// The counts of packets, if the user was sent packets.
        packets: Option<ReceivedPackets>,
        /// The signal over the noise and the interference in the user's own bins.
        sinr_db: Option<f64>,
    }

    /// The state of a received file.
    struct FileReport {
        /// Whether every byte arrived.
        complete: bool,
        /// `None` if the file's end was never heard.
        length: Option<u64>,
        /// The first byte of each hole, and the first after it.
        missing: Vec<[u64; 2]>,
        /// Whether the SHA-256 is the sender's, if it could be checked.
        digest_ok: Option<bool>,
        /// The bytes that arrived.
        bytes: u64,
        /// Where it is in `rx.output_dir`.
        path: Option<String>,
    }

    /// One control channel's messages.
    struct ControlCount {
        /// Such as `DSCCH`.
        name: String,
        /// The messages that were expected.
        blocks: u64,
        /// The messages that were decoded.
        blocks_ok: u64,
    }

    /// A paged id.
    struct Page {
        /// The id.
        id: u16,
        /// How often.
        count: u64,
    }

    /// ACK/NACK bits.
    struct AckReport {
        /// Ones.
        acks: u64,
        /// Zeros.
        nacks: u64,
        /// The bits that differ from the test pattern, if that was sent.
        errors: Option<u64>,
        /// The first 40 words of 16 bits, by subframe and then by channel.
        first_words: Vec<u16>,
    }

    /// The cells in a capture.
    struct ScanReport {
        /// Capture by capture, and the strongest first.
        cells: Vec<ScannedCell>,
        /// How the input was read. Of several, the first.
        input: InputReport,
        /// Each one that could be read.
        inputs: Vec<InputReport>,
        /// What went wrong, and what to do about it.
        warnings: Vec<Warning>,
    }

    /// One cell that a scan heard.
    struct ScannedCell {
        /// 0 to 503.
        id: u16,
        /// Positive when the signal lies above the capture's centre, or above `rx.offset`.
        cfo_hz: f64,
        /// The name of the input that it was heard in.
        capture: String,
        /// The frequency of the cell's centre as the radio measures it, if the input's centre is
        /// known.
        frequency_hz: Option<f64>,
        /// `gridwave` or `lte`.
        kind: String,
        /// The bandwidth, from the master block.
        bandwidth_mhz: Option<f64>,
        /// The number of the first frame decoded.
        frame_number: Option<u16>,
        /// `short` or `long`.
        cp: String,
        /// The preamble's power over that of noise and other cells.
        snr_db: f64,
        /// Relative to the strongest cell in its input.
        power_db: f64,
        /// How much later its frames begin than the strongest cell's, within ±5000. It is known
        /// for cells that were heard in the same samples.
        frame_offset_us: Option<f64>,
        /// Whether I and Q are swapped.
        inverted: bool,
        /// How far the radio's oscillator is above its setting, if the centre is known and the
        /// cell is exact.
        radio_ppm: Option<f64>,
        /// The scheme, for a gridwave cell.
        #[serde(skip_serializing_if = "Option::is_none")]
        scheme: Option<String>,
        /// The transmit ports, for an LTE cell.
        #[serde(skip_serializing_if = "Option::is_none")]
        antenna_ports: Option<u8>,
        /// The width in resource blocks, for an LTE cell.
        #[serde(skip_serializing_if = "Option::is_none")]
        resource_blocks: Option<u8>,
        /// The duplex mode for an LTE cell: `fdd` or `tdd`.
        #[serde(skip_serializing_if = "Option::is_none")]
        duplex: Option<String>,
        /// An LTE cell's master information block, in hexadecimal.
        #[serde(skip_serializing_if = "Option::is_none")]
        mib: Option<String>,
    }
}

impl Report {
    /// Whether the job was done: the command line's exit status is 0 if so, and 1 if not.
    pub fn is_success(&self) -> bool {
        self.tx.as_ref().is_none_or(TxReport::is_success)
            && self.rx.as_ref().is_none_or(|rx| rx.success)
    }
}

impl TxReport {
    fn is_success(&self) -> bool {
        self.users.iter().all(|user| user.complete != Some(false) && user.delivered != Some(false))
            && self.radio.as_ref().is_none_or(|radio| radio.failure.is_none())
    }
}

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), message: message.into() }
    }
}

impl CellReport {
    pub(crate) fn new(cell: &crate::grid::Cell, scheme: &str) -> Self {
        Self {
            id: cell.id,
            bandwidth_mhz: cell.bandwidth.mhz(),
            scheme: scheme.to_owned(),
            cp: cell.cp.name().to_owned(),
            pilots: cell.pilots.name().to_owned(),
        }
    }
}

impl TxUser {
    /// The bytes that make its rate. A file counts each time that it is sent.
    pub(crate) fn carried_bytes(&self) -> u64 {
        if self.packets.is_some() { self.bytes } else { self.block_bytes }
    }
}

impl RxUser {
    /// The bytes that make its rate. A file counts each time that it is heard.
    pub(crate) fn carried_bytes(&self) -> u64 {
        if self.packets.is_some() { self.bytes } else { self.block_bytes }
    }
}
