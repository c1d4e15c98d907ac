"""Tape drives, real and emulated, behind one interface."""

from __future__ import annotations

import dataclasses
import importlib
import os
from typing import NamedTuple

from tapeio.drives.base import Drive, DriveError, DriveOptions, Outcome, Read, Recorder

__all__ = ["Drive", "DriveError", "DriveOptions", "Outcome", "Read", "open_drive"]


class _DriveType(NamedTuple):
    """A type of drive.

    Attributes:
        title: What messages call it.
        module: The module whose `open_drive` opens it. It is imported only when such a drive is named.
        options: The `DriveOptions` fields that apply to it.
        recorder: The function that opens it for writing, if there is one.
    """

    title: str
    module: str
    options: tuple[str, ...]
    recorder: str = ""


_LOCAL = _DriveType("a local drive", "unix.st", ("density", "buffer_size", "sg"), "unix.recorder.open_local")
_REMOTE = _DriveType(
    "an rmt drive",
    "unix.rmt",
    ("density", "buffer_size", "timeout", "rsh", "rmt_command"),
    "unix.recorder.open_remote",
)
_PREFIXED = {
    "image": _DriveType(
        "an emulated drive",
        "emulated.drive",
        ("density", "faults", "container", "block_size"),
        "emulated.writable.open_recorder",
    ),
    "pertec": _DriveType(
        "the Pertec host protocol",
        "pertec.host",
        ("density", "timeout", "baud", "stream"),
        "pertec.host.open_recorder",
    ),
    "pertec-console": _DriveType("the Pertec console", "pertec.console", ("timeout", "baud", "card_file")),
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
    kind, address = _identify(name, options)
    return importlib.import_module(f"tapeio.drives.{kind.module}").open_drive(address, options)


def open_recorder(name: str, options: DriveOptions) -> Recorder:
    """Open a drive for writing. Only `restore` does so. The arguments are those of `open_drive`."""
    kind, address = _identify(name, options)
    if not kind.recorder:
        raise DriveError(
            f"tapeio cannot write through {kind.title}; use the host-protocol firmware, as pertec:"
        )
    module, function = kind.recorder.rsplit(".", 1)
    return getattr(importlib.import_module(f"tapeio.drives.{module}"), function)(address, options)


def _identify(name: str, options: DriveOptions) -> tuple[_DriveType, str]:
    prefix, colon, rest = name.partition(":")
    # On Windows, C:\reel.tap is a path, and must not send ssh to a host named C.
    is_path = os.path.isabs(name) and not rest.startswith("/dev/")
    has_prefix = colon and "/" not in prefix and not is_path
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
    return kind, address
