//! How a chain is cut into segments, and how many threads run them.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Threads {
    /// As many as there are cores.
    #[default]
    Auto,
    /// At most this many.
    Count(usize),
    PerStage,
}

/// The costs are only guesses, so spare segments let the threads even out the real load.
const SEGMENTS_PER_THREAD: usize = 2;
/// More threads than this on the shared stages would only wait for the stages before them.
const MAX_SHARERS: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Grouping {
    /// For each stage, whether it begins a segment.
    pub starts_segment: Vec<bool>,
    /// The threads that may run the shared stages at once.
    pub sharers: usize,
    pub threads: usize,
}

impl Threads {
    pub(super) fn group(self, costs: &[u32]) -> Grouping {
        let threads = match self {
            Self::Auto => crate::threads::cores(),
            Self::Count(count) => count,
            Self::PerStage => {
                let starts_segment = (0..costs.len()).map(|stage| stage > 0).collect();
                return Grouping { starts_segment, sharers: 1, threads: costs.len() };
            }
        };
        let segments = if threads > 1 { SEGMENTS_PER_THREAD * threads } else { 1 };
        let starts_segment = balance(costs, segments);
        Grouping { starts_segment, sharers: threads.min(MAX_SHARERS), threads }
    }
}

/// Whether each stage begins a segment, such that the heaviest one is as light as it can be.
fn balance(costs: &[u32], segments: usize) -> Vec<bool> {
    let fill_to = |limit: u32| -> Vec<bool> {
        let starts = costs.iter().scan(0, |load, &cost| {
            let starts = *load + cost > limit;
            *load = if starts { cost } else { *load + cost };
            Some(starts)
        });
        starts.collect()
    };
    let total = costs.iter().sum();
    (costs.iter().copied().max().unwrap_or(0)..=total)
        .map(fill_to)
        .find(|starts| starts.iter().filter(|&&starts| starts).count() < segments)
        .unwrap_or_else(|| vec![false; costs.len()])
}

#[cfg(test)]
mod tests {
    use super::balance;

    #[test]
    fn the_heaviest_segment_has_the_least_possible_work() {
        let starts = |segments| balance(&[1, 6, 2, 2, 3], segments);
        assert_eq!(starts(1), [false; 5]);
        assert_eq!(starts(2), [false, false, true, false, false]);
        assert_eq!(starts(64), [false, true, true, false, true]);
    }
}
