"""From keywords to flowgraph keys. Their values are checked by the native code."""

import difflib
import json
import os
from collections.abc import Callable, Iterable
from collections.abc import Mapping as Table
from typing import Any, Generic, TypeVar

import numpy as np

from . import _native
from ._errors import Error
from ._mapping import Mapping

Path = str | os.PathLike[str]
Target = TypeVar("Target", _native.Flowgraph, _native.Experiment)
Made = TypeVar("Made")


def named(table: str, flags: str) -> dict[str, str]:
    """Flags whose keys have their own names."""
    return {flag: f"{table}.{flag}" for flag in flags.split()}


RADIO = "device gain antenna filter clock_source ppm stream_args"
CELL = named("cell", "bandwidth scheme cp pilots mcs") | {"cell_id": "cell.id", "user": "user"}
SHAPING = named("tx", "rate offset")
TX = CELL | SHAPING | named("tx", f"input output format frequency channel feedback {RADIO}")
TX |= named("tx", "frames duration repeat realtime")
CAPTURE = named("rx", "rate format frequency channel start duration")
SEARCH = named("rx", "offset cfo_range cell_id")
INPUT = CAPTURE | SEARCH | named("rx", f"bandwidth {RADIO}")
USERS = named("rx", "user only table") | {"scheme": "rx.scheme"}
EXPORTS = named("rx", "output_dir report csv channel_npy symbols_npy annotations record")
RX = INPUT | USERS | EXPORTS | named("rx", "output feedback") | {"threads": "threads"}
SCAN = INPUT | named("rx", "whole_band to")
LTE = INPUT | named("rx", "rnti output pcap report record") | {"threads": "threads"}
# Those that only say how an input is read.
READING = {*INPUT, *USERS, "rnti"}
FADING = {"channel": "channel.model", "doppler": "channel.doppler_hz"}
SIM = CELL | FADING | named("sim", "receiver errors blocks") | {"seed": "seed"}
# These are text even if they look like numbers.
TEXTS = {"input", "output", "table", "pcap", "device", "antenna", "clock_source", "stream_args"}
TEXTS |= set(EXPORTS)


def toml(value: Any) -> str:
    """As one TOML value."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, (str, os.PathLike)):
        text = os.fsdecode(value)
        if text != text.encode(errors="replace").decode():
            raise Error(f"the name {text!r} is not UTF-8; rename the file")
        return json.dumps(text, ensure_ascii=False)
    if isinstance(value, (bool, int, float)):
        return repr(value).lower()
    if isinstance(value, Table):
        return "{" + ", ".join(f"{toml(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, (list, tuple, range)):
        return "[" + ", ".join(map(toml, value)) + "]"
    raise Error(f"a setting is a number, text, a list or a dict, not {type(value).__name__}")


def listed(value: Any) -> list[Any]:
    """One value, or several."""
    if isinstance(value, np.ndarray):
        return list(value.reshape(-1))
    return list(value) if isinstance(value, (list, tuple, range)) else [value]


class Keys(Generic[Target]):
    """Fills in a flowgraph or an experiment."""

    def __init__(self, target: Target) -> None:
        self.target: Target = target
        self._mappings: dict[str, tuple[Mapping, _native.Mapping]] = {}

    def set(self, key: str, value: Any) -> None:
        """Text is read as `--set` reads it."""
        is_typed = isinstance(value, str) and key.rpartition(".")[2] not in TEXTS
        self.target.set(key, value if is_typed else toml(value))

    def apply(self, known: dict[str, str], flags: Table[str, Any], prefix: str = "") -> None:
        """Sets the key of each flag that is not None, and then those of `set`."""
        for flag, value in flags.items():
            if flag not in known and flag != "set":
                near = difflib.get_close_matches(flag, known, n=1)
                hint = "".join(f"did you mean `{name}`? " for name in near)
                raise Error(f"unknown keyword `{flag}`; {hint}Choose from: {', '.join(known)}, set")
            if value is not None and flag != "set":
                self._apply(prefix, known[flag], value)
        for key, value in self._pairs(flags.get("set") or {}):
            self.set(prefix + key, value)

    def _apply(self, prefix: str, key: str, value: Any) -> None:
        if key == "user":
            users = [{"resources": own} if isinstance(own, str) else own for own in listed(value)]
            self.set(prefix + key, users)
        elif key == "rx.scheme":
            # A receiver learns a built-in scheme from the air.
            for scheme in listed(value):
                self.scheme_name(scheme)
        else:
            self.set(prefix + key, self.scheme_name(value) if key == "cell.scheme" else value)

    @staticmethod
    def _pairs(pairs: Table[str, Any] | Iterable[str]) -> list[tuple[str, Any]]:
        if isinstance(pairs, Table):
            return list(pairs.items())
        texts = listed(pairs)
        if not all(isinstance(text, str) and "=" in text for text in texts):
            raise Error(f"`set` takes a dict, or texts like KEY=VALUE, not {pairs!r}")
        return [(key, value) for key, _, value in (text.partition("=") for text in texts)]

    def scheme_name(self, scheme: Any) -> Any:
        """A function or a `Mapping` is made known first."""
        mapping = Mapping(scheme) if callable(scheme) else scheme
        if not isinstance(mapping, Mapping):
            return scheme
        known = self._mappings.get(mapping.name)
        if not known or (known[0].function, known[0].period) != (mapping.function, mapping.period):
            native = mapping._bind()
            self.target.add_scheme(native)
            self._mappings[mapping.name] = (mapping, native)
        return mapping.name

    def checked(self, work: Callable[[], Made]) -> Made:
        """What a mapping's function has raised comes before what followed from it."""
        try:
            return work()
        finally:
            for _, native in self._mappings.values():
                native.check()


def flowgraph(
    known: dict[str, str], flags: Table[str, Any], path: Path | None = None, force: bool = False
) -> Keys[_native.Flowgraph]:
    """One from a file or an example, or an empty one, with these flags."""
    keys = Keys(_native.Flowgraph(path_of(path)))
    keys.target.replace_files(bool(force))
    keys.apply(known, flags)
    return keys


def path_of(path: Path | None) -> Path | None:
    """Checks a file's or an example's name."""
    if path is None or isinstance(path, (str, os.PathLike)):
        return path
    raise Error(f"expected the name of a file or of an example, not {type(path).__name__}")
