//! Runs a scan.

use super::source::Source;
use crate::air::Schemes;
use crate::config::RxSettings;
use crate::diagnosis;
use crate::error::Result;
use crate::pipeline::Threads;
use crate::results::{RadioReport, ScanReport, ScannedCell};
use crate::rx::search::Identity;
use crate::rx::{Conditioner, HeardCell, Scanner, SharedFindings};
use crate::stage::Named;
use crate::stop::RunHandle;
use crate::units::{db_from_power, rounded};

/// Without a duration, a scan goes on for this long after its first cell.
const LISTEN_S: f64 = 0.25;
/// And on a radio, for this long in all.
const RADIO_PATIENCE_S: f64 = 2.0;

pub fn scan(source: Source, settings: &RxSettings, handle: &RunHandle) -> Result<ScanReport> {
    let search = source.search;
    let findings = SharedFindings::default();
    let mut scanner = Scanner::new(search);
    let samples = source.chain().then(Named::new(
        "conditioner",
        1,
        Conditioner::new(search.rate_hz, findings.clone()),
    ));
    samples.run(Threads::Count(1), handle, &mut |samples| {
        scanner.push(samples);
        let in_vain = source.radio.is_some() && handle.done_s() > RADIO_PATIENCE_S;
        if settings.duration_s.is_none() && (scanner.listened_s() > LISTEN_S || in_vain) {
            handle.stop();
        }
        Ok(())
    })?;
    let mut heard = scanner.finish();
    let findings = findings.lock();
    heard.retain(|cell| search.cell_id.is_none_or(|id| id == cell.first.cell_id));
    let mut report = ScanReport {
        cells: Vec::new(),
        input: source.report.clone(),
        warnings: source.warnings.clone(),
    };
    report.input.duration_s = rounded(findings.samples as f64 / search.rate_hz, 6);
    report.warnings.extend(diagnosis::of_samples(&findings));
    report.warnings.extend(
        source.radio.iter().flat_map(|radio| diagnosis::of_radio(&RadioReport::new(radio))),
    );
    match heard.first() {
        Some(strongest) => {
            let carrier_hz = report
                .input
                .frequency_hz
                .map(|centre_hz| centre_hz + search.offset_hz)
                .filter(|&hz| hz > 0.0);
            report.cells =
                heard.iter().map(|cell| describe(cell, strongest.power, carrier_hz)).collect();
            report.warnings.extend(diagnosis::of_tuning(
                strongest.first.inverted,
                strongest.cfo_hz,
                &search,
            ));
        }
        None => report
            .warnings
            .extend(source.diagnose(settings, |input| diagnosis::of_no_cell(&findings, input))),
    }
    Ok(report)
}

fn describe(cell: &HeardCell, strongest_power: f64, carrier_hz: Option<f64>) -> ScannedCell {
    let common = ScannedCell {
        id: cell.first.cell_id,
        cfo_hz: rounded(cell.cfo_hz, 1),
        kind: "unknown".to_owned(),
        cp: cell.first.cp.name().to_owned(),
        snr_db: rounded(db_from_power(cell.snr), 1),
        power_db: rounded(db_from_power(cell.power / strongest_power), 1),
        inverted: cell.first.inverted,
        // A signal seems high to a radio that is tuned low.
        radio_ppm: carrier_hz.map(|carrier_hz| rounded(-1e6 * cell.cfo_hz / carrier_hz, 2)),
        ..ScannedCell::default()
    };
    match cell.first.identity {
        Identity::Gridwave { master, frame } => ScannedCell {
            kind: "gridwave".to_owned(),
            bandwidth_mhz: Some(master.bandwidth.mhz()),
            frame_number: Some(frame as u16),
            scheme: Some(
                Schemes::default()
                    .by_code(master.scheme_code)
                    .map_or("unknown", |scheme| scheme.name())
                    .to_owned(),
            ),
            ..common
        },
        Identity::Lte(lte) => ScannedCell {
            kind: "lte".to_owned(),
            bandwidth_mhz: Some(lte.bandwidth_mhz),
            frame_number: Some(lte.frame as u16),
            antenna_ports: Some(lte.antenna_ports as u8),
            resource_blocks: Some(lte.resource_blocks as u8),
            mib: Some(format!("{:06x}", lte.mib)),
            ..common
        },
        Identity::OtherVersion(_) => ScannedCell { kind: "gridwave".to_owned(), ..common },
        Identity::Unknown => common,
    }
}
