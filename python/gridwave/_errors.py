"""Failures and remarks."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class Error(Exception):
    """A failure, in the command's words. `key` is the flowgraph key at fault, if any."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class Warning(UserWarning):
    """A remark on a run. `code` is the stable name that the manual lists."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def warn(remarks: Iterable[dict[str, str]]) -> None:
    """Issues a report's warnings at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
        level += 1
    for remark in remarks:
        warnings.warn(Warning(remark["message"], remark["code"]), stacklevel=level)
