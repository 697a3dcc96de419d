//! The targets of `fuzz/`. Each has valid `seeds`, and a `check` that panics if a parser breaks a
//! promise.

pub mod captures;
mod input;
pub mod reports;
pub mod rrc;
pub mod segments;
pub mod system_information;
pub mod zmtp;

#[test]
fn every_target_passes_its_seeds() {
    captures::seeds().iter().for_each(|seed| captures::check(seed));
    reports::seeds().iter().for_each(|seed| reports::check(seed));
    rrc::seeds().iter().for_each(|seed| rrc::check(seed));
    segments::seeds().iter().for_each(|seed| segments::check(seed));
    system_information::seeds().iter().for_each(|seed| system_information::check(seed));
    zmtp::seeds().iter().for_each(|seed| zmtp::check(seed));
}
