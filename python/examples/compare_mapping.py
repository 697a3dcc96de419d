"""Sets a mapping of one's own against two of the papers'."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import gridwave as gw

UNITS = 5


def diagonals(cell: gw.Cell) -> NDArray[np.int64]:
    """Each unit has every fifth subcarrier, and moves on in each symbol at the cell's own pace."""
    symbol, subcarrier = np.indices((cell.symbols, cell.subcarriers), np.int64)
    pace = 1 + cell.id % (UNITS - 1)
    return np.array((subcarrier + pace * symbol) % UNITS, np.int64)


print(gw.grid(bandwidth=1.25, scheme=diagonals, user=["unit:0", "unit:1-2"]))
print(gw.collisions(bandwidth=1.25, scheme=diagonals, neighbours=[1, 2, 3]))
print(gw.bench(bandwidth=1.25, scheme=diagonals, quick=True))

variants: dict[str, dict[str, object]] = {
    "diagonals": {"scheme": diagonals, "user": "unit:0"},
    "paper B": {"scheme": "rs-pattern", "user": "pattern:0"},
    "paper E, localized": {"scheme": "dvrb", "user": "lvrb:0"},
}
result = gw.simulate(bandwidth=1.25, channel="etu", snr=[4, 8], blocks=1000, variants=variants)
print(result)
Path("comparison.svg").write_text(result.svg or "", encoding="utf-8")
