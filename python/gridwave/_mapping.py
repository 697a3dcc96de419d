"""Mappings that are written as Python functions."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import integers, whole
from ._errors import Error

# The system information has five bits for a name's length.
LONGEST_NAME = 31


@dataclass(frozen=True)
class Cell:
    """What a mapping is asked about. Pilots are not on its grid."""

    id: int
    symbols: int
    subcarriers: int
    subframe: int
    """Which subframe of the mapping's period."""


Function = Callable[[Cell], ArrayLike]


class Mapping:
    """A scheme of your own, for the keyword `scheme` at both ends.

    `function` takes a `Cell`, and returns integers of the shape symbols × subcarriers, or one
    row for all symbols: n for a bin of the resource `unit:n`, and -1 for none. A job calls it
    once for each cell and each of the `period` subframes after which it repeats. With a period
    of one, the function itself will do as a scheme. `name` goes on the air, and by default is
    the function's.
    """

    def __init__(self, function: Function, period: int = 1, name: str | None = None) -> None:
        own = re.sub(r"[^A-Za-z0-9_-]", "", getattr(function, "__name__", "")) or "python"
        self.function = function
        self.period = whole(period, "the period")
        self.name = own[:LONGEST_NAME] if name is None else name

    def __repr__(self) -> str:
        return f"Mapping({self.name!r}, period={self.period})"

    def _owners(self, id: int, symbols: int, subcarriers: int, subframe: int) -> NDArray[np.int32]:
        try:
            answer = self.function(Cell(id, symbols, subcarriers, subframe))
        except Exception as cause:
            raise Error(f"the mapping `{self.name}` raised {cause!r}") from cause
        what = f"units of the mapping `{self.name}`"
        owners = integers(answer, what, np.int32, range(-1, symbols * subcarriers))
        if owners.shape not in ((symbols, subcarriers), (1, subcarriers), (subcarriers,)):
            raise Error(f"the {what} have the shape {owners.shape}, not {symbols, subcarriers}")
        return np.broadcast_to(owners, (symbols, subcarriers))

    def _bind(self) -> _native.Mapping:
        return _native.Mapping(self.name, self.period, self._owners)
