//! LTE's system information.

use crate::lte::rrc::{list_sibs, read_sib1};

/// A message of LTE's system information. Its fields keep to TS 36.331's ranges, and bytes after
/// its end change nothing.
pub fn check(message: &[u8]) {
    const PADDING: [u8; 4] = [0xff; _];
    let sibs = list_sibs(message);
    let sib1 = read_sib1(message);
    assert_eq!(sib1.is_ok(), sibs.as_ref().is_ok_and(|sibs| *sibs == [1]));
    let padded = [message, &PADDING].concat();
    if let Ok(sibs) = sibs {
        assert!(sibs.len() <= 32 && sibs.iter().all(|sib| (1..=33).contains(sib)));
        assert_eq!(list_sibs(&padded).unwrap(), sibs);
    }
    if let Ok(sib1) = sib1 {
        assert!((1..=6).contains(&sib1.plmns.len()));
        assert!(sib1.plmns.iter().all(|plmn| plmn.find('-') == Some(3) && plmn.len() <= 7));
        assert!(sib1.cell_identity < 1 << 28 && (1..=256).contains(&sib1.band));
        assert!(sib1.scheduled[0] == 2 && sib1.scheduled.is_sorted_by(|a, b| a < b));
        assert!((80..=5120).contains(&sib1.longest_period_ms));
        assert!(sib1.tdd.is_none_or(|tdd| tdd.assignment <= 6 && tdd.special <= 8));
        assert_eq!(read_sib1(&padded).unwrap(), sib1);
    }
}

/// The messages that another encoder made.
pub fn seeds() -> Vec<Vec<u8>> {
    let rows = include_str!("../../tests/data/lte/messages.csv").lines().skip(1);
    let message = |row: &str| {
        let hex = row.split_once(',').unwrap().0;
        let byte = |start| u8::from_str_radix(&hex[start..start + 2], 16).unwrap();
        (0..hex.len()).step_by(2).map(byte).collect()
    };
    rows.map(message).collect()
}
