"""Capture, convert, salvage and decode 7- and 9-track magnetic tapes."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from tapeio._version import __version__
from tapeio.common.errors import TapeError
from tapeio.common.findings import Finding

if TYPE_CHECKING:
    from tapeio.api.compare import compare
    from tapeio.api.convert import convert
    from tapeio.api.create import create
    from tapeio.api.decode import decode, decode_to
    from tapeio.api.dump import dump
    from tapeio.api.extract import extract
    from tapeio.api.info import info, verify
    from tapeio.api.merge import merge
    from tapeio.api.plot import plot
    from tapeio.api.repair import repair
    from tapeio.api.report import report
    from tapeio.api.unpack import unpack
    from tapeio.batch.driver import run_many
    from tapeio.containers.items import TAPE_MARK, Block, Record
    from tapeio.image.writing import write
    from tapeio.tape import Tape, TapeFile, open

__all__ = [
    "TAPE_MARK", "Block", "Finding", "Record", "Tape", "TapeError", "TapeFile", "__version__",
    "compare", "convert", "create", "decode", "decode_to", "dump", "extract", "info", "merge", "open",
    "plot", "repair", "report", "run_many", "unpack", "verify", "write",
]  # fmt: skip

# Imported on first use, so that the command line can set NumPy up before it loads.
_HOMES = {
    "api.compare": ("compare",),
    "api.convert": ("convert",),
    "api.create": ("create",),
    "api.decode": ("decode", "decode_to"),
    "api.dump": ("dump",),
    "api.extract": ("extract",),
    "api.info": ("info", "verify"),
    "api.merge": ("merge",),
    "api.plot": ("plot",),
    "api.repair": ("repair",),
    "api.report": ("report",),
    "api.unpack": ("unpack",),
    "batch.driver": ("run_many",),
    "containers.items": ("TAPE_MARK", "Block", "Record"),
    "image.writing": ("write",),
    "tape": ("Tape", "TapeFile", "open"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"tapeio.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'tapeio' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
