//! The cellular layout of TR 25.814 A.2.1.1: 19 sites of three sectors, wrapped around.

use std::array;

use crate::dsp::random::Random;
use crate::dsp::{Complex64, phasor};
use crate::grid::share_in_window;
use crate::units::{db_from_power, power_from_db};

const SITES: usize = 19;
pub const SECTORS_PER_SITE: usize = 3;
pub const SECTORS: usize = SITES * SECTORS_PER_SITE;
/// The path loss at 2 GHz: the loss at 1 km, and for each factor of ten.
const PATH_LOSS_DB: (f64, f64) = (128.1, 37.6);
const WALL_LOSS_DB: f64 = 20.0;
/// Half of its variance is common to all sites, and a site's sectors share all of it.
const SHADOWING_DB: f64 = 8.0;
const ANTENNA_GAIN_DB: f64 = 14.0;
const BEAM_WIDTH_DEG: f64 = 70.0;
const FRONT_TO_BACK_DB: f64 = 20.0;
/// 46 dBm in the 9 MHz that a 10 MHz cell occupies, over −174 dBm/Hz and a noise figure of 9 dB.
/// Other bandwidths keep this density.
const POWER_OVER_NOISE_DB: f64 = 46.0 - (-174.0 + 69.54 + 9.0);
const MIN_DISTANCE_M: f64 = 35.0;
const LIGHT_M_PER_S: f64 = 299_792_458.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Layout {
    site_spacing_m: f64,
}

/// How one user hears every sector. A site's sectors are numbered together.
pub struct Place {
    /// Es/N0, without interference.
    pub snrs: [f64; SECTORS],
    pub delays_s: [f64; SITES],
}

impl Place {
    pub fn strongest(&self) -> usize {
        (0..SECTORS).max_by(|&a, &b| self.snrs[a].total_cmp(&self.snrs[b])).unwrap_or(0)
    }

    /// The wideband SINR at full load.
    pub fn geometry_db(&self) -> f64 {
        let own = self.snrs[self.strongest()];
        db_from_power(own / (self.snrs.iter().sum::<f64>() - own + 1.0))
    }

    /// Each site's Es/N0 from all its sectors, and its delay after the nearest site.
    pub fn sites(&self) -> impl Iterator<Item = (f64, f64)> {
        let first_s = self.delays_s.into_iter().fold(f64::MAX, f64::min);
        let snrs = self.snrs.chunks(SECTORS_PER_SITE).map(|sectors| sectors.iter().sum());
        snrs.zip(self.delays_s.map(|delay_s| delay_s - first_s))
    }

    /// The wideband SINR if every site sends the same signal, and the prefix begins with the
    /// nearest one's.
    pub fn broadcast_geometry_db(&self, prefix_s: f64) -> f64 {
        let useful = |(snr, delay_s): (f64, f64)| snr * share_in_window(delay_s, prefix_s).powi(2);
        let signal: f64 = self.sites().map(useful).sum();
        db_from_power(signal / (self.snrs.iter().sum::<f64>() - signal + 1.0))
    }
}

/// The point this many steps along two axes of the sites' lattice, in spacings.
fn lattice(first: f64, second: f64) -> Complex64 {
    Complex64::new(first + 0.5 * second, 0.75f64.sqrt() * second)
}

/// The centre, and two rings.
fn site(index: usize) -> Complex64 {
    let Some(rest) = index.checked_sub(1) else { return Complex64::ZERO };
    [lattice(1.0, 0.0), lattice(2.0, 0.0), lattice(1.0, 1.0)][rest / 6]
        * phasor((rest % 6) as f64 / 6.0)
}

impl Layout {
    pub const NAMES: [(&str, Self); 2] =
        [("case1", Self { site_spacing_m: 500.0 }), ("case3", Self { site_spacing_m: 1732.0 })];

    /// Anywhere in the network.
    pub fn place(self, random: &mut Random) -> Place {
        // The cluster repeats at these offsets, and each site is heard from its nearest copy.
        let copies: [Complex64; 7] = array::from_fn(|copy| {
            if copy == 6 { Complex64::ZERO } else { lattice(3.0, 2.0) * phasor(copy as f64 / 6.0) }
        });
        let offsets_m: [Complex64; SITES] = loop {
            let spot =
                site(random.below(SITES)) + lattice(random.uniform() - 0.5, random.uniform() - 0.5);
            let offsets_m = array::from_fn(|index| {
                let direct = spot - site(index);
                let nearest = copies
                    .iter()
                    .map(|copy| direct - copy)
                    .min_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr()));
                nearest.unwrap_or(direct) * self.site_spacing_m
            });
            if offsets_m.iter().all(|offset| offset.norm() >= MIN_DISTANCE_M) {
                break offsets_m;
            }
        };
        let mut shadow_db = || SHADOWING_DB * 0.5f64.sqrt() * f64::from(random.normal());
        let common_db = shadow_db();
        let levels_db = offsets_m.map(|offset| {
            let loss_db =
                PATH_LOSS_DB.0 + PATH_LOSS_DB.1 * (offset.norm() / 1e3).log10() + WALL_LOSS_DB;
            POWER_OVER_NOISE_DB + ANTENNA_GAIN_DB - loss_db + common_db + shadow_db()
        });
        let snrs = array::from_fn(|sector| {
            let site = sector / SECTORS_PER_SITE;
            // Each antenna points at a site of the first ring.
            let bearing = phasor((sector % SECTORS_PER_SITE) as f64 / SECTORS_PER_SITE as f64);
            let angle_deg = (offsets_m[site] / bearing).arg().to_degrees();
            power_from_db(
                levels_db[site]
                    - (12.0 * (angle_deg / BEAM_WIDTH_DEG).powi(2)).min(FRONT_TO_BACK_DB),
            )
        });
        Place { snrs, delays_s: offsets_m.map(|offset| offset.norm() / LIGHT_M_PER_S) }
    }

    /// Draws the place of a user who joins sector 0.
    pub fn place_in_first_sector(self, random: &mut Random) -> Place {
        loop {
            let place = self.place(random);
            if place.strongest() == 0 {
                return place;
            }
        }
    }
}
