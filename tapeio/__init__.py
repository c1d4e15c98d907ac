"""Capture, convert, salvage and decode 7- and 9-track magnetic tapes."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from tapeio._version import __version__
from tapeio.errors import TapeError
from tapeio.findings import Finding

if TYPE_CHECKING:
    from tapeio.decoding.datasets import decode
    from tapeio.items import TAPE_MARK, Block, Record
    from tapeio.opening import open_tape as open
    from tapeio.tape import Tape, TapeFile
    from tapeio.writing import write

__all__ = [
    "TAPE_MARK", "Block", "Finding", "Record", "Tape", "TapeError", "TapeFile", "__version__",
    "decode", "open", "write",
]  # fmt: skip

# Imported on first use, so that the command line can set NumPy up before it loads.
_HOMES = {
    "TAPE_MARK": "items:TAPE_MARK",
    "Block": "items:Block",
    "Record": "items:Record",
    "Tape": "tape:Tape",
    "TapeFile": "tape:TapeFile",
    "decode": "decoding.datasets:decode",
    "open": "opening:open_tape",
    "write": "writing:write",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tapeio' has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    globals()[name] = getattr(importlib.import_module(f"tapeio.{module}"), attribute)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
