"""Runs a long job on a thread, so that this one can show its progress and take Ctrl-C."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from . import _native

Made = TypeVar("Made")
Progress = bool | Callable[[float, float | None], object]

POLL_S = 0.1
QUIET_START_S = 0.5
# A log gets a line this often, in place of one that is redrawn.
LOG_INTERVAL_S = 5.0


class Meter:
    """Progress on standard error."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._redraws = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        self._due = time.monotonic() + (QUIET_START_S if self._redraws else LOG_INTERVAL_S)
        self._width = 0

    def __call__(self, done: float, total: float | None) -> None:
        if time.monotonic() < self._due:
            return
        of_total = "" if total is None else f" of {round(total, 1):g}"
        line = f"progress: {round(done, 1):g}{of_total} {self._unit}"
        if self._redraws:
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(line)
        else:
            print(line, file=sys.stderr)
            self._due += LOG_INTERVAL_S

    def clear(self) -> None:
        """Takes a line that is redrawn away."""
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
            self._width = 0


def watch(work: Callable[[], Made], handle: _native.Handle, unit: str, progress: Progress) -> Made:
    """On Ctrl-C the job is stopped, and ends cleanly before that is raised."""
    outcome: Future[Made] = Future()
    ended = threading.Event()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as failure:  # noqa: BLE001
            outcome.set_exception(failure)
        ended.set()

    meter = Meter(unit)
    show = meter if progress is True else progress
    threading.Thread(target=run, name="gridwave", daemon=True).start()
    try:
        while not ended.wait(POLL_S):
            for news in handle.take_news() if progress is True else []:
                meter.clear()
                print(news, file=sys.stderr)
            if callable(show):
                show(*handle.progress())
    except BaseException:
        handle.stop()
        ended.wait()
        raise
    finally:
        meter.clear()
    return outcome.result()
