//! A program that uses every public item of the first release. It is frozen: if it stops compiling
//! or passing, a user's program has broken. Never edit it to make it pass.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Mutex};

use gridwave::results::{
    AckReport, CellReport, ControlCount, FileReport, InputReport, Page, RadioReport, RxReport,
    RxUser, ScanReport, ScannedCell, TxReport, TxUser, Warning,
};
use gridwave::{
    Canvas, Cell, Complex32, Emit, Error, ErrorKind, Flowgraph, Options, Report, Request, Resource,
    Result, RunHandle, SampleSink, SampleSource, Scheme, SchemeOption, Stage,
};

/// Its name, its kind and one of its options are those that a later release gave to its own.
struct Shelves;

impl Scheme for Shelves {
    fn name(&self) -> &'static str {
        "table"
    }

    fn resource_kinds(&self) -> &'static [&'static str] {
        &["table"]
    }

    fn options(&self) -> &'static [SchemeOption] {
        const {
            &[
                SchemeOption::new("table"),
                SchemeOption::new("order"),
                SchemeOption::new("side").with_words(&["left", "right"]),
            ]
        }
    }

    fn assign(&self, cell: &Cell, requests: &[Request], canvas: &mut Canvas) -> Result<()> {
        let options: &Options = cell.options();
        let count: Option<usize> = options.number("table")?;
        let order: Option<&[u32]> = options.list("order")?;
        let side: Option<&'static str> = options.word("side")?;
        if (cell.id(), count, order, side) != (9u16, Some(3), Some(&[2, 0, 1][..]), Some("right")) {
            return Err(Error::config("the options were lost"));
        }
        let width: usize = cell.data_subcarriers() / 3;
        for request in requests {
            let resource: &Resource = request.resource();
            let indices: Range<usize> = resource.indices(3).map_err(canvas.blame(request))?;
            assert_eq!((resource.kind(), resource.fields().len()), ("table", 1));
            assert_eq!(resource.fields().next(), Some(indices.clone()));
            assert!(resource.to_string().starts_with("table:"));
            for symbol in 0..cell.data_symbols() {
                canvas.claim(request, symbol, indices.start * width..indices.end * width)?;
            }
        }
        Ok(())
    }
}

struct Invert;

impl Stage for Invert {
    type Input = Vec<Complex32>;
    type Output = Vec<Complex32>;

    fn process(&mut self, input: &mut Vec<Complex32>, emit: Emit<Vec<Complex32>>) -> Result<()> {
        input.iter_mut().for_each(|sample| *sample = -*sample);
        emit(input)
    }

    fn finish(&mut self, _: Emit<Vec<Complex32>>) -> Result<(), Error> {
        Ok(())
    }
}

#[derive(Clone, Default)]
struct Tape(Arc<Mutex<VecDeque<Vec<Complex32>>>>);

