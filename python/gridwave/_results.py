"""What the jobs give back. Each prints as the command does, and draws itself in a notebook."""

import html
import json
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Samples

Report = dict[str, Any]
# Runs a reception again, to write its page to a path.
Pager = Callable[[Path], object]


def columns_of(rows: list[Report]) -> dict[str, list[Any]]:
    """The fields that hold one value each."""
    names = {name: None for row in rows for name in row}
    columns = {name: [row.get(name) for row in rows] for name in names}
    return {
        name: values
        for name, values in columns.items()
        if not any(isinstance(value, (list, dict)) for value in values)
    }


class Result:
    """A job's outcome."""

    report: Report
    """The command's JSON."""
    svg: str | None
    """Its picture, if it has one."""
    success: bool
    """Whether the command's exit status would be 0."""

    def __init__(self, outcome: _native.Outcome, end: str | None = None) -> None:
        report = json.loads(outcome.json)
        self.report = report if end is None else report[end]
        self.svg = outcome.svg
        self.success = bool(self.report.get("success", True))
        self._text = outcome.text
        self._pager: Pager | None = None

    def __repr__(self) -> str:
        return self._text

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves the input behind, and so has a page only if that was drawn already."""
        return self.__dict__ | {"_pager": None}

    @cached_property
    def _page(self) -> str | None:
        if self._pager is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "page.html")
            self._pager(path)
            return path.read_text(encoding="utf-8")

    def _repr_html_(self) -> str:
        if self._page is not None:
            style = "width: 100%; height: 700px; border: 0"
            return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self._page)}"></iframe>'
        return f"{self.svg or ''}<pre>{html.escape(self._text)}</pre>"

    def _repr_svg_(self) -> str | None:
        return self.svg


class Signal:
    """Samples, as they were sent or as a capture holds them. numpy takes it for its samples."""

    def __init__(self, samples: Samples, rate: float, report: Report, text: str) -> None:
        self.samples = samples
        self.rate = rate
        """The sample rate in Hz."""
        self.report = report
        """The JSON of `tx`. For a capture, the `input` and the `warnings` of `rx`."""
        self._text = text

    def __repr__(self) -> str:
        return self._text

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.samples, dtype) if copy else np.asarray(self.samples, dtype)


class Scan(Result):
    """The cells that were heard."""

    @property
    def cells(self) -> dict[str, list[Any]]:
        """As columns, the strongest first."""
        return columns_of(self.report["cells"])


class Measured(Result):
    """A reception, with what it has measured of the channel."""

    @property
    def power_dbfs(self) -> float | None:
        """The power in the cell's subcarriers, in dB from full scale."""
        power: float | None = self.report["power_dbfs"]
        return power

    @property
    def paths(self) -> dict[str, list[Any]]:
        """The columns `delay_us` and `power_db`, both relative to the strongest path."""
        paths = self.report["paths"]
        return {name: [path[name] for path in paths] for name in ("delay_us", "power_db")}

    @property
    def delay_profile(self) -> dict[str, NDArray[np.float64]]:
        """The columns `delay_us` and `power_db`."""
        return self._curve("delay_profile", "delay", "us")

    @property
    def doppler_spectrum(self) -> dict[str, NDArray[np.float64]]:
        """The columns `doppler_hz` and `power_db`."""
        return self._curve("doppler_spectrum", "doppler", "hz")

    def _curve(self, field: str, axis: str, unit: str) -> dict[str, NDArray[np.float64]]:
        curve = self.report[field] or {}
        levels = np.array(curve.get("power_db", []), np.float64)
        steps = np.arange(len(levels)) * curve.get(f"step_{unit}", 0.0)
        return {f"{axis}_{unit}": curve.get(f"first_{unit}", 0.0) + steps, "power_db": levels}


class Lte(Measured):
    """What was heard of an LTE cell."""

    payload: bytes
    """The good blocks of the `rnti`, one after another."""


class Simulation(Result):
    """An experiment's results."""

    @property
    def points(self) -> dict[str, list[Any]]:
        """As columns: `variant`, `value`, `bler`, `throughput_bps` and so on."""
        return columns_of(self.report["points"])


class Grid(Result):
    """Who has each bin of one subframe."""

    UNUSED = -1
    PILOT = -2
    CONTROL = -3

    @cached_property
    def owners(self) -> NDArray[np.int32]:
        """Symbols × subcarriers: a user's id, or `UNUSED`, `PILOT` or `CONTROL`."""
        report = self.report
        owners = np.full((report["symbols"], report["subcarriers"]), self.UNUSED, np.int32)
        shares = [(self.PILOT, report["pilots"])]
        shares += [(self.CONTROL, channel["bins"]) for channel in report["control"]]
        shares += [(user["id"], user["bins"]) for user in report["users"]]
        for owner, bins in shares:
            symbols, subcarriers = np.array(bins, int).reshape(-1, 2).T
            owners[symbols, subcarriers] = owner
        return owners

    def _repr_html_(self) -> str:
        return self.svg or ""
