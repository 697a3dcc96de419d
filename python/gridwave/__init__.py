"""A streaming OFDMA transmitter and blind receiver, with numpy arrays in and out.

>>> import gridwave as gw
>>> signal = gw.transmit(b"hello", scheme="dvrb")
>>> gw.receive(signal.samples, rate=signal.rate).payload
b'hello'

Keywords are the names of the command's flags, and `set` takes any flowgraph key. A `.report`
is the command's JSON. Failures raise `Error`, and remarks are a `Warning`.
"""

from . import qam, turbo
from ._bench import bench
from ._errors import Error, Warning
from ._links import lte, read_capture, receive, run, scan, transmit
from ._mapping import Cell, Mapping
from ._native import VERSION as __version__
from ._parts import Ofdm, Plan
from ._results import Grid, Lte, Result, Scan, Signal, Simulation
from ._streams import Channel, Receiver, Terminal, Transmitter
from ._studies import collisions, grid, simulate
from ._subframes import Block, Reception, Subframes

__all__ = [
    "Block",
    "Cell",
    "Channel",
    "Error",
    "Grid",
    "Lte",
    "Mapping",
    "Ofdm",
    "Plan",
    "Receiver",
    "Reception",
    "Result",
    "Scan",
    "Signal",
    "Simulation",
    "Subframes",
    "Terminal",
    "Transmitter",
    "Warning",
    "__version__",
    "bench",
    "collisions",
    "grid",
    "lte",
    "qam",
    "read_capture",
    "receive",
    "run",
    "scan",
    "simulate",
    "transmit",
    "turbo",
]
