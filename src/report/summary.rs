//! Reports as people read them.

use super::channel_output::Measured;
use crate::grid::{FRAME_S, SUBFRAME_S};
use crate::results::{
    AntennaReport, CellReport, FeedbackReport, InputReport, RadioReport, Report, RxReport, RxUser,
    ScanReport, TxReport, TxUser,
};
use crate::units::{printable, rounded, show_hz, show_rate};

pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".to_owned(), |value| value.to_string())
}

/// Lines up columns: numbers to the right, and the rest to the left.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> =
        std::iter::once(header.iter().map(ToString::to_string).collect()).chain(rows).collect();
    let columns = (0..header.len()).map(|column| {
        let width = rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        (
            width,
            rows[1..].iter().all(|row| row[column] == "-" || row[column].parse::<f64>().is_ok()),
        )
    });
    let columns: Vec<(usize, bool)> = columns.collect();
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(&columns).map(|(cell, &(width, numeric))| {
            if numeric { format!("  {cell:>width$}") } else { format!("  {cell:<width$}") }
        });
        format!("{}\n", cells.collect::<String>().trim_end())
    });
    lines.collect()
}

pub fn cell(cell: &CellReport) -> String {
    format!(
        "cell {}, {} MHz, {}, {} CP, {} pilots",
        cell.id, cell.bandwidth_mhz, cell.scheme, cell.cp, cell.pilots
    )
}

pub fn input(input: &InputReport) -> String {
    if input.name.is_empty() {
        return "Read nothing.".to_owned();
    }
    let format = input.format.as_ref().map_or(String::new(), |format| format!(" of {format}"));
    let start = if input.start_s > 0.0 {
        format!(", from {:.1} ms on", 1e3 * input.start_s)
    } else {
        String::new()
    };
    let centre =
        input.frequency_hz.map_or(String::new(), |hz| format!(", centred on {}", show_hz(hz)));
    format!(
        "Read {}: {:.1} ms{format} at {}{centre}{start}",
        printable(&input.name),
        1e3 * input.duration_s,
        show_rate(input.sample_rate_hz)
    )
}

pub fn or_unknown(count: Option<u64>) -> String {
    count.map_or("unknown".to_owned(), |count| count.to_string())
}

pub fn radio(radio: &RadioReport) -> String {
    let [overflows, underflows, timeouts, _, dropped_buffers, _] =
        radio.counts().map(|(_, count)| or_unknown(count));
    let gain =
        radio.auto_gain_db.map_or(String::new(), |db| format!("; the gain ended at {db} dB"));
    format!(
        "  radio: {overflows} overflows, {underflows} underflows, {dropped_buffers} buffers dropped, {timeouts} timeouts{gain}"
    )
}

/// A line for each of several antennas.
pub fn antennas(antennas: &[AntennaReport]) -> impl Iterator<Item = String> {
    antennas.iter().filter(|_| antennas.len() > 1).map(|antenna| {
        let snr = antenna.snr_db.map_or(String::new(), |db| format!(", SNR {db:.1} dB"));
        format!("  channel {}: {:.1} dBFS{snr}", antenna.channel, antenna.power_dbfs)
    })
}

fn megabits_per_s(bytes: u64, seconds: f64) -> String {
    format!("{:.3}", 8e-6 * bytes as f64 / seconds.max(SUBFRAME_S))
}

fn sent_payload(user: &TxUser) -> String {
    match (&user.packets, user.complete, user.delivered) {
        (Some(packets), ..) => {
            return format!(
                "{} packets, {} dropped",
                packets.sent,
                packets.dropped + packets.abandoned
            );
        }
        (_, None, _) => "PRBS",
        (_, _, Some(true)) => "file, delivered",
        (_, Some(false), _) => "file, CUT OFF",
        (_, _, Some(false)) => "file, NOT CONFIRMED",
        _ => "file, complete",
    }
    .to_owned()
}

fn feedback(feedback: &FeedbackReport) -> String {
    format!("  feedback: {} reports, {:.1} kbit/s", feedback.reports, feedback.bits_per_s / 1e3)
}

/// What the reports said, if there were any.
fn acknowledgements(report: &TxReport) -> Option<String> {
    let line = feedback(report.feedback.as_ref()?);
    let rows = report.users.iter().filter_map(|user| {
        let schedule = user.schedule.as_ref()?;
        let counts = [
            user.id.into(),
            schedule.acknowledged_blocks,
            schedule.retransmissions,
            schedule.failed_blocks,
        ];
        let delay_ms =
            schedule.feedback_delay.map(|subframes| format!("{:.1}", 1e3 * SUBFRAME_S * subframes));
        Some(counts.map(|count| count.to_string()).into_iter().chain([or_dash(delay_ms)]).collect())
    });
    Some(format!(
        "{line}\n{}",
        table(&["user", "acknowledged", "retransmissions", "failed", "delay ms"], rows)
    ))
}

pub fn sent(report: &TxReport) -> String {
    let seconds = report.frames as f64 * FRAME_S;
    let rows = report.users.iter().map(|user| {
        vec![
            user.id.to_string(),
            user.mcs.clone(),
            user.blocks.to_string(),
            user.bytes.to_string(),
            megabits_per_s(user.carried_bytes(), seconds),
            sent_payload(user),
        ]
    });
    let users = table(&["user", "MCS", "blocks", "bytes", "Mbit/s", "payload"], rows);
    let radio = report.radio.as_ref().map_or(String::new(), |counts| radio(counts) + "\n");
    format!(
        "Sent {} frame(s) at {}: {}\n{radio}{users}{}",
        report.frames,
        show_rate(report.sample_rate_hz),
        cell(&report.cell),
        acknowledgements(report).unwrap_or_default()
    )
}

