//! Results as the program prints and draws them.

use std::fmt;

use crate::report::{
    bench_output, bench_plots, collisions, grid_picture, lte_output, sim_output, summary,
};
use crate::results::{
    BenchReport, CollisionReport, ExperimentReport, GridReport, LteReport, Report, RxReport,
    ScanReport, TxReport,
};

/// The width of a terminal whose width is not known.
const COLUMNS: usize = 80;

macro_rules! printed_by {
    ($($result:ty => $text:expr,)*) => {$(
        impl fmt::Display for $result {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str($text(self).trim_end())
            }
        }
    )*};
}

printed_by! {
    TxReport => summary::sent,
    RxReport => summary::received,
    Report => summary::both,
    ScanReport => |scan| summary::scanned(scan, false),
    LteReport => lte_output::text,
    GridReport => |grid| grid_picture::terminal(grid, COLUMNS, false),
    CollisionReport => collisions::text,
    ExperimentReport => sim_output::text,
    BenchReport => |report| bench_output::text(report, false),
}

impl GridReport {
    /// The picture of the subframe.
    pub fn to_svg(&self) -> String {
        grid_picture::svg(self)
    }
}

impl ExperimentReport {
    /// The main plot.
    pub fn to_svg(&self) -> String {
        sim_output::svg(self)
    }
}

impl BenchReport {
    /// The latencies' distributions.
    pub fn to_svg(&self) -> String {
        bench_plots::svg(self)
    }

    /// Its tables, with those of the whole chains that printing leaves out.
    pub fn to_full_text(&self) -> String {
        bench_output::text(self, true)
    }
}
