//! `[rx]`: an input, and the settings of each job that can run on it.

use std::path::PathBuf;

use toml::Value;

use super::keys::{Form, Group, Keys, custom, elsewhere, hz, integer, keys, path, switch};
use super::port::{feedback, port};
use super::{FeedbackRoute, InputSettings, Port, Section, expected};
use crate::air::Schemes;
use crate::error::{Error, Result};
use crate::lte::USER_RNTIS;

/// An offset that is heard over the air can make a file grow to this size.
const DEFAULT_MAX_BYTES: i64 = 16 << 30;

keys! {
    pub struct UserChoice in "rx" {
        /// The id of the user whose payload is wanted
        id: Option<u16> = integer("user", 0..=u16::MAX.into()).flag("ID").usually("the first"),
        /// Decode that user alone
        only: bool = switch("only").flag(""),
        /// The transmitter's file, for a cell with [`--scheme table`](schemes.md#table)
        _table: () = elsewhere("table", Form::Path).flag("FILE.json")
            .usually("in a loopback, the cell's"),
    }
}

keys! {
    /// The reception of one of our own cells.
    pub struct OwnSettings in "rx" {
        /// Where the payload goes, or of several files the first whole one; - for standard output;
        /// or [packets](links.md#packets) to udp://HOST:PORT or tun:NAME
        output: Option<Port> = port("output").output().flag("FILE"),
        /// Write [every file of every user](receiver.md#received-files) into this folder
        output_dir: Option<PathBuf> = path("output_dir").flag("FOLDER"),
        /// The most to write of a file or of the test pattern
        max_bytes: u64 = integer("max_bytes", 1..=1 << 60).or(DEFAULT_MAX_BYTES).usually("16 GiB"),
        user: UserChoice = UserChoice::keys(),
        /// Send [reports](links.md#feedback) to the transmitter at udp://HOST:PORT
        feedback: Option<FeedbackRoute> = feedback().flag("ADDRESS"),
        report: Option<PathBuf> = report(),
        csv: Option<PathBuf> = csv(),
        channel_npy: Option<PathBuf> = channel_npy(),
        /// Write the equalized bins, as subframes × symbols × subcarriers
        symbols_npy: Option<PathBuf> = path("symbols_npy").output().flag("FILE.npy"),
        /// Write SigMF metadata that marks the frames found
        annotations: Option<PathBuf> = path("annotations").output().flag("FILE.sigmf-meta"),
        record: Option<PathBuf> = record(),
    }
}

keys! {
    pub struct ScanSettings in "rx" {
        /// Make `scan` list every cell in the band, even if there is one near the centre
        whole_band: bool = switch("whole_band").flag(""),
        /// Make `scan` step a radio from `frequency` up to here
        to_hz: Option<f64> = hz("to", 1e3..=1e12).flag("HZ"),
    }
}

keys! {
    pub struct LteSettings in "rx" {
        /// Make [`lte`](lte.md) also decode this one identity's data, such as 0x1234
        rnti: Option<u16> = custom("rnti", Form::Integer, rnti).flag("N"),
        /// Write that identity's good blocks, one after another; - for standard output
        output: Option<Port> = port("output").output().flag("FILE"),
        /// Write LTE's messages for Wireshark; - for standard output
        pcap: Option<PathBuf> = path("pcap").output().flag("FILE"),
        csv: Option<PathBuf> = csv(),
        channel_npy: Option<PathBuf> = channel_npy(),
        report: Option<PathBuf> = report(),
        record: Option<PathBuf> = record(),
    }
}

keys! {
    pub struct RxSettings in "rx" {
        input: InputSettings = InputSettings::keys(),
        own: OwnSettings = OwnSettings::keys(),
        scan: ScanSettings = ScanSettings::keys(),
        lte: LteSettings = LteSettings::keys(),
        given: Vec<String> = Keys::new(Vec::new(), |section| {
            let given = section.entries().filter(|(_, value)| value.as_bool() != Some(false));
            Ok(given.map(|(key, _)| key.clone()).collect())
        }),
    }
}

