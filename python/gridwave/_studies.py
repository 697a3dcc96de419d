"""The jobs on mappings. Each takes the cell's flags, where `scheme` may be a function."""

from collections.abc import Iterable
from collections.abc import Mapping as Table
from typing import TYPE_CHECKING, Any

from . import _keys, _native
from ._arrays import whole
from ._errors import Error, warn
from ._keys import Keys, Path, keys_of, listed
from ._results import Grid, Result, Simulation
from ._running import Progress, watch

if TYPE_CHECKING:
    from typing_extensions import Unpack


@_keys.takes(_keys.Cell)
def grid(
    flowgraph: Path | None = None, *, subframe: int = 1, **flags: "Unpack[_keys.Cell]"
) -> Grid:
    """Who has each bin of a subframe, as `gridwave grid` shows it. Subframe 0 has the preamble."""
    keys = _keys.flowgraph(keys_of(_keys.Cell), flags, flowgraph)
    return Grid(keys.checked(lambda: keys.target.grid(whole(subframe, "subframe"))))


@_keys.takes(_keys.Cell)
def collisions(
    flowgraph: Path | None = None,
    *,
    neighbours: Iterable[int] | None = None,
    all_pairs: bool = False,
    load: float = 1.0,
    seed: int = 1,
    search: int | None = None,
    progress: Progress = True,
    **flags: "Unpack[_keys.Cell]",
) -> Result:
    """Counts how users of neighbouring cells overlap, as `gridwave collisions` does.

    `neighbours` are the other cells' ids, and `search` the swaps to try for a better series.
    """
    keys = _keys.flowgraph(keys_of(_keys.Cell), flags, flowgraph)
    ids = None if neighbours is None else [whole(id, "an id", 1 << 16) for id in listed(neighbours)]
    tries = None if search is None else whole(search, "search")

    def count() -> _native.Outcome:
        return keys.target.collisions(ids, bool(all_pairs), load, whole(seed, "seed"), tries)

    handle = keys.target.handle()
    unit = "subframes" if search is None else "swaps"
    return Result(keys.checked(lambda: watch(count, handle, unit, progress)))


@_keys.takes(_keys.Simulate)
def simulate(
    experiment: Path | None = None,
    *,
    snr: float | str | Iterable[float] | None = None,
    sweep: tuple[str, Any] | str | None = None,
    variants: Table[str, Table[str, Any]] | None = None,
    threads: int | None = None,
    progress: Progress = True,
    **flags: "Unpack[_keys.Simulate]",
) -> Simulation:
    """Measures error rates and throughput over a sweep, as `gridwave sim` does.

    `snr` is in dB: a list, or text such as "0:2:10". `sweep` is another key and its values, and
    `snr` is then one number. `variants` are compared by name, each with flags of its own; a list
    as `scheme` makes one for each. It also takes `channel`, `doppler`, `receiver`, `errors`,
    `blocks` and `seed`.
    """
    keys = Keys(_native.Experiment(_keys.path_of(experiment)))
    if threads is not None:
        keys.target.threads(whole(threads, "threads"))
    if sweep is not None and snr is not None:
        keys.set("channel.snr_db", snr)
    if sweep is not None or snr is not None:
        _set_sweep(keys, ("channel.snr_db", snr) if sweep is None else sweep)
    if isinstance(flags.get("scheme"), (list, tuple)):
        compared = {keys.scheme_name(own): {"scheme": own} for own in listed(flags.pop("scheme"))}
        variants = {**compared, **(variants or {})}
    if variants:
        keys.set("variant", [{"name": name} for name in variants])
        for index, own in enumerate(variants.values()):
            keys.apply(keys_of(_keys.Simulate), own, f"variant.{index}.")
    keys.apply(keys_of(_keys.Simulate), flags)
    handle = keys.target.handle()
    result = Simulation(keys.checked(lambda: watch(keys.target.run, handle, "points", progress)))
    warn(result.report.get("warnings", []))
    return result


def _set_sweep(keys: Keys[_native.Experiment], sweep: tuple[str, Any] | str) -> None:
    pair = sweep.split("=", 1) if isinstance(sweep, str) else listed(sweep)
    if len(pair) != 2:
        raise Error(f"`sweep` is a key and its values, as in ('cell.id', [1, 2]), not {sweep!r}")
    key, values = pair
    keys.set("sweep.key", key)
    # TOML would take 10:10:30 for a time of day.
    is_toml = isinstance(values, str) and (":" not in values or "[" in values)
    exact = values if isinstance(values, str) else listed(values)
    keys.target.set("sweep.values", values if is_toml else _keys.toml(exact))
