use super::*;
use crate::dsp::random::Random;

fn from_hex(text: &str) -> Vec<u8> {
    let byte = |i| u8::from_str_radix(&text[i..i + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}

/// Each is a message that pycrate encoded, and what it was given.
fn vectors() -> impl Iterator<Item = (Vec<u8>, &'static str)> {
    let rows = include_str!("../../../tests/data/lte/messages.csv").lines().skip(1);
    rows.map(|row| row.split_once(',').unwrap()).map(|(hex, content)| (from_hex(hex), content))
}

fn joined<T: ToString>(values: &[T]) -> String {
    values.iter().map(T::to_string).collect::<Vec<_>>().join(" ")
}

#[test]
fn every_outside_message_is_read_as_it_was_written() {
    assert!(vectors().count() > 100);
    for (message, content) in vectors() {
        let mut read = joined(&list_sibs(&message).unwrap());
        if let Ok(sib1) = read_sib1(&message) {
            let Sib1 { tracking_area, cell_identity, is_barred, band, .. } = sib1;
            let tdd = sib1.tdd.map_or(String::new(), |tdd| joined(&[tdd.assignment, tdd.special]));
            let plmns = joined(&sib1.plmns);
            let scheduled = joined(&sib1.scheduled);
            read += &format!(
                ",{plmns},{tracking_area},{cell_identity},{is_barred},{band},{scheduled},{tdd}"
            );
        }
        assert_eq!(read, content);
    }
}

#[test]
fn a_message_that_is_cut_short_or_garbled_is_an_error_or_within_its_ranges() {
    let mut random = Random::new(1);
    let mut errors = 0;
    for (message, _) in vectors() {
        assert!(list_sibs(&message[..1]).is_err() && list_sibs(&[]).is_err());
        for _ in 0..200 {
            let mut garbled = message[..=random.below(message.len())].to_vec();
            garbled.extend(random.bytes(8));
            let place = random.below(garbled.len());
            garbled[place] ^= 1 << random.below(8);
            errors += usize::from(list_sibs(&garbled).is_err());
            let tdd = read_sib1(&garbled).ok().and_then(|sib1| sib1.tdd);
            assert!(tdd.is_none_or(|tdd| tdd.assignment < 7 && tdd.special < 9));
        }
    }
    assert!(errors > 5000, "{errors}");
}
