"""Checks on a command's arguments, so that a caller in Python gets the clear errors that the command line gives."""

from __future__ import annotations

import os
from collections.abc import Collection
from numbers import Integral

from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES
from tapeio.common.text import suggestion

# The least and the greatest value of each keyword that is a number.
_LIMITS = {
    "file": (1, None),
    "lrecl": (0, MAX_RECORD_BYTES),
    "blksize": (0, MAX_BLOCK_BYTES),
    "trim_start": (0, MAX_BLOCK_BYTES),
    "trim_end": (0, MAX_BLOCK_BYTES),
    "skip": (0, None),
    "rows": (1, None),
    "max_bytes": (0, None),
}


def check_numbers(**keywords: object) -> None:
    """Refuse a number that is out of range. None, and keywords that are not in `_LIMITS`, pass."""
    for name, (least, most) in _LIMITS.items():
        value = keywords.get(name)
        if value is None or (isinstance(value, Integral) and least <= int(value) <= (most or int(value))):
            continue
        allowed = f"from {least}" + (f" to {most:,}" if most else "")
        raise TapeError(f"{name} cannot be {value!r}; give a whole number {allowed}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise TapeError(f"{name} cannot be {value!r}; {suggestion(str(value), choices)}")


def form_of(form: str | None, text: bool, **for_text: object) -> str:
    """What `--as` and `--text` ask for. `for_text` are options that need text, and are refused without it."""
    if text and form not in (None, "text"):
        raise TapeError(f"--text and --as {form} contradict each other; give one of them")
    form = "text" if text else form or "bytes"
    if form != "text" and (given := [name for name, value in for_text.items() if value]):
        raise TapeError(f"--{given[0].replace('_', '-')} applies to text only; give --text too")
    return form


def given_name(source: object) -> str:
    """What to call an input in a result: its path as it was given, or the name of a file object or an open tape."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", "the file object"))
