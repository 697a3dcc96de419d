"""Times mappers, and this machine."""

import pathlib
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from . import _keys, _native
from ._arrays import whole
from ._keys import Keys, Path, keys_of, listed
from ._results import Result
from ._running import Progress, watch

if TYPE_CHECKING:
    from typing_extensions import Unpack

PYTHON_IS_NOT_TIMED = (
    "a Python function's own time is not measured. It is called beforehand, and these are the"
    " times to plan and map from the table that it returned"
)
# A cell's name, its flowgraph, and the flags that it has of its own.
OwnCell = tuple[str, Path | None, dict[str, Any]]


@_keys.takes(_keys.Cell)
def bench(
    flowgraph: Path | Sequence[Path] | None = None,
    *,
    quick: bool = False,
    samples: int | None = None,
    deadline_us: float | None = None,
    paced: bool = False,
    pin: int | None = None,
    compare: Path | None = None,
    raw: bool = False,
    chains: bool = False,
    progress: Progress = True,
    **flags: "Unpack[_keys.Cell]",
) -> Result:
    """Times mappers in turn, as `gridwave bench` does.

    `flowgraph` is one or more flowgraphs or mapping tables, and `scheme` one or more built-in
    schemes or functions. A function's own time is not measured: its table is made beforehand.
    With `raw`, each row of `report["latencies"]` has every sample in `raw_us`.
    """
    rest: dict[str, Any] = {flag: value for flag, value in flags.items() if value is not None}
    schemes = listed(rest.pop("scheme", []))
    bandwidths = listed(rest.pop("bandwidth", []))
    paths = [] if flowgraph is None else listed(flowgraph)
    cells, built_in = _sort_cells(paths, schemes, has_cell_flags=bool(rest))
    survey = _native.Survey(built_in, [float(mhz) for mhz in bandwidths if built_in or not cells])
    watched: list[Keys[_native.Flowgraph]] = []
    for name, path, own in cells:
        for mhz in bandwidths or [None]:
            keys = _keys.flowgraph(keys_of(_keys.Cell), own, path)
            keys.apply(keys_of(_keys.Cell), {"bandwidth": mhz, **rest})
            survey = keys.checked(partial(survey.with_cell, name, keys.target))
            watched.append(keys)
    method: dict[str, object] = {
        "quick": bool(quick),
        "samples": None if samples is None else whole(samples, "samples"),
        "deadline_us": deadline_us,
        "paced": bool(paced),
        "pin": None if pin is None else whole(pin, "pin"),
        "compare": _keys.path_of(compare),
        "raw": bool(raw),
        "chains": bool(chains),
    }
    measure = partial(watch, partial(survey.run, method), survey.handle(), "samples", progress)
    for keys in watched:
        measure = partial(keys.checked, measure)
    result = Result(measure())
    warnings = result.report["warnings"]
    if not all(isinstance(scheme, str) for scheme in schemes):
        warnings.append({"code": "python_not_timed", "message": PYTHON_IS_NOT_TIMED})
    result._text += "".join(f"\nwarning: {warning['message']}" for warning in warnings)
    return result


def _sort_cells(
    paths: list[Path], schemes: list[Any], has_cell_flags: bool
) -> tuple[list[OwnCell], list[str]]:
    """The cells of the user's own, and the built-in schemes that are fully loaded beside them."""
    cells = [_cell_of(path) for path in paths]
    if len(cells) == len(schemes) == 1 and not cells[0][2]:
        return [(cells[0][0], cells[0][1], {"scheme": schemes[0]})], []
    built_in = [scheme for scheme in schemes if isinstance(scheme, str) and scheme != "table"]
    cells += [("", None, {"scheme": scheme}) for scheme in schemes if scheme not in built_in]
    if has_cell_flags and not cells:
        return [("", None, {"scheme": scheme}) for scheme in schemes or [None]], []
    return cells, built_in


def _cell_of(path: Path) -> OwnCell:
    file = pathlib.Path(_keys.path_of(path) or "")
    if file.suffix.lower() == ".json":
        return file.stem, None, {"scheme": "table", "set": {"cell.table": file}}
    return file.stem, path, {}
