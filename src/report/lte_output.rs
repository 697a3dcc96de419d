//! An LTE cell's report as people read it: as text, and as a page.

use super::channel_output::Measured;
use super::html::{self, element, page};
use super::rx_page::{self, signal_figures};
use super::spectrum::Spectrum;
use super::summary;
use super::trace::Trace;
use crate::lte::DIRECTIONS;
use crate::results::{LteCellReport, LteReport, Sib1Report};

fn listed(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}

pub fn cell(cell: &LteCellReport) -> String {
    format!(
        "LTE cell {}{}: {}, {} MHz ({} resource blocks), {} antenna port(s), {} CP",
        cell.id,
        if cell.test_model { ", a test model" } else { "" },
        cell.duplex.to_uppercase(),
        cell.bandwidth_mhz,
        cell.resource_blocks,
        cell.antenna_ports,
        if cell.cp == "short" { "normal" } else { "extended" }
    )
}

fn identity(sib1: &Sib1Report) -> Vec<String> {
    let Sib1Report { tac, cell_identity, enodeb_id, band, .. } = sib1;
    let barred = if sib1.barred { ", barred" } else { "" };
    let mut lines = vec![
        format!("  operator (PLMN) {}, band {band}{barred}", listed(&sib1.plmns)),
        format!("  tracking area {tac}, cell identity {cell_identity} (eNodeB {enodeb_id})"),
    ];
    lines.extend(sib1.tdd_config.zip(sib1.special_subframe_config).map(|(config, special)| {
        let directions = DIRECTIONS[usize::from(config)];
        format!(
            "  TDD configuration {config} ({directions}), special subframe configuration {special}"
        )
    }));
    lines
}

pub fn text(report: &LteReport) -> String {
    let mut lines = vec![summary::input(&report.input)];
    lines.extend(report.radio.as_ref().map(summary::radio));
    lines.extend(summary::antennas(&report.antennas));
    let Some(found) = &report.cell else { return lines.join("\n") + "\nNo LTE cell found.\n" };
    lines.push(format!("Found {}, from frame {}", cell(found), found.frame_number));
    lines.extend(report.sib1.iter().flat_map(identity));
    if !report.sibs.is_empty() {
        let scheduled = report.sib1.iter().flat_map(|sib1| &sib1.scheduled_sibs);
        let missing: Vec<_> = scheduled.filter(|sib| !report.sibs.contains(sib)).collect();
        let missing = if missing.is_empty() {
            String::new()
        } else {
            format!("; also sent: {}", listed(&missing))
        };
        lines.push(format!("  SIBs heard: {}{missing}", listed(&report.sibs)));
    }
    let LteReport { snr_db, rsrp_dbfs, rsrq_db, cfo_hz, clock_ppm, .. } = *report;
    let [snr, rsrp, rsrq, cfo, clock] =
        [snr_db, rsrp_dbfs, rsrq_db, cfo_hz, clock_ppm].map(Option::unwrap_or_default);
    if snr_db.is_some() {
        let offsets = summary::offsets(cfo, clock);
        lines.push(format!("  SNR {snr:.1} dB, RSRP {rsrp:.1} dBFS, RSRQ {rsrq:.1} dB, {offsets}"));
        lines.extend(Measured::of_lte(report).lines());
    }
    let LteReport { blocks, blocks_ok, bytes, .. } = report;
    let whose =
        report.rnti.map_or("system information".to_owned(), |rnti| format!("RNTI {rnti:#06x}"));
    lines.push(format!("  {whose}: {blocks_ok} of {blocks} blocks good, {bytes} bytes"));
    if !report.other_cells.is_empty() {
        lines.push(format!("Also heard, for --cell-id: {}", listed(&report.other_cells)));
    }
    lines.join("\n")
}

pub fn render(report: &LteReport, spectrum: &Spectrum, trace: &Trace) -> String {
    let mut body = rx_page::opening(&report.warnings, &text(report), spectrum, &report.input);
    if !trace.periods.is_empty() {
        body += &element("h2", "The cell");
        body += &signal_figures(trace, &Measured::of_lte(report).figures());
    }
    if !report.messages.is_empty() {
        let rows = report.messages.iter();
        let rows = rows.map(|message| {
            vec![listed(&message.sibs), message.count.to_string(), message.hex.clone()]
        });
        body += &element("h2", "System information");
        body += &html::table(&["SIBs", "Heard", "Transport block"], rows);
    }
    page(&format!("LTE in {}", report.input.name), &body)
}
