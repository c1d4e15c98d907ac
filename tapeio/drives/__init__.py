"""Tape drives, real and emulated, behind one interface."""

from __future__ import annotations

import dataclasses
import importlib
from typing import NamedTuple

from tapeio.drives.base import Drive, DriveError, DriveOptions, Outcome, Read

__all__ = ["Drive", "DriveError", "DriveOptions", "Outcome", "Read", "open_drive"]


class _DriveType(NamedTuple):
    """A type of drive: the module whose `open_drive` opens it, and the `DriveOptions` fields that apply to it."""

    title: str
    module: str
    options: tuple[str, ...]


_LOCAL = _DriveType("a local drive", "st", ("density", "buffer_size", "sg"))
_REMOTE = _DriveType("an rmt drive", "rmt", ("density", "buffer_size", "timeout", "rsh", "rmt_command"))
_PREFIXED = {
    "image": _DriveType("an emulated drive", "emulator", ("density", "faults", "container", "block_size")),
    "pertec": _DriveType("the Pertec host protocol", "pertec", ("density", "timeout", "baud", "stream")),
    "pertec-console": _DriveType("the Pertec console", "console", ("timeout", "baud", "card_file")),
}
_FORMS = "/dev/nst0, host:/dev/nst0, pertec:PORT, pertec-console:PORT or image:PATH"


def open_drive(name: str, options: DriveOptions | None = None) -> Drive:
    """Open a drive for reading.

    Args:
        name: /dev/nst0, host:/dev/nst0, pertec:PORT, pertec-console:PORT or image:PATH.
        options: How to reach it and set it up. An option that does not apply to it is an error.

    Returns:
        The drive, which the caller closes.
    """
    options = options or DriveOptions()
    prefix, colon, rest = name.partition(":")
    has_prefix = colon and "/" not in prefix
    if not (rest if has_prefix else name) or "\0" in name:
        raise DriveError(f"{name!r} names no drive; give {_FORMS}")
    if colon and prefix in _PREFIXED:
        kind, address = _PREFIXED[prefix], rest
    else:
        kind, address = _REMOTE if has_prefix else _LOCAL, name
    for field in dataclasses.fields(options):
        if getattr(options, field.name) and field.name not in kind.options:
            flag = "fault" if field.name == "faults" else field.name.replace("_", "-")
            raise DriveError(f"--{flag} does not apply to {kind.title}; leave it out")
    return importlib.import_module(f"tapeio.drives.{kind.module}").open_drive(address, options)
