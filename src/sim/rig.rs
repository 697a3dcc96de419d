//! An experiment's radios.

use super::burst::{self, Burst};
use super::counts::Counts;
use super::ends::{BURST_FRAMES, Ends};
use super::setup::Setup;
use crate::diagnosis;
use crate::dsp::random::Random;
use crate::error::Result;
use crate::io::radio::Radios;
use crate::results::{RadioReport, Warning};
use crate::stop::RunHandle;

/// Of a transmission in which a radio or the machine lost samples.
const TRIES: usize = 4;

#[derive(Default)]
pub struct Rig {
    /// With the device arguments that they were opened by.
    open: Option<(Radios, [String; 2])>,
    has_announced: bool,
    pub warnings: Vec<Warning>,
}

impl Rig {
    fn radios(&mut self, ends: &Ends) -> Result<&Radios> {
        let devices = [&ends.sender, &ends.listener].map(|radio| radio.device.clone());
        let open = match self.open.take().filter(|open| open.1 == devices) {
            Some(open) => open,
            None => {
                let sender = (&ends.sender, ends.emission.bandwidth);
                (Radios::open(Some(sender), Some(&ends.listener))?, devices)
            }
        };
        Ok(&self.open.insert(open).0)
    }

    /// Refuses what the radios could not take, before anything is sent.
    pub fn check(&mut self, ends: &Ends) -> Result<()> {
        self.radios(ends)?.check((&ends.sender, ends.emission), (&ends.listener, ends.rx.offset_hz))
    }

    /// Gives `take` the drops from `first` on, until it returns false or a radio fails.
    pub fn measure(
        &mut self,
        (setup, ends): (&Setup, &Ends),
        seed: u64,
        first: usize,
        handle: &RunHandle,
        mut take: impl FnMut(Counts) -> Result<bool>,
    ) -> Result<()> {
        // Drops that shared a simulated fade or neighbour would not be independent.
        let has_state = setup.channel.doppler_hz.is_some() || !setup.channel.neighbours.is_empty();
        let drops = if has_state { 1 } else { (BURST_FRAMES / setup.frames).max(1) };
        for number in (first..).step_by(drops) {
            let seed = Random::stream(seed, number as u64).seed();
            let Some(counts) = self.send(setup, ends, drops, seed, handle)? else { break };
            for counts in counts {
                if !take(counts)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// `None` if a radio has failed, or the run was stopped.
    fn send(
        &mut self,
        setup: &Setup,
        ends: &Ends,
        drops: usize,
        seed: u64,
        handle: &RunHandle,
    ) -> Result<Option<Vec<Counts>>> {
        for tries in 1..=TRIES {
            let burst = burst::run(self.radios(ends)?, setup, ends, drops, seed, handle)?;
            if !std::mem::replace(&mut self.has_announced, true) {
                burst.radios.iter().for_each(|radio| handle.announce(&radio.plan));
            }
            let has_failed = burst.radios.iter().any(|radio| radio.failure.is_some());
            if has_failed || tries == TRIES || !is_disturbed(&burst) {
                self.note(setup, &burst);
                return Ok((!has_failed).then_some(burst.drops));
            } else if handle.is_stopped() {
                break;
            }
        }
        Ok(None)
    }

    /// Each kind of warning, once for each point.
    fn note(&mut self, setup: &Setup, burst: &Burst) {
        let point = format!("at {}: ", format!("{} {}", setup.variant, setup.value).trim_start());
        let late = burst.was_late.then(|| {
            Warning::new(
                "fell_behind",
                "the transmitter took seconds too long; use a less busy machine",
            )
        });
        let faults = burst.radios.iter().flat_map(diagnosis::of_radio).chain(late);
        for Warning { code, message } in faults.chain(burst.warnings.iter().cloned()) {
            if !self
                .warnings
                .iter()
                .any(|known| known.code == code && known.message.starts_with(&point))
            {
                self.warnings.push(Warning::new(&code, format!("{point}{message}")));
            }
        }
    }
}

/// Whether blocks were lost that say nothing of the link.
fn is_disturbed(burst: &Burst) -> bool {
    let has_losses =
        |radio: &RadioReport| radio.overflows + radio.underflows + radio.dropped_buffers > 0;
    burst.was_late || burst.radios.iter().any(has_losses)
}