impl SampleSink for Tape {
    fn write(&mut self, samples: &[Complex32]) -> Result<bool> {
        self.0.lock().unwrap().push_back(samples.to_vec());
        Ok(true)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

impl SampleSource for Tape {
    fn rate_hz(&self) -> f64 {
        7.68e6
    }

    fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<bool> {
        Ok(self.0.lock().unwrap().pop_front().map(|next| *samples = next).is_some())
    }
}

#[test]
fn a_scheme_a_stage_and_a_payload_plug_in() -> Result<()> {
    let mut flowgraph = Flowgraph::from_toml(
        "cell = { scheme = 'table', id = 9, table = 3, order = [2, 0, 1], side = 'right' }",
    )?;
    flowgraph
        .add_scheme(Shelves)?
        .add_stage(Invert)
        .replace_files(false)
        .send_payload(&b"hello"[..])
        .receive_payload(std::io::sink());
    let handle: RunHandle = flowgraph.handle();
    handle.listen(|_news: &str| {});
    let report: Report = flowgraph.run()?;
    assert!(report.is_success());
    assert_eq!(report.rx.unwrap().users[0].bytes, 5);
    let progress: (f64, Option<f64>) = (handle.done_s(), handle.total_s());
    assert_eq!(progress.0, 0.01);
    handle.stop();
    assert!(handle.clone().is_stopped() && !RunHandle::default().is_stopped());
    Ok(())
}

#[test]
fn samples_go_out_and_come_in() -> Result<()> {
    let tape = Tape::default();
    let mut sender = Flowgraph::new();
    sender
        .set("cell.scheme", "drch-lrch")?
        .send_acks(|_subframe: u64, _channel: usize| 7u16)
        .write_samples(tape.clone());
    assert_eq!(sender.run()?.tx.unwrap().frames, 10);
    let copy = Tape(Arc::new(Mutex::new(tape.0.lock().unwrap().clone())));
    let mut receiver = Flowgraph::default();
    receiver.read_samples(tape);
    assert_eq!(receiver.run()?.rx.unwrap().acks.unwrap().first_words[0], 7);
    let mut scanner = Flowgraph::new();
    scanner.read_samples(copy);
    let scan: ScanReport = scanner.scan()?;
    assert_eq!(scan.cells[0].scheme.as_deref(), Some("drch-lrch"));
    Ok(())
}

#[test]
fn errors_have_a_kind_and_a_key() {
    let missing: Error = Flowgraph::from_file("no such file").err().unwrap();
    assert_eq!((missing.kind(), missing.key()), (ErrorKind::Input, None));
    let wrong = Flowgraph::from_toml("cell.id = 504").unwrap().run().unwrap_err();
    assert_eq!((wrong.kind(), wrong.key()), (ErrorKind::Config, Some("cell.id")));
    for kind in [ErrorKind::Io, ErrorKind::Radio, ErrorKind::Stage] {
        let error: Box<dyn std::error::Error + Send + Sync> = Box::new(Error::new(kind, "why"));
        assert_eq!(error.to_string(), "why");
    }
}

fn plain<T: std::fmt::Debug + Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}

fn comparable<T: PartialEq>() {}

fn small<T: Copy + Eq>() {}

/// Each field has its type, and its name in the JSON unless that leaves it out when empty.
macro_rules! fields {
    ($($result:ident { $($field:ident: $type:ty),* } $([ $($rare:ident: $rare_type:ty),* ])?)*) => {$(
        plain::<$result>();
        comparable::<$result>();
        let result = $result::default();
        let json = serde_json::to_value(&result).unwrap();
        $(
            let _: &$type = &result.$field;
            assert!(json.get(stringify!($field)).is_some(), stringify!($result, $field));
        )*
        $($(let _: &$rare_type = &result.$rare;)*)?
    )*};
}

#[test]
fn results_keep_their_fields() {
    fields! {
        Report { tx: Option<TxReport>, rx: Option<RxReport> }
        Warning { code: String, message: String }
        CellReport { id: u16, bandwidth_mhz: f64, scheme: String, cp: String, pilots: String }
        TxReport { cell: CellReport, frames: u64, sample_rate_hz: f64, users: Vec<TxUser>, radio: Option<RadioReport>, warnings: Vec<Warning> }
        TxUser { id: u16, mcs: String, blocks: u64, bytes: u64, complete: Option<bool> }
        RxReport { success: bool, cell: Option<CellReport>, input: InputReport, cfo_hz: Option<f64>, clock_ppm: Option<f64>, snr_db: Option<f64>, evm_percent: Option<f64>, delay_spread_us: Option<f64>, doppler_hz: Option<f64>, subframes: u64, users: Vec<RxUser>, control: Vec<ControlCount>, pages: Vec<Page>, acks: Option<AckReport>, radio: Option<RadioReport>, warnings: Vec<Warning> }
        RadioReport { plan: String, overflows: u64, underflows: u64, timeouts: u64, partial_transfers: u64, dropped_buffers: u64, lost_samples: u64, failure: Option<String> }
        InputReport { name: String, format: Option<String>, sample_rate_hz: f64, frequency_hz: Option<f64>, offset_hz: f64, duration_s: f64 }
        RxUser { id: u16, mcs: Option<String>, blocks: u64, blocks_ok: u64, bytes: u64, bits: u64, bit_errors: u64, file: Option<FileReport> }
        FileReport { complete: bool, length: Option<u64>, missing: Vec<[u64; 2]>, digest_ok: Option<bool> }
        ControlCount { name: String, blocks: u64, blocks_ok: u64 }
        Page { id: u16, count: u64 }
        AckReport { acks: u64, nacks: u64, errors: Option<u64>, first_words: Vec<u16> }
        ScanReport { cells: Vec<ScannedCell>, input: InputReport, warnings: Vec<Warning> }
        ScannedCell { id: u16, cfo_hz: f64, kind: String, bandwidth_mhz: Option<f64>, frame_number: Option<u16>, cp: String, snr_db: f64, power_db: f64, inverted: bool, radio_ppm: Option<f64> } [scheme: Option<String>, antenna_ports: Option<u8>, resource_blocks: Option<u8>, mib: Option<String>]
    }
}

/// It is enough that this compiles.
#[test]
fn types_keep_their_traits() {
    plain::<(Cell, Canvas, Options, SchemeOption, Request, Resource, Error, ErrorKind)>();
    comparable::<(Cell, Options)>();
    small::<(Request, Resource, ErrorKind)>();
    fn copied<T: Copy>() {}
    copied::<SchemeOption>();
    fn ordered<T: Ord>() {}
    ordered::<Resource>();
    fn sent<T: Send + Default>() {}
    sent::<(Flowgraph, Options)>();
    fn shared<T: Send + Sync + ?Sized>() {}
    shared::<RunHandle>();
    shared::<dyn Scheme>();
    let _: Option<(Box<dyn SampleSource>, Box<dyn SampleSink>)> = None;
    let _: Box<dyn Stage<Input = Vec<Complex32>, Output = Vec<Complex32>>> = Box::new(Invert);
}
