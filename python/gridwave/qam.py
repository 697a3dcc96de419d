"""The constellations of TS 36.211: "qpsk", "16qam" and "64qam", of unit mean power."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Samples, integers, numbers, vector

__all__ = ["modulate", "soft_bits"]


def modulate(bits: ArrayLike, modulation: str = "qpsk") -> Samples:
    """The symbols for some zeros and ones."""
    checked = integers(bits, "bits", np.uint8, range(2))
    return _native.modulate(modulation, vector(checked, "bits", np.uint8))


def soft_bits(symbols: ArrayLike, modulation: str, snr: ArrayLike) -> NDArray[np.int16]:
    """Max-log likelihood ratios in sixteenths, positive for 0.

    `symbols` are equalized. `snr` is a ratio of powers, for all of them or for each.
    """
    heard = vector(numbers(symbols, "symbols"), "symbols", np.complex64)
    snrs = vector(numbers(snr, "SNRs", "iuf"), "SNRs", np.float32)
    return _native.soft_bits(modulation, heard, snrs)
