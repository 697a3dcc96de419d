//! From what an output got to its report.

use super::{Delivery, FileOutcome};
use crate::results::{FileReport, ReceivedPackets, RxUser};

impl RxUser {
    /// `main` is what its output got, and `listed` knows all its files.
    pub(crate) fn add_files(&mut self, main: &Delivery, listed: &Delivery) {
        if let Some(tally) = main.packets {
            self.bytes = tally.bytes;
            self.packets = Some(ReceivedPackets {
                received: tally.packets,
                lost: tally.lost,
                refused: tally.refused,
            });
        }
        if let Some(file) = &main.main {
            self.bytes = file.received_bytes;
            self.file = Some(FileReport { complete: main.is_exact(), ..FileReport::new(file) });
        }
        self.files = listed.files.iter().map(FileReport::new).collect();
    }
}

impl FileReport {
    pub(crate) fn new(file: &FileOutcome) -> Self {
        Self {
            complete: file.is_complete(),
            length: file.length,
            missing: file.missing.iter().map(|hole| [hole.start, hole.end]).collect(),
            digest_ok: file.digest_matches,
            bytes: file.received_bytes,
            path: file.path.as_ref().map(|path| path.display().to_string()),
        }
    }
}