fn report() -> Keys<Option<PathBuf>> {
    let meaning = "Write [a page](receiver.md#the-report-page-and-exports) of plots and warnings; it helps most when nothing decodes";
    path("report").output().flag("PAGE.html").meaning(meaning)
}

fn csv() -> Keys<Option<PathBuf>> {
    path("csv").output().flag("FILE.csv").meaning("Write the measurements of each 0.5 ms")
}

fn channel_npy() -> Keys<Option<PathBuf>> {
    let meaning =
        "Write the [channel estimates](channel.md#exports) of each 0.5 ms, as rows of subcarriers";
    path("channel_npy").output().flag("FILE.npy").meaning(meaning)
}

fn record() -> Keys<Option<PathBuf>> {
    let meaning =
        "[Save the raw samples](radios.md#recording-and-monitoring) as SigMF while decoding";
    path("record").flag("NAME").meaning(meaning)
}

fn rnti(value: &Value) -> Result<u16> {
    let number = value.as_integer().and_then(|number| u16::try_from(number).ok());
    number.filter(|number| USER_RNTIS.contains(number)).ok_or_else(|| {
        let what = format!(
            "a user's identity from 1 to {:#06x}, written like 0x1234 or 4660 (system information is always decoded, and paging never)",
            USER_RNTIS.end()
        );
        expected(what, value)
    })
}

impl UserChoice {
    /// The user who is decoded alone, if there is one.
    pub fn alone(&self) -> Option<u16> {
        self.id.filter(|_| self.only)
    }
}

impl RxSettings {
    pub fn read(section: &Section, schemes: &Schemes) -> Result<Self> {
        let files: Vec<&str> = schemes.iter().filter_map(|scheme| scheme.file_key()).collect();
        let rx = Self::keys().read_all(section, &files)?;
        let radio = rx.input.radio.as_ref();
        if rx.scan.to_hz.is_some_and(|to_hz| radio.is_none_or(|radio| radio.frequency_hz > to_hz)) {
            section.refuse("to", "a scan steps a radio up to here; give a --device, and a lower --frequency to start at")
        } else if radio.is_some() && rx.input.capture.start_s > 0.0 {
            section.refuse("start", "this is for a capture, and a radio starts at once; remove it")
        } else if rx.own.user.only && rx.own.user.id.is_none() {
            section.refuse("only", "say which user to decode, with --user ID")
        } else {
            Ok(rx)
        }
    }

    /// Refuses the keys that job `Other` has and `Job` lacks.
    fn refuse<Other: Group, Job: Group>(&self, purpose: &str) -> Result<()> {
        // Released flowgraphs may have these two for any job.
        let tolerated = [&Job::keys().names()[..], &["max_bytes", "table"]].concat();
        let is_stray =
            |key: &&str| !tolerated.contains(key) && self.given.iter().any(|own| own == key);
        Other::keys().names().into_iter().find(is_stray).map_or(Ok(()), |key| {
            Err(Error::config(format!("this is for {purpose}; remove it"))
                .at_key(format!("rx.{key}")))
        })
    }

    pub fn check_for_own(&self) -> Result<()> {
        self.refuse::<ScanSettings, OwnSettings>("`scan`")?;
        self.refuse::<LteSettings, OwnSettings>("`lte`")
    }

    /// A receiver's flowgraph can be scanned as it is.
    pub fn check_for_scan(&self) -> Result<()> {
        self.refuse::<LteSettings, OwnSettings>("`lte`")
    }

    pub fn check_for_lte(&self) -> Result<()> {
        let purpose = "gridwave's own cells, and not for LTE";
        self.refuse::<ScanSettings, LteSettings>("`scan`")?;
        self.refuse::<OwnSettings, LteSettings>(purpose)?;
        let message = match &self.lte.output {
            Some(Port::Packets(_)) => format!("this is for {purpose}; remove it"),
            Some(_) if self.lte.rnti.is_none() => "this gets one identity's data, so also give --rnti; system information goes to --pcap".to_owned(),
            _ => return Ok(()),
        };
        Err(Error::config(message).at_key("rx.output"))
    }
}
