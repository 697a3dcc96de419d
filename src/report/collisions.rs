//! `gridwave collisions` as tables.

use super::summary;
use crate::results::{CollisionReport, Distribution, FoundSeries};

fn distribution(title: &str, column: &str, distribution: &Distribution) -> String {
    let total = distribution.pairs.values().sum::<u64>() as f64;
    let rows = distribution.pairs.iter().map(|(count, &pairs)| {
        vec![count.to_string(), pairs.to_string(), format!("{:.2}", 100.0 * pairs as f64 / total)]
    });
    format!(
        "{title}: worst {}, mean {:.3}\n{}\n",
        distribution.worst,
        distribution.mean,
        summary::table(&[column, "pairs", "%"], rows)
    )
}

pub fn text(report: &CollisionReport) -> String {
    let CollisionReport { unit_bins, overlap, adjacency, users, .. } = report;
    let mut text = format!(
        "{}, against {} other cell(s) at {:.0}% load. A unit is {unit_bins} bin(s).\n\n",
        summary::cell(&report.cell),
        report.neighbours.len(),
        100.0 * report.load
    );
    text += &distribution("Overlap between users of different cells", "units", overlap);
    text += &distribution("Adjacency between users of this cell", "places", adjacency);
    let rows = users.iter().map(|user| {
        let numbers = [
            user.units as f64,
            user.subcarriers as f64,
            user.span_hz / 1e3,
            user.rms_spread_hz / 1e3,
            100.0 * user.hit_share,
        ];
        std::iter::once(user.resources.clone())
            .chain(numbers.map(|number| format!("{number:.0}")))
            .collect()
    });
    text += &format!(
        "Frequency spread\n{}\n",
        summary::table(&["user", "units", "subcarriers", "span kHz", "RMS kHz", "hit %"], rows)
    );
    match &report.search {
        Some(FoundSeries { better: true, series, overlap }) => {
            let entries: Vec<String> = series.iter().map(u32::to_string).collect();
            text + &distribution("Overlap with the series found", "units", overlap)
                + &format!("Use it with --set 'cell.series=[{}]'", entries.join(","))
        }
        Some(_) => {
            text + "The search found no series that collides less; more tries or another --seed may."
        }
        None => text,
    }
}
