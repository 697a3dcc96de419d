//! Who has each bin of one subframe.

use crate::air::{Allocation, Downlink, SubframeTime};
use crate::error::Result;
use crate::grid::{Bin, show_resources};
use crate::results::{CellReport, ControlBins, GridReport, Overhead, Place, UserBins};

impl GridReport {
    /// `allocation` is as [`Downlink::settle`] left it.
    pub(crate) fn new(
        downlink: &mut Downlink,
        allocation: &Allocation,
        time: SubframeTime,
    ) -> Result<Self> {
        let first = time.is_first();
        let width = downlink.info.cell.subcarriers();
        let places = |bins: &[Bin]| {
            let mut places: Vec<Place> = bins
                .iter()
                .map(|&bin| [usize::from(bin) / width, usize::from(bin) % width])
                .collect();
            places.sort_unstable();
            places
        };
        let plan = downlink.plan(allocation, time)?;
        let Downlink { info, layout, .. } = &*downlink;
        let users = info.users.iter().map(|&(id, _)| {
            let user = allocation.index_of(id);
            let bins = user.map_or(Vec::new(), |user| places(plan.user_bins(user)));
            let resources =
                show_resources(user.into_iter().flat_map(|user| allocation.resources_of(user)));
            UserBins { id, resources, bin_count: bins.len(), bins }
        });
        let control =
            downlink.control_uses(allocation, first)?.into_iter().map(|entry| ControlBins {
                name: entry.channel.name.to_owned(),
                role: entry.channel.role,
                bits: (10.0 * entry.bits).round() / 10.0,
                bin_count: entry.bins.len(),
                bins: places(&entry.bins),
            });
        let (users, control): (Vec<UserBins>, Vec<ControlBins>) =
            (users.collect(), control.collect());
        let pilots = places(
            &layout
                .pilots
                .iter()
                .copied()
                .filter(|&bin| layout.is_open(bin, first))
                .collect::<Vec<_>>(),
        );
        let control_bins: usize = control.iter().map(|entry| entry.bin_count).sum();
        Ok(Self {
            cell: CellReport::new(&info.cell, info.scheme.name()),
            subframe: time.count(),
            symbols: info.cell.symbols(),
            subcarriers: width,
            overhead: Overhead {
                bits: (10.0 * control.iter().map(|entry| entry.bits).sum::<f64>()).round() / 10.0,
                bins: control_bins,
                percent: (1e4 * control_bins as f64 / info.cell.bins() as f64).round() / 100.0,
            },
            unused_bins: info.cell.bins()
                - pilots.len()
                - control_bins
                - users.iter().map(|user| user.bin_count).sum::<usize>(),
            users,
            pilots,
            control,
        })
    }
}
