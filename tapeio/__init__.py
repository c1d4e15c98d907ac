"""Capture, convert, salvage and decode 7- and 9-track magnetic tapes."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from tapeio._version import __version__
from tapeio.common.errors import TapeError
from tapeio.common.findings import Finding

if TYPE_CHECKING:
    from tapeio.containers.items import TAPE_MARK, Block, Record
    from tapeio.export.datasets import decode
    from tapeio.export.unpacking import unpack
    from tapeio.image.writing import write
    from tapeio.tape import Tape, TapeFile, convert, info, open, verify

__all__ = [
    "TAPE_MARK", "Block", "Finding", "Record", "Tape", "TapeError", "TapeFile", "__version__",
    "convert", "decode", "info", "open", "unpack", "verify", "write",
]  # fmt: skip

# Imported on first use, so that the command line can set NumPy up before it loads.
_HOMES = {
    "TAPE_MARK": "containers.items:TAPE_MARK",
    "Block": "containers.items:Block",
    "Record": "containers.items:Record",
    "Tape": "tape:Tape",
    "TapeFile": "tape:TapeFile",
    "convert": "tape:convert",
    "decode": "export.datasets:decode",
    "info": "tape:info",
    "open": "tape:open",
    "unpack": "export.unpacking:unpack",
    "verify": "tape:verify",
    "write": "image.writing:write",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tapeio' has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    globals()[name] = getattr(importlib.import_module(f"tapeio.{module}"), attribute)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