fn payload(user: &RxUser) -> String {
    if let Some(packets) = &user.packets {
        return format!("{} packets, {} lost", packets.received, packets.lost);
    }
    match &user.file {
        Some(_) if user.files.len() > 1 => {
            let whole = user.files.iter().filter(|file| file.complete).count();
            format!("{} files, {whole} complete", user.files.len())
        }
        Some(file) if file.complete && file.digest_ok.is_some() => {
            "file, complete, digest good".to_owned()
        }
        Some(file) if file.complete => "file, complete".to_owned(),
        Some(_) => "file, INCOMPLETE".to_owned(),
        None if user.blocks == 0 && user.idle_blocks > 0 => "idle".to_owned(),
        None if user.blocks_ok == 0 => "nothing decoded".to_owned(),
        None if user.bits == 0 => "file".to_owned(),
        None => format!("PRBS, {} bit errors", user.bit_errors),
    }
}

pub fn offsets(cfo_hz: f64, clock_ppm: f64) -> String {
    format!("offset {:+.0} Hz, clock {:+.1} ppm", rounded(cfo_hz, 0), rounded(clock_ppm, 1))
}

pub fn received(report: &RxReport) -> String {
    let mut lines = vec![input(&report.input)];
    lines.extend(report.radio.as_ref().map(radio));
    lines.extend(antennas(&report.antennas));
    let Some(found) = &report.cell else { return lines.join("\n") + "\nNo cell found.\n" };
    let [cfo_hz, clock_ppm, snr_db] =
        [report.cfo_hz, report.clock_ppm, report.snr_db].map(Option::unwrap_or_default);
    lines.push(format!("Found {}", cell(found)));
    let evm = report.evm_percent.map_or(String::new(), |percent| format!(", EVM {percent:.1}%"));
    let combined = if report.antennas.len() > 1 { " after combining" } else { "" };
    lines.push(format!(
        "  SNR {:.1} dB{combined}{evm}, {}",
        rounded(snr_db, 1),
        offsets(cfo_hz, clock_ppm)
    ));
    lines.extend(Measured::of_cell(report).lines());
    let control = report
        .control
        .iter()
        .map(|count| format!("{} {}/{}", count.name, count.blocks_ok, count.blocks));
    lines.push(format!("  control: {}", control.collect::<Vec<_>>().join(", ")));
    if !report.pages.is_empty() {
        let pages =
            report.pages.iter().take(16).map(|page| format!("{} (×{})", page.id, page.count));
        lines.push(format!("  paged: {}", pages.collect::<Vec<_>>().join(", ")));
    }
    if let Some(acks) = &report.acks {
        let errors = acks
            .errors
            .map_or(String::new(), |errors| format!(", {errors} differ from the test pattern"));
        lines.push(format!("  DHICH bits: {} ACK, {} NACK{errors}", acks.acks, acks.nacks));
    }
    lines.extend(report.feedback.as_ref().map(feedback));
    let rows = report.users.iter().map(|user| {
        let counts = [user.blocks, user.blocks_ok, user.bytes].map(|count| count.to_string());
        let rate = megabits_per_s(user.carried_bytes(), report.subframes as f64 * SUBFRAME_S);
        let sinr = or_dash(user.sinr_db.map(|db| format!("{db:.1}")));
        [
            &[user.id.to_string(), or_dash(user.mcs.as_ref())][..],
            &counts,
            &[rate, sinr, payload(user)],
        ]
        .concat()
    });
    lines.extend((!report.users.is_empty()).then(|| {
        table(&["user", "MCS", "blocks", "good", "bytes", "Mbit/s", "SINR dB", "payload"], rows)
    }));
    let paths =
        report.users.iter().flat_map(|user| &user.files).filter_map(|file| file.path.as_ref());
    lines.extend(paths.map(|path| format!("Wrote {}", printable(path))));
    lines.join("\n")
}

pub fn both(report: &Report) -> String {
    report.tx.iter().map(sent).chain(report.rx.iter().map(received)).collect::<Vec<_>>().join("\n")
}

pub fn scanned(report: &ScanReport, names_captures: bool) -> String {
    let first_column = usize::from(!names_captures);
    let rows = report.cells.iter().map(|cell| {
        let lte = cell.duplex.as_ref().zip(cell.resource_blocks.zip(cell.antenna_ports)).map(
            |(duplex, (blocks, ports))| {
                format!(
                    "{}, {blocks} resource blocks, {ports} antenna port(s)",
                    duplex.to_uppercase()
                )
            },
        );
        [
            printable(&cell.capture),
            cell.id.to_string(),
            cell.kind.clone(),
            or_dash(cell.bandwidth_mhz),
            format!("{:+.0}", rounded(cell.cfo_hz, 0)),
            or_dash(cell.frequency_hz.map(|hz| format!("{:.3}", hz / 1e6))),
            or_dash(cell.radio_ppm),
            format!("{:.1}", cell.power_db),
            format!("{:.1}", cell.snr_db),
            or_dash(cell.frame_number),
            or_dash(cell.frame_offset_us),
            lte.or(cell.scheme.clone()).unwrap_or_default(),
        ][first_column..]
            .to_vec()
    });
    let table = table(
        &[
            "capture",
            "cell",
            "kind",
            "MHz",
            "offset Hz",
            "at MHz",
            "radio ppm",
            "power dB",
            "SNR dB",
            "frame",
            "later µs",
            "",
        ][first_column..],
        rows,
    );
    let inputs: String = report.inputs.iter().map(|input| self::input(input) + "\n").collect();
    format!("{inputs}{}", if report.cells.is_empty() { "No cell found." } else { &table })
}
