"""What a receiver has of each subframe, as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import Error
from ._results import Measured

Arrays = bool | str | Iterable[str]

ARRAYS = ("blocks", "symbols", "channel", "snr", "interference")
MEASUREMENTS = (
    "time_s",
    "cell_id",
    "frame",
    "subframe",
    "snr_db",
    "cfo_hz",
    "clock_ppm",
    "delay_spread_us",
    "doppler_hz",
    "blocks",
    "blocks_ok",
)


def wanted_arrays(arrays: Arrays) -> list[str]:
    """Their names."""
    if not isinstance(arrays, Iterable):
        return list(ARRAYS) if arrays else []
    names = [arrays] if isinstance(arrays, str) else list(arrays)
    for name in names:
        if name not in ARRAYS:
            raise Error(f"unknown array `{name}`; choose from: {', '.join(ARRAYS)}")
    return names


@dataclass(frozen=True, eq=False)
class Block:
    """One user's transport block."""

    row: int
    """Its subframe's place in the arrays and the measurements."""
    user: int
    mcs: str
    good: bool
    """Whether its CRC is."""
    data: NDArray[np.uint8]
    """Without the CRC, or the best guess. The first byte is a header."""
    soft_bits: NDArray[np.int16]
    """Descrambled, positive for 0, as `turbo.Decoder` takes them."""
    bins: NDArray[np.uint16]
    """Its places in the subframe's flattened grid."""


class Subframes:
    """The subframes in which a cell was heard. Arrays are kept only if `arrays` names them."""

    payload: bytes
    """One user's file or test pattern."""
    measurements: dict[str, NDArray[Any]]
    """Columns with a row for each subframe, as `pandas.DataFrame` takes them."""

    def __init__(self, gathered: _native.Subframes, wanted: list[str], payload: bytes) -> None:
        self._columns = gathered.take()
        self._wanted = wanted
        self.payload = payload
        self.measurements = {name: self._columns[name] for name in MEASUREMENTS}

    def __repr__(self) -> str:
        return f"{len(self._columns['time_s'])} subframes, {len(self.payload)} bytes of payload"

    def _need(self, name: str) -> None:
        if name not in self._wanted:
            raise Error(f"that was not kept; give arrays=True, or arrays=['{name}']")

    def _array(self, name: str, has_symbols: bool = True) -> NDArray[Any]:
        self._need(name)
        shapes = set(zip(self._columns["size"].tolist(), self._columns["width"].tolist()))
        if len(shapes) > 1:
            raise Error("cells of different shapes were heard; pick one with cell_id")
        size, width = shapes.pop() if shapes else (0, 0)
        rows = len(self._columns["width"])
        values: NDArray[Any] = self._columns[name]
        return values.reshape(
            (rows, size // max(width, 1), width) if has_symbols else (rows, width)
        )

    @property
    def symbols(self) -> NDArray[np.complex64]:
        """The equalized bins: subframes × symbols × subcarriers."""
        return self._array("symbols")

    @property
    def channel(self) -> NDArray[np.complex64]:
        """Its gains, on a scale of their own: subframes × subcarriers."""
        return self._array("channel", has_symbols=False)

    @property
    def snr(self) -> NDArray[np.float32]:
        """The SNR of each bin, not in dB."""
        return self._array("snr")

    @property
    def interference(self) -> NDArray[np.float32]:
        """Each bin's noise and interference over the quiet bins', not in dB."""
        return self._array("interference")

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks in the order received, with their soft bits."""
        self._need("blocks")
        columns = self._columns
        rows = np.repeat(np.arange(len(columns["blocks"])), columns["blocks"]).tolist()
        data, soft_bits, bins = (
            np.split(columns[name], np.cumsum(columns[f"{name}_count"], dtype=int))
            for name in ("block_data", "block_soft_bits", "block_bins")
        )
        users = columns["block_user"].tolist()
        goods = columns["block_good"].tolist()
        return list(map(Block, rows, users, columns["block_mcs"], goods, data, soft_bits, bins))


class Reception(Measured, Subframes):
    """A receiver's report, with its payload and its subframes."""

    def __init__(
        self,
        outcome: _native.Outcome,
        end: str | None,
        gathered: _native.Subframes,
        wanted: list[str],
        payload: bytes,
    ) -> None:
        Measured.__init__(self, outcome, end)
        Subframes.__init__(self, gathered, wanted, payload)
